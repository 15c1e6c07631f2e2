//! The four kinds of medium behind one type.

use std::ffi::{c_int, c_void};
use std::io;
use std::rc::Rc;

use mtx_backend_local::{CacheFlush, Flush, Line, MappedFile, Region, Uncached};
use mtx_core::{Guarantees, Persist};

use crate::sim::Memory;

/// A medium of your own. Each callback gets `context`, and returns 0 or a code of yours for a failure.
/// mtx checks that every access is within `size`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct mtx_backend {
    /// It may be null.
    pub context: *mut c_void,
    /// In bytes.
    pub size: u64,
    /// Fills `buffer`. It sees every earlier write.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            offset: u64,
            buffer: *mut c_void,
            len: usize,
        ) -> c_int,
    >,
    /// Stores `data`, and disturbs no other byte even if the power fails.
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            offset: u64,
            data: *const c_void,
            len: usize,
        ) -> c_int,
    >,
    /// Stores `desired` in the little-endian word at `offset` if that holds `expected`, and what it held in `found`.
    pub cas: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            offset: u64,
            expected: u64,
            desired: u64,
            found: *mut u64,
        ) -> c_int,
    >,
    /// Makes all earlier writes durable.
    pub persist: Option<unsafe extern "C" fn(context: *mut c_void) -> c_int>,
}

impl mtx_backend {
    pub(crate) fn is_whole(&self) -> bool {
        self.read.is_some() && self.write.is_some() && self.cas.is_some() && self.persist.is_some()
    }

    fn call(
        &self,
        offset: u64,
        len: usize,
        callback: impl FnOnce() -> Option<c_int>,
    ) -> io::Result<()> {
        let within = offset.checked_add(len as u64).is_some_and(|end| end <= self.size);
        match within.then(callback).flatten() {
            Some(0) => Ok(()),
            Some(code) => {
                Err(io::Error::other(format!("a callback of the backend returned {code}")))
            }
            None => Err(io::ErrorKind::InvalidInput.into()),
        }
    }
}

impl Persist for mtx_backend {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.size
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (start, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        self.call(offset, len, || {
            // SAFETY: whoever opened the map vouched for the callback, and the buffer has this length.
            self.read.map(|read| unsafe { read(self.context, offset, start, len) })
        })
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (start, len) = (data.as_ptr().cast(), data.len());
        self.call(offset, len, || {
            // SAFETY: as in `read`.
            self.write.map(|write| unsafe { write(self.context, offset, start, len) })
        })
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        let mut found = 0;
        self.call(offset, 8, || {
            // SAFETY: as in `read`.
            self.cas.map(|cas| unsafe { cas(self.context, offset, expected, new, &raw mut found) })
        })?;
        Ok(found)
    }
    fn persist(&mut self) -> io::Result<()> {
        // SAFETY: as in `read`.
        self.call(0, 0, || self.persist.map(|persist| unsafe { persist(self.context) }))
    }
}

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
    Custom(mtx_backend),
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
            Self::Custom(backend) => backend.size,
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
    fn check_reachable(&self) -> io::Result<()> {
        each!(self, medium => medium.check_reachable())
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        matches!(self, Self::File(file) if file.is_inherited())
    }
}
