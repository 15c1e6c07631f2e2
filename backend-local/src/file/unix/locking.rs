//! Locks of the open file description. A mapping keeps that open, so the kernel drops them only when
//! their holder can no longer write, and at once when it dies.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use crate::file::access::Access;

/// Held by a process while it takes over or gives up the locks that it shares through a fork.
const HANDOVER: u64 = 3;

/// The types and the call with 64-bit offsets, which the usual ones of 32-bit glibc lack.
#[cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "32"))]
mod wide {
    pub use libc::flock64 as Lock;

    /// These have other numbers with a `flock64`.
    const SHIFT: libc::c_int =
        if cfg!(any(target_arch = "mips", target_arch = "mips32r6")) { 28 } else { 7 };
    pub const F_SETLK: libc::c_int = 6 + SHIFT;
    pub const F_SETLKW: libc::c_int = 7 + SHIFT;

    pub unsafe fn fcntl(fd: libc::c_int, command: libc::c_int, lock: *mut Lock) -> libc::c_int {
        // SAFETY: the caller's.
        unsafe { libc::syscall(libc::SYS_fcntl64, fd, command, lock) as libc::c_int }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu", target_pointer_width = "32")))]
mod wide {
    pub use libc::{F_SETLK, F_SETLKW, fcntl, flock as Lock};
}

fn control(
    file: &File,
    command: libc::c_int,
    access: Access,
    start: u64,
    len: i64,
) -> io::Result<wide::Lock> {
    // SAFETY: it is plain integers, and OFD locks want its other fields to be zero.
    let mut lock: wide::Lock = unsafe { std::mem::zeroed() };
    lock.l_type = match access {
        Access::Shared => libc::F_RDLCK,
        Access::Exclusive => libc::F_WRLCK,
        Access::None => libc::F_UNLCK,
    } as _;
    lock.l_whence = libc::SEEK_SET as _;
    lock.l_start = start.try_into().map_err(io::Error::other)?;
    lock.l_len = len as _;
    // SAFETY: the descriptor is open, and the commands take a pointer to one such lock.
    match unsafe { wide::fcntl(file.as_raw_fd(), command, &raw mut lock) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(lock),
    }
}

/// Sets this handle's lock on `byte`, or returns `false` if another's is in the way.
pub fn try_set(file: &File, byte: u64, access: Access) -> io::Result<bool> {
    match control(file, libc::F_OFD_SETLK, access, byte, 1) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        result => result.map(|_| true),
    }
}

/// Whether another handle holds `byte`.
pub fn is_held(file: &File, byte: u64) -> io::Result<bool> {
    let lock = control(file, libc::F_OFD_GETLK, Access::Exclusive, byte, 1)?;
    Ok(lock.l_type != libc::F_UNLCK as libc::c_short)
}

/// Drops this handle's locks on `bytes`.
pub fn release(file: &File, bytes: std::ops::Range<u64>) {
    let len = (bytes.end - bytes.start) as i64;
    let _ = control(file, libc::F_OFD_SETLK, Access::None, bytes.start, len);
}

/// Runs `work` while no other process does so. This lock belongs to the process, so it also parts
/// those that share one open file description.
pub fn during_handover<T>(file: &File, work: impl FnOnce() -> T) -> io::Result<T> {
    while let Err(error) = control(file, wide::F_SETLKW, Access::Exclusive, HANDOVER, 1) {
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    let result = work();
    control(file, wide::F_SETLK, Access::None, HANDOVER, 1).map(|_| result)
}
