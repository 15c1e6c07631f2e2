//! The log's writer: it logs, fences and applies steps, and settles a pool.

use bytemuck::bytes_of;

use super::STEP_BYTES;
use crate::Error;
use crate::format::log::{self, ROOT_BYTES, Record, StateWord};
use crate::format::{DATA, checksum};
#[cfg(feature = "btree")]
use crate::medium::Outcome;
use crate::medium::{Done, Fault, Medium, Refusal, load};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Status {
    /// Nothing is left for this handle to persist.
    #[default]
    Settled,
    /// The last operation is complete, and its last step may still rest on the log.
    Idle,
    /// An operation is under way. A caller sees this only after a panic.
    Running,
    /// The pool is another's, and this handle must take it up again.
    Away,
    /// A write or an accepted operation failed.
    Poisoned,
}

/// What a handle knows of its pool's log.
#[derive(Clone, Copy, Debug, Default)]
pub struct Log {
    /// The sequence number and state of the last step.
    pub sequence: u64,
    pub(super) state: u8,
    pub(super) status: Status,
    /// Whether staged bytes wait for a fence.
    pub(super) staged: bool,
    /// Whether the newest record must be [covered](Logger::cover) before the pool is another's.
    pub exposed: bool,
}

/// A medium and its log, borrowed for one call.
pub struct Logger<'a, M: ?Sized = dyn Medium + 'a> {
    pub log: &'a mut Log,
    pub medium: M,
}

impl<M: Medium + ?Sized> Logger<'_, M> {
    pub fn refuse(&self, error: Refusal) -> Fault {
        self.medium.refuse(error)
    }

    /// Writes to free space. The next operation fences first.
    #[inline]
    pub fn stage(&mut self, at: u64, data: &[u8]) -> Done {
        self.log.staged = true;
        self.medium.write(at, data).inspect_err(|_| self.log.status = Status::Poisoned)
    }

    /// For bytes that are staged through the medium itself.
    #[cfg(feature = "btree")]
    pub fn note_staging(&mut self) {
        self.log.staged = true;
    }

    /// Runs an operation, whose `steps` are durable on return.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn run(&mut self, steps: impl FnOnce(&mut Self) -> Done) -> Done {
        self.log.status = Status::Running;
        let mut done = Ok(());
        if core::mem::take(&mut self.log.staged) {
            done = self.medium.barrier();
        }
        if done.is_ok() {
            done = steps(self);
        }
        self.log.status = if done.is_ok() { Status::Idle } else { Status::Poisoned };
        done
    }

    /// Logs a step and fences. Its writes come next, and then [`applied`](Self::applied).
    #[cfg_attr(target_pointer_width = "64", inline(always))] // so a known step stays in registers
    pub fn record(&mut self, step: &[u8; STEP_BYTES]) -> Done {
        self.append(step)?;
        self.medium.persist()
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn append(&mut self, step: &[u8; STEP_BYTES]) -> Done {
        let sequence = log::after(self.log.sequence);
        self.log.sequence = sequence;
        self.log.state = step[0];
        self.log.exposed = false;
        self.medium.write(log::slot(sequence), bytes_of(&Record::new(sequence, step)))
    }

    /// Moves the state word to the step that was just applied.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn applied(&mut self) -> Done {
        let word = StateWord::running(self.log.sequence, self.log.state);
        self.medium.write(StateWord::WORD, bytes_of(&word))
    }

    /// Runs `work`. If a panic or an error cuts it short, all further work is refused.
    #[inline]
    pub(super) fn guarded(&mut self, then: Status, work: impl FnOnce(&mut Self) -> Done) -> Done {
        self.log.status = Status::Running;
        let done = work(self);
        self.log.status = if done.is_ok() { then } else { Status::Poisoned };
        done
    }

    /// Runs `work`, which has changed nothing if it is refused. After a panic or any other failure, all
    /// further work is refused.
    #[cfg(feature = "btree")]
    #[inline]
    pub fn unbroken<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        let before = core::mem::replace(&mut self.log.status, Status::Running);
        let outcome = work(self);
        let broken = self.log.status == Status::Poisoned || matches!(outcome, Err(Fault::Other));
        self.log.status = if broken { Status::Poisoned } else { before };
        outcome
    }
}

impl Logger<'_> {
    /// Logs a step that does nothing. The record before it then no longer needs the free space that it
    /// names, and a release that does not know its state need not read it once the pool is settled.
    #[cfg(feature = "btree")]
    pub fn cover(&mut self) -> Done {
        self.run(|logger| {
            logger.record(&log::EMPTY_STEP)?;
            logger.applied()
        })
    }

    /// Marks the pool as needing no recovery, behind a fence for the last step's writes.
    pub(super) fn hand_over(&mut self) -> Done {
        self.guarded(Status::Settled, |logger| {
            let running = StateWord::running(logger.log.sequence, logger.log.state);
            if cfg!(feature = "btree") && logger.log.exposed {
                logger.append(&log::EMPTY_STEP)?;
                // The word may not name that record before the fence, and the next writer may log two
                // more before it is flushed again. A word so far behind would pass for damage, so the
                // fence makes it durable as a torn one, which says nothing. No mix of its old and new
                // bytes may fit this guard.
                logger.medium.write(StateWord::GUARD, &(!running.guard).to_le_bytes())?;
            }
            let root: [u8; ROOT_BYTES] = load(&logger.medium, DATA)?;
            logger.medium.write(StateWord::SEAL, &checksum(0, &root).to_le_bytes())?;
            logger.medium.barrier()?;
            logger.log.staged = false;

            let settled = StateWord::running(logger.log.sequence, logger.log.state).settled();
            logger.medium.write(StateWord::GUARD, &settled.guard.to_le_bytes())?;
            let found = logger.medium.cas(StateWord::WORD, running.word, settled.word)?;
            // The original of a forked copy may have settled this same step.
            if found & !log::SETTLED != running.word {
                let moved = "another writer moved the state word";
                return Err(logger.medium.damaged(moved, StateWord::WORD));
            }
            Ok(())
        })
    }

    /// As [`hand_over`](Self::hand_over), and makes the mark durable.
    pub(super) fn settle(&mut self) -> Done {
        self.hand_over()?;
        self.guarded(Status::Settled, |logger| logger.medium.persist())
    }

    /// Refuses with `rule`, which the call has broken.
    pub fn invalid(&self, rule: &'static str) -> Fault {
        self.medium.refuse(Error::Invalid(rule))
    }
}
