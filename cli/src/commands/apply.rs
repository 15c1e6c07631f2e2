//! `apply`: lines of operations, each acknowledged once it is durable.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mtx_core::{Error, Pool};

use crate::backend::Backend;
use crate::failure::{Failure, Outcome, PoolResult};
use crate::input::script::{self, Action, Line, Position};
use crate::input::text::Source;
use crate::kind::Kind;
use crate::output::{Output, progress};
use crate::store::Store;

/// How long the lock is held before others get their turn.
const TURN: Duration = Duration::from_millis(20);

pub fn run<L: Kind>(
    store: &mut Store<'_, L>,
    mut source: Source,
    atomic: bool,
    client: Option<u16>,
    output: &mut Output,
) -> Outcome {
    let hex = store.common.hex;
    let (mut lines, mut position) = (Vec::new(), Position::default());
    let mut done =
        client.map_or(Ok(0), |client| store.read(|pool| Ok(pool.last_sequence(client)?)))?;
    let mut run = |lines: &[Line<L::Datum>], done: u64| {
        let (finished, rest) = lines.split_at(lines.partition_point(|line| line.number <= done));
        if let Some(client) = client.filter(|_| done > 0 && !lines.is_empty()) {
            store.write(|pool| confirm(pool, client, done, finished.last()))?;
        }
        if atomic {
            store.write(|pool| all_at_once(pool, rest, client))?;
        }
        acknowledge(if atomic { lines } else { finished }, !atomic && !rest.is_empty(), output)?;
        if atomic { Ok(()) } else { one_by_one(store, rest, client, output) }
    };
    if atomic || !source.is_stream() {
        script::read::<L>(&source.all()?, &mut position, hex, &mut lines)?;
        return run(&lines, done);
    }
    // A pipe's lines run as they come, and the lock is never held while waiting for one.
    loop {
        let text = source.line(position.number + 1);
        let read = text.and_then(|text| {
            text.map(|text| script::read::<L>(&text, &mut position, hex, &mut lines)).transpose()
        });
        let caught_up = lines.last().is_some_and(|line| line.number >= done);
        if matches!(read, Ok(None)) || caught_up && (read.is_err() || !source.has_line()) {
            run(&std::mem::take(&mut lines), std::mem::take(&mut done))?;
        }
        if read?.is_none() {
            return Ok(());
        }
    }
}

/// Makes sure, by retrying it, that `line` is the operation that the client finished as `done`.
/// Otherwise another script's lines would be acknowledged without ever running.
fn confirm<L: Kind>(
    pool: &mut Pool<Backend, L>,
    client: u16,
    done: u64,
    line: Option<&Line<L::Datum>>,
) -> Outcome {
    let retried = match line.filter(|line| line.number == done) {
        None => Err(Error::SequenceReused),
        Some(line) => match perform(pool, line, Some(client)) {
            Err(Error::SequenceReused) => {
                pool.once(client, done).named_batch(&line.digest.to_le_bytes())?.commit()
            }
            retried => retried,
        },
    };
    retried.map_err(|error| match error {
        Error::SequenceReused => Failure::Usage(format!(
            "stale sequence numbers: client {client} has finished operation {done}, and that is not line {done} of this script; give a new script a client of its own"
        )),
        error => error.into(),
    })
}

fn acknowledge<T>(lines: &[Line<T>], more: bool, output: &mut Output) -> Outcome {
    let printed = lines.iter().try_for_each(|line| output.line(line.number));
    printed.and_then(|()| output.flush()).map_err(|failure| match failure {
        // Quietly, but not as if the remaining lines had run.
        Failure::ClosedPipe if more => Failure::Other(String::new(), 4),
        other => other,
    })
}

/// Names the line in a refusal. A lost connection stays what it is, so that it can be retried.
fn on_line<T>(number: u64, result: PoolResult<T>) -> Outcome<T> {
    result.map_err(|error| match error {
        Error::Backend(_) | Error::Expelled => error.into(),
        refusal => Failure::from(refusal).at(format_args!("line {number}")),
    })
}

fn perform<L: Kind>(
    pool: &mut Pool<Backend, L>,
    line: &Line<L::Datum>,
    client: Option<u16>,
) -> PoolResult<()> {
    let tag = client.map(|client| (client, line.number));
    match &line.action {
        Action::Put(value) => L::put_anyway(pool, tag, &line.key, value),
        Action::Del => L::del_anyway(pool, tag, &line.key).map(drop),
        Action::Add(delta) => L::add(pool, tag, &line.key, *delta).map(drop),
    }
}

fn one_by_one<L: Kind>(
    store: &mut Store<'_, L>,
    mut lines: &[Line<L::Datum>],
    client: Option<u16>,
    output: &mut Output,
) -> Outcome {
    let bar = progress(if output.is_terminal { 0 } else { lines.len() as u64 }, "applying");
    while !lines.is_empty() {
        // A line's number waits for a slow reader only once the lock is given up.
        let mut waiting = &lines[..0];
        store.write(|pool| {
            let start = Instant::now();
            while let [line, rest @ ..] = lines
                && waiting.is_empty()
            {
                on_line(line.number, perform(pool, line, client))?;
                match output.is_ready() {
                    true => acknowledge(&lines[..1], !rest.is_empty(), output)?,
                    false => waiting = &lines[..1],
                }
                lines = rest;
                bar.inc(1);
                if start.elapsed() > TURN {
                    break;
                }
            }
            Ok(())
        })?;
        acknowledge(waiting, !lines.is_empty(), output)?;
    }
    Ok(())
}

fn all_at_once<L: Kind>(
    pool: &mut Pool<Backend, L>,
    lines: &[Line<L::Datum>],
    client: Option<u16>,
) -> Outcome {
    let Some(last) = lines.last() else { return Ok(()) };
    // After a lost connection, this may have happened already.
    if let Some(client) = client
        && pool.last_sequence(client)? == last.number
    {
        return confirm(pool, client, last.number, Some(last));
    }
    // What each key ends as. An `add` becomes a put of its sum.
    let mut ends: BTreeMap<&L::Datum, Option<L::Datum>> = BTreeMap::new();
    for Line { number, key, action, .. } in lines {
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
        Some(client) => pool.once(client, last.number).named_batch(&last.digest.to_le_bytes())?,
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
