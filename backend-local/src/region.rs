//! A raw address range: for kernel-bypass runtimes, and for battery-backed RAM with no system.

use core::marker::PhantomData;
use core::ptr::NonNull;

use mtx_core::{Guarantees, Persist};

use crate::flush::{Flush, LINE};
use crate::span::{AccessError, Span};

/// Memory at an address, with the platform's flush. The caller vouches that it is persistent.
#[derive(Debug)]
pub struct Region<'a, F> {
    span: Span,
    flush: F,
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a, F: Flush> Region<'a, F> {
    /// The whole cache lines of `memory`, which must start at a multiple of 64.
    pub fn new(memory: &'a mut [u8], flush: F) -> Result<Self, AccessError> {
        let len = memory.len();
        // SAFETY: the exclusive borrow lasts as long as the region.
        unsafe { Self::from_raw(NonNull::from(memory).cast(), len, flush) }
    }

    /// As [`new`](Self::new), for `len` bytes at `address`.
    ///
    /// # Safety
    ///
    /// For `'a`, the bytes are valid for reads and writes and nothing else accesses them.
    pub unsafe fn from_raw(
        address: NonNull<u8>,
        len: usize,
        flush: F,
    ) -> Result<Self, AccessError> {
        if !address.addr().get().is_multiple_of(LINE) {
            return Err(AccessError::Misaligned);
        }
        let mut span = Span::empty();
        // SAFETY: the address is aligned, the length is cut to whole lines, and the caller vouches
        // for the rest.
        unsafe { span.point_at(address, len - len % LINE) };
        Ok(Self { span, flush, memory: PhantomData })
    }
}

impl<F: Flush> Persist for Region<'_, F> {
    type Error = AccessError;

    #[inline]
    fn size(&self) -> u64 {
        self.span.len() as u64
    }
    #[inline]
    fn guarantees(&self) -> Guarantees {
        self.flush.guarantees()
    }
    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), AccessError> {
        self.span.read(offset, buffer)
    }
    #[inline]
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), AccessError> {
        self.span.write(offset, data, &mut self.flush)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, AccessError> {
        self.span.cas(offset, expected, new, &mut self.flush)
    }
    #[inline]
    fn persist(&mut self) -> Result<(), AccessError> {
        self.span.drain(&mut self.flush);
        Ok(())
    }
    #[inline]
    fn prefetch(&self, offset: u64) {
        self.span.prefetch(offset);
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.span.lend(offset, len)
    }
}
