//! Syncing a file or a folder.
//!
//! On Apple's systems `fsync` stops at the drive's cache, so the standard library sends `F_FULLFSYNC`. Some
//! file systems refuse that, SMB shares among them. They get `fsync`, and no claim to survive power loss.

use std::fs::File;
use std::io;

pub fn all(file: &File) -> io::Result<()> {
    or_plain(file.sync_all(), file)
}

/// Leaves out what is not needed to read the data again, such as times.
pub fn data(file: &File) -> io::Result<()> {
    or_plain(file.sync_data(), file)
}

/// Elsewhere the first call was `fsync` or as good, and a second is refused in the same way.
fn or_plain(synced: io::Result<()>, file: &File) -> io::Result<()> {
    let refusals = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::EINVAL];
    match synced {
        Err(error) if error.raw_os_error().is_some_and(|code| refusals.contains(&code)) => {
            Ok(rustix::fs::fsync(file)?)
        }
        synced => synced,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_refusal_is_followed_by_a_plain_sync() {
        let file = tempfile::tempfile().unwrap();
        let after = |code| or_plain(Err(io::Error::from_raw_os_error(code)), &file);
        after(libc::ENOTSUP).unwrap();
        after(libc::ENOTTY).unwrap();
        // A second sync would succeed without the pages that the first one lost.
        assert_eq!(after(libc::EIO).unwrap_err().raw_os_error(), Some(libc::EIO));
    }
}
