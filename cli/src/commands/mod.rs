//! The commands.

mod admin;
mod any;
mod apply;
mod bench;
mod bench_shared;
mod crashtest;
mod demo;
mod graph;
mod help;
mod load;
mod order;
mod read;
mod salvage;
mod script;
#[cfg(unix)]
mod serve;
mod snapshots;
mod tables;

use std::borrow::Borrow;
use std::io::ErrorKind;
use std::path::Path;

use mtx_core::format::Header;
use mtx_core::{Bytes, Options, Tree};
use serde_json::json;

use crate::args::{Command, Common, Data};
use crate::backend::{Backend, address};
use crate::failure::{Failure, Outcome};
use crate::input::text::{Source, value_bytes};
use crate::kind::{Kind, Numbers, operand};
use crate::output::Output;
use crate::rows::Style;
use crate::store::Store;

pub fn run(command: Command, common: &Common, output: &mut Output) -> Outcome {
    if common.table.is_some() && !matches!(command, Command::Data(_)) {
        return Err(tables::unsupported());
    }
    match (&command, &common.table) {
        (Command::Data(data), Some(_)) if is_for_all_tables(data) => {
            return Err(Failure::Usage(
                "--tables and --raw are for all tables: omit --table".into(),
            ));
        }
        (Command::Data(Data::Load { types, .. }), None) if types.key_type.is_some() => {
            return Err(Failure::Usage("--key-type and --value-type go with --table".into()));
        }
        _ => {}
    }
    match command {
        Command::Demo => demo::run(output),
        Command::Create { pool, tree, kind, size, clients, snapshots } => {
            if snapshots && tree != Tree::BTree {
                return Err(Failure::Usage("--snapshots needs --tree btree".into()));
            }
            let options = Options::from(tree).snapshots(snapshots);
            let options = clients.into_iter().fold(options, Options::clients);
            admin::create(local(&pool)?, size, kind, options, common)
        }
        Command::Backup { pool, out } => admin::backup(&pool, local(&out)?, common, output),
        Command::Salvage { pool, out, like, tables } => {
            salvage::run(local(&pool)?, local(&out)?, like.as_deref(), tables, common, output)
                .map_err(|failure| failure.in_pool(&pool))
        }
        Command::Compact { pool, size, tree, snapshots, no_snapshots } => {
            let snapshots = (snapshots || no_snapshots).then_some(snapshots);
            admin::compact(local(&pool)?, size, tree, snapshots, common, output)
                .map_err(|failure| failure.in_pool(&pool))
        }
        Command::Completions { shell } => help::completions(shell, output),
        Command::Man => help::man(output),
        Command::Data(data) => open(&data, common, output),
        #[cfg(not(unix))]
        Command::Serve { .. } => Err(Failure::Other("served pools need Linux".into(), 4)),
        #[cfg(unix)]
        Command::Serve { pool, listen, read_token, lease, max_clients, grow_up_to } => {
            let policy =
                serve::policy(common.token.as_deref(), read_token.as_deref(), lease, max_clients)?;
            serve::run(local(&pool)?, &listen, policy, grow_up_to, common, output)
                .map_err(|failure| failure.in_pool(&pool))
        }
        Command::Bench { pool, tree, keys, no_cache, clients, json } => {
            let report = match address(&pool) {
                Some(address) => {
                    bench::remote(address, tree, keys.unwrap_or(1000), no_cache, &clients, common)
                }
                None if !clients.is_empty() => {
                    Err(Failure::Usage("--clients needs a served pool".into()))
                }
                None => {
                    bench::local(&pool, tree.unwrap_or_default(), keys.unwrap_or(100_000), common)
                }
            };
            bench::print(&report.map_err(|failure| failure.in_pool(&pool))?, json, output)
        }
        Command::Crashtest { tree, seed, crashes, replay, json } => crashtest::run(
            mtx_verify::Campaign::new(tree, seed),
            crashes,
            replay.as_deref(),
            json,
            output,
        ),
        Command::Graph { pool: Some(pool), .. } => open(&Data::Graph { pool }, common, output),
        Command::Graph { machine, .. } => graph::machine(machine.unwrap_or_default(), output),
    }
}

fn local(pool: &Path) -> Outcome<&Path> {
    match address(pool) {
        Some(_) => Err(Failure::Usage("this command needs a file, not a served pool".into())),
        None => Ok(pool),
    }
}

/// Opens the command's pool, and runs the command for the pool's type.
fn open(data: &Data, common: &Common, output: &mut Output) -> Outcome {
    // Whether it writes, and whether it may be repeated after a lost connection.
    let (path, writes, repeatable) = match data {
        Data::Put { pool, tag, .. } | Data::Del { pool, tag, .. } | Data::Add { pool, tag, .. } => {
            (pool, true, tag.pair().is_some())
        }
        Data::Apply { pool, client, .. } => (pool, true, client.is_some()),
        Data::Load { pool, .. } | Data::Rename { pool, .. } | Data::Grow { pool, .. } => {
            (pool, true, false)
        }
        Data::Scan { pool, .. } | Data::Dump { pool, .. } | Data::Graph { pool } => {
            (pool, false, false)
        }
        Data::Get { pool, .. }
        | Data::Status { pool, .. }
        | Data::Rank { pool, .. }
        | Data::Select { pool, .. }
        | Data::Check { pool, .. }
        | Data::Tables { pool, .. }
        | Data::Stat { pool, .. } => (pool, false, true),
    };
    let mut run = || {
        let backend = match (Backend::open(path, common, !writes && address(path).is_none()), data)
        {
            (Err(error), &Data::Stat { json, .. })
                if error.kind() == ErrorKind::ResourceBusy && address(path).is_none() =>
            {
                return any::stat_owned(path, json, common, output);
            }
            (backend, _) => backend?,
        };
        let header = Header::read(&backend)?;
        if header.key_type() == ("bytes", 0) {
            let is_btree = header.structure() == Tree::BTree.name();
            let store = Store::new(backend, path, common, repeatable)?;
            return on_bytes(data, store, writes && is_btree, output);
        }
        if is_for_tables(data, common) {
            return Err(mtx_tables::Error::NotTables.into());
        }
        match (header.key_type(), header.value_type()) {
            (("u64", 8), ("u64", 8)) => {
                on::<Numbers>(data, Store::new(backend, path, common, repeatable)?, output)
            }
            _ => any::run(data, path, &backend, &header, common, output),
        }
    };
    let outcome = run().map_err(|failure| failure.in_pool(path));
    match (data, &outcome) {
        (Data::Check { json: true, .. }, Err(failure)) if failure.status() == 3 => {
            output.line(json!({ "ok": false, "error": failure.message() })).and(outcome)
        }
        _ => outcome,
    }
}

