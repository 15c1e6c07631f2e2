//! Printing entries, in each format.

use crate::failure::{Failure, Outcome};
use crate::input::csv::quote_row;
use crate::output::{Output, excerpt, is_treacherous};

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// As they are, with a tab between.
    Plain,
    /// Quoted for `load`.
    Quoted,
    /// A JSON object on each line. It says whether keys and values are JSON as they are.
    Json([bool; 2]),
}

/// LMDB's limit, unless it is built with another.
const LMDB_KEY: usize = 511;

fn not_text(key: &[u8]) -> Failure {
    Failure::Usage(format!("the entry {} is not text; use --hex", excerpt(key)))
}

/// A JSON string, or with `is_json` the text as it is, made safe for a terminal.
pub fn json(text: &str, is_json: bool) -> String {
    let quoted = if is_json { text.into() } else { serde_json::Value::from(text).to_string() };
    quoted.chars().fold(String::new(), |mut safe, letter| {
        match is_treacherous(letter) {
            true => safe += &format!("\\u{:04x}", u32::from(letter)),
            false => safe.push(letter),
        }
        safe
    })
}

impl Style {
    pub fn json_if(json: bool, numeric: [bool; 2]) -> Self {
        if json { Self::Json(numeric) } else { Self::Plain }
    }

    /// Prints a key and a value that are given as they are shown.
    pub fn print(self, key: &[u8], value: &[u8], output: &mut Output) -> Outcome {
        // `load` takes a NUL for a sign of a binary file.
        let text = |bytes| {
            let text = str::from_utf8(bytes)
                .ok()
                .filter(|text| self != Self::Quoted || !text.contains('\0'));
            text.ok_or_else(|| not_text(key))
        };
        match self {
            Self::Plain => output.fields(&[key, value]),
            Self::Quoted => {
                let [key, value] = quote_row(text(key)?, text(value)?);
                output.fields(&[key.as_bytes(), value.as_bytes()])
            }
            Self::Json(numeric) => {
                let (key, value) = (json(text(key)?, numeric[0]), json(text(value)?, numeric[1]));
                output.line(format_args!(r#"{{"key":{key},"value":{value}}}"#))
            }
        }
    }

    /// Prints what `get` has found.
    pub fn print_value(self, key: &[u8], value: &[u8], output: &mut Output) -> Outcome {
        if self == Self::Plain { output.fields(&[value]) } else { self.print(key, value, output) }
    }
}

/// Starts what `mdb_load` reads, for a pool with so many bytes in use.
pub fn lmdb_start(used: u64, integer_keys: bool, output: &mut Output) -> Outcome {
    // It only reserves addresses, and `mdb_load` fails if they run out.
    let map_size = (8 * used).next_multiple_of(1 << 20).max(16 << 20);
    output.line(format_args!("VERSION=3\nformat=bytevalue\ntype=btree\nmapsize={map_size}"))?;
    output.line(if integer_keys { "integerkey=1\nHEADER=END" } else { "HEADER=END" })
}

pub fn lmdb_entry(key: &[u8], value: &[u8], output: &mut Output) -> Outcome {
    if !(1..=LMDB_KEY).contains(&key.len()) {
        let (shown, len) = (excerpt(key), key.len());
        return Err(Failure::Usage(format!(
            "the key {shown} has {len} bytes, and LMDB takes 1 to {LMDB_KEY}"
        )));
    }
    output.line(format_args!(" {}\n {}", hex::encode(key), hex::encode(value)))
}

pub fn lmdb_end(output: &mut Output) -> Outcome {
    output.line("DATA=END")
}
