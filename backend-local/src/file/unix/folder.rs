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
    match folder.and_then(|folder| super::sync::all(&folder)) {
        Err(error) if error.raw_os_error().is_some_and(|code| cannot.contains(&code)) => Ok(()),
        synced => synced,
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_not_fatal() {
        let refusal = File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(refusal.raw_os_error(), Some(libc::EINVAL));
        sync(File::open("/proc")).unwrap();
        sync(Err(io::Error::from_raw_os_error(libc::EACCES))).unwrap();
    }

    #[test]
    fn a_failing_disk_is_fatal() {
        for code in [libc::EIO, libc::ENOSPC] {
            sync(Err(io::Error::from_raw_os_error(code))).unwrap_err();
        }
    }
}
