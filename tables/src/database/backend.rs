//! Any backend, with the errors of a file.

use std::boxed::Box;
use std::io;

use mtx_core::{Guarantees, Persist, Snapshots};

/// Is shown a backend as it ends.
pub type Farewell<P> = Box<dyn FnMut(&P) + Send + Sync>;

pub struct WithIoErrors<P> {
    pub backend: P,
    pub farewell: Option<Farewell<P>>,
}

impl<P> WithIoErrors<P> {
    pub fn new(backend: P) -> Self {
        Self { backend, farewell: None }
    }
}

impl<P> Drop for WithIoErrors<P> {
    fn drop(&mut self) {
        if let Some(farewell) = &mut self.farewell {
            farewell(&self.backend);
        }
    }
}

/// An error that can be kept in an `io::Error`.
pub trait Fault: core::error::Error + Send + Sync + 'static {}

impl<E: core::error::Error + Send + Sync + 'static> Fault for E {}

/// An `io::Error` stays as it is.
#[cold]
fn to_io(error: impl Fault) -> io::Error {
    let error: Box<dyn core::error::Error + Send + Sync> = Box::new(error);
    error.downcast().map_or_else(io::Error::other, |error| *error)
}

impl<P: Persist<Error: Fault>> Persist for WithIoErrors<P> {
    type Error = io::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.backend.size()
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.backend.guarantees()
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.backend.read(offset, buffer).map_err(to_io)
    }
    #[inline(always)]
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.backend.write(offset, data).map_err(to_io)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.backend.cas(offset, expected, new).map_err(to_io)
    }
    #[inline(always)]
    fn persist(&mut self) -> io::Result<()> {
        self.backend.persist().map_err(to_io)
    }
    #[inline(always)]
    fn barrier(&mut self) -> io::Result<()> {
        self.backend.barrier().map_err(to_io)
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.backend.prefetch(offset);
    }
    fn read_ahead(&self) -> usize {
        self.backend.read_ahead()
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.backend.lend(offset, len)
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        self.backend.enlarge().map_err(to_io)
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        self.backend.keep_growth().map_err(to_io)
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        self.backend.release_dead_pins(table).map_err(to_io)
    }
    fn secure_log(&self) -> io::Result<bool> {
        self.backend.secure_log().map_err(to_io)
    }
    fn check_reachable(&self) -> io::Result<()> {
        self.backend.check_reachable().map_err(to_io)
    }
    fn is_inherited(&self) -> bool {
        self.backend.is_inherited()
    }
}

impl<P: Snapshots<Error: Fault>> Snapshots for WithIoErrors<P> {
    type Reader = WithIoErrors<P::Reader>;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<Self::Reader>> {
        Ok(self.backend.pin(table, birth).map_err(to_io)?.map(WithIoErrors::new))
    }
}
