//! Crash-proof ordered maps for byte-addressable persistent memory.
//!
//! Start at [`Map`] (fixed-size keys and values) or [`BytesMap`]. Both run on any backend that
//! implements [`Persist`]. An update is durable when it returns, and one that a crash interrupts
//! is either wholly absent or finished by the next open.
//!
//! To share a map, see [`SyncPool`] (threads) and [`SharedPool`] (processes and remote clients).
//! To make another structure crash-proof, see [`engine`].
//!
//! The layers, from the bottom:
//!
//! 1. `persist`, `error`, `medium`, `format`, `engine`, `lock`: the medium, the log, and running a machine.
//! 2. `entry`, `clients`, `census`, `tree`, `index`, `rescue`: what any map needs. The last two are the
//!    seams to a tree.
//! 3. `binary` and `btree`: the trees. Neither imports the other.
//! 4. `map`: the maps that users call.
//! 5. `share`, `inspect`, `admin`.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(target_endian = "big")]
compile_error!("the pool format is little-endian, and values are stored as they lie in memory");

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(feature = "alloc")]
pub mod admin;
mod binary;
#[cfg(feature = "btree")]
mod btree;
mod census;
mod clients;
pub mod engine;
mod entry;
mod error;
pub mod format;
#[cfg_attr(not(feature = "btree"), allow(dead_code))] // some of each seam is for the B+-tree
mod index;
pub mod inspect;
pub mod lock;
mod map;
#[cfg_attr(not(feature = "btree"), allow(dead_code))]
mod medium;
pub mod only;
mod persist;
mod pieces;
#[cfg(feature = "alloc")]
mod rescue;
mod share;
mod tree;

pub use entry::{Bytes, Fixed, Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES, Plain};
pub use error::{Damage, Error, Result};
pub use index::Stats;
#[doc(hidden)]
pub use map::Paused;
pub use map::{
    Batch, ByteRange, BytesMap, Entries, Entry, Map, Once, Options, Pool, Range, Receipt, Staging,
    Transaction,
};
#[cfg(feature = "btree")]
pub use map::{Pin, Snapshot};
pub use persist::{Grow, Guarantees, Persist, Snapshots};
#[doc(hidden)]
pub use pieces::pieces;
pub use share::{ReadGuard, Share, SharedPool, WriteGuard};
#[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
pub use share::{SyncHandle, SyncPool, SyncReadGuard, SyncWriteGuard};
pub use tree::Tree;
