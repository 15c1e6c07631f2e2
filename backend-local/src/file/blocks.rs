//! Reserving a file's blocks. A store to a hole on a full disk would be a SIGBUS.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use rustix::fs::{FallocateFlags, fallocate};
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

fn allocate(file: &File, size: u64) -> rustix::io::Result<()> {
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
