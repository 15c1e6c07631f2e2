//! The board: RAM that outlives a reset.
#![no_std]

use core::ptr::NonNull;

use mtx_backend_local::{Region, Uncached};

/// The RAM that `memory.x` keeps from the linker.
pub const RETAINED: usize = 0x2000_c000;
/// The size of the pool, which is at its start.
pub const POOL_BYTES: usize = 4096;

/// The map of both programs.
pub type Map = mtx_core::Map<Region<'static, Uncached>, u64, u64>;

/// The pool's memory.
///
/// # Safety
///
/// No other result of this function is in use.
pub unsafe fn region() -> Option<Region<'static, Uncached>> {
    // SAFETY: this is RAM that the linker does not know of, and the caller keeps it exclusive.
    unsafe { Region::from_raw(NonNull::new(RETAINED as *mut u8)?, POOL_BYTES, Uncached).ok() }
}
