//! The front of every pool: the header, the lock area, the log and the state line.

mod checksum;
mod header;
pub(crate) mod log;

use core::ops::Range;

pub(crate) use checksum::{checksum, checksum_at};
pub use header::{Features, Header};
pub(crate) use header::{MAGIC, TypeName, fnv};

/// The format version that this release writes.
pub const VERSION: u32 = 1;

/// Bytes in which processes that map one pool keep their [lock](crate::lock). They have no durable
/// meaning, and the engine never touches them after creation.
pub const LOCK_AREA: Range<u64> = 128..384;

/// The redo log: two records of one cache line each.
pub const LOG: Range<u64> = 384..512;

/// The line that holds the state word and the structure's root. Together with [`LOG`], which it
/// follows, it changes with every step, so a cache of the pool is valid while both are unchanged.
pub const STATE_LINE: Range<u64> = 512..576;

/// Where the bytes that a state machine owns begin: the end of the state line.
pub(crate) const DATA: u64 = STATE_LINE.end - log::ROOT_BYTES as u64;

static_assertions::const_assert_eq!(LOCK_AREA.start, size_of::<Header>() as u64);
static_assertions::const_assert_eq!(LOCK_AREA.end - LOCK_AREA.start, 8 * crate::lock::WORDS as u64);
static_assertions::const_assert_eq!(LOG.end, STATE_LINE.start);
