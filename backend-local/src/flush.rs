//! What a platform must supply to make memory durable.

use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::{Ordering, fence};

use mtx_core::Guarantees;

pub(crate) const LINE: usize = 64;

/// 64 aligned bytes that were written to.
#[derive(Debug)]
pub struct Line<'a>(NonNull<u8>, PhantomData<&'a mut [u8; LINE]>);

impl Line<'_> {
    /// # Safety
    ///
    /// `start` is aligned to a line, which nothing else accesses while the result lives.
    #[inline(always)]
    pub(crate) unsafe fn new(start: NonNull<u8>) -> Self {
        Self(start, PhantomData)
    }

    /// Where they begin.
    #[inline(always)]
    pub fn address(&self) -> *mut u8 {
        self.0.as_ptr()
    }
}

/// How a platform makes memory durable. Each run of write-backs is followed by a fence on the same
/// thread.
pub trait Flush {
    /// What the memory promises once lines are written back and fenced.
    fn guarantees(&self) -> Guarantees;

    /// Starts moving a line from the caches to the medium.
    fn write_back(&mut self, line: Line<'_>);

    /// Waits for all write-backs, and keeps later stores behind them.
    fn fence(&mut self);
}

/// For memory with no volatile cache before it: a microcontroller's battery-backed RAM or FRAM.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uncached;

impl Flush for Uncached {
    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL | Guarantees::SURVIVES_POWER_LOSS
    }

    #[inline(always)]
    fn write_back(&mut self, _: Line<'_>) {}

    #[inline(always)]
    fn fence(&mut self) {
        fence(Ordering::SeqCst);
    }
}
