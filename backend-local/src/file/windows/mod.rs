//! What differs between systems, for Windows. `unix` has the same names.

mod absent;
pub mod bus_error;
pub mod locking;
pub mod name;
pub mod succession;
#[path = "../no_unnamed.rs"]
pub mod unnamed;

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::FileExt;
use std::path::Path;

pub use absent::{descriptor, durability, folder, fork, overlay};

/// Whether a mapping can be made longer than its file.
pub const MAPS_BEYOND_END: bool = false;

pub fn options(write: bool, _: u32) -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(write);
    options
}

pub fn is_device(_: &Path) -> bool {
    false
}

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    let whole = file.seek_read(buffer, offset)? == buffer.len();
    if whole { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

/// Only a handle that may write can sync a file here.
pub fn sync_for_reader(_: &File) -> io::Result<bool> {
    Ok(false)
}

pub fn length(file: &File) -> io::Result<u64> {
    let found = file.metadata().ok().filter(|found| found.is_file());
    found
        .map(|found| found.len())
        .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "not a pool: not a file"))
}

/// Lengthening a file that is not sparse reserves its blocks.
pub mod blocks {
    use super::{File, io};

    pub fn are_needed(file: &File, size: u64) -> io::Result<bool> {
        Ok(size > file.metadata()?.len())
    }

    pub fn reserve(file: &File, size: u64) -> io::Result<bool> {
        if are_needed(file, size)? { file.set_len(size).map(|()| true) } else { Ok(false) }
    }
}

pub mod sync {
    use super::{File, io};

    pub fn all(file: &File) -> io::Result<()> {
        file.sync_all()
    }

    pub fn data(file: &File) -> io::Result<()> {
        file.sync_data()
    }
}
