//! Kernel locks on single bytes of a pool's file. They go when their holder can no longer write.

use std::fs::File;
use std::io;

pub use super::access::Access;
pub use super::os::locking::{during_handover, is_held, release_all, try_set};

/// Held exclusively by a pool's only user, and shared by all others.
pub const OWNER: u64 = 0;
/// Held exclusively by a shared pool's writer, and shared by readers that cannot write their name
/// in the fair lock.
pub const DATA: u64 = 1;
/// Held while waiting for [`DATA`], so that neither those readers nor writers can starve the other.
pub const TURNSTILE: u64 = 2;
/// Each client of a shared pool holds the byte at its id, to show that it lives.
pub const IDS: std::ops::Range<u64> = 1 << 61..1 << 62;

pub fn claim(file: &File, byte: u64, access: Access) -> io::Result<()> {
    let busy = "the pool is busy: another program has it open, and one of the two needs it alone";
    match try_set(file, byte, access)? {
        true => Ok(()),
        false => Err(io::Error::new(io::ErrorKind::ResourceBusy, busy)),
    }
}
