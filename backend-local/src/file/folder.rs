//! The folder that holds a pool's name.

use std::fs::File;
use std::io;
use std::path::Path;

pub fn of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// Makes the names in an opened folder durable, where this user and this file system can.
pub fn sync(folder: io::Result<File>) -> io::Result<()> {
    use libc::{EACCES, EBADF, EINVAL, EISDIR, ENOSYS, ENOTSUP, ENOTTY, EOPNOTSUPP, EPERM, EROFS};
    let cannot = [EINVAL, ENOTSUP, EOPNOTSUPP, ENOSYS, ENOTTY, EBADF, EISDIR, EROFS, EACCES, EPERM];
    match folder.and_then(|folder| folder.sync_all()) {
        Err(error) if error.raw_os_error().is_some_and(|code| cannot.contains(&code)) => Ok(()),
        synced => synced,
    }
}
