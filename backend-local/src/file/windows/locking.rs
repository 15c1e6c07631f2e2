//! Locks of a file's handle. Windows drops them when that is closed, which for a process that dies is
//! after its last thread has stopped.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::{ERROR_LOCK_VIOLATION, ERROR_NOT_LOCKED};
use windows_sys::Win32::Storage::FileSystem::{
    LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFileEx,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use crate::file::access::Access;

/// A lock here keeps others from reading its bytes, so all lie beyond any pool.
const BEYOND: u64 = 1 << 62;
/// The bytes that are not a client's id.
const NAMED: std::ops::Range<u64> = 0..3;

/// Sets this handle's lock on `byte`, which must have none unless it is dropped. Returns `false` if
/// another's is in the way.
pub fn try_set(file: &File, byte: u64, access: Access) -> io::Result<bool> {
    let (handle, at, mut place) = (file.as_raw_handle(), BEYOND + byte, OVERLAPPED::default());
    (place.Anonymous.Anonymous.Offset, place.Anonymous.Anonymous.OffsetHigh) =
        (at as u32, (at >> 32) as u32);
    let flags = LOCKFILE_FAIL_IMMEDIATELY
        | if matches!(access, Access::Exclusive) { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    // SAFETY: the handle is open and not for overlapped use, so `place` is not kept beyond the call.
    let done = unsafe {
        match access {
            Access::None => UnlockFileEx(handle, 0, 1, 0, &raw mut place),
            _ => LockFileEx(handle, flags, 0, 1, 0, &raw mut place),
        }
    };
    let error = io::Error::last_os_error();
    match error.raw_os_error().map(|code| code as u32) {
        _ if done != 0 => Ok(true),
        Some(ERROR_NOT_LOCKED) => Ok(true),
        Some(ERROR_LOCK_VIOLATION) => Ok(matches!(access, Access::None)),
        _ => Err(error),
    }
}

/// Whether another handle holds `byte` exclusively. Two that ask do not see each other.
pub fn is_held(file: &File, byte: u64) -> io::Result<bool> {
    Ok(!(try_set(file, byte, Access::Shared)? && try_set(file, byte, Access::None)?))
}

/// Drops this handle's locks on the named ones of `bytes`. Each takes a call, so a client's id goes only
/// when the handle and its duplicates are closed.
pub fn release(file: &File, bytes: std::ops::Range<u64>) {
    for byte in NAMED.filter(|byte| bytes.contains(byte)) {
        let _ = try_set(file, byte, Access::None);
    }
}

/// No other process shares a handle.
pub fn during_handover<T>(_: &File, work: impl FnOnce() -> T) -> io::Result<T> {
    Ok(work())
}
