//! A failure's report.

use std::fmt;

use super::Schedule;
use super::diagnosis::{Diagnosis, diagnose};
use super::replay::Replay;
use super::story::Teller;

/// The environment variable with a schedule that an exploration tries first.
pub(super) const REPLAY_VARIABLE: &str = "MTX_REPLAY";

/// A life that failed, and the crashes that led to it. It prints as a report.
#[derive(Clone)]
#[non_exhaustive]
pub struct Failure {
    /// What the life returned.
    pub message: String,
    /// The crashes, for [`Explorer::replay`](super::Explorer::replay).
    pub schedule: Schedule,
    /// For each crash, the last events before it with their lines, and what was lost and kept.
    pub story: String,
    /// The line that replays it: the schedule, or for a campaign a whole command.
    pub replay: String,
    diagnosis: Option<Box<Diagnosis>>,
}

impl Failure {
    /// The cause, if the replay shows one.
    pub fn diagnosis(&self) -> Option<&Diagnosis> {
        self.diagnosis.as_deref()
    }

    /// A failure with nothing to tell but its message.
    pub(crate) fn bare(schedule: Schedule, message: String) -> Self {
        let replay = schedule.to_string();
        Self { message, schedule, story: String::new(), replay, diagnosis: None }
    }

    pub(super) fn of(replay: &Replay<'_>) -> Self {
        let teller = Teller::new(replay);
        let (diagnosis, named) = diagnose(replay, &teller).unzip();
        Self {
            story: teller.story(&named.unwrap_or_default()),
            diagnosis: diagnosis.map(Box::new),
            ..Self::bare(replay.schedule(), replay.message.clone())
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(diagnosis) = &self.diagnosis {
            writeln!(formatter, "{diagnosis}\n")?;
        }
        writeln!(formatter, "{}then: {}", self.story, self.message)?;
        // A campaign has a command of its own.
        if self.schedule.crashes() > 0 && self.replay == self.schedule.to_string() {
            writeln!(
                formatter,
                "to go straight here, run again with {REPLAY_VARIABLE}={}",
                self.replay
            )?;
        }
        write!(formatter, "replay: {}", self.replay)
    }
}

/// As `Display`, so that `unwrap` and `main` print a report.
impl fmt::Debug for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\n{self}")
    }
}

impl std::error::Error for Failure {}
