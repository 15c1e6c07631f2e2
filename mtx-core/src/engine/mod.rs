//! Micro-transactions: runs any [`Machine`] so that an accepted operation completes exactly once.
//!
//! For step n the engine writes record n to slot n mod 2 of the log, persists, and applies the
//! step. That one fence covers record n and the writes of step n - 1. `docs/state-machines.md`
//! builds a queue this way.

mod create;
mod machine;
mod recovery;
mod step;

use bytemuck::bytes_of;

pub use crate::format::log::{ROOT_BYTES, STEP_BYTES};
pub use machine::{Machine, Reader, Writer};
pub use step::{Decoder, Encoder, Step};

use crate::format::log::{self, Record, StateWord};
use crate::format::{DATA, checksum};
use crate::{Error, Guarantees, Persist, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    /// Nothing is left for this handle to persist.
    Settled,
    /// The last operation is complete, and its last step may still rest on the log.
    Idle,
    /// An operation is under way. A caller sees this only after a panic.
    Running,
    /// A write or an accepted operation failed.
    Poisoned,
}

/// A machine, its log, and the medium that holds them. Dropping it settles the pool.
#[derive(Debug)]
pub struct Engine<P: Persist, M: Machine> {
    pub(crate) backend: P,
    pub(crate) machine: M,
    /// The sequence number and state of the last step.
    sequence: u64,
    state: u8,
    status: Status,
    /// Whether staged bytes wait for a fence.
    staged: bool,
}

impl<P: Persist, M: Machine> Engine<P, M> {
    /// An engine that has not looked at the log yet.
    pub(crate) fn attach(backend: P, machine: M) -> Self {
        Self { backend, machine, sequence: 0, state: 0, status: Status::Settled, staged: false }
    }

    /// The medium.
    pub fn backend(&self) -> &P {
        &self.backend
    }

