//! Files as people save them. Whatever could be read in two ways is refused, with its line.

pub mod csv;
mod headers;
mod json;
mod lmdb;
pub mod script;
mod table;
pub mod text;

use crate::args::{FileFormat, Reading};
use crate::failure::{Failure, Outcome};
use crate::output::notice;

pub fn refuse(line: u64, cause: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("line {line}: {cause}"))
}

/// What a pool's keys and values look like as text.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub numeric: bool,
    pub hex: bool,
}

/// Makes an entry of a key and a value, which are in hexadecimal or not.
pub type Parse<'a, T> = &'a dyn Fn(&[u8], &[u8], bool) -> Result<T, String>;

/// The entries in `text`, in the file's order.
pub fn entries<T>(
    mut text: &str,
    reading: &Reading,
    wanted: Wanted,
    parse: Parse<'_, T>,
) -> Outcome<Vec<T>> {
    let mut line = 1;
    while line <= reading.skip && !text.is_empty() {
        (text, line) = (csv::split_line(text).1, line + 1);
    }
    // A row of a dump always has a tab.
    let is_row = reading.delimiter.is_some()
        || csv::split_line(text.trim_start_matches(['\r', '\n'])).0.contains('\t');
    let detected = [
        (lmdb::starts as fn(&str) -> bool, FileFormat::Lmdb, "an LMDB dump"),
        (json::starts, FileFormat::Jsonl, "JSON"),
    ];
    let format = reading.format.or_else(|| {
        let (_, format, name) =
            detected.into_iter().find(|(starts, ..)| !is_row && starts(text))?;
        notice(format_args!("the file is read as {name}; --format csv reads it as rows"));
        Some(format)
    });
    match format.unwrap_or(FileFormat::Csv) {
        FileFormat::Csv => table::read(text, line, reading, wanted, parse),
        FileFormat::Jsonl => json::read(text, line, reading.columns.as_ref(), wanted, parse),
        FileFormat::Lmdb => lmdb::read(text, line, wanted, parse),
    }
}
