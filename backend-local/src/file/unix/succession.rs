//! A new file taking an old one's place.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};

use super::folder;

/// Linux keeps a file's further permissions in this attribute.
const ACL: &[u8] = b"system.posix_acl_access";

/// Gives `new` the owner, the permissions and the attributes of `old`.
pub fn inherit(new: &File, old: &File, _: [&Path; 2]) -> io::Result<()> {
    let (ours, theirs) = (new.metadata()?, old.metadata()?);
    if (ours.uid(), ours.gid()) != (theirs.uid(), theirs.gid()) {
        fchown(new, Some(theirs.uid()), Some(theirs.gid())).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("the file's owner and group cannot be kept: {error}"),
            )
        })?;
    }
    // The folder may have handed it a list that the old file does not have.
    let _ = fremovexattr(new, ACL);
    let (mut names, mut value) = (vec![0_u8; 1 << 16], vec![0_u8; 1 << 16]);
    let len = flistxattr(old, &mut names[..]).unwrap_or(0);
    for name in names[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        let copied = fgetxattr(old, name, &mut value[..])
            .and_then(|len| fsetxattr(new, name, &value[..len], XattrFlags::empty()));
        if name == ACL {
            copied?;
        }
    }
    new.set_permissions(theirs.permissions())
}

/// Where the file that is to replace `old` waits, unless that cannot be replaced.
pub fn waiting_place(old: &File, path: &Path) -> io::Result<PathBuf> {
    let found = old.metadata()?;
    let message = match (found.is_file(), found.nlink()) {
        (false, _) => "a device cannot be replaced",
        (_, 2..) => {
            "the file has other names, which would keep the old pool; remove those hard links"
        }
        _ => return Ok(folder::of(path).join(format!(".mtx-{}", found.ino()))),
    };
    Err(io::Error::new(io::ErrorKind::Unsupported, message))
}

/// Renames `from` to `path`, durably. `holder` has the `old` file there locked.
pub fn take_place<H>(from: &Path, path: &Path, old: File, _holder: H) -> io::Result<()> {
    fs::rename(from, path)?;
    match File::open(folder::of(path)).and_then(|folder| super::sync::all(&folder)) {
        // A program of an earlier release may have opened the old file, and be about to lock it.
        Ok(()) if old.metadata().is_ok_and(|old| old.nlink() == 0 && old.len() >= 8) => {
            old.write_all_at(b"replaced", 0)
        }
        synced => synced.or_else(|error| folder::sync(Err(error))),
    }
}

/// Gives a file the name `path`, unless another has it. It may keep its old name too.
pub fn take_free_place(from: &Path, path: &Path) -> io::Result<()> {
    // Some file systems have no links, and others cannot rename without replacing.
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        if renameat_with(CWD, from, CWD, path, RenameFlags::NOREPLACE).is_ok() {
            return Ok(());
        }
    }
    fs::hard_link(from, path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_free_place_is_taken() {
        let folder = tempfile::tempdir().unwrap();
        let [first, second, place] =
            ["first", "second", "place"].map(|name| folder.path().join(name));
        fs::write(&first, "1").and(fs::write(&second, "2")).unwrap();
        take_free_place(&first, &place).unwrap();
        let refusal = take_free_place(&second, &place).unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&place).unwrap(), b"1");
    }
}
