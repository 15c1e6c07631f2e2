//! Kernel locks on single bytes of a pool's file. They go when their holder can no longer write.

use std::fs::File;
use std::io;
use std::ops::Range;

pub use super::access::Access;
use super::os::locking;
pub use super::os::locking::{during_handover, is_held, try_set};
use super::temporary::random;

/// Held exclusively by a pool's only user, and shared by all others.
pub const OWNER: u64 = 0;
/// Held exclusively by a shared pool's writer, and shared by readers that cannot write their name
/// in the fair lock.
pub const DATA: u64 = 1;
/// Held while waiting for [`DATA`], so that neither those readers nor writers can starve the other.
pub const TURNSTILE: u64 = 2;
/// Each client of a shared pool holds the byte at its id, to show that it lives.
pub const IDS: Range<u64> = 1 << 61..1 << 62;
/// The same for a handle that has taken snapshots. They may outlive it, and so does this lock.
pub const PIN_IDS: Range<u64> = 1 << 60..1 << 61;

/// An id is random: it owes nothing to a process id, or to the last boot.
pub fn new_id(ids: Range<u64>) -> u64 {
    ids.start + random() % (ids.end - ids.start)
}

/// Drops a handle's locks now, but for that of its snapshots. Closing alone leaves them with those, and
/// with any child that another thread has forked and not yet executed.
pub fn release_all(file: &File) {
    locking::release(file, IDS);
    locking::release(file, OWNER..TURNSTILE + 1);
}

pub fn claim(file: &File, byte: u64, access: Access) -> io::Result<()> {
    let busy = "the pool is busy: another program has it open, and one of the two needs it alone";
    match try_set(file, byte, access)? {
        true => Ok(()),
        false => Err(io::Error::new(io::ErrorKind::ResourceBusy, busy)),
    }
}
