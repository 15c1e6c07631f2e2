//! Finding the cause of a failure by experiment: a write is blamed only if the failure goes away
//! when the crash treats that write otherwise.

use mtx_backend_sim::{Event, Sim};

use super::recovery::Comparison;
use super::writes::{self, Write};
use crate::explorer::replay::{Call, Life, Replay, Run, State, bytes};
use crate::explorer::schedule::{Crash, Kind, Stop};

/// Each search gives up after this many experiments.
const REACH: usize = 256;

/// What the experiments showed. `others` counts further lost writes that the later lives need.
pub(super) enum Finding {
    /// It passes with all of the write, and with none.
    Torn { write: Call },
    /// It passes if `lost` is kept too, and if `kept`, a later one, is lost too.
    Overtaken { lost: Call, kept: Call, others: usize },
    /// It passes if `lost` is kept.
    Unpersisted { lost: Call, others: usize },
    /// The same, but the write's life was interrupted and a later one lost power.
    Inherited { lost: Call, others: usize, persist: Option<Call> },
    /// It passes with a crash before `first` or after `last`, and with none between them. If
    /// `reorders`, it passes throughout when `first` is made after `last`.
    Between { first: Call, last: Call, reorders: bool, in_recovery: bool },
    /// It passes with a crash just before `first`, which recovery then makes. With one just
    /// after it, recovery's write `again` stores something else.
    Redone { first: Call, again: Call },
}

/// Looks at the last crash, and at earlier ones if those after them only came between two lives.
pub(super) fn find(replay: &Replay<'_>) -> Option<Finding> {
    let crashes = replay.schedule().0;
    for index in (0..replay.lives.len() - 1).rev() {
        let life = &replay.lives[index];
        let finding = Experiments { replay, index, life, later: &crashes[index + 1..] }.find();
        if finding.is_some() || life.was_interrupted() {
            return finding;
        }
    }
    None
}

/// Variations on one crash.
struct Experiments<'r, 'a> {
    replay: &'r Replay<'a>,
    index: usize,
    /// The life that it ended.
    life: &'r Life<'a>,
    later: &'r [Crash],
}

