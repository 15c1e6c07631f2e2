//! The commands that report on a whole pool: `scan`, `dump`, `check` and `stat`.

use std::time::{SystemTime, UNIX_EPOCH};

use mtx_core::{Guarantees, Pin, Pool, Stats};
use serde_json::{Value as Json, json};

use crate::args::{FileFormat, Range};
use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::kind::{Kind, operand};
use crate::output::{Output, advancing, escape, progress};
use crate::rows::{Style, lmdb_end, lmdb_entry, lmdb_start};
use crate::store::Store;

/// Hands the entries in `range` to `print`. All of a pool must also be a state that it has had, which a
/// copy that was made beside a writer may not be.
fn each<L: Kind>(
    pool: &Pool<Backend, L>,
    range: &Range,
    hex: bool,
    mut print: impl FnMut(&L::Datum, &L::Datum) -> Outcome,
) -> Outcome {
    let key = |text: &Option<_>| {
        text.as_ref().map(|text: &std::ffi::OsString| operand(L::key, text, hex)).transpose()
    };
    let mut pairs = match &key(&range.prefix)? {
        Some(prefix) => L::prefix(pool, prefix)?,
        None => L::range(pool, key(&range.from)?.as_ref(), key(&range.to)?.as_ref())?,
    };
    for _ in 0..range.limit.unwrap_or(u64::MAX) {
        let Some(pair) = (if range.reverse { pairs.next_back() } else { pairs.next() }) else {
            break;
        };
        pair.map_err(Failure::from).and_then(|(key, value)| print(&key, &value))?;
    }
    if range.is_whole() { Ok(pool.check_entries()?) } else { Ok(()) }
}

pub fn scan<L: Kind>(
    store: &mut Store<'_, L>,
    range: &Range,
    json: bool,
    output: &mut Output,
) -> Outcome {
    let hex = store.common.hex;
    let style = Style::json_if(json, [L::NUMERIC && !hex; 2]);
    store.view(|pool| {
        each(pool, range, hex, |key, value| {
            style.print(&L::show(key, hex), &L::show(value, hex), output)
        })
    })
}

/// The style of a dump, or `None` for LMDB's.
pub fn style(format: FileFormat, numeric: [bool; 2]) -> Option<Style> {
    match format {
        FileFormat::Csv => Some(Style::Quoted),
        FileFormat::Jsonl => Some(Style::Json(numeric)),
        FileFormat::Lmdb => None,
    }
}

pub fn dump<L: Kind>(store: &mut Store<'_, L>, format: FileFormat, output: &mut Output) -> Outcome {
    let hex = store.common.hex;
    let style = style(format, [L::NUMERIC && !hex; 2]);
    store.view(|pool| {
        let (stats, mut done) = (pool.stats()?, 0);
        let bar = progress(if output.is_terminal { 0 } else { stats.len }, "dumping");
        let mut advance = advancing(&bar);
        if style.is_none() {
            lmdb_start(stats.size_bytes - stats.free_bytes, L::NUMERIC, output)?;
        }
        each(pool, &Range::default(), hex, |key, value| {
            done += 1;
            advance(done);
            match style {
                Some(style) => style.print(&L::show(key, hex), &L::show(value, hex), output),
                None => lmdb_entry(&L::stored(key), &L::stored(value), output),
            }
        })?;
        if style.is_none() { lmdb_end(output) } else { Ok(()) }
    })
}

/// Checks a pool, and counts its entries.
pub fn check<L: Kind>(store: &mut Store<'_, L>, locked: bool) -> Outcome<u64> {
    let check = |pool: &Pool<Backend, L>| {
        pool.check_with_progress(advancing(&progress(pool.len()?, "checking")))?;
        Ok(pool.len()?)
    };
    if locked { store.read(check) } else { store.view_after(Pool::check_space, check) }
}

pub fn entries(len: u64) -> String {
    format!("{len} {}", if len == 1 { "entry" } else { "entries" })
}

pub fn print_sound(len: u64, order_checked: bool, json: bool, output: &mut Output) -> Outcome {
    match json {
        true => output.line(json!({ "ok": true, "len": len, "order_checked": order_checked })),
        false => output.line(format_args!("ok: {}", entries(len))),
    }
}

/// What an acknowledged write survives, and by what means.
pub fn durability(guarantees: Guarantees, method: &str) -> String {
    match guarantees.contains(Guarantees::SURVIVES_POWER_LOSS) {
        true => format!("power loss ({method})"),
        false if method == "msync" => {
            "killed process only (msync, on a medium not known to keep its data)".into()
        }
        false => format!("killed process only ({method})"),
    }
}

pub type Figures = Vec<(&'static str, Json)>;

pub fn figures(
    stats: Stats,
    pins: &[Pin],
    kind: &str,
    Backend { method, promises, .. }: &Backend,
) -> Figures {
    let mut figures = vec![
        ("tree", json!(stats.tree.name())),
        ("type", json!(kind)),
        ("len", json!(stats.len)),
        ("size_bytes", json!(stats.size_bytes)),
        ("free_bytes", json!(stats.free_bytes)),
        ("cell_bytes", json!(stats.cell_bytes)),
        ("log_bytes", json!(stats.log_bytes)),
        ("clients", json!(stats.clients)),
        ("persist", json!(method)),
        ("durability", json!(durability(*promises, method))),
        ("survives_power_loss", json!(promises.contains(Guarantees::SURVIVES_POWER_LOSS))),
        ("format_version", json!(stats.format_version)),
    ];
    figures.extend(snapshot_figures(&stats, pins));
    figures
}

/// What `stat` says of snapshots.
fn snapshot_figures(stats: &Stats, pins: &[Pin]) -> Figures {
    if !stats.snapshots {
        return vec![("snapshots", json!(false))];
    }
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let holder = |pin: &Pin| {
        let process = (pin.process > 0).then_some(pin.process);
        let age = (pin.since > 0).then(|| now.saturating_sub(pin.since));
        json!({ "pid": process, "age_seconds": age })
    };
    vec![
        ("snapshots", json!(true)),
        ("pinned_bytes", json!(stats.pinned_bytes)),
        ("snapshot_holders", pins.iter().map(holder).collect()),
    ]
}

pub fn print_figures(figures: Figures, json: bool, output: &mut Output) -> Outcome {
    if json {
        return output.line(Json::from_iter(figures));
    }
    figures.iter().try_for_each(|(name, figure)| match figure {
        Json::String(text) => output.line(format_args!("{name}: {}", escape(text.as_bytes()))),
        Json::Array(holders) => holders.iter().try_for_each(|holder| {
            let [pid, age] = ["pid", "age_seconds"]
                .map(|key| holder[key].as_u64().map_or("?".into(), |number| number.to_string()));
            output.line(format_args!("snapshot: process {pid}, for {age} s"))
        }),
        _ => output.line(format_args!("{name}: {figure}")),
    })
}
