//! A wrapper that counts fences at any backend.

use mtx_core::{Guarantees, Persist};

/// Counts the calls of `persist` and `barrier` that reach the backend inside.
#[derive(Debug)]
pub struct Counting<P> {
    inner: P,
    fences: u64,
}

impl<P> Counting<P> {
    /// Wraps `inner`.
    pub fn new(inner: P) -> Self {
        Self { inner, fences: 0 }
    }

    /// The count so far.
    pub fn fences(&self) -> u64 {
        self.fences
    }
}

impl<P: Persist> Persist for Counting<P> {
    type Error = P::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.inner.size()
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.inner.guarantees()
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), P::Error> {
        self.inner.read(offset, buffer)
    }
    #[inline(always)]
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), P::Error> {
        self.inner.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, P::Error> {
        self.inner.cas(offset, expected, new)
    }
    #[inline(always)]
    fn persist(&mut self) -> Result<(), P::Error> {
        self.fences += 1;
        self.inner.persist()
    }
    #[inline(always)]
    fn barrier(&mut self) -> Result<(), P::Error> {
        self.fences += 1;
        self.inner.barrier()
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.inner.prefetch(offset);
    }
    #[inline(always)]
    fn read_ahead(&self) -> usize {
        self.inner.read_ahead()
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.inner.lend(offset, len)
    }
    fn enlarge(&mut self) -> Result<bool, P::Error> {
        self.inner.enlarge()
    }
    fn secure_log(&self) -> Result<bool, P::Error> {
        self.inner.secure_log()
    }
    fn check_reachable(&self) -> Result<(), P::Error> {
        self.inner.check_reachable()
    }
    fn is_inherited(&self) -> bool {
        self.inner.is_inherited()
    }
}
