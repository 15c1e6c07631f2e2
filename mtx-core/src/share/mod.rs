//! Pools that several clients use at once, through the [lock](crate::lock).

mod clients;
#[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
mod overtaking;
#[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
mod threads;

pub use clients::{ReadGuard, Share, SharedPool, WriteGuard};
#[cfg(any(target_has_atomic = "ptr", feature = "critical-section"))]
pub use threads::{SyncHandle, SyncPool, SyncReadGuard, SyncWriteGuard};
