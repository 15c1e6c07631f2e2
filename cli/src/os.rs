//! What the command needs of the system.

use std::fs::File;
use std::io;

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

#[cfg(unix)]
mod unix {
    use std::fs::{self, File, OpenOptions, Permissions};
    use std::io;
    use std::os::fd::AsFd;
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
    use std::path::Path;

    use rustix::event::{PollFd, PollFlags, Timespec, poll};

    /// A standard stream with no buffer.
    pub fn as_file(stream: impl AsFd) -> io::Result<File> {
        stream.as_fd().try_clone_to_owned().map(File::from)
    }

    /// Whether a write to standard output would not wait.
    pub fn output_is_ready() -> bool {
        poll(&mut [PollFd::new(&io::stdout(), PollFlags::OUT)], Some(&Timespec::default())) != Ok(0)
    }

    /// The permissions for a `copy` of `pool` that is no more open to others. If an empty file is there,
    /// it is brought down to them.
    pub fn mode_for(copy: &Path, pool: &Path) -> io::Result<u32> {
        let Ok(pool) = pool.metadata() else { return Ok(0o666) };
        let empty = copy.metadata().ok().filter(|found| found.is_file() && found.len() == 0);
        let folder =
            copy.with_file_name(".").metadata().ok().filter(|folder| folder.mode() & 0o2000 != 0);
        let group = empty
            .as_ref()
            .or(folder.as_ref())
            .map_or(rustix::process::getegid().as_raw(), MetadataExt::gid);
        let mode = pool.mode() & if group == pool.gid() { 0o666 } else { 0o606 } | 0o600;
        if let Some(empty) = empty.filter(|empty| empty.mode() & 0o777 & !mode != 0) {
            fs::set_permissions(copy, Permissions::from_mode(empty.mode() & mode))?;
        }
        Ok(mode)
    }

    pub fn create_new(path: &Path, mode: u32) -> io::Result<File> {
        OpenOptions::new().write(true).create_new(true).mode(mode).open(path)
    }
}

#[cfg(windows)]
mod windows {
    use std::fs::File;
    use std::io::{self, IsTerminal};
    use std::os::windows::io::AsHandle;
    use std::path::Path;

    pub fn as_file(stream: impl AsHandle) -> io::Result<File> {
        stream.as_handle().try_clone_to_owned().map(File::from)
    }

    /// A pipe cannot be asked.
    pub fn output_is_ready() -> bool {
        io::stdout().is_terminal()
    }

    /// A new file has its folder's permissions.
    pub fn mode_for(_: &Path, _: &Path) -> io::Result<u32> {
        Ok(0)
    }

    pub fn create_new(path: &Path, _: u32) -> io::Result<File> {
        File::create_new(path)
    }
}

/// Makes a file durable. On macOS some file systems, such as SMB shares, refuse the full sync.
pub fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        #[cfg(target_vendor = "apple")]
        Err(error)
            if [rustix::io::Errno::NOTSUP, rustix::io::Errno::NOTTY, rustix::io::Errno::INVAL]
                .iter()
                .any(|refusal| error.raw_os_error() == Some(refusal.raw_os_error())) =>
        {
            Ok(rustix::fs::fsync(file)?)
        }
        synced => synced,
    }
}
