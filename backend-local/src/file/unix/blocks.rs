//! Reserving a file's blocks. A store to a hole on a full disk would be a SIGBUS.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use rustix::process::{Resource, getrlimit};

/// Whether the file lacks any of `size` bytes. It refuses at once what would first fill the disk
/// and then fail.
pub fn are_needed(file: &File, size: u64) -> io::Result<bool> {
    let metadata = file.metadata()?;
    let missing = size.saturating_sub(metadata.blocks() * 512);
    if missing == 0 && size <= metadata.len() {
        return Ok(false);
    }
    // Going beyond the limit would raise SIGXFSZ.
    if size > metadata.len() && getrlimit(Resource::Fsize).current.is_some_and(|limit| size > limit)
    {
        let message = "the size exceeds the file size limit";
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    let disk = rustix::fs::fstatvfs(file)?;
    let free = disk.f_bfree.saturating_mul(disk.f_frsize);
    if disk.f_blocks != 0 && missing > free {
        let message = format!("no space left on the disk: {missing} bytes needed, {free} free");
        return Err(io::Error::new(io::ErrorKind::StorageFull, message));
    }
    Ok(true)
}

/// Makes a regular file at least `size` bytes long with every block allocated, and says whether
/// that left anything to sync. After a failure the file has its old length.
pub fn reserve(file: &File, size: u64) -> io::Result<bool> {
    if !are_needed(file, size)? {
        return Ok(false);
    }
    let len = file.metadata()?.len();
    let allocated = match allocate(file, size) {
        Err(rustix::io::Errno::NOTSUP) => append_zeros(file, size),
        result => result.map_err(io::Error::from),
    };
    if allocated.is_err() && size > len {
        // This also frees what was allocated beyond the end. The first error is the one to report.
        let _ = file.set_len(len);
    }
    allocated.map(|()| true)
}

/// Apple's call counts from the end of what is allocated, and `rustix` would ask for the whole size.
#[cfg(target_vendor = "apple")]
fn allocate(file: &File, size: u64) -> rustix::io::Result<()> {
    use std::os::fd::AsRawFd;

    let found = rustix::fs::fstat(file)?;
    let mut store = libc::fstore_t {
        fst_flags: libc::F_ALLOCATEALL,
        fst_posmode: libc::F_PEOFPOSMODE,
        fst_offset: 0,
        fst_length: size.saturating_sub(found.st_size as u64) as i64,
        fst_bytesalloc: 0,
    };
    if store.fst_length == 0 {
        return Ok(());
    }
    // SAFETY: the descriptor is open, and the command takes a pointer to one `fstore_t`.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_PREALLOCATE, &raw mut store) } {
        -1 => Err(rustix::io::Errno::from_io_error(&io::Error::last_os_error())
            .unwrap_or(rustix::io::Errno::IO)),
        _ => rustix::fs::ftruncate(file, size),
    }
}

#[cfg(not(target_vendor = "apple"))]
fn allocate(file: &File, size: u64) -> rustix::io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};

    // The length changes last, so that no other process maps a part that is then taken back.
    #[cfg(target_os = "linux")]
    match fallocate(file, FallocateFlags::KEEP_SIZE, 0, size) {
        Err(rustix::io::Errno::NOTSUP) => {}
        result => {
            return result.and_then(|()| fallocate(file, FallocateFlags::empty(), size - 1, 1));
        }
    }
    fallocate(file, FallocateFlags::empty(), 0, size)
}

/// For file systems that cannot reserve blocks in any other way.
fn append_zeros(file: &File, size: u64) -> io::Result<()> {
    let zeros = vec![0; 1 << 20];
    for at in (file.metadata()?.len()..size).step_by(zeros.len()) {
        file.write_all_at(&zeros[..(size - at).min(zeros.len() as u64) as usize], at)?;
    }
    Ok(())
}
