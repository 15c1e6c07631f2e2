//! `tables`, `rename`, and the commands that take `--table`.

mod chosen;
mod script;
mod update;
pub mod whole;

use mtx_core::Bytes;
use mtx_tables::{Error, TableInfo, Tables};
use serde_json::json;

use super::load::{AHEAD, keep_last};
use super::{apply, read};
use crate::args::{Common, Data, Range, Reading, TypeNames};
use crate::failure::{Failure, Outcome};
use crate::input::text::{Source, value_bytes};
use crate::input::{self, Wanted};
use crate::kind::{Kind, Numbers, operand};
use crate::output::{Output, excerpt};
use crate::schema::spell_type;
use crate::store::Store;
use chosen::{Chosen, Open, Pool, list, stored};

pub fn unsupported() -> Failure {
    Failure::Usage(
        "--table goes with get, put, del, add, scan, dump, load, apply, rename and tables".into(),
    )
}

pub fn needs_table() -> Failure {
    Failure::Usage(
        "the pool holds tables, so a write needs --table; `mtx tables` lists them".into(),
    )
}

pub fn holds_tables(pool: &Pool) -> Outcome<bool> {
    match pool.tables() {
        Ok(_) => Ok(!pool.is_empty()?),
        Err(Error::NotTables) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

fn print_list(tables: &[TableInfo], as_json: bool, output: &mut Output) -> Outcome {
    let object = |table: &TableInfo| json!({ "name": table.name(), "key_type": table.key_type(), "value_type": table.value_type(), "len": table.entries() });
    if as_json {
        return output.line(serde_json::Value::from_iter(tables.iter().map(object)));
    }
    tables.iter().try_for_each(|table| {
        let entries = table.entries().to_string();
        let fields = [table.name(), table.key_type(), table.value_type(), &entries];
        output.fields(&fields.map(str::as_bytes))
    })
}

/// The table `name` with the types that the user has given, if any.
fn with_given_types(name: &str, types: &TypeNames, hex: bool) -> Outcome<Option<Chosen>> {
    let (Some(key), Some(value)) = (&types.key_type, &types.value_type) else { return Ok(None) };
    let key = spell_type(key, true, hex).map_err(Failure::Usage)?;
    let value = spell_type(value, false, hex).map_err(Failure::Usage)?;
    Ok(Some(Chosen::new(name, [&key, &value], hex)))
}

fn load(
    pool: &mut Pool,
    text: &str,
    reading: &Reading,
    types: &TypeNames,
    common: &Common,
) -> Outcome {
    let (name, hex) = (common.table.as_deref().unwrap_or_default(), common.hex);
    let chosen = match with_given_types(name, types, hex)? {
        Some(chosen) => chosen,
        None => Chosen::find(pool, name, hex).map_err(|failure| match failure {
            Failure::Usage(missing) => {
                Failure::Usage(format!("{missing}, and --key-type with --value-type creates one"))
            }
            other => other,
        })?,
    };
    let parse =
        |key: &[u8], value: &[u8], _| Ok((chosen.key.encode(key)?, chosen.value.encode(value)?));
    let read = input::entries(text, reading, Wanted { numeric: false, hex }, &parse);
    let mut rows = read.map_err(|failure| match failure {
        Failure::Usage(cause) if cause.starts_with("line 1: `") => {
            Failure::Usage(format!("{cause}; --header skips a header, and --skip N a title"))
        }
        other => other,
    })?;
    chosen.keep_last(&mut rows);
    let mut writer = pool.begin()?;
    put_all(&mut writer.open(chosen.table())?, &rows)?;
    Ok(writer.commit()?)
}

fn put_all(table: &mut Open<'_, '_>, rows: &[(Vec<u8>, Vec<u8>)]) -> Outcome {
    for rows in rows.chunks(AHEAD) {
        table.prefetch(&Vec::from_iter(rows.iter().map(|(key, _)| &key[..])));
        table.extend(rows.iter().map(|(key, value)| (&key[..], &value[..])))?;
    }
    Ok(())
}

pub fn load_whole(store: &mut Store<'_, Bytes>, text: &str) -> Outcome {
    let tables = whole::read(text)?;
    store.write(|pool| whole::load(pool, &tables))
}

/// Puts entries of the map under the tables, as a salvage lists them. The catalogue's own are old
/// ones, and are passed over.
fn load_raw(store: &mut Store<'_, Bytes>, text: &str, reading: &Reading) -> Outcome {
    let parse =
        |key: &[u8], value: &[u8], hex| Ok((Bytes::key(key, hex)?, Bytes::value(value, hex)?));
    let mut rows = input::entries(text, reading, Wanted { numeric: false, hex: true }, &parse)?;
    rows.retain(|(key, _)| key.first().is_some_and(|&first| first > 0));
    keep_last(&mut rows, |key| hex::encode(key).into());
    store.write(|pool| {
        if !holds_tables(pool)? {
            return Err(Error::NotTables.into());
        }
        let mut transaction = pool.transaction()?;
        for (key, value) in &rows {
            transaction.insert(key, value)?;
        }
        transaction.recount()?;
        Ok(transaction.commit()?)
    })
}

fn rename(pool: &mut Pool, from: &str, to: &str, types: &TypeNames, hex: bool) -> Outcome {
    let Some(chosen) = with_given_types(to, types, hex)? else {
        let mut writer = pool.begin()?;
        writer.rename(from, to)?;
        return Ok(writer.commit()?);
    };
    for row in pool.table(Chosen::find(pool, from, hex)?.table())?.all_rows()? {
        let [key, value] = stored(&row?)?;
        for (column, bytes) in [(&chosen.key, key), (&chosen.value, value)] {
            if !column.decodes(&bytes) {
                let (shown, name) = (excerpt(hex::encode(bytes).as_bytes()), column.type_name());
                return Err(Failure::Usage(format!("the stored bytes {shown} are no {name}")));
            }
        }
    }
    let mut writer = pool.begin()?;
    writer.relabel(from, chosen.table())?;
    Ok(writer.commit()?)
}

pub fn run(data: &Data, mut store: Store<'_, Bytes>, output: &mut Output) -> Outcome {
    let common = store.common;
    let (name, hex) = (common.table.as_deref(), common.hex);
    let choose = |pool: &Pool| Chosen::find(pool, name.unwrap_or_default(), hex);
    match data {
        Data::Tables { json, .. } => {
            print_list(&store.read(|pool| list(pool, name))?, *json, output)
        }
        Data::Rename { to, types, .. } => {
            let from = name.ok_or(Failure::Usage("say with --table which one to rename".into()))?;
            store.write(|pool| rename(pool, from, to, types, hex))
        }
        Data::Get { key, json, .. } => {
            let ([key, value], style) = store.read(|pool| {
                let chosen = choose(pool)?;
                let table = pool.table(chosen.table())?;
                let row = table.row(&chosen.key(key)?[..])?.ok_or(Failure::NotFound)?;
                Ok((chosen.show(&row)?, chosen.style(*json)))
            })?;
            style.print_value(key.as_bytes(), value.as_bytes(), output)
        }
        Data::Put { key, value, value_file, tag, .. } => {
            let value = value_bytes(value, value_file)?;
            store.write(|pool| {
                let chosen = choose(pool)?;
                let value = chosen.value.encode(&value).map_err(Failure::Usage)?;
                update::set(&chosen, pool, tag.pair(), &chosen.key(key)?, Some(&value))?;
                Ok(())
            })
        }
        Data::Del { key, tag, .. } => store.write(|pool| {
            let chosen = choose(pool)?;
            let found = update::set(&chosen, pool, tag.pair(), &chosen.key(key)?, None)?;
            found.then_some(()).ok_or(Failure::NotFound)
        }),
        Data::Add { key, delta, tag, .. } => {
            let delta = operand(Numbers::delta, delta, hex)?;
            output.line(store.write(|pool| {
                let chosen = choose(pool)?;
                update::add(&chosen, pool, tag.pair(), &chosen.key(key)?, delta)
            })?)
        }
        Data::Scan { range, json, .. } => store.view(|pool| {
            let chosen = choose(pool)?;
            chosen.scan(pool, range, chosen.style(*json), output)
        }),
        Data::Dump { tables: true, .. } => store.view(|pool| whole::dump(pool, hex, output)),
        Data::Dump { format, .. } => {
            let refusal = || {
                Failure::Usage("LMDB's format has no types; dump a table as csv or jsonl".into())
            };
            let style = read::style(*format, [false; 2]).ok_or_else(refusal)?;
            store.view(|pool| choose(pool)?.scan(pool, &Range::default(), style, output))
        }
        Data::Load { file, reading, types, raw, tables, .. } => {
            let text = Source::open(file, reading.encoding)?.all()?;
            if *raw {
                return load_raw(&mut store, &text, reading);
            }
            if *tables {
                return load_whole(&mut store, &text);
            }
            if whole::is_dump(&text, reading) {
                return Err(Failure::Usage("this dump names its own tables: omit --table".into()));
            }
            store.write(|pool| load(pool, &text, reading, types, common))
        }
        Data::Apply { file, encoding, atomic, client, .. } => {
            let script = store.read(|pool| {
                let first = name.map(|_| choose(pool)).transpose()?;
                Ok(script::Script::new(&list(pool, None)?, first, hex))
            })?;
            apply::run(&mut store, script, Source::open(file, *encoding)?, *atomic, *client, output)
        }
        _ => Err(unsupported()),
    }
}