fn is_for_all_tables(data: &Data) -> bool {
    match *data {
        Data::Load { raw, tables, .. } => raw || tables,
        Data::Dump { tables, .. } => tables,
        _ => false,
    }
}

fn is_for_tables(data: &Data, common: &Common) -> bool {
    common.table.is_some()
        || is_for_all_tables(data)
        || matches!(data, Data::Tables { .. } | Data::Rename { .. })
}

/// Runs a command on a pool of byte strings, which may hold tables.
fn on_bytes(
    data: &Data,
    mut store: Store<'_, Bytes>,
    writes_btree: bool,
    output: &mut Output,
) -> Outcome {
    if is_for_tables(data, store.common) {
        return tables::run(data, store, output);
    }
    // A write that bypassed the catalogue would spoil its counts.
    let holds_tables =
        writes_btree && !matches!(data, Data::Grow { .. }) && store.read(tables::holds_tables)?;
    match data {
        Data::Load { file, reading, .. } => {
            let text = Source::open(file, reading.encoding)?.all()?;
            if tables::whole::is_dump(&text, reading) {
                return tables::load_whole(&mut store, &text);
            }
            if holds_tables {
                Err(tables::needs_table())
            } else {
                load::run(&mut store, text, reading)
            }
        }
        _ if !holds_tables => on(data, store, output),
        Data::Apply { .. } => tables::run(data, store, output),
        _ => Err(tables::needs_table()),
    }
}

fn on<L: Kind>(data: &Data, mut store: Store<'_, L>, output: &mut Output) -> Outcome {
    let hex = store.common.hex;
    match data {
        Data::Put { key, value, value_file, tag, .. } => {
            let value = L::value(&value_bytes(value, value_file)?, hex).map_err(Failure::Usage)?;
            let key = operand(L::key, key, hex)?;
            store.write(|pool| Ok(L::put_anyway(pool, tag.pair(), &key, &value)?))
        }
        Data::Get { key, json, .. } => {
            let key = operand(L::key, key, hex)?;
            let value = store.read(|pool| Ok(L::get(pool, &key)?))?.ok_or(Failure::NotFound)?;
            let style = Style::json_if(*json, [L::NUMERIC && !hex; 2]);
            style.print_value(&L::show(&key, hex), &L::show(&value, hex), output)
        }
        Data::Del { key, tag, .. } => {
            let key = operand(L::key, key, hex)?;
            store.write(|pool| {
                L::del_anyway(pool, tag.pair(), &key)?.then_some(()).ok_or(Failure::NotFound)
            })
        }
        Data::Add { key, delta, tag, .. } => {
            let (delta, key) = (operand(L::delta, delta, hex)?, operand(L::key, key, hex)?);
            let sum = store.write(|pool| Ok(L::add(pool, tag.pair(), &key, delta)?))?;
            output.fields(&[&L::show(&sum, hex)])
        }
        Data::Scan { range, json, .. } => read::scan(&mut store, range, *json, output),
        Data::Dump { format, .. } => read::dump(&mut store, *format, output),
        Data::Load { file, reading, .. } => {
            load::run(&mut store, Source::open(file, reading.encoding)?.all()?, reading)
        }
        Data::Apply { file, encoding, atomic, client, .. } => {
            let source = Source::open(file, *encoding)?;
            apply::run(&mut store, script::Script::new(hex), source, *atomic, *client, output)
        }
        Data::Status { client, .. } => {
            output.line(store.read(|pool| Ok(pool.last_sequence(*client)?))?)
        }
        Data::Rank { key, .. } => {
            let key = operand(L::key, key, hex)?;
            output.line(store.read(|pool| Ok(pool.rank(key.borrow())?))?)
        }
        Data::Select { rank, .. } => {
            let (key, value) =
                store.read(|pool| Ok(L::select(pool, *rank)?))?.ok_or(Failure::NotFound)?;
            output.fields(&[&L::show(&key, hex), &L::show(&value, hex)])
        }
        Data::Check { json, locked, .. } => {
            read::print_sound(read::check(&mut store, *locked)?, true, *json, output)
        }
        Data::Stat { json, .. } => {
            let figures = store.read(|pool| {
                let pins: Vec<_> = pool.pins()?.collect();
                Ok(read::figures(pool.stats()?, &pins, L::NAME, pool.backend()))
            })?;
            read::print_figures(figures, *json, output)
        }
        Data::Tables { .. } | Data::Rename { .. } => Err(tables::unsupported()),
        Data::Grow { size, .. } => store.write(|pool| Ok(pool.grow(*size)?)),
        Data::Graph { .. } => store.read(|pool| graph::tree(pool, hex, output)),
    }
}
