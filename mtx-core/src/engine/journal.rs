//! The log's writer: the loop that logs, fences and applies steps, and the settling of a pool.

use bytemuck::bytes_of;

use super::machine::{Machine, Reader, Writer};
use super::step::Encoder;
use crate::format::log::{self, Front, ROOT_BYTES, Record, StateWord};
use crate::format::{DATA, LOG, checksum};
use crate::{Error, Guarantees, Persist, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// Nothing is left for this handle to persist.
    Settled,
    /// The last operation is complete, and its last step may still rest on the log.
    Idle,
    /// An operation is under way. A caller sees this only after a panic.
    Running,
    /// A write or an accepted operation failed.
    Poisoned,
}

/// A medium and its log, for any machine. Dropping it settles the pool.
#[derive(Debug)]
pub struct Journal<P: Persist> {
    pub backend: P,
    /// The sequence number and state of the last step.
    pub sequence: u64,
    pub(super) state: u8,
    pub(super) status: Status,
    /// Whether staged bytes wait for a fence.
    staged: bool,
}

impl<P: Persist> Journal<P> {
    /// One that has not looked at the log yet.
    pub fn new(backend: P) -> Self {
        Self { backend, sequence: 0, state: 0, status: Status::Settled, staged: false }
    }

    /// A journal for a view of another's medium, through which a transaction stages. It logs nothing.
    pub fn nested(backend: P, sequence: u64) -> Self {
        let mut nested = Self::new(backend);
        nested.sequence = sequence;
        nested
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
    pub fn writable(&self) -> Result<(), P::Error> {
        self.reader()?;
        match self.backend.guarantees().contains(Guarantees::READ_ONLY) {
            true => Err(Error::ReadOnly),
            false if self.backend.is_inherited() => self.check_up_to_date(),
            false => Ok(()),
        }
    }

    /// A forked copy knows the pool as it was at the fork.
    #[cold]
    fn check_up_to_date(&self) -> Result<(), P::Error> {
        match Reader(&self.backend).load::<Front>(LOG.start)?.ends_at(self.sequence) {
            true => Ok(()),
            false => {
                Err(Error::Invalid("another process has written since a fork: reopen the pool"))
            }
        }
    }

    /// Writes to free space, at an offset from the pool's start. The next operation fences first.
    #[inline]
    pub fn stage(&mut self, at: u64, data: &[u8]) -> Result<(), P::Error> {
        self.staged = true;
        Writer(&mut self.backend).store(at, data).inspect_err(|_| self.status = Status::Poisoned)
    }

    /// Runs the operation that begins with `first`. It is durable on return.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn run<M: Machine>(&mut self, machine: &mut M, first: M::Step) -> Result<(), P::Error> {
        self.writable()?;
        self.status = Status::Running;
        let fenced =
            if core::mem::take(&mut self.staged) { self.backend.barrier() } else { Ok(()) };
        let result = match fenced {
            Ok(()) => self.finish(machine, first),
            Err(error) => Err(error.into()),
        };
        self.status = if result.is_ok() { Status::Idle } else { Status::Poisoned };
        result
    }

    /// Runs `work`. If a panic or an error cuts it short, all further work is refused.
    #[cfg(feature = "btree")]
    #[inline]
    pub fn unbroken(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        self.guarded(self.status, work)
    }

    #[inline]
    pub(super) fn guarded(
        &mut self,
        then: Status,
        work: impl FnOnce(&mut Self) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        self.status = Status::Running;
        let result = work(self);
        self.status = if result.is_ok() { then } else { Status::Poisoned };
        result
    }

    /// The loop of both normal running and recovery.
    #[cfg_attr(target_pointer_width = "64", inline(always))] // so a known step is encoded in registers
    pub(super) fn finish<M: Machine>(
        &mut self,
        machine: &mut M,
        mut step: M::Step,
    ) -> Result<(), P::Error> {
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
            machine.apply(&step, &mut Writer(&mut self.backend))?;
            self.show_progress()?;
            match machine.next(&step, Reader(&self.backend))? {
                Some(next) => step = next,
                None => return Ok(()),
            }
        }
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn show_progress(&mut self) -> Result<(), P::Error> {
        let word = StateWord::running(self.sequence, self.state);
        Ok(self.backend.write(StateWord::WORD, bytes_of(&word))?)
    }

    /// Marks the pool as needing no recovery, behind a fence for the last step's writes. The mark
    /// itself is not yet durable, and need not be to hand the pool over.
    pub fn hand_over(&mut self) -> Result<(), P::Error> {
        self.reader()?;
        if self.has_nothing_to_settle() {
            return Ok(());
        }
        self.guarded(Status::Settled, |journal| {
            let root: [u8; ROOT_BYTES] = Reader(&journal.backend).load(DATA)?;
            journal.backend.write(StateWord::SEAL, &checksum(0, &root).to_le_bytes())?;
            journal.backend.barrier()?;
            journal.staged = false;
            let running = StateWord::running(journal.sequence, journal.state);
            let settled = running.settled();
            journal.backend.write(StateWord::GUARD, &settled.guard.to_le_bytes())?;
            match journal.backend.cas(StateWord::WORD, running.word, settled.word)? == running.word
            {
                true => Ok(()),
                false => {
                    Err(Error::damaged("another writer moved the state word", StateWord::WORD))
                }
            }
        })
    }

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
        self.guarded(Status::Settled, |journal| Ok(journal.backend.persist()?))
    }

    /// Makes sure that nothing is written until the next refresh, as the pool is now another's.
    pub fn let_go(&mut self) {
        if self.status == Status::Idle {
            self.status = Status::Running;
        }
    }

    /// Whether a panic left an operation unfinished.
    #[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
    pub fn was_interrupted(&self) -> bool {
        self.status == Status::Running
    }
}

impl<P: Persist> Drop for Journal<P> {
    fn drop(&mut self) {
        // A failure only means that the next open runs recovery.
        let _ = self.settle();
    }
}
