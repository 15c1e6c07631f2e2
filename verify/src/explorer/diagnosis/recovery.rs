//! Which of a life's calls are its recovery.
//!
//! A life does not say where its recovery ends. So it is compared with lives that follow no crash,
//! and its recovery is what it does before it falls in with them.

use mtx_backend_sim::{Event, Site};

use crate::explorer::replay::{Replay, Run, State};
use crate::explorer::schedule::Stop;

/// A call's line, and its length if it is a write. Offsets and values differ from life to life.
type Shape = (Site, Option<usize>);

fn shapes(run: &Run<'_>) -> Vec<Shape> {
    let shape = |(event, site): (&Event, &Site)| match event {
        Event::Write { data, .. } => (site.clone(), Some(data.len())),
        _ => (site.clone(), None),
    };
    run.calls().into_iter().map(shape).collect()
}

/// The calls of a life that follows a crash, and of two that follow none.
pub(super) struct Comparison {
    calls: Vec<Shape>,
    ordinary: [Vec<Shape>; 2],
}

impl Comparison {
    /// `start` follows a crash in life `crashed`.
    pub fn new(replay: &Replay<'_>, crashed: usize, start: &State<'_>) -> Self {
        let whole = |start: &State<'_>| shapes(&start.run(Stop::NEVER));
        let ended = replay.lives[crashed].start.run(Stop::NEVER).end;
        let after_an_end = ended.with(ended.memory.kill(0));
        Self {
            calls: whole(start),
            ordinary: [whole(&replay.lives[0].start), whole(&after_an_end)],
        }
    }

    /// Whether a call comes before the life has fallen in with the ordinary ones.
    pub fn is_recovery(&self, number: usize) -> bool {
        self.ordinary.iter().all(|ordinary| number < extra_calls(&self.calls, ordinary))
    }

    /// Whether the life has left the path of the ordinary ones by the time of a call.
    pub fn has_departed(&self, number: usize) -> bool {
        self.ordinary
            .iter()
            .all(|ordinary| !ordinary.starts_with(&self.calls[..self.calls.len().min(number + 1)]))
    }
}

/// Where `calls` falls in with `ordinary` again after leaving it. 0 if it never does.
fn extra_calls(calls: &[Shape], ordinary: &[Shape]) -> usize {
    let same_start = calls.iter().zip(ordinary).take_while(|(a, b)| a == b).count();
    let from_the_end = calls.iter().rev().zip(ordinary.iter().rev());
    let same_end = from_the_end.take_while(|(a, b)| a == b).count();
    let tail = calls.len() - same_end;
    if same_start + same_end >= ordinary.len() {
        return tail;
    }
    let rest = &calls[same_start..];
    let rejoins = rest.iter().position(|call| *call == ordinary[same_start]);
    let rejoins = rejoins.map(|at| same_start + at);
    // A last `persist` in common shows nothing.
    let ends_alike = calls[tail..].iter().any(|(_, len)| len.is_some());
    rejoins.into_iter().chain(ends_alike.then_some(tail)).min().unwrap_or(0)
}
