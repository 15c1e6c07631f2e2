//! The four kinds of medium behind one type.

use std::io;
use std::rc::Rc;

use mtx_backend_local::{CacheFlush, Flush, Line, MappedFile, Region, Uncached};
use mtx_core::{Guarantees, Persist};

use crate::custom::Custom;
use crate::sim::Memory;

/// A cache flush, or only a fence.
pub(crate) struct AnyFlush(pub Option<CacheFlush>);

impl Flush for AnyFlush {
    fn guarantees(&self) -> Guarantees {
        self.0.map_or(Guarantees::SURVIVES_KILL, |flush| flush.guarantees())
    }
    #[inline(always)]
    fn write_back(&mut self, line: Line<'_>) {
        self.0.into_iter().zip([line]).for_each(|(mut flush, line)| flush.write_back(line));
    }
    #[inline(always)]
    fn fence(&mut self) {
        self.0.map_or_else(|| Uncached.fence(), |mut flush| flush.fence());
    }
}

#[allow(clippy::large_enum_variant)] // there is one, on the heap
pub(crate) enum Medium {
    File(MappedFile),
    Memory(Region<'static, AnyFlush>),
    Simulated(Rc<Memory>),
    Custom(Custom),
}

/// Evaluates `$body` with `$inner` bound to the backend, and makes its error an `io::Error`.
macro_rules! each {
    ($medium:expr, $inner:ident => $body:expr) => {
        match $medium {
            Medium::File($inner) => $body,
            Medium::Custom($inner) => $body,
            Medium::Memory($inner) => $body.map_err(io::Error::other),
            Medium::Simulated(memory) => {
                let $inner = &mut *memory.borrow_mut();
                $body.map_err(io::Error::other)
            }
        }
    };
}

impl Persist for Medium {
    type Error = io::Error;

    #[inline]
    fn size(&self) -> u64 {
        match self {
            Self::File(file) => file.size(),
            Self::Memory(region) => region.size(),
            Self::Simulated(memory) => memory.borrow().size(),
            Self::Custom(backend) => backend.size(),
        }
    }
    #[inline]
    fn guarantees(&self) -> Guarantees {
        if let Self::File(file) = self { file.guarantees() } else { Guarantees::SURVIVES_KILL }
    }
    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        each!(self, medium => medium.read(offset, buffer))
    }
    #[inline]
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        each!(self, medium => medium.write(offset, data))
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        each!(self, medium => medium.cas(offset, expected, new))
    }
    #[inline]
    fn persist(&mut self) -> io::Result<()> {
        each!(self, medium => medium.persist())
    }
    #[inline]
    fn prefetch(&self, offset: u64) {
        match self {
            Self::File(file) => file.prefetch(offset),
            Self::Memory(region) => region.prefetch(offset),
            _ => {}
        }
    }
    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        match self {
            Self::File(file) => file.lend(offset, len),
            Self::Memory(region) => region.lend(offset, len),
            _ => None,
        }
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        each!(self, medium => medium.enlarge())
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        each!(self, medium => medium.keep_growth())
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        each!(self, medium => medium.release_dead_pins(table))
    }
    fn check_reachable(&self) -> io::Result<()> {
        each!(self, medium => medium.check_reachable())
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        matches!(self, Self::File(file) if file.is_inherited())
    }
}
