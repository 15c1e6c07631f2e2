//! What the operating system knows of a file: its length, and how it can be mapped.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use memmap2::{MmapOptions, MmapRaw};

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

/// Maps `len` bytes, and says whether the mapping is DAX: one that a cache flush makes durable.
pub fn map(file: &File, len: u64, read_only: bool) -> io::Result<(MmapRaw, bool)> {
    let mut options = MmapOptions::new();
    options.len(len.try_into().map_err(|_| io::ErrorKind::FileTooLarge)?);
    let map = if read_only { options.map_raw_read_only(file)? } else { options.map_raw(file)? };
    let dax = os::make_synchronous(&map, file, read_only)?;
    Ok((map, dax))
}

pub use os::prefault;

#[cfg(target_os = "linux")]
mod os {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    use memmap2::{Advice, MmapRaw};

    /// Maps the file again with `MAP_SYNC`, which `memmap2` cannot ask for, if it allows that.
    pub fn make_synchronous(map: &MmapRaw, file: &File, read_only: bool) -> io::Result<bool> {
        let protection = libc::PROT_READ | if read_only { 0 } else { libc::PROT_WRITE };
        let (flags, fd) = (libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC, file.as_raw_fd());
        // SAFETY: the trial goes where the kernel likes, and is unmapped unused. It comes first
        // because a failed `MAP_FIXED` may leave a hole. The second call replaces only `map`'s own
        // pages, which nothing points into yet, with the same pages of the same file.
        unsafe {
            let trial = libc::mmap(std::ptr::null_mut(), map.len(), protection, flags, fd, 0);
            if trial == libc::MAP_FAILED {
                return Ok(false);
            }
            libc::munmap(trial, map.len());
            let fixed = flags | libc::MAP_FIXED;
            match libc::mmap(map.as_mut_ptr().cast(), map.len(), protection, fixed, fd, 0) {
                libc::MAP_FAILED => Err(io::Error::last_os_error()),
                _ => Ok(true),
            }
        }
    }

    pub fn prefault(map: &MmapRaw, read_only: bool) {
        // Kernels before 5.14 refuse, and pages then fault in as they are used.
        let _ = map.advise(if read_only { Advice::PopulateRead } else { Advice::PopulateWrite });
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    use std::fs::File;
    use std::io;

    use memmap2::MmapRaw;

    pub fn make_synchronous(_: &MmapRaw, _: &File, _: bool) -> io::Result<bool> {
        Ok(false)
    }

    pub fn prefault(_: &MmapRaw, _: bool) {}
}
