//! A whole pool of tables as JSON Lines: `dump --tables`, and `load` of that.
//!
//! The first line counts the tables, and each table's line its rows, so a dump that was cut short is
//! known for one.

use mtx_core::MAX_KEY_BYTES;
use mtx_tables::Tables;

use super::chosen::{Chosen, Pool, list, stored};
use super::put_all;
use crate::args::{FileFormat, Reading};
use crate::failure::Outcome;
use crate::input::csv::split_line;
use crate::input::refuse;
use crate::output::{Output, excerpt};
use crate::rows::json;
use crate::schema::{Column, fields};

const START: &str = "mtx_tables";

/// A row's field. What would not load back exactly, or has no type that is known, is hexadecimal.
fn field(name: &str, column: &Column, bytes: &[u8]) -> String {
    match column.show_json(bytes).filter(|text| column.encode_json(text).as_deref() == Ok(bytes)) {
        Some(text) => format!(r#""{name}":{}"#, json(&text, true)),
        None => format!(r#""{name}_hex":"{}""#, hex::encode(bytes)),
    }
}

pub fn dump(pool: &Pool, hex: bool, output: &mut Output) -> Outcome {
    let mut tables = list(pool, None)?;
    // Loading then creates them in the same order.
    tables.sort_by_key(|info| info.id());
    output.line(format_args!(r#"{{"{START}":{}}}"#, tables.len()))?;
    for info in &tables {
        let [name, key, value] =
            [info.name(), info.key_type(), info.value_type()].map(|text| json(text, false));
        let len = info.entries();
        output.line(format_args!(
            r#"{{"table":{name},"key_type":{key},"value_type":{value},"len":{len}}}"#
        ))?;
        let (chosen, mut rows) = (Chosen::listed(info, hex), 0);
        for row in pool.table(chosen.table())?.all_rows()? {
            let [key, value] = stored(&row?)?;
            let (key, value) =
                (field("key", &chosen.key, &key), field("value", &chosen.value, &value));
            output.line(format_args!("{{{key},{value}}}"))?;
            rows += 1;
        }
        if rows != len {
            return Err(mtx_core::Error::damaged("a table's count differs from its rows", 0).into());
        }
    }
    Ok(pool.check_entries()?)
}

/// The number of tables, if this is the first line of such a dump.
fn start(line: &str) -> Option<usize> {
    match &fields(line)?[..] {
        [(name, tables)] if name == START => tables.parse().ok(),
        _ => None,
    }
}

/// Even one whose start is spoilt must not be loaded as a plain map's rows.
pub fn is_dump(text: &str, reading: &Reading) -> bool {
    let head: String = text.chars().filter(|letter| !letter.is_whitespace()).take(200).collect();
    // A row of a plain map's dump has a tab, and may hold anything.
    let is_rows = reading.format == Some(FileFormat::Csv) || split_line(text).0.contains('\t');
    !is_rows && head.contains(&format!(r#"{{"{START}":"#))
}

pub struct Dumped {
    chosen: Chosen,
    rows: Vec<(Vec<u8>, Vec<u8>)>,
    /// The line that begins it, and how many rows that announces.
    line: u64,
    len: Option<usize>,
}

struct Object<'a>(Vec<(String, &'a str)>);

impl Object<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|field| field.0 == name).map(|field| field.1)
    }

    fn string(&self, name: &str) -> Result<String, String> {
        let text = self.get(name).and_then(|value| serde_json::from_str(value).ok());
        text.ok_or_else(|| format!("the field `{name}` must be a string"))
    }

    fn table(&self, line: u64) -> Result<Dumped, String> {
        let types = [self.string("key_type")?, self.string("value_type")?];
        let chosen = Chosen::new(&self.string("table")?, [&types[0], &types[1]], false);
        let len = self.get("len").map(str::parse).transpose();
        let len = len.map_err(|_| "the field `len` must be a number")?;
        Ok(Dumped { chosen, rows: Vec::new(), line, len })
    }

    fn bytes(&self, name: &str, column: &Column) -> Result<Vec<u8>, String> {
        let in_hex = format!("{name}_hex");
        match (self.get(name), self.get(&in_hex)) {
            (Some(value), None) => column.encode_json(value),
            (None, Some(_)) => hex::decode(self.string(&in_hex)?)
                .map_err(|_| format!("`{in_hex}` is not pairs of hexadecimal digits")),
            _ => Err(format!("a row must have either `{name}` or `{in_hex}`")),
        }
    }
}

fn read_line(text: &str, line: u64, tables: &mut Vec<Dumped>) -> Result<(), String> {
    let not_object = || format!("{} is not a JSON object", excerpt(text.as_bytes()));
    let object = Object(fields(text).ok_or_else(not_object)?);
    if object.get("table").is_some() {
        tables.push(object.table(line)?);
        return Ok(());
    }
    let Dumped { chosen, rows, .. } = tables.last_mut().ok_or("this row is in no table")?;
    let key = object.bytes("key", &chosen.key)?;
    if key.len() >= MAX_KEY_BYTES {
        return Err(
            mtx_tables::Error::<std::io::Error>::from(mtx_core::Error::KeyTooLong).to_string()
        );
    }
    rows.push((key, object.bytes("value", &chosen.value)?));
    Ok(())
}

pub fn read(mut text: &str) -> Outcome<Vec<Dumped>> {
    let (mut tables, mut announced, mut number) = (Vec::new(), None, 0);
    while !text.is_empty() {
        let (line, rest) = split_line(text);
        text = rest;
        number += 1;
        if line.trim().is_empty() {
            continue;
        }
        if announced.is_some() {
            read_line(line, number, &mut tables).map_err(|cause| refuse(number, cause))?;
            continue;
        }
        let no_start = || {
            refuse(
                number,
                format_args!(r#"a dump of tables starts with their number, as {{"{START}":2}}"#),
            )
        };
        announced = Some((number, start(line).ok_or_else(no_start)?));
    }
    let advice = "the dump is cut short, or if you have edited it, correct that number";
    for Dumped { rows, line, len, .. } in &tables {
        if let Some(len) = len.filter(|&len| len != rows.len()) {
            let cause = format!("the table announces {len} rows, and {} follow", rows.len());
            return Err(refuse(*line, format_args!("{cause}; {advice}")));
        }
    }
    let (line, count) = announced.ok_or_else(|| refuse(1, "the dump is empty"))?;
    if count != tables.len() {
        let cause = format!("the dump announces {count} tables, and {} follow", tables.len());
        return Err(refuse(line, format_args!("{cause}; {advice}")));
    }
    for Dumped { chosen, rows, .. } in &mut tables {
        chosen.keep_last(rows);
    }
    Ok(tables)
}

pub fn load(pool: &mut Pool, tables: &[Dumped]) -> Outcome {
    let mut writer = pool.begin()?;
    for Dumped { chosen, rows, .. } in tables {
        put_all(&mut writer.open(chosen.table())?, rows)?;
    }
    Ok(writer.commit()?)
}
