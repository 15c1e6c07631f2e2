//! `apply`: lines of operations, each acknowledged once it is durable.

use std::time::{Duration, Instant};

use mtx_core::{Error, Layout, Pool};

use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::input::script::{self, Line, Position, Words};
use crate::input::text::Source;
use crate::output::{Output, progress};
use crate::store::Store;

/// How long the lock is held before others get their turn.
const TURN: Duration = Duration::from_millis(20);

type PoolOf<T> = Pool<Backend, <T as Target>::Layout>;
type LineOf<T> = Line<<T as Target>::Operation>;

/// What a script's lines mean. With a `client`, a line's number is its sequence number.
pub trait Target {
    type Layout: Layout;
    type Operation;

    /// `None` for a line that only says how to take later ones.
    fn parse(&mut self, words: Words<'_>) -> Result<Option<Self::Operation>, String>;

    fn perform(pool: &mut PoolOf<Self>, line: &LineOf<Self>, client: Option<u16>) -> Outcome;

    fn all_at_once(pool: &mut PoolOf<Self>, lines: &[LineOf<Self>], client: Option<u16>)
    -> Outcome;

    /// Repeats the client's last operation, which was this line alone or all lines up to it.
    fn retry(pool: &mut PoolOf<Self>, line: &LineOf<Self>, client: u16) -> Outcome;
}

pub fn run<T: Target>(
    store: &mut Store<'_, T::Layout>,
    mut target: T,
    mut source: Source,
    atomic: bool,
    client: Option<u16>,
    output: &mut Output,
) -> Outcome {
    let parse = &mut |words: Words<'_>| target.parse(words);
    let (mut lines, mut position) = (Vec::new(), Position::default());
    let mut done =
        client.map_or(Ok(0), |client| store.read(|pool| Ok(pool.last_sequence(client)?)))?;
    let mut run = |lines: &[LineOf<T>], done: u64| {
        let (finished, rest) = lines.split_at(lines.partition_point(|line| line.number <= done));
        if let Some(client) = client.filter(|_| done > 0 && !lines.is_empty()) {
            store.write(|pool| confirm::<T>(pool, client, done, finished.last()))?;
        }
        if atomic {
            store.write(|pool| all_at_once::<T>(pool, rest, client))?;
        }
        acknowledge(if atomic { lines } else { finished }, !atomic && !rest.is_empty(), output)?;
        if atomic { Ok(()) } else { one_by_one::<T>(store, rest, client, output) }
    };
    if atomic || !source.is_stream() {
        script::read(&source.all()?, &mut position, parse, &mut lines)?;
        return run(&lines, done);
    }
    // A pipe's lines run as they come, and the lock is never held while waiting for one.
    loop {
        let text = source.line(position.number + 1);
        let read = text.and_then(|text| {
            text.map(|text| script::read(&text, &mut position, parse, &mut lines)).transpose()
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
fn confirm<T: Target>(
    pool: &mut PoolOf<T>,
    client: u16,
    done: u64,
    line: Option<&LineOf<T>>,
) -> Outcome {
    let retried = match line.filter(|line| line.number == done) {
        None => Err(Error::SequenceReused.into()),
        Some(line) => T::retry(pool, line, client),
    };
    retried.map_err(|failure| match failure {
        Failure::Pool(Error::SequenceReused) => Failure::Usage(format!(
            "stale sequence numbers: client {client} has finished operation {done}, and that is not line {done} of this script; give a new script a client of its own"
        )),
        failure => failure,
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
pub fn on_line<T>(number: u64, outcome: Outcome<T>) -> Outcome<T> {
    outcome.map_err(|failure| match failure {
        Failure::Pool(Error::Backend(_) | Error::Expelled) => failure,
        refusal => refusal.at(format_args!("line {number}")),
    })
}

fn one_by_one<T: Target>(
    store: &mut Store<'_, T::Layout>,
    mut lines: &[LineOf<T>],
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
                on_line(line.number, T::perform(pool, line, client))?;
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

fn all_at_once<T: Target>(
    pool: &mut PoolOf<T>,
    lines: &[LineOf<T>],
    client: Option<u16>,
) -> Outcome {
    // After a lost connection, this may have happened already.
    if let (Some(client), Some(last)) = (client, lines.last())
        && pool.last_sequence(client)? == last.number
    {
        return confirm::<T>(pool, client, last.number, Some(last));
    }
    T::all_at_once(pool, lines, client)
}
