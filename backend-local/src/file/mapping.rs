//! What the operating system knows of a file: its length, its blocks, and how it can be mapped.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use memmap2::{MmapOptions, MmapRaw};
use rustix::process::{Resource, getrlimit};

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

/// Makes a regular file at least `size` bytes long with every block allocated, durably. A store to
/// a hole on a full disk would be a SIGBUS.
pub fn reserve(file: &File, size: u64) -> io::Result<()> {
    let metadata = file.metadata()?;
    let missing = size.saturating_sub(metadata.blocks() * 512);
    if size == 0 || missing == 0 && size <= metadata.len() {
        return Ok(());
    }
    // Going beyond the limit would raise SIGXFSZ.
    if size > metadata.len() && getrlimit(Resource::Fsize).current.is_some_and(|limit| size > limit)
    {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "the size exceeds the file size limit",
        ));
    }
    allocate(file, size, missing)?;
    file.sync_all()
}

fn allocate(file: &File, size: u64, missing: u64) -> io::Result<()> {
    // Refuse at once what would first fill the disk and then fail.
    let disk = rustix::fs::fstatvfs(file)?;
    let free = disk.f_bfree.saturating_mul(disk.f_frsize);
    if disk.f_blocks != 0 && missing > free {
        let message = format!("no space left on the disk: {missing} bytes needed, {free} free");
        return Err(io::Error::new(io::ErrorKind::StorageFull, message));
    }
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, size) {
        Err(rustix::io::Errno::NOTSUP) => append_zeros(file, size),
        result => Ok(result?),
    }
}

/// For file systems that cannot reserve blocks in any other way.
fn append_zeros(file: &File, size: u64) -> io::Result<()> {
    use std::os::unix::fs::FileExt;
    let zeros = vec![0; 1 << 20];
    for at in (file.metadata()?.len()..size).step_by(zeros.len()) {
        file.write_all_at(&zeros[..(size - at).min(zeros.len() as u64) as usize], at)?;
    }
    Ok(())
}

/// Maps `len` bytes, and says whether the mapping is DAX: one that a cache flush makes durable.
pub fn map(file: &File, len: u64, read_only: bool, prefault: bool) -> io::Result<(MmapRaw, bool)> {
    let mut options = MmapOptions::new();
    options.len(len.try_into().map_err(|_| io::ErrorKind::FileTooLarge)?);
    let map = if read_only { options.map_raw_read_only(file)? } else { options.map_raw(file)? };
    let dax = os::make_synchronous(&map, file, read_only)?;
    if prefault {
        os::prefault(&map, read_only);
    }
    Ok((map, dax))
}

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
