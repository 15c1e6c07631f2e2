//! Runs a user's [`Machine`] on a [`Logger`].

use super::log::Logger;
use super::recovery::{Encoded, Replay, UNKNOWN_STATE};
use super::{Decoder, Encoder, Machine, ROOT_BYTES, Reader, Step, Writer};
use crate::format::LOG;
use crate::medium::{Done, Fault, Medium, Outcome, Source};
use crate::{Error, Guarantees, Persist, Result};

/// A medium as the backend that a machine expects.
struct AsBackend<'a>(&'a mut dyn Medium);

impl Persist for AsBackend<'_> {
    type Error = Fault;

    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.0.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Done {
        self.0.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Done {
        self.0.write(offset, data)
    }
    fn persist(&mut self) -> Done {
        self.0.persist()
    }
}

/// Sets a machine's own error aside. The backend's is there already.
fn outcome<T>(result: Result<T, Fault>, source: &dyn Source) -> Outcome<T> {
    result.map_err(|error| match error.narrow() {
        Ok(refusal) => source.refuse(refusal),
        Err(fault) => fault,
    })
}

pub struct Driver<'a, M>(pub &'a mut M);

impl<M: Machine> Driver<'_, M> {
    fn apply(&self, step: &M::Step, to: &mut dyn Medium) -> Done {
        let applied = self.0.apply(step, &mut Writer(&mut AsBackend(to)));
        outcome(applied, to)
    }

    fn next(&mut self, step: &M::Step, medium: &mut dyn Medium) -> Outcome<Option<M::Step>> {
        let next = self.0.next(step, Reader(&AsBackend(medium)));
        outcome(next, medium)
    }

    /// The loop of both normal running and recovery.
    pub fn finish(&mut self, logger: &mut Logger<'_>, mut next: Option<M::Step>) -> Done {
        while let Some(step) = next {
            let mut encoder = Encoder::new();
            if !encoder.append(&step) || encoder.bytes()[0] == 0 {
                let rule = "a step needs a state other than 0 and must fit a record";
                return Err(logger.medium.refuse(Error::Invalid(rule)));
            }
            logger.record(encoder.bytes())?;
            self.apply(&step, &mut logger.medium)?;
            logger.applied()?;
            next = self.next(&step, &mut logger.medium)?;
        }
        Ok(())
    }

    /// Takes up the pool, and finishes the operation that it finds there.
    pub fn recover(&mut self, logger: &mut Logger<'_>) -> Done {
        let Some(newest) = logger.recover(self, true)? else { return Ok(()) };
        logger.resume(&mut |logger| {
            let step = decode(&newest, &logger.medium)?;
            let next = self.next(&step, &mut logger.medium)?;
            self.finish(logger, next)
        })
    }
}

fn decode<S: Step>(step: &Encoded, source: &dyn Source) -> Outcome<S> {
    S::decode(&mut Decoder::new(step)).ok_or_else(|| source.damaged(UNKNOWN_STATE, LOG.start))
}

impl<M: Machine> Replay for Driver<'_, M> {
    fn redo(&self, step: &Encoded, _: Option<&Encoded>, to: &mut dyn Medium) -> Done {
        self.apply(&decode(step, to)?, to)
    }

    fn admit(&mut self, _: &[u8; ROOT_BYTES], _: &dyn Source) -> Done {
        Ok(())
    }
}
