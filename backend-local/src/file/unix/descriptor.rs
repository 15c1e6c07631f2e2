//! Keeping a pool off descriptors 0 to 2, where whatever the program prints would overwrite it.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd};

const FIRST_FREE: i32 = 3;

/// Fills each closed standard descriptor with one that cannot be written. Moving the pool after
/// opening it would be too late for a thread that prints meanwhile. The fillers stay, because
/// another thread may be relying on them to open a pool of its own.
fn fill_standard() {
    while let Ok(filler) = File::open("/dev/null").or_else(|_| File::open("/")) {
        if filler.as_raw_fd() >= FIRST_FREE {
            break;
        }
        let _ = filler.into_raw_fd();
    }
}

/// Moves `file` up if it took a standard descriptor that was closed after [`fill_standard`].
fn lift(file: File) -> io::Result<File> {
    match file.as_raw_fd() < FIRST_FREE {
        true => duplicate(&file),
        false => Ok(file),
    }
}

pub fn duplicate(file: &File) -> io::Result<File> {
    Ok(rustix::io::fcntl_dupfd_cloexec(file, FIRST_FREE)?.into())
}

/// Runs `open`, and sees to it that its result is not a standard descriptor.
pub fn open(open: impl FnOnce() -> io::Result<File>) -> io::Result<File> {
    fill_standard();
    lift(open()?)
}

/// The link by which Linux names an open file.
pub fn in_proc(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}
