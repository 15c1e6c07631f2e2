//! `tables`, and the commands that take `--table`.

use std::ffi::OsString;
use std::ops::Bound::{Excluded, Included, Unbounded};

use mtx_core::{Bytes, BytesMap, MAX_KEY_BYTES};
use mtx_tables::{Error, Row, Table, TableInfo, Tables, Untyped};
use serde_json::json;

use super::load::keep_last;
use super::read;
use crate::args::{Data, Range};
use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::input::text::{Source, value_bytes};
use crate::input::{self, Wanted};
use crate::kind::Tag;
use crate::output::Output;
use crate::rows::Style;
use crate::schema::Column;
use crate::store::Store;

type Pool = BytesMap<Backend>;

pub fn unsupported() -> Failure {
    Failure::Usage("--table goes with get, put, del, scan, dump, load and tables".into())
}

/// A write that bypassed the catalogue would spoil its counts.
pub fn refuse_plain_writes(pool: &Pool) -> Outcome {
    match pool.tables() {
        Ok(_) if !pool.is_empty()? => Err(Failure::Usage(
            "the pool holds tables, so a write needs --table; `mtx tables` lists them".into(),
        )),
        Ok(_) | Err(Error::NotTables) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// The table that a command works on, as it is under the present lock.
struct Chosen<'a> {
    table: Table<'a, Untyped, Untyped>,
    key: Column,
    value: Column,
}

impl<'a> Chosen<'a> {
    fn new(pool: &Pool, name: &'a str, hex: bool) -> Outcome<Self> {
        let (table, [info]) = (Table::new(name), &list(pool, Some(name))?[..]) else {
            return Err(Error::Undecodable.into());
        };
        let (key, value) =
            (Column::new(info.key_type(), true, hex), Column::new(info.value_type(), false, hex));
        Ok(Self { table, key, value })
    }

    fn key(&self, text: &OsString, partial: bool) -> Outcome<Vec<u8>> {
        self.key.encode(text.as_encoded_bytes(), partial).map_err(Failure::Usage)
    }

    fn show(&self, row: &Row<'_, Backend, Untyped, Untyped>) -> Outcome<[String; 2]> {
        let key = self.key.show(row.key(&mut [0; MAX_KEY_BYTES])?).ok_or(Error::Undecodable)?;
        Ok([
            key,
            self.value.show(row.value(&mut vec![0; row.value_len()])?).ok_or(Error::Undecodable)?,
        ])
    }

    fn scan(&self, pool: &Pool, range: &Range, style: Style, output: &mut Output) -> Outcome {
        let bound =
            |text: &Option<OsString>| text.as_ref().map(|text| self.key(text, true)).transpose();
        let (from, to, prefix) = (bound(&range.from)?, bound(&range.to)?, bound(&range.prefix)?);
        let start = prefix.as_deref().or(from.as_deref()).map_or(Unbounded, Included);
        let end = prefix.as_deref().map_or(to.as_deref().map_or(Unbounded, Excluded), Included);
        let table = pool.table(self.table)?;
        let mut rows = table.rows::<&[u8]>((start, end))?;
        let rows =
            std::iter::from_fn(|| if range.reverse { rows.next_back() } else { rows.next() });
        rows.zip(0..range.limit.unwrap_or(u64::MAX)).try_for_each(|(row, _)| {
            let [key, value] = self.show(&row?)?;
            style.print(key.as_bytes(), value.as_bytes(), output)
        })?;
        if range.is_whole() { Ok(pool.check_entries()?) } else { Ok(()) }
    }

    /// Puts a value or removes the key, and says whether it was there.
    fn set(&self, pool: &mut Pool, tag: Tag, key: &[u8], value: Option<&[u8]>) -> Outcome<bool> {
        // The transaction's name holds its result, which a retry so finds out.
        let name = |found: bool| format!("{:?}", (self.table, key, value, found)).into_bytes();
        let found = match tag {
            Some((client, sequence)) if pool.last_sequence(client)? == sequence => {
                pool.begin_once(client, sequence, &name(true)).is_ok()
            }
            _ => pool.table(self.table)?.contains_key(key)?,
        };
        let writer = match tag {
            Some((client, sequence)) => pool.begin_once(client, sequence, &name(found))?,
            None => Some(pool.begin()?),
        };
        let Some(mut writer) = writer else { return Ok(found) };
        match value {
            Some(value) => writer.open(self.table)?.put(key, value)?,
            None => writer.open(self.table)?.discard(key)?,
        };
        Ok(writer.commit().map(|()| found)?)
    }
}

/// All tables, or the one called `name`.
fn list(pool: &Pool, name: Option<&str>) -> Outcome<Vec<TableInfo>> {
    name.map(|name| pool.table(Table::<Untyped, Untyped>::new(name))).transpose()?;
    let mut tables = pool.tables()?.collect::<Result<Vec<_>, _>>()?;
    tables.retain(|table| name.is_none_or(|name| name == table.name()));
    Ok(tables)
}

fn print_list(tables: &[TableInfo], as_json: bool, output: &mut Output) -> Outcome {
    let object = |table: &TableInfo| json!({ "name": table.name(), "key_type": table.key_type(), "value_type": table.value_type(), "len": table.entries() });
    if as_json {
        return output.line(serde_json::Value::from_iter(tables.iter().map(object)));
    }
    tables.iter().try_for_each(|table| {
        let fields =
            [table.name(), table.key_type(), table.value_type(), &table.entries().to_string()]
                .map(Vec::from);
        output.fields(&fields.each_ref().map(Vec::as_slice))
    })
}

pub fn run(data: &Data, mut store: Store<'_, Bytes>, output: &mut Output) -> Outcome {
    let (name, hex) = (store.common.table.as_deref(), store.common.hex);
    let choose = |pool: &Pool| Chosen::new(pool, name.unwrap_or_default(), hex);
    match data {
        Data::Tables { json, .. } => {
            print_list(&store.read(|pool| list(pool, name))?, *json, output)
        }
        Data::Get { key, json, .. } => {
            let [key, value] = store.read(|pool| {
                let chosen = choose(pool)?;
                chosen.show(
                    &pool
                        .table(chosen.table)?
                        .row(&chosen.key(key, false)?[..])?
                        .ok_or(Failure::NotFound)?,
                )
            })?;
            Style::json_if(*json, [false; 2]).print_value(key.as_bytes(), value.as_bytes(), output)
        }
        Data::Put { key, value, value_file, tag, .. } => {
            let value = value_bytes(value, value_file)?;
            store.write(|pool| {
                let chosen = choose(pool)?;
                let value = chosen.value.encode(&value, false).map_err(Failure::Usage)?;
                chosen.set(pool, tag.pair(), &chosen.key(key, false)?, Some(&value)).map(drop)
            })
        }
        Data::Del { key, tag, .. } => store.write(|pool| {
            let chosen = choose(pool)?;
            chosen
                .set(pool, tag.pair(), &chosen.key(key, false)?, None)?
                .then_some(())
                .ok_or(Failure::NotFound)
        }),
        Data::Scan { range, json, .. } => store.read(|pool| {
            choose(pool)?.scan(pool, range, Style::json_if(*json, [false; 2]), output)
        }),
        Data::Dump { format, .. } => {
            let refusal = || {
                Failure::Usage("LMDB's format has no types; dump a table as csv or jsonl".into())
            };
            let style = read::style(*format, [false; 2]).ok_or_else(refusal)?;
            store.read(|pool| choose(pool)?.scan(pool, &Range::default(), style, output))
        }
        Data::Load { file, reading, .. } => {
            let text = Source::open(file, reading.encoding)?.all()?;
            store.write(|pool| {
                let Chosen { table, key, value } = choose(pool)?;
                let parse = |first: &[u8], second: &[u8], _| {
                    Ok((key.encode(first, false)?, value.encode(second, false)?))
                };
                let mut rows =
                    input::entries(&text, reading, Wanted { numeric: false, hex }, &parse)?;
                keep_last(&mut rows, |bytes| key.show(bytes).unwrap_or_default().into());
                let mut writer = pool.begin()?;
                let mut table = writer.open(table)?;
                rows.iter()
                    .try_for_each(|(key, value)| table.put(&key[..], &value[..]).map(drop))?;
                Ok(writer.commit()?)
            })
        }
        _ => Err(unsupported()),
    }
}
