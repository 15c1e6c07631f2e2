//! The owner of a backend and its log.

use super::log::{Log, Logger, Status};
use crate::format::LOG;
use crate::format::log::Front;
use crate::medium::{Outcome, Port, load, reading};
use crate::{Error, Guarantees, Persist, Result};

/// A [`Logger`] whose backend is known.
pub type LoggerOf<'a, P> = Logger<'a, Port<&'a mut P, <P as Persist>::Error>>;

/// A medium and its log, for any machine. Dropping it settles the pool.
#[derive(Debug)]
pub struct Journal<P: Persist> {
    pub backend: P,
    pub log: Log,
}

impl<P: Persist> Journal<P> {
    /// One that has not looked at the log yet.
    pub fn new(backend: P) -> Self {
        Self { backend, log: Log::default() }
    }

    /// The backend, if the structure in it can be read.
    #[inline]
    pub fn readable(&self) -> Result<&P, P::Error> {
        match self.log.status {
            Status::Settled | Status::Idle => Ok(&self.backend),
            _ => Err(Error::Poisoned),
        }
    }

    /// Comes before every write, also one that goes to the backend directly.
    #[inline]
    pub fn writable(&mut self) -> Result<(), P::Error> {
        self.check_access()?;
        if self.backend.is_inherited() { self.inherit() } else { Ok(()) }
    }

    /// Fails unless the pool takes writes.
    #[cfg(feature = "btree")]
    pub fn may_write(&self) -> Result<(), P::Error> {
        self.check_access()?;
        if self.backend.is_inherited() { self.check_up_to_date() } else { Ok(()) }
    }

    #[inline]
    fn check_access(&self) -> Result<(), P::Error> {
        if self.readable()?.guarantees().contains(Guarantees::READ_ONLY) {
            return Err(Error::ReadOnly);
        }
        Ok(())
    }

    /// Readies a forked copy for its first write.
    #[cold]
    fn inherit(&mut self) -> Result<(), P::Error> {
        if let Some(done) = self.backend.ready_transactions_pool() {
            return done;
        }
        self.check_up_to_date()?;
        // The original covers its last commit when it is dropped, which may be any time. So the copy
        // logs that same record first, and never one of its own under that number.
        #[cfg(feature = "btree")]
        if self.log.exposed {
            self.in_any_state(|logger| <Logger>::cover(logger))?;
        }
        Ok(())
    }

    /// A forked copy knows the pool as it was at the fork.
    #[cold]
    fn check_up_to_date(&self) -> Result<(), P::Error> {
        let Log { sequence, exposed, .. } = self.log;
        // The original's drop may fall into the middle of one reading, but not of two.
        for _ in 0..2 {
            let front: Front = reading(&self.backend, |source| load(source, LOG.start))?;
            if front.ends_at(sequence) || exposed && front.ends_with_cover_of(sequence) {
                return Ok(());
            }
        }
        Err(Error::Invalid("another process has written since a fork: reopen the pool"))
    }

    /// Lets `work` write, if the pool takes writes.
    #[inline(always)]
    pub fn writing<T>(
        &mut self,
        work: impl FnOnce(&mut LoggerOf<'_, P>) -> Outcome<T>,
    ) -> Result<T, P::Error> {
        self.writable()?;
        self.in_any_state(work)
    }

    /// The same for work that takes the pool up or leaves it.
    #[inline(always)]
    pub fn in_any_state<T>(
        &mut self,
        work: impl FnOnce(&mut LoggerOf<'_, P>) -> Outcome<T>,
    ) -> Result<T, P::Error> {
        let mut logger = Logger { log: &mut self.log, medium: Port::new(&mut self.backend) };
        let outcome = work(&mut logger);
        logger.medium.finish(outcome)
    }

    /// As [`Logger::stage`], with the backend's own error.
    #[inline]
    pub fn stage(&mut self, at: u64, data: &[u8]) -> core::result::Result<(), P::Error> {
        self.log.staged = true;
        self.backend.write(at, data).inspect_err(|_| self.log.status = Status::Poisoned)
    }

    /// Marks the pool as needing no recovery, behind a fence for the last step's writes. The mark
    /// itself is not yet durable, and need not be to hand the pool over.
    pub fn hand_over(&mut self) -> Result<(), P::Error> {
        self.readable()?;
        if self.has_nothing_to_settle() {
            return Ok(());
        }
        self.in_any_state(|logger| <Logger>::hand_over(logger))
    }

    pub fn close(mut self) -> Result<(), P::Error> {
        self.settle()?;
        Ok(self.backend.check_reachable()?)
    }

    fn has_nothing_to_settle(&self) -> bool {
        self.log.status == Status::Settled || self.backend.is_inherited()
    }

    fn settle(&mut self) -> Result<(), P::Error> {
        if self.has_nothing_to_settle() {
            return Ok(());
        }
        self.readable()?;
        let settled = self.in_any_state(|logger| <Logger>::settle(logger));
        // A forked copy that has taken the pool meanwhile settles it in its turn.
        if self.backend.is_inherited() { Ok(()) } else { settled }
    }

    /// Makes sure that nothing is written until the next refresh, as the pool is now another's.
    pub fn let_go(&mut self) {
        if matches!(self.log.status, Status::Idle | Status::Running) {
            self.log.status = Status::Away;
        }
    }

    /// Refuses all further work.
    #[inline]
    pub fn abandon(&mut self) {
        self.log.status = Status::Poisoned;
    }

    /// Whether a panic left an operation unfinished.
    #[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
    pub fn was_interrupted(&self) -> bool {
        self.log.status == Status::Running
    }
}

impl<P: Persist> Drop for Journal<P> {
    fn drop(&mut self) {
        // A failure only means that the next open runs recovery.
        let _ = self.settle();
    }
}
