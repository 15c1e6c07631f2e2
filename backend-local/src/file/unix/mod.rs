//! What differs between systems, for Unix. `windows` has the same names.

pub mod blocks;
pub mod bus_error;
pub mod descriptor;
#[cfg(target_os = "linux")]
pub mod durability;
pub mod folder;
pub mod fork;
pub mod locking;
pub mod name;
pub mod overlay;
pub mod succession;
pub mod sync;
#[cfg_attr(not(target_os = "linux"), path = "../no_unnamed.rs")]
pub mod unnamed;

/// Other systems have no DAX, and no way here to tell a RAM disk.
#[cfg(not(target_os = "linux"))]
pub mod durability {
    /// On Apple's, only a file system that takes `F_FULLFSYNC` empties the drive's cache.
    pub fn outlives_power(file: &std::fs::File, _: bool) -> bool {
        !cfg!(target_vendor = "apple") || file.sync_all().is_ok()
    }
}

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

/// Whether a mapping can be made longer than its file.
pub const MAPS_BEYOND_END: bool = true;

/// How to open a pool's file. `mode` is for a new one.
pub fn options(write: bool, mode: u32) -> OpenOptions {
    let mut options = OpenOptions::new();
    // Without `O_NONBLOCK`, opening a named pipe would hang.
    options.read(true).write(write).mode(mode).custom_flags(libc::O_NONBLOCK);
    options
}

pub fn is_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.file_type().is_char_device())
}

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(buffer, offset)
}

/// Syncs a file that may be open for reading only, and says whether it could.
pub fn sync_for_reader(file: &File) -> io::Result<bool> {
    match sync::data(file) {
        // A file system that cannot sync at all may take no writes either.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
            Ok(rustix::fs::fstatvfs(file)?.f_flag.contains(rustix::fs::StatVfsMountFlags::RDONLY))
        }
        synced => synced.map(|()| true),
    }
}

/// The length of a regular file or a DAX device.
pub fn length(file: &File) -> io::Result<u64> {
    let metadata = file.metadata()?;
    if metadata.is_file() {
        return Ok(metadata.len());
    }
    let (major, minor) =
        (rustix::fs::major(metadata.rdev() as _), rustix::fs::minor(metadata.rdev() as _));
    let device = format!("/sys/dev/char/{major}:{minor}");
    let is_dax = fs::read_link(format!("{device}/subsystem")).is_ok_and(|bus| bus.ends_with("dax"));
    if metadata.file_type().is_char_device() && is_dax {
        return fs::read_to_string(format!("{device}/size"))?
            .trim()
            .parse()
            .map_err(io::Error::other);
    }
    Err(io::Error::new(io::ErrorKind::InvalidData, "not a pool: neither a file nor a DAX device"))
}
