//! A chip as a [`Persist`] backend.

use core::cell::RefCell;

use mtx_core::{Guarantees, Persist};

use crate::cache::Cache;
use crate::checked::Checked;
use crate::{Chip, Error};

/// A backend on a [`Chip`], which nothing else may write to.
///
/// It keeps `BLOCKS` blocks of 32 bytes in 48 bytes of RAM each, and gathers an epoch's writes there.
/// That spares most transactions on the bus.
///
/// Before the first write is acknowledged, it makes sure that the chip has the declared size and address
/// width, and takes writes. That briefly changes 16 bytes of the [lock area](mtx_core::format::LOCK_AREA).
#[derive(Debug)]
pub struct Fram<C, const BLOCKS: usize = 64> {
    cache: RefCell<Cache<Checked<C>, BLOCKS>>,
    size: u32,
}

impl<C: Chip> Fram<C> {
    /// With a cache of 64 blocks.
    pub fn new(chip: C) -> Self {
        Self::with_cache(chip)
    }
}

impl<C: Chip, const BLOCKS: usize> Fram<C, BLOCKS> {
    /// With a cache of another size: `Fram::<_, 8>::with_cache(chip)`.
    pub fn with_cache(chip: C) -> Self {
        Self { size: chip.size(), cache: RefCell::new(Cache::new(Checked::new(chip))) }
    }

    /// Gives the chip back. Writes since the last `persist` may be lost.
    pub fn release(self) -> C {
        self.cache.into_inner().chip.chip
    }

    /// The chip would wrap around.
    fn within(&self, offset: u64, len: usize) -> Result<u32, Error<C::Error>> {
        let end = offset.checked_add(len as u64).filter(|&end| end <= self.size.into());
        end.map(|_| offset as u32).ok_or(Error::OutOfRange)
    }
}

impl<C: Chip, const BLOCKS: usize> Persist for Fram<C, BLOCKS> {
    type Error = Error<C::Error>;

    fn size(&self) -> u64 {
        self.size.into()
    }

    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL | Guarantees::SURVIVES_POWER_LOSS
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Self::Error> {
        self.cache.borrow_mut().read(self.within(offset, buffer.len())?, buffer)
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Self::Error> {
        let offset = self.within(offset, data.len())?;
        self.cache.get_mut().write(offset, data)
    }

    fn persist(&mut self) -> Result<(), Self::Error> {
        self.cache.get_mut().flush()
    }

    /// What an earlier handle wrote is durable, or was lost with its cache.
    fn secure_log(&self) -> Result<bool, Self::Error> {
        Ok(self.cache.borrow().is_clean())
    }
}
