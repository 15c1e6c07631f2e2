//! What snapshots read through.

use std::io;

use mtx_backend_local::FileReader;
use mtx_core::{Guarantees, Persist, Snapshots};
use mtx_verify::Sim;

use crate::medium::Medium;

#[allow(clippy::large_enum_variant)] // there is one, on the heap
pub(crate) enum Reader {
    File(FileReader),
    Simulated(<Sim as Snapshots>::Reader),
}

impl Snapshots for Medium {
    type Reader = Reader;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<Reader>> {
        match self {
            Self::File(file) => Ok(file.pin(table, birth)?.map(Reader::File)),
            Self::Simulated(memory) => {
                let reader = memory.borrow().pin(table, birth).map_err(io::Error::other)?;
                Ok(reader.map(Reader::Simulated))
            }
            Self::Memory(_) | Self::Custom(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}

impl Persist for Reader {
    type Error = io::Error;

    #[inline]
    fn size(&self) -> u64 {
        match self {
            Self::File(file) => file.size(),
            Self::Simulated(memory) => memory.size(),
        }
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::READ_ONLY
    }
    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self {
            Self::File(file) => file.read(offset, buffer),
            Self::Simulated(memory) => memory.read(offset, buffer).map_err(io::Error::other),
        }
    }
    fn write(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn persist(&mut self) -> io::Result<()> {
        Ok(())
    }
    #[inline]
    fn prefetch(&self, offset: u64) {
        if let Self::File(file) = self {
            file.prefetch(offset);
        }
    }
    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        match self {
            Self::File(file) => file.lend(offset, len),
            Self::Simulated(_) => None,
        }
    }
}
