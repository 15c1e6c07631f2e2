//! A state machine: one function that only reads and one that only writes.

use bytemuck::{Pod, bytes_of, bytes_of_mut};

use super::Step;
use crate::error::OUTSIDE;
use crate::format::DATA;
use crate::{Error, Persist, Result};

/// A structure's updates, as sequences of idempotent steps.
pub trait Machine {
    /// Recorded in the header and compared on open. At most 28 bytes.
    const NAME: &'static str;

    /// The states, with their operands.
    type Step: Step;

    /// The step that follows `step`, which has been applied, or `None` if the operation is done.
    ///
    /// After a crash this is called on a new machine, so `self` can only be a cache. It may be
    /// called again on an operation's last step after the next one has staged its bytes, so that
    /// `None` must not depend on free space.
    fn next<P: Persist>(
        &mut self,
        step: &Self::Step,
        reader: Reader<'_, P>,
    ) -> Result<Option<Self::Step>, P::Error>;

    /// Makes the writes of `step`. It may run many times, and must write the same each time.
    fn apply<P: Persist>(
        &self,
        step: &Self::Step,
        writer: &mut Writer<'_, P>,
    ) -> Result<(), P::Error>;
}

/// Reads a machine's bytes, which are numbered from 0.
#[derive(Debug)]
pub struct Reader<'a, P>(pub(crate) &'a P);

impl<P> Clone for Reader<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Reader<'_, P> {}

impl<P: Persist> Reader<'_, P> {
    /// How many bytes the machine has.
    pub fn size(&self) -> u64 {
        self.0.size().saturating_sub(DATA)
    }

    /// The value at `offset`. An offset out of range is reported as damage.
    #[inline]
    pub fn get<T: Pod>(&self, offset: u64) -> Result<T, P::Error> {
        let mut value = T::zeroed();
        self.read(offset, bytes_of_mut(&mut value))?;
        Ok(value)
    }

    /// Fills `buffer` from `offset`.
    #[inline]
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), P::Error> {
        let at = offset.saturating_add(DATA);
        self.0.read(at, buffer).map_err(|error| blame(self.0, at, buffer.len(), error))
    }
}

/// Writes a machine's bytes, which are numbered from 0.
#[derive(Debug)]
pub struct Writer<'a, P>(pub(crate) &'a mut P);

impl<P: Persist> Writer<'_, P> {
    /// Stores `value` at `offset`. An offset out of range is reported as damage.
    #[inline]
    pub fn set<T: Pod>(&mut self, offset: u64, value: T) -> Result<(), P::Error> {
        self.write(offset, bytes_of(&value))
    }

    /// Stores `data` at `offset`.
    #[inline]
    pub fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), P::Error> {
        let at = offset.saturating_add(DATA);
        self.0.write(at, data).map_err(|error| blame(self.0, at, data.len(), error))
    }
}

/// Offsets come from the medium, so one that is out of range is damage and not a backend's fault.
#[inline]
fn blame<P: Persist>(backend: &P, at: u64, len: usize, error: P::Error) -> Error<P::Error> {
    match at.saturating_add(len as u64) > backend.size() {
        true => Error::damaged(OUTSIDE, at),
        false => Error::Backend(error),
    }
}
