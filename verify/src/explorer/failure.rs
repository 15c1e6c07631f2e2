//! Replaying a failure.

use std::fmt;

use super::schedule::{Crash, Kind, Stop};
use super::story::tell;
use super::{End, Schedule, Subject};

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
