//! Chips behind a driver of `embedded-storage`.

use embedded_storage::Storage;

use crate::chip::Chip;

/// An `embedded-storage` driver whose user has vouched for it.
#[derive(Debug)]
pub struct Vouched<S>(S);

impl<S: Storage> Vouched<S> {
    /// By calling this you state that a write is durable when it returns, and that it never changes
    /// another byte, not even if the power fails in it. A power cut must also leave each byte that is
    /// being written old or new, never erased: mtx writes some live bytes over themselves.
    ///
    /// The trait does not promise that. A driver for flash, such as `RmwNorFlashStorage`, erases and
    /// rewrites a whole page, and so do some EEPROMs inside. A power cut then destroys entries that were
    /// acknowledged long ago.
    pub fn writes_disturb_no_other_byte(storage: S) -> Self {
        Self(storage)
    }

    /// Gives the driver back.
    pub fn release(self) -> S {
        self.0
    }
}

impl<S: Storage> Chip for Vouched<S> {
    type Error = S::Error;

    fn size(&self) -> u32 {
        self.0.capacity().try_into().unwrap_or(u32::MAX)
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), S::Error> {
        self.0.read(offset, buffer)
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), S::Error> {
        self.0.write(offset, data)
    }
}
