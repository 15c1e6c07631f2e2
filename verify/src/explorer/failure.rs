//! Replaying a failure, shrinking it, and telling its story.

use std::fmt::{self, Write};

use mtx_backend_sim::{Event, Sim};

use super::schedule::{Crash, Kind, Stop};
use super::search::Found;
use super::{End, Schedule, Subject};

/// Shrinking gives up after this many replays.
const ATTEMPTS: usize = 2000;

/// A life that failed, and the crashes that led to it. It prints as a report.
#[derive(Clone)]
#[non_exhaustive]
pub struct Failure {
    /// What the life returned.
    pub message: String,
    /// The crashes, for [`Explorer::replay`](super::Explorer::replay).
    pub schedule: Schedule,
    /// For each crash, the last events before it and the writes that were lost and kept.
    pub story: String,
    /// The line that replays it: the schedule, or for a campaign a whole command.
    pub replay: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}then: {}\nreplay: {}", self.story, self.message, self.replay)
    }
}

/// As `Display`, so that `unwrap` and `main` print a report.
impl fmt::Debug for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\n{self}")
    }
}

impl std::error::Error for Failure {}

pub(super) fn replay<M: Clone>(
    subject: &Subject<'_, M>,
    schedule: &Schedule,
) -> Result<(), Failure> {
    let (mut memory, mut model) = (subject.memory.clone(), subject.model.clone());
    let (mut story, mut survived) = (String::new(), Vec::new());
    for crash in schedule.0.iter().map(Some).chain([None]) {
        memory.start_trace();
        match subject.live(&memory, &model, crash.map_or(Stop::NEVER, Crash::stop)) {
            Err(message) => {
                // A life that catches its panic can fail after it.
                if let Some(crash) = crash.filter(|crash| crash.kind == Kind::Panic) {
                    survived.push(crash.clone());
                    let _ = tell(&mut story, survived.len(), crash, &memory);
                }
                let schedule = Schedule(survived);
                return Err(Failure { message, replay: schedule.to_string(), schedule, story });
            }
            Ok(End { memory: crashed, model: noted, .. }) => {
                let Some(crash) = crash else { break };
                survived.push(crash.clone());
                // Writing to a string cannot fail.
                let _ = tell(&mut story, survived.len(), crash, &crashed);
                (memory, model) = (crash.kind.image(&crashed), noted);
            }
        }
    }
    Ok(())
}

fn tell(story: &mut String, number: usize, crash: &Crash, crashed: &Sim) -> fmt::Result {
    let (how, points) = match crash.kind {
        Kind::Kill(_) => ("a kill", "writes and fences"),
        Kind::Cut(_) => ("a power cut", "writes and fences"),
        Kind::Panic => ("a panic", "panic points"),
    };
    writeln!(story, "crash {number}: {how} after {} {points}", crash.after)?;
    let trace = crashed.trace();
    let epoch = trace.iter().rposition(|event| matches!(event, Event::Persist { .. })).unwrap_or(0);
    for event in &trace[epoch.max(trace.len().saturating_sub(12))..] {
        writeln!(story, "    {event}")?;
    }
    let Kind::Cut(kept) = &crash.kind else { return Ok(()) };
    let cut = crashed.power_cut();
    let mut fates: Vec<(&str, u64, u64)> = Vec::new();
    for (doubt, choice) in cut.doubts().iter().zip(Kind::choices(kept, &cut)) {
        let fate = match choice {
            _ if choice == doubt.visible => "kept",
            0 => "lost",
            _ => "kept an earlier write to",
        };
        match fates.last_mut() {
            Some(last) if last.0 == fate && last.2 == doubt.bytes.start => last.2 = doubt.bytes.end,
            _ => fates.push((fate, doubt.bytes.start, doubt.bytes.end)),
        }
    }
    fates.iter().try_for_each(|(fate, start, end)| writeln!(story, "  {fate} bytes {start}..{end}"))
}

/// Drops crashes, and the writes that they kept, for as long as the workload still fails.
pub(super) fn shrink<M: Clone>(subject: &Subject<'_, M>, (schedule, message): Found) -> Failure {
    let Err(mut best) = replay(subject, &schedule) else {
        let story = "the workload is not deterministic: this failure does not replay\n".into();
        return Failure { message, replay: schedule.to_string(), schedule, story };
    };
    let mut attempts = 0..ATTEMPTS;
    loop {
        let mut candidates = simpler(&best.schedule).zip(&mut attempts);
        let found = candidates.find_map(|(candidate, _)| replay(subject, &candidate).err());
        drop(candidates);
        match found {
            Some(failure) => best = failure,
            None => return best,
        }
    }
}

fn simpler(schedule: &Schedule) -> impl Iterator<Item = Schedule> {
    let crashes = &schedule.0;
    let without =
        (0..crashes.len()).map(|at| Schedule([&crashes[..at], &crashes[at + 1..]].concat()));
    let milder = crashes.iter().enumerate().flat_map(move |(at, crash)| {
        let kinds: Box<dyn Iterator<Item = Kind>> = match &crash.kind {
            Kind::Kill(partial) => Box::new((*partial > 0).then_some(Kind::Kill(0)).into_iter()),
            Kind::Panic => Box::new(std::iter::empty()),
            Kind::Cut(kept) => {
                let sizes = std::iter::successors(Some(kept.len()), |size| Some(size / 2));
                Box::new(sizes.take_while(|&size| size > 0).flat_map(move |size| {
                    (0..kept.len()).step_by(size).map(move |start| {
                        Kind::Cut([&kept[..start], &kept[kept.len().min(start + size)..]].concat())
                    })
                }))
            }
        };
        kinds.map(move |kind| {
            let mut milder = crashes.clone();
            milder[at].kind = kind;
            Schedule(milder)
        })
    });
    without.chain(milder)
}
