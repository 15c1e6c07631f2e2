//! The board, its RAM that outlives a reset, and the map in that. A program's entry is `program`.
#![no_std]

#[cfg_attr(target_arch = "riscv32", path = "riscv.rs")]
#[cfg_attr(not(target_arch = "riscv32"), path = "cortex_m.rs")]
pub mod board;

use core::ptr::NonNull;

use mtx_backend_local::{AccessError, Region, Uncached};
use mtx_core::Tree;
#[cfg(feature = "btree")]
use mtx_core::only::BTree as Only;
#[cfg(not(feature = "btree"))]
use mtx_core::only::RedBlack as Only;

/// The size of the pool, which is at the start of the retained RAM.
pub const POOL_BYTES: usize = if cfg!(feature = "btree") { 8192 } else { 4096 };
const TREE: Tree = if cfg!(feature = "btree") { Tree::BTree } else { Tree::RedBlack };

/// The map of both programs.
pub type Map = mtx_core::Map<Only<Region<'static, Uncached>>, u64, u64>;

/// The pool's memory.
///
/// # Safety
///
/// No other result of this function is in use.
#[inline(always)]
pub unsafe fn region() -> Result<Region<'static, Uncached>, AccessError> {
    let start = NonNull::new(board::RETAINED as *mut u8).ok_or(AccessError::OutOfRange)?;
    // SAFETY: this is RAM that the linker does not know of, and the caller keeps it exclusive.
    unsafe { Region::from_raw(start, POOL_BYTES, Uncached) }
}

/// Creates or recovers the map.
///
/// # Safety
///
/// As for [`region`].
#[inline(never)]
pub unsafe fn open() -> mtx_core::Result<Map, AccessError> {
    // SAFETY: the caller vouches for it.
    Map::open_or_create(Only(unsafe { region() }?), TREE)
}
