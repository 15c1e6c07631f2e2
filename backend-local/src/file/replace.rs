//! Giving a file's name to a new pool, in one step.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use mtx_core::{Persist, Result};
use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};

use super::create::unnamed;
use super::name::Name;
use super::{FileOptions, MappedFile, descriptor, folder};

/// Linux keeps a file's further permissions in this attribute.
const ACL: &[u8] = b"system.posix_acl_access";

/// Gives `new` the owner, the permissions and the attributes of `old`.
fn inherit(new: &File, old: &File) -> io::Result<()> {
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

/// A name that is removed when this is dropped.
struct Temporary<'a>(&'a Path);

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.0);
    }
}

impl FileOptions {
    /// Opens the file at `path` as its only user, and lets `format` make a pool from it in a new file of
    /// `size` bytes. That then takes its place, with its owner and permissions. After a crash or an error,
    /// the name has the old file or the whole new one.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("pool");
    /// # drop(mtx_backend_local::open_or_create::<mtx_core::Bytes>(&path, 1 << 20)?);
    /// use mtx_backend_local::FileOptions;
    /// use mtx_core::admin::{AnyPool, Compaction};
    ///
    /// let stats = FileOptions::new().replace(&path, 512, |old, new| {
    ///     AnyPool::open(old)?.compact(new, Compaction::default(), &mut |_| ())
    /// })?;
    /// assert!(stats.size_bytes < 1 << 16);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn replace<T>(
        self,
        path: impl AsRef<Path>,
        size: u64,
        format: impl FnOnce(&mut MappedFile, MappedFile) -> Result<T, io::Error>,
    ) -> Result<T, io::Error> {
        let (given, path) = (Name::new(path.as_ref()), &path.as_ref().canonicalize()?);
        let mut old = self.read_only(false).open(path)?;
        let (found, folder) = (old.file.metadata()?, folder::of(path));
        if !found.is_file() || found.nlink() > 1 {
            let message = match found.is_file() {
                true => {
                    "the file has other names, which would keep the old pool; remove those hard links"
                }
                false => "a device cannot be replaced",
            };
            return Err(io::Error::new(io::ErrorKind::Unsupported, message).into());
        }

        // Only the holder of the old file uses this name, so one that is there was left by a crash.
        let temporary = folder.join(format!(".mtx-{}", found.ino()));
        drop(Temporary(&temporary));
        let (unnamed, _cleanup) = (unnamed::create(folder, 0o600), Temporary(&temporary));
        let named = || {
            OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&temporary)
        };
        let (needs_link, name) = (unnamed.is_some(), Arc::new(OnceLock::new()));
        let new = unnamed.map_or_else(|| descriptor::open(named), Ok)?;
        inherit(&new, &old.file)?;
        let pool = self.fill(&new, size, &name, |new| format(&mut old, new))?;
        if needs_link {
            unnamed::link(&new, &temporary)?;
        }
        old.check_reachable()?;
        fs::rename(&temporary, path)?;
        name.get_or_init(|| given.given());

        // A program of an earlier release may have opened the old file, and be about to lock it.
        match File::open(folder).and_then(|folder| folder.sync_all()) {
            Ok(()) if old.size() >= 8 && old.file.metadata()?.nlink() == 0 => {
                old.file.write_all_at(b"replaced", 0)?
            }
            Ok(()) => {}
            Err(error) => folder::sync(Err(error))?,
        }
        Ok(pool)
    }
}
