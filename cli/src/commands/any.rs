//! `stat`, `check` and `dump` of a pool of any fixed types, and `stat` of one that has an owner.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;

use mtx_backend_local::holders;
use mtx_core::admin::{AnyPool, Private, knows_order};
use mtx_core::format::Header;
use mtx_core::lock::Mode;
use mtx_core::{Error, Persist, Share};
use serde_json::json;

use super::order::{unknown_order, unrecovered};
use super::read::{self, Figures};
use super::snapshots;
use crate::args::{Common, Data, FileFormat};
use crate::backend::{Backend, has_snapshots, locked};
use crate::failure::{Failure, Outcome};
use crate::fixed::{Type, kind};
use crate::output::{Output, advancing, escape, notice, progress};
use crate::rows::{lmdb_end, lmdb_entry, lmdb_start};

type View<'a> = AnyPool<Private<&'a mut Backend>>;

fn view<T>(
    path: &Path,
    header: &Header,
    common: &Common,
    mut work: impl FnMut(&View<'_>) -> Outcome<T>,
) -> Outcome<T> {
    let mut attempt =
        || locked(path, common, |backend| work(&AnyPool::open(Private::new(backend)?)?));
    match attempt() {
        // An agent of an earlier release cannot secure its log for a reader.
        Err(Failure::Pool(Error::NeedsRecovery)) if knows_order(header) => {
            let mut backend = Backend::open(path, common, false)?;
            backend.lock(Mode::Write, &mut mtx_backend_local::within(common.lock_timeout()))?;
            AnyPool::open(&mut backend)?.close()?;
            backend.unlock()?;
            attempt()
        }
        Err(Failure::Pool(error)) => Err(unrecovered(header)(error)),
        outcome => outcome,
    }
}

fn check(pool: &AnyPool<impl Persist<Error = io::Error>>) -> Outcome<u64> {
    let len = pool.stats()?.len;
    pool.check(&mut advancing(&progress(len, "checking")))?;
    Ok(len)
}

fn dump(
    pool: &AnyPool<impl Persist<Error = io::Error>>,
    format: FileFormat,
    hex: bool,
    output: &mut Output,
) -> Outcome {
    let ([keys, values], stats) = (Type::both(pool.header()), pool.stats()?);
    let style = read::style(format, [keys, values].map(|one| one.is_integer() && !hex));
    if style.is_none() {
        lmdb_start(
            stats.size_bytes - stats.free_bytes,
            matches!(pool.header().key_type(), ("u32", 4) | ("u64", 8)),
            output,
        )?;
    }
    let mut printed = Ok(());
    pool.for_each(|key, value| {
        printed = match style {
            Some(style) => style.print(
                keys.show(key, hex).as_bytes(),
                values.show(value, hex).as_bytes(),
                output,
            ),
            None => lmdb_entry(key, value, output),
        };
        if printed.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    printed?;
    pool.check_entries()?;
    if style.is_none() { lmdb_end(output) } else { Ok(()) }
}

fn header_figures(header: &Header) -> Figures {
    vec![
        ("tree", json!(header.structure())),
        ("type", json!(kind(header))),
        ("clients", json!(header.clients())),
        ("format_version", json!(header.version())),
        ("snapshots", json!(has_snapshots(header))),
    ]
}

pub fn run(
    data: &Data,
    path: &Path,
    backend: &Backend,
    header: &Header,
    common: &Common,
    output: &mut Output,
) -> Outcome {
    let ordered = knows_order(header);
    let warn = |so| (!ordered).then(|| notice(format_args!("{}, so {so}", unknown_order(header))));
    match *data {
        Data::Stat { json, .. } => {
            let (stats, pins) =
                view(path, header, common, |pool| Ok((pool.stats()?, pool.pins()?)))?;
            read::print_figures(read::figures(stats, &pins, &kind(header), backend), json, output)
        }
        Data::Check { json, locked, .. } => {
            let snapshot = match locked {
                true => None,
                false => snapshots::take(path, header, common, |pool| pool.check_space())?,
            };
            let len = match snapshot {
                Some(snapshot) => check(&snapshot)?,
                #[allow(clippy::redundant_closure)] // `check` alone is not general in its lifetimes
                None => view(path, header, common, |pool| check(pool))?,
            };
            warn("it was not checked");
            read::print_sound(len, ordered, json, output)
        }
        Data::Dump { format, .. } => {
            warn("the rows are as they are stored, and their order is not checked");
            match snapshots::take(path, header, common, |_| Ok(()))? {
                Some(snapshot) => dump(&snapshot, format, common.hex, output),
                None => view(path, header, common, |pool| dump(pool, format, common.hex, output)),
            }
        }
        _ => {
            let holds = escape(format!("{} with {}", header.structure(), kind(header)).as_bytes());
            let takes = "only stat, check, dump, backup, salvage and compact take other types than u64 and bytes";
            Err(Failure::Other(format!("wrong type: the pool is {holds}, and {takes}"), 3))
        }
    }
}

/// What can be said of a pool without its lock.
pub fn stat_owned(path: &Path, json: bool, common: &Common, output: &mut Output) -> Outcome {
    let mut figures = header_figures(&common.file().header(path)?);
    let holders = holders(path)?;
    let names: Vec<_> =
        holders.iter().map(|holder| format!("{} (process {})", holder.name, holder.pid)).collect();
    let owner = if names.is_empty() {
        "a process that this user cannot see".into()
    } else {
        names.join(", ")
    };
    figures.extend([
        ("owner", json!(owner)),
        ("owner_pid", json!(holders.first().map(|holder| holder.pid))),
    ]);
    notice("the pool has an owner, so only its header is shown");
    read::print_figures(figures, json, output)
}
