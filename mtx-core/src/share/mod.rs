//! Pools that several clients use at once, through the [lock](crate::lock).

mod clients;
mod threads;

pub use clients::{ReadGuard, Share, SharedPool, WriteGuard};
pub use threads::{SyncHandle, SyncPool, SyncReadGuard, SyncWriteGuard};
