//! The commands.

mod apply;
mod bench;
mod crashtest;
mod demo;
mod graph;
mod load;
mod read;
mod serve;
mod tables;

use std::borrow::Borrow;
use std::path::Path;

use mtx_core::format::Header;
use mtx_core::{Bytes, Options, Pool, Tree};

use crate::args::{Command, Common, Data, Range, Type};
use crate::backend::{Backend, address};
use crate::failure::{Failure, Outcome};
use crate::input::table::Format;
use crate::kind::{Kind, Numbers, operand};
use crate::output::Output;
use crate::store::Store;

pub fn run(command: Command, common: &Common, output: &mut Output) -> Outcome {
    if common.table.is_some() && !matches!(command, Command::Data(_)) {
        return Err(tables::unsupported());
    }
    match command {
        Command::Demo => demo::run(output),
        Command::Create { pool, tree, kind, size, clients } => {
            let options = clients.into_iter().fold(Options::from(tree), Options::clients);
            let created = common.file().create(local(&pool)?, size, |file| match kind {
                Type::Bytes => Pool::<_, Bytes>::create(file, options)?.close(),
                Type::U64 => Pool::<_, Numbers>::create(file, options)?.close(),
            });
            created.map_err(|error| match error {
                mtx_core::Error::AlreadyExists => {
                    Failure::Other(format!("{} already exists", pool.display()), 4)
                }
                error => Failure::from(error).in_pool(&pool),
            })
        }
        Command::Data(data) => open(&data, common, output),
        Command::Serve { pool, listen, read_token, lease, max_clients } => {
            let policy =
                serve::policy(common.token.as_deref(), read_token.as_deref(), lease, max_clients)?;
            serve::run(local(&pool)?, &listen, policy, common, output)
                .map_err(|failure| failure.in_pool(&pool))
        }
        Command::Bench { pool, tree, keys, no_cache, json } => {
            let report = match address(&pool) {
                Some(address) => {
                    bench::remote(address, tree, keys.unwrap_or(1000), no_cache, common)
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
        Data::Load { pool, .. } | Data::Grow { pool, .. } => (pool, true, false),
        Data::Scan { pool, .. } | Data::Dump { pool } | Data::Graph { pool } => {
            (pool, false, false)
        }
        Data::Get { pool, .. }
        | Data::Status { pool, .. }
        | Data::Rank { pool, .. }
        | Data::Select { pool, .. }
        | Data::Check { pool }
        | Data::Tables { pool, .. }
        | Data::Stat { pool, .. } => (pool, false, true),
    };
    let mut run = || {
        let backend = Backend::open(path, common, !writes && address(path).is_none())?;
        let header = Header::read(&backend)?;
        if common.table.is_some() || matches!(data, Data::Tables { .. }) {
            if header.key_type() != ("bytes", 0) {
                return Err(mtx_tables::Error::NotTables.into());
            }
            return tables::run(data, Store::new(backend, path, common, repeatable)?, output);
        }
        match (header.key_type(), header.value_type()) {
            (("u64", 8), ("u64", 8)) => {
                on::<Numbers>(data, Store::new(backend, path, common, repeatable)?, output)
            }
            (("bytes", 0), _) => {
                let mut store = Store::new(backend, path, common, repeatable)?;
                if writes
                    && header.structure() == Tree::BTree.name()
                    && !matches!(data, Data::Grow { .. })
                {
                    store.read(tables::refuse_plain_writes)?;
                }
                on::<Bytes>(data, store, output)
            }
            (key, value) => {
                let holds =
                    format!("{:?} with keys {key:?} and values {value:?}", header.structure());
                Err(Failure::Other(
                    format!(
                        "wrong type: the command opens u64 and bytes pools, and this is {holds}"
                    ),
                    3,
                ))
            }
        }
    };
    run().map_err(|failure| failure.in_pool(path))
}

fn on<L: Kind>(data: &Data, mut store: Store<'_, L>, output: &mut Output) -> Outcome {
    let hex = store.common.hex;
    match data {
        Data::Put { key, value, tag, .. } => {
            let (key, value) = (operand(L::key, key, hex)?, operand(L::value, value, hex)?);
            store.write(|pool| Ok(L::put(pool, tag.pair(), &key, &value)?))
        }
        Data::Get { key, .. } => {
            let key = operand(L::key, key, hex)?;
            let value = store.read(|pool| Ok(L::get(pool, &key)?))?.ok_or(Failure::NotFound)?;
            output.fields(&[&L::show(&value, hex)])
        }
        Data::Del { key, tag, .. } => {
            let key = operand(L::key, key, hex)?;
            store.write(|pool| {
                L::del(pool, tag.pair(), &key)?.then_some(()).ok_or(Failure::NotFound)
            })
        }
        Data::Add { key, delta, tag, .. } => {
            let (delta, key) = (operand(L::delta, delta, hex)?, operand(L::key, key, hex)?);
            let sum = store.write(|pool| Ok(L::add(pool, tag.pair(), &key, delta)?))?;
            output.fields(&[&L::show(&sum, hex)])
        }
        Data::Scan { range, .. } => read::scan(&mut store, range, false, output),
        Data::Dump { .. } => read::scan(&mut store, &Range::default(), true, output),
        &Data::Load { ref file, header, delimiter, .. } => {
            load::run(&mut store, file, Format { header, delimiter, hex })
        }
        Data::Apply { file, atomic, client, .. } => {
            apply::run(&mut store, file, *atomic, *client, output)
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
        Data::Check { .. } => read::check(&mut store, output),
        Data::Stat { json, .. } => read::stat(&mut store, *json, output),
        Data::Tables { .. } => Err(tables::unsupported()),
        Data::Grow { size, .. } => store.write(|pool| Ok(pool.grow(*size)?)),
        Data::Graph { .. } => store.read(|pool| graph::tree(pool, hex, output)),
    }
}
