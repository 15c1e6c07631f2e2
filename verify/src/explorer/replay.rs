//! Running exactly the crashes of a schedule, and keeping each life for a closer look.

use std::ops::Range;
use std::rc::Rc;

use mtx_backend_sim::{Event, Sim, Site};

use super::schedule::{Crash, Kind, Stop};
use super::{End, Schedule, Subject};

/// A workload with its model. This hides the model's type, so that all that follows a failure is
/// compiled once and not for each workload.
trait Program<'a> {
    fn run(&self, memory: &Sim, stop: Stop) -> Run<'a>;
}

struct WithModel<'a, M> {
    subject: &'a Subject<'a, M>,
    model: M,
}

impl<'a, M: Clone> Program<'a> for WithModel<'a, M> {
    fn run(&self, memory: &Sim, stop: Stop) -> Run<'a> {
        let (End { memory, model, .. }, error) = self.subject.run(memory, &self.model, stop);
        let program = Rc::new(WithModel { subject: self.subject, model });
        Run { end: State { memory, program }, error }
    }
}

/// The memory and the model at the start or the end of a life.
#[derive(Clone)]
pub(super) struct State<'a> {
    pub memory: Sim,
    program: Rc<dyn Program<'a> + 'a>,
}

impl<'a> State<'a> {
    pub fn first<M: Clone>(subject: &'a Subject<'a, M>) -> Self {
        let program = Rc::new(WithModel { subject, model: subject.model.clone() });
        Self { memory: subject.memory.clone(), program }
    }

    /// The same model with other memory.
    pub fn with(&self, memory: Sim) -> Self {
        Self { memory, program: self.program.clone() }
    }

    /// Runs one life from here, with a trace.
    pub fn run(&self, stop: Stop) -> Run<'a> {
        let mut memory = self.memory.clone();
        memory.start_trace();
        self.program.run(&memory, stop)
    }
}

/// How a life ended.
pub(super) struct Run<'a> {
    pub end: State<'a>,
    pub error: Option<String>,
}

impl Run<'_> {
    /// Its writes and fences.
    pub fn calls(&self) -> Vec<(&Event, &Site)> {
        let events = self.end.memory.trace().iter().zip(self.end.memory.sites());
        events.filter(|(event, _)| !matches!(event, Event::Evict { .. })).collect()
    }
}

/// The bytes that an event covers, if it is a write.
pub(super) fn bytes(event: &Event) -> Option<Range<u64>> {
    match event {
        Event::Write { offset, data } => Some(*offset..offset + data.len() as u64),
        _ => None,
    }
}

/// A write or a fence in a replay. Both numbers count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Call {
    pub life: usize,
    pub number: usize,
}

pub(super) struct Life<'a> {
    pub start: State<'a>,
    pub crash: Option<Crash>,
    pub run: Run<'a>,
}

impl<'a> Life<'a> {
    pub fn kind(&self) -> Option<&Kind> {
        self.crash.as_ref().map(|crash| &crash.kind)
    }

    /// Whether its crash came before its end.
    pub fn was_interrupted(&self) -> bool {
        self.run.end.memory.has_crashed() || self.kind() == Some(&Kind::Panic)
    }

    /// Runs it again up to and including a call, which may lie beyond its crash. The memory then
    /// has that call's backtrace.
    pub fn run_through(&self, number: usize) -> Run<'a> {
        let stop = self.crash.as_ref().map_or(Stop::NEVER, Crash::stop);
        let mut start = self.start.clone();
        start.memory.backtrace_after(number as u64);
        start.run(Stop { events: number as u64 + 1, ..stop })
    }
}

/// Lives of which the last one failed.
pub(super) struct Replay<'a> {
    pub lives: Vec<Life<'a>>,
    pub message: String,
}

impl<'a> Replay<'a> {
    /// Runs `crashes`, and one more life. `None` if no life fails.
    pub fn run(start: &State<'a>, crashes: &[Crash]) -> Option<Self> {
        let mut lives = Vec::new();
        let mut start = start.clone();
        for crash in crashes.iter().map(Some).chain([None]) {
            let run = start.run(crash.map_or(Stop::NEVER, Crash::stop));
            if let Some(message) = run.error.clone() {
                // A life that catches its panic can fail after it. No other crash has struck.
                let crash = crash.filter(|crash| crash.kind == Kind::Panic).cloned();
                lives.push(Life { start, crash, run });
                return Some(Self { lives, message });
            }
            let crash = crash?;
            let next = run.end.with(crash.kind.image(&run.end.memory));
            lives.push(Life { start, crash: Some(crash.clone()), run });
            start = next;
        }
        None
    }

    /// The crashes that came before the failure.
    pub fn schedule(&self) -> Schedule {
        Schedule(self.lives.iter().filter_map(|life| life.crash.clone()).collect())
    }
}
