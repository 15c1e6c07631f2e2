//! Micro-transactions: runs any [`Machine`] so that an accepted operation completes exactly once.
//!
//! For step n the engine writes record n to slot n mod 2 of the log, persists, and applies the
//! step. That one fence covers record n and the writes of step n - 1. `docs/state-machines.md`
//! builds a queue this way.

mod create;
mod driver;
mod journal;
mod log;
mod machine;
mod recovery;
mod step;

pub use crate::format::log::{ROOT_BYTES, STEP_BYTES};
pub(crate) use journal::{Journal, LoggerOf};
pub(crate) use log::{Log, Logger};
pub use machine::{Machine, Reader, Writer};
pub(crate) use recovery::{Encoded, Replay, UNKNOWN_STATE};
pub use step::{Decoder, Encoder, Step};

use crate::format::{DATA, Features, Header, TypeName};
use crate::{Error, Persist, Result};
use driver::Driver;

/// A machine, its log, and the medium that holds them. Dropping it settles the pool.
#[derive(Debug)]
pub struct Engine<P: Persist, M: Machine> {
    journal: Journal<P>,
    machine: M,
}

impl<P: Persist, M: Machine> Engine<P, M> {
    const STRUCTURE: TypeName = TypeName::new(M::NAME, 0);

    /// Creates a pool that fills `backend`, which must not hold one.
    ///
    /// The machine's first [`ROOT_BYTES`] start as zeros and the rest as they
    /// were. `init` writes the empty structure over that.
    pub fn create(
        backend: P,
        machine: M,
        init: impl FnOnce(&mut Writer<'_, P>) -> Result<(), P::Error>,
    ) -> Result<Self, P::Error> {
        let types = [TypeName::NONE; 2];
        let header = Header::new(backend.size(), Features::empty(), Self::STRUCTURE, types, 0);
        let mut journal = Journal::new(backend);
        journal.writing(|logger| <Logger>::format(logger, &header, DATA + ROOT_BYTES as u64))?;
        init(&mut Writer(&mut journal.backend))?;
        journal.in_any_state(|logger| <Logger>::publish(logger))?;
        Ok(Self { journal, machine })
    }

    /// Opens the pool in `backend` and finishes the operation that a crash interrupted, if any.
    /// A settled pool is not written to.
    pub fn open(backend: P, mut machine: M) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        if header.structure() != Self::STRUCTURE.name() || header.types() != [TypeName::NONE; 2] {
            return Err(Error::WrongType);
        }
        let mut journal = Journal::new(backend);
        journal.in_any_state(|logger| Driver(&mut machine).recover(logger))?;
        Ok(Self { journal, machine })
    }

    /// The medium.
    pub fn backend(&self) -> &P {
        &self.journal.backend
    }

    /// Reads the structure.
    pub fn reader(&self) -> Result<Reader<'_, P>, P::Error> {
        self.journal.readable().map(Reader)
    }

    /// Writes bytes that do not fit in a step. They are durable before the next [`run`](Self::run)
    /// accepts its operation, which costs one more fence.
    ///
    /// The place must be free space: beyond [`ROOT_BYTES`], meaningless until a step names it, and
    /// not written by the last step that ran, which recovery may apply again.
    pub fn stage(&mut self, offset: u64, data: &[u8]) -> Result<(), P::Error> {
        self.journal.writable()?;
        let end = offset.saturating_add(data.len() as u64);
        if offset < ROOT_BYTES as u64 || end > self.reader()?.size() {
            return Err(Error::Invalid(
                "staged bytes must lie between the root and the pool's end",
            ));
        }
        Ok(self.journal.stage(DATA + offset, data)?)
    }

    /// Runs the operation that begins with `first`. It is durable on return.
    ///
    /// Once `first` is in the log the operation is accepted and will complete, so whatever can
    /// refuse it must be checked before. After an error the engine refuses all work.
    pub fn run(&mut self, first: M::Step) -> Result<(), P::Error> {
        let mut driver = Driver(&mut self.machine);
        self.journal
            .writing(|logger| <Logger>::run(logger, |logger| driver.finish(logger, Some(first))))
    }

    /// Settles the pool durably, so that it opens with no write, and reports any error in that.
    /// Finished operations are durable with or without it.
    pub fn close(self) -> Result<(), P::Error> {
        self.journal.close()
    }
}