    /// Reads the structure.
    #[inline]
    pub fn reader(&self) -> Result<Reader<'_, P>, P::Error> {
        match self.status {
            Status::Settled | Status::Idle => Ok(Reader(&self.backend)),
            Status::Running | Status::Poisoned => Err(Error::Poisoned),
        }
    }

    #[inline]
    pub(crate) fn writable(&self) -> Result<(), P::Error> {
        self.reader()?;
        match self.backend.guarantees().contains(Guarantees::READ_ONLY) {
            true => Err(Error::ReadOnly),
            false => Ok(()),
        }
    }

    /// Writes bytes that do not fit in a step. They are durable before the next [`run`](Self::run)
    /// accepts its operation, which costs one more fence.
    ///
    /// The place must be free space: beyond [`ROOT_BYTES`], meaningless until a step names it, and
    /// not written by the last step that ran, which recovery may apply again.
    pub fn stage(&mut self, offset: u64, data: &[u8]) -> Result<(), P::Error> {
        self.writable()?;
        let end = offset.saturating_add(data.len() as u64);
        if offset < ROOT_BYTES as u64 || end > self.reader()?.size() {
            return Err(Error::Invalid(
                "staged bytes must lie between the root and the pool's end",
            ));
        }
        self.stage_at(DATA + offset, data)
    }

    /// As [`stage`](Self::stage), unchecked, at an offset from the pool's start.
    #[inline]
    pub(crate) fn stage_at(&mut self, at: u64, data: &[u8]) -> Result<(), P::Error> {
        self.staged = true;
        Writer(&mut self.backend).store(at, data).inspect_err(|_| self.status = Status::Poisoned)
    }

    /// Runs the operation that begins with `first`. It is durable on return.
    ///
    /// Once `first` is in the log the operation is accepted and will complete, so whatever can
    /// refuse it must be checked before. After an error the engine refuses all work.
    #[inline]
    pub fn run(&mut self, first: M::Step) -> Result<(), P::Error> {
        self.writable()?;
        self.guarded(Status::Idle, |engine| {
            if core::mem::take(&mut engine.staged) {
                engine.backend.persist()?;
            }
            engine.finish(first)
        })
    }

    #[inline]
    fn guarded(
        &mut self,
        then: Status,
        work: impl FnOnce(&mut Self) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        self.status = Status::Running;
        let result = work(self);
        self.status = if result.is_ok() { then } else { Status::Poisoned };
        result
    }

    /// Runs `work`, which writes nothing but may leave the machine's caches half changed if it
    /// panics. The engine then refuses all work until it is refreshed.
    #[inline]
    pub(crate) fn prepare<T>(&mut self, work: impl FnOnce(&mut M, Reader<'_, P>) -> T) -> T {
        let status = core::mem::replace(&mut self.status, Status::Running);
        let result = work(&mut self.machine, Reader(&self.backend));
        self.status = status;
        result
    }

    /// The loop of both normal running and recovery.
    fn finish(&mut self, mut step: M::Step) -> Result<(), P::Error> {
        loop {
            let mut encoder = Encoder::new();
            if !encoder.append(&step) || encoder.bytes()[0] == 0 {
                return Err(Error::Invalid(
                    "a step needs a state other than 0 and must fit a record",
                ));
            }
            self.sequence = log::after(self.sequence);
            self.state = encoder.bytes()[0];
            let record = Record::new(self.sequence, encoder.bytes());
            self.backend.write(log::slot(self.sequence), bytes_of(&record))?;
            self.backend.persist()?;
            self.machine.apply(&step, &mut Writer(&mut self.backend))?;
            self.show_progress()?;
            match self.machine.next(&step, Reader(&self.backend))? {
                Some(next) => step = next,
                None => return Ok(()),
            }
        }
    }

    #[inline]
    fn show_progress(&mut self) -> Result<(), P::Error> {
        let word = StateWord::running(self.sequence, self.state);
        Ok(self.backend.write(StateWord::WORD, bytes_of(&word))?)
    }

    /// Makes the last step's writes durable and marks the pool as needing no recovery. The mark
    /// itself is visible and not yet durable, which is enough to hand the pool over.
    pub(crate) fn hand_over(&mut self) -> Result<(), P::Error> {
        self.reader()?;
        if self.has_nothing_to_settle() {
            return Ok(());
        }
        self.guarded(Status::Settled, |engine| {
            let root: [u8; ROOT_BYTES] = Reader(&engine.backend).load(DATA)?;
            engine.backend.write(StateWord::SEAL, &checksum(0, &root).to_le_bytes())?;
            engine.backend.persist()?;
            engine.staged = false;
            let running = StateWord::running(engine.sequence, engine.state);
            let settled = running.settled();
            engine.backend.write(StateWord::GUARD, &settled.guard.to_le_bytes())?;
            match engine.backend.cas(StateWord::WORD, running.word, settled.word)? == running.word {
                true => Ok(()),
                false => {
                    Err(Error::damaged("another writer moved the state word", StateWord::WORD))
                }
            }
        })
    }

    /// Settles the pool durably, so that it opens with no write, and reports any error in that.
    /// Finished operations are durable with or without it.
    pub fn close(mut self) -> Result<(), P::Error> {
        self.settle()?;
        Ok(self.backend.check_reachable()?)
    }

    fn has_nothing_to_settle(&self) -> bool {
        self.status == Status::Settled || self.backend.is_inherited()
    }

    fn settle(&mut self) -> Result<(), P::Error> {
        if self.has_nothing_to_settle() {
            return Ok(());
        }
        self.hand_over()?;
        self.guarded(Status::Settled, |engine| Ok(engine.backend.persist()?))
    }

    /// Makes sure that nothing is written until the next refresh, as the pool is now another's.
    pub(crate) fn let_go(&mut self) {
        if self.status == Status::Idle {
            self.status = Status::Running;
        }
    }

    /// Whether a panic left an operation unfinished.
    pub(crate) fn was_interrupted(&self) -> bool {
        self.status == Status::Running
    }
}

impl<P: Persist, M: Machine> Drop for Engine<P, M> {
    fn drop(&mut self) {
        // A failure only means that the next open runs recovery.
        let _ = self.settle();
    }
}
