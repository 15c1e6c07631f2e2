//! The table that a command works on, and its rows as text.

use std::ffi::OsString;
use std::ops::Bound::{Excluded, Included, Unbounded};

use mtx_core::{BytesMap, MAX_KEY_BYTES};
use mtx_tables::{Error, Row, Table, TableInfo, TableMut, Tables, Untyped, Writer};

use crate::args::Range;
use crate::backend::Backend;
use crate::commands::load::keep_last;
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::rows::Style;
use crate::schema::Column;

pub type Pool = BytesMap<Backend>;
pub type Open<'t, 'a> = TableMut<'t, 'a, Backend, Untyped, Untyped>;

pub struct Chosen {
    pub name: String,
    pub key: Column,
    pub value: Column,
}

/// All tables, or the one called `name`.
pub fn list(pool: &Pool, name: Option<&str>) -> Outcome<Vec<TableInfo>> {
    if let Some(name) = name {
        pool.table(Table::<Untyped, Untyped>::new(name))?;
    }
    let mut tables = pool.tables()?.collect::<Result<Vec<_>, _>>()?;
    tables.retain(|table| name.is_none_or(|name| name == table.name()));
    Ok(tables)
}

/// A row's key and value as they are stored.
pub fn stored(row: &Row<'_, Backend, Untyped, Untyped>) -> Outcome<[Vec<u8>; 2]> {
    let key = row.key(&mut [0; MAX_KEY_BYTES])?.to_vec();
    let mut value = vec![0; row.value_len()];
    row.value(&mut value)?;
    Ok([key, value])
}

impl Chosen {
    pub fn new(name: &str, [key_type, value_type]: [&str; 2], hex: bool) -> Self {
        Self {
            name: name.into(),
            key: Column::new(key_type, true, hex),
            value: Column::new(value_type, false, hex),
        }
    }

    pub fn listed(info: &TableInfo, hex: bool) -> Self {
        Self::new(info.name(), [info.key_type(), info.value_type()], hex)
    }

    pub fn find(pool: &Pool, name: &str, hex: bool) -> Outcome<Self> {
        let found = list(pool, Some(name))?;
        Ok(Self::listed(found.first().ok_or(Error::Undecodable)?, hex))
    }

    /// It opens only while it has the types by which its rows were parsed.
    pub fn table(&self) -> Table<'_, Untyped, Untyped> {
        Table::with_type_names(&self.name, self.key.type_name(), self.value.type_name())
    }

    /// Opens it for writing. Unlike the library, this does not create it.
    pub fn open<'t, 'a>(&self, writer: &'t mut Writer<'a, Backend>) -> Outcome<Open<'t, 'a>> {
        writer.table(self.table())?;
        Ok(writer.open(self.table())?)
    }

    pub fn key(&self, text: &OsString) -> Outcome<Vec<u8>> {
        self.key.encode(text.as_encoded_bytes()).map_err(Failure::Usage)
    }

    /// Sorts rows, and leaves only the last of each key.
    pub fn keep_last(&self, rows: &mut Vec<(Vec<u8>, Vec<u8>)>) {
        keep_last(rows, |key| self.key.show(key).unwrap_or_else(|| hex::encode(key)).into());
    }

    /// How `get` and `scan` print its rows.
    pub fn style(&self, json: bool) -> Style {
        Style::json_if(json, [false, self.value.is_document()])
    }

    pub fn show(&self, row: &Row<'_, Backend, Untyped, Untyped>) -> Outcome<[String; 2]> {
        let [key, value] = stored(row)?;
        Ok([
            self.key.show(&key).ok_or(Error::Undecodable)?,
            self.value.show(&value).ok_or(Error::Undecodable)?,
        ])
    }

    pub fn scan(&self, pool: &Pool, range: &Range, style: Style, output: &mut Output) -> Outcome {
        let parse = |text: &Option<OsString>,
                     how: fn(&Column, &[u8]) -> Result<Vec<u8>, String>| {
            let parsed = text.as_ref().map(|text| how(&self.key, text.as_encoded_bytes()));
            parsed.transpose().map_err(Failure::Usage)
        };
        let from = parse(&range.from, Column::encode_bound)?;
        let to = parse(&range.to, Column::encode_bound)?;
        let table = pool.table(self.table())?;
        let mut rows = match parse(&range.prefix, Column::encode_prefix)? {
            Some(prefix) => table.prefix_rows(&prefix[..])?,
            None => table.rows::<&[u8]>((
                from.as_deref().map_or(Unbounded, Included),
                to.as_deref().map_or(Unbounded, Excluded),
            ))?,
        };
        for _ in 0..range.limit.unwrap_or(u64::MAX) {
            let Some(row) = (if range.reverse { rows.next_back() } else { rows.next() }) else {
                break;
            };
            let [key, value] = self.show(&row?)?;
            style.print(key.as_bytes(), value.as_bytes(), output)?;
        }
        if range.is_whole() {
            pool.check_entries()?;
        }
        Ok(())
    }
}