impl<'a> Experiments<'_, 'a> {
    fn find(&self) -> Option<Finding> {
        let moment = self.life.run.calls().len();
        let crashed = &self.life.run.end.memory;
        match self.life.kind()? {
            Kind::Panic => None,
            Kind::Cut(_) => self.after_a_cut(moment),
            Kind::Kill(_) if !self.image_passes(crashed.kill(0)) => self.around(moment),
            Kind::Kill(_) if !self.image_passes(crashed.kill(usize::MAX)) => {
                self.around(moment + 1)
            }
            Kind::Kill(_) => Some(Finding::Torn { write: self.call(moment) }),
        }
    }

    fn call(&self, number: usize) -> Call {
        Call { life: self.index, number }
    }

    fn passes(&self, state: &State<'a>) -> bool {
        Replay::run(state, self.later).is_none()
    }

    /// Whether all would have been well had the crash left `image`.
    fn image_passes(&self, image: Sim) -> bool {
        self.passes(&self.life.run.end.with(image))
    }

    fn run_until(&self, moment: usize) -> Run<'a> {
        self.life.start.run(Stop { events: moment as u64, ..Stop::NEVER })
    }

    /// What the crash would leave if it came after `moment` calls, and lost nothing.
    fn crash_at(&self, moment: usize) -> State<'a> {
        let end = self.run_until(moment).end;
        if !matches!(self.life.kind(), Some(Kind::Cut(_))) {
            return end.with(end.memory.kill(0));
        }
        let cut = end.memory.power_cut();
        let choices: Vec<_> = cut.doubts().iter().map(|doubt| doubt.visible).collect();
        end.with(cut.image(&choices))
    }

    fn passes_at(&self, moment: usize) -> bool {
        self.passes(&self.crash_at(moment))
    }

    /// The image that the crash did leave.
    fn image(&self) -> &Sim {
        &self.replay.lives[self.index + 1].start.memory
    }

    fn passes_with(&self, lost: &[&Write]) -> bool {
        let mut image = self.image().clone();
        for write in lost {
            write.restore(&mut image);
        }
        self.image_passes(image)
    }

    fn passes_without(&self, kept: &Write) -> bool {
        let mut image = self.image().clone();
        kept.undo(&mut image);
        self.image_passes(image)
    }

    fn after_a_cut(&self, moment: usize) -> Option<Finding> {
        let history = writes::history(self.replay, self.index);
        let lost: Vec<_> = history.iter().filter(|write| write.is_lost()).collect();
        for &write in lost.iter().filter(|write| write.shows_in(self.image())).take(REACH) {
            if self.passes_with(&[write]) && self.passes_without(write) {
                return Some(Finding::Torn { write: write.call });
            }
        }
        if !self.passes_with(&lost) {
            return self.around(moment);
        }

        let needed = self.fewest(lost);
        let oldest = needed.first()?.call;
        let others = needed.len() - 1;
        if oldest.life < self.index {
            return Some(match self.replay.lives[oldest.life].was_interrupted() {
                true => Finding::Inherited { lost: oldest, others, persist: self.last_persist() },
                false => Finding::Unpersisted { lost: oldest, others },
            });
        }

        // A `persist` is no cure where a crash that loses nothing does the same harm.
        let later = history.iter().filter(|write| write.call > oldest);
        let mut kept = later.filter(|write| write.shows_in(self.image())).take(REACH);
        let kept = kept.find(|write| self.passes_without(write)).map(|write| write.call);
        let before = kept.unwrap_or(oldest).number;
        if !self.passes_at(before) {
            return self.around(before);
        }
        let Some(kept) = kept else { return Some(Finding::Unpersisted { lost: oldest, others }) };
        let lost = needed.iter().rfind(|write| write.call < kept)?.call;
        Some(Finding::Overtaken { lost, kept, others })
    }

    /// Of lost writes that would together mend the image, as few and as old as will. None if
    /// there is no telling.
    fn fewest<'w>(&self, mut needed: Vec<&'w Write>) -> Vec<&'w Write> {
        let mut attempts = 0..REACH;
        let mut size = needed.len();
        while size > 1 {
            size = size.div_ceil(2);
            let mut end = needed.len();
            while end > 0 {
                if attempts.next().is_none() {
                    return Vec::new();
                }
                let start = end.saturating_sub(size);
                let fewer = [&needed[..start], &needed[end..]].concat();
                if self.passes_with(&fewer) {
                    needed = fewer;
                }
                end = start;
            }
        }
        needed
    }

    fn last_persist(&self) -> Option<Call> {
        let calls = self.life.run.calls();
        let number = calls.iter().rposition(|(event, _)| matches!(event, Event::Persist { .. }))?;
        Some(self.call(number))
    }

    /// A crash after `moment` calls does harm though it loses nothing. Finds the write that begins
    /// that stretch of the life, and the one that ends it.
    fn around(&self, moment: usize) -> Option<Finding> {
        if self.passes_at(moment) {
            return None;
        }
        let whole = self.life.start.run(Stop::NEVER);
        let calls: Vec<_> = whole.calls().into_iter().map(|(event, _)| event).collect();
        let first = (0..moment).rev().take(REACH).find(|&number| self.passes_at(number))?;
        let first_bytes = calls.get(first).and_then(|event| bytes(event))?;
        if let Some(again) = self.redone(first, calls[first]) {
            return Some(Finding::Redone { first: self.call(first), again });
        }

        let last = (moment..calls.len()).take(REACH).find(|&number| self.passes_at(number + 1))?;
        bytes(calls[last])?;
        // Moving a write past another to the same bytes would change the outcome.
        let rest = &calls[first + 1..=last];
        let mut touched = rest.iter().filter_map(|event| bytes(event));
        let can_move =
            touched.all(|bytes| bytes.end <= first_bytes.start || first_bytes.end <= bytes.start);
        let reorders = can_move && self.passes_when_postponed(first, rest);
        let in_recovery = self.index > 0
            && self.replay.lives[self.index - 1].was_interrupted()
            && Comparison::new(self.replay, self.index - 1, &self.life.start).is_recovery(first);
        Some(Finding::Between {
            first: self.call(first),
            last: self.call(last),
            reorders,
            in_recovery,
        })
    }

    /// Whether a crash after any of `rest`, the calls that follow `first`, is harmless without it.
    fn passes_when_postponed(&self, first: usize, rest: &[&Event]) -> bool {
        let mut image = self.crash_at(first).memory;
        for (number, event) in (first + 1..).zip(rest) {
            let Event::Write { offset, data } = event else { continue };
            writes::store(&mut image, *offset, data);
            if !self.passes(&self.run_until(number).end.with(image.clone())) {
                return false;
            }
        }
        true
    }

    /// The write in which the next life's recovery goes wrong, if it makes call `number` again.
    fn redone(&self, number: usize, write: &Event) -> Option<Call> {
        let start = self.crash_at(number);
        let good = start.run(Stop::NEVER);
        let good = good.calls();
        let repeat = good.iter().position(|(event, _)| *event == write)?;
        // Ordinary work that is simply tried again is no recovery. An engine's recovery runs the very
        // lines that its ordinary work does, so it shows only in how the life begins.
        let comparison = Comparison::new(self.replay, self.index, &start);
        if !comparison.is_recovery(repeat) && !comparison.has_departed(repeat) {
            return None;
        }
        let next = self.index + 1;
        let bad = self.replay.lives[next].run.calls();
        for (number, (good, bad)) in good.iter().zip(&bad).enumerate() {
            if good.1 != bad.1 || bytes(good.0) != bytes(bad.0) {
                return None;
            }
            if bytes(good.0).is_some() && good.0 != bad.0 {
                return Some(Call { life: next, number });
            }
        }
        None
    }
}
