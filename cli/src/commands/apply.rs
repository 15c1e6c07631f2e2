//! `apply`: lines of operations, each acknowledged once it is durable.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use mtx_core::{Error, Pool};

use crate::backend::Backend;
use crate::failure::{Failure, Outcome, PoolResult};
use crate::input::script::{self, Action, Line};
use crate::input::text::Source;
use crate::kind::Kind;
use crate::output::{Output, progress};
use crate::store::Store;

/// How long the lock is held before others get their turn.
const TURN: Duration = Duration::from_millis(20);

pub fn run<L: Kind>(
    store: &mut Store<'_, L>,
    file: &Path,
    atomic: bool,
    client: Option<u16>,
    output: &mut Output,
) -> Outcome {
    let (mut source, hex) = (Source::open(file)?, store.common.hex);
    let (mut lines, mut number) = (Vec::new(), 1);
    if let Some(client) = client {
        store.read(|pool| Ok(pool.last_sequence(client)?))?;
    }
    if atomic || !source.is_stream() {
        script::read::<L>(&source.all()?, &mut number, hex, &mut lines)?;
        if !atomic {
            return one_by_one(store, &lines, client, output);
        }
        store.write(|pool| all_at_once(pool, &lines, client))?;
        return lines.iter().try_for_each(|line| output.line(line.number));
    }
    // A pipe's lines run as they come, and the lock is never held while waiting for one.
    loop {
        let read = source.line(number).and_then(|text| {
            text.map(|text| script::read::<L>(&text, &mut number, hex, &mut lines)).transpose()
        });
        if !matches!(read, Ok(Some(()))) || !source.has_line() {
            one_by_one(store, &std::mem::take(&mut lines), client, output)?;
        }
        if read?.is_none() {
            return Ok(());
        }
    }
}

/// Names the line in a refusal. A lost connection stays what it is, so that it can be retried.
fn on_line<T>(number: u64, result: PoolResult<T>) -> Outcome<T> {
    result.map_err(|error| match error {
        Error::Backend(_) | Error::Expelled => error.into(),
        refusal => Failure::from(refusal).at(format_args!("line {number}")),
    })
}

fn one_by_one<L: Kind>(
    store: &mut Store<'_, L>,
    mut lines: &[Line<L::Datum>],
    client: Option<u16>,
    output: &mut Output,
) -> Outcome {
    let bar = progress(if output.is_terminal { 0 } else { lines.len() as u64 }, "applying");
    while !lines.is_empty() {
        store.write(|pool| {
            let (start, done) =
                (Instant::now(), client.map_or(Ok(0), |client| pool.last_sequence(client))?);
            while let [Line { number, key, action }, rest @ ..] = lines {
                // The last finished line is run as a retry, which checks that it is the same line.
                if *number >= done {
                    let tag = client.map(|client| (client, *number));
                    let result = match action {
                        Action::Put(value) => L::put(pool, tag, key, value),
                        Action::Del => L::del(pool, tag, key).map(drop),
                        Action::Add(delta) => L::add(pool, tag, key, *delta).map(drop),
                    };
                    on_line(*number, result)?;
                }
                output.line(number).and_then(|()| output.flush()).map_err(
                    |failure| match failure {
                        // Quietly, but not as if the remaining lines had run.
                        Failure::ClosedPipe if !rest.is_empty() => Failure::Other(String::new(), 4),
                        other => other,
                    },
                )?;
                lines = rest;
                bar.inc(1);
                if start.elapsed() > TURN {
                    break;
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

fn all_at_once<L: Kind>(
    pool: &mut Pool<Backend, L>,
    lines: &[Line<L::Datum>],
    client: Option<u16>,
) -> Outcome {
    let done = client.map_or(Ok(0), |client| pool.last_sequence(client))?;
    let Some(last) = lines.last().filter(|last| last.number > done) else { return Ok(()) };
    // What each key ends as. An `add` becomes a put of its sum.
    let mut ends: BTreeMap<&L::Datum, Option<L::Datum>> = BTreeMap::new();
    for Line { number, key, action } in lines.iter().filter(|line| line.number > done) {
        let end = match action {
            Action::Put(value) => Some(value.clone()),
            Action::Del => None,
            Action::Add(delta) => {
                let old = ends.remove(key).map_or_else(|| L::get(pool, key), Ok)?;
                Some(on_line(*number, L::sum(old, *delta))?)
            }
        };
        ends.insert(key, end);
    }
    let mut batch = match client {
        Some(client) => pool.once(client, last.number).batch()?,
        None => pool.batch()?,
    };
    for (key, end) in ends {
        match end {
            Some(value) => batch.insert(key.borrow(), value.borrow())?,
            None => batch.remove(key.borrow())?,
        }
    }
    Ok(batch.commit()?)
}
