//! The commands that report on a whole pool: `scan`, `dump`, `check` and `stat`.

use mtx_core::{Guarantees, Persist};
use serde_json::json;

use crate::args::Range;
use crate::failure::{Failure, Outcome};
use crate::input::csv::quote_row;
use crate::kind::{Kind, operand};
use crate::output::{Output, excerpt, progress};
use crate::store::Store;

/// Prints entries as they are, or `quoted` for `load`.
pub fn scan<L: Kind>(
    store: &mut Store<'_, L>,
    range: &Range,
    quoted: bool,
    output: &mut Output,
) -> Outcome {
    let hex = store.common.hex;
    let key = |text: &Option<_>| {
        text.as_ref().map(|text: &std::ffi::OsString| operand(L::key, text, hex)).transpose()
    };
    let (from, to, prefix) = (key(&range.from)?, key(&range.to)?, key(&range.prefix)?);
    store.read(|pool| {
        let mut pairs = match &prefix {
            Some(prefix) => L::prefix(pool, prefix)?,
            None => L::range(pool, from.as_ref(), to.as_ref())?,
        };
        let bar = progress(if quoted && !output.is_terminal { pool.len()? } else { 0 }, "dumping");
        for done in 0..range.limit.unwrap_or(u64::MAX) {
            let Some(pair) = (if range.reverse { pairs.next_back() } else { pairs.next() }) else {
                break;
            };
            let (key, value) = pair?;
            let (key, value) = (L::show(&key, hex), L::show(&value, hex));
            print(&key, &value, quoted, output)?;
            if done % 4096 == 0 {
                bar.set_position(done);
            }
        }
        Ok(())
    })
}

pub fn print(key: &[u8], value: &[u8], quoted: bool, output: &mut Output) -> Outcome {
    if quoted {
        let (Some(key), Some(value)) = (text(key), text(value)) else {
            return Err(Failure::Usage(format!(
                "the entry {} is not text; dump with --hex",
                excerpt(key)
            )));
        };
        let [key, value] = quote_row(key, value);
        output.fields(&[key.as_bytes(), value.as_bytes()])
    } else {
        output.fields(&[key, value])
    }
}

/// The bytes, if `load` would take them.
fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'))
}

pub fn check<L: Kind>(store: &mut Store<'_, L>, output: &mut Output) -> Outcome {
    let len = store.read(|pool| {
        let bar = progress(pool.len()?, "checking");
        pool.check_with_progress(|done| {
            if done % 4096 == 0 {
                bar.set_position(done);
            }
        })?;
        Ok(pool.len()?)
    })?;
    output.line(format_args!("ok: {len} {}", if len == 1 { "entry" } else { "entries" }))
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

pub fn stat<L: Kind>(store: &mut Store<'_, L>, json: bool, output: &mut Output) -> Outcome {
    let (stats, guarantees, method) = store
        .read(|pool| Ok((pool.stats()?, pool.backend().guarantees(), pool.backend().method)))?;
    let figures = [
        ("tree", json!(stats.tree.name())),
        ("type", json!(L::NAME)),
        ("len", json!(stats.len)),
        ("size_bytes", json!(stats.size_bytes)),
        ("free_bytes", json!(stats.free_bytes)),
        ("cell_bytes", json!(stats.cell_bytes)),
        ("log_bytes", json!(stats.log_bytes)),
        ("clients", json!(stats.clients)),
        ("persist", json!(method)),
        ("durability", json!(durability(guarantees, method))),
        ("survives_power_loss", json!(guarantees.contains(Guarantees::SURVIVES_POWER_LOSS))),
        ("format_version", json!(stats.format_version)),
    ];
    if json {
        return output.line(serde_json::Value::from_iter(figures));
    }
    figures.iter().try_for_each(|(name, figure)| match figure.as_str() {
        Some(text) => output.line(format_args!("{name}: {text}")),
        None => output.line(format_args!("{name}: {figure}")),
    })
}
