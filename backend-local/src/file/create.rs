//! Creating a pool's file: it gets its name only when it is whole.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use mtx_core::{Error, Result};

use super::locks::{self, Access};
use super::name::Name;
use super::{FileOptions, MappedFile, blocks, descriptor, folder};

impl FileOptions {
    /// Creates a file of `size` bytes with all its blocks reserved, lets `format` make a pool in
    /// it, and only then gives it the name `path`. It never replaces a file. On a DAX device,
    /// `format` gets the first `size` bytes.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("pool");
    /// use mtx_backend_local::FileOptions;
    /// use mtx_core::{BytesMap, Tree};
    ///
    /// let mut map = FileOptions::new().create(path, 1 << 20, |file| BytesMap::create(file, Tree::Avl))?;
    /// assert!(!map.insert(b"key", b"value")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn create<T>(
        self,
        path: impl AsRef<Path>,
        size: u64,
        format: impl FnOnce(MappedFile) -> Result<T, io::Error>,
    ) -> Result<T, io::Error> {
        let path = path.as_ref();
        let (name, shown) = (Name::new(path), Arc::new(OnceLock::new()));
        if path.metadata().is_ok_and(|found| found.file_type().is_char_device()) {
            shown.get_or_init(|| name);
            return format(self.own(self.file(path)?, size, &shown)?);
        }
        if path.symlink_metadata().is_ok() {
            return Err(Error::AlreadyExists);
        }

        let folder = folder::of(path);
        let (mode, fill) =
            (self.mode.unwrap_or(0o666), |file: &File| self.fill(file, size, &shown, format));
        let (pool, named) = match unnamed::create(folder, mode) {
            Some(file) => (fill(&file)?, unnamed::link(&file, path)),
            None => {
                let mut builder = tempfile::Builder::new();
                builder.prefix(".mtx-").permissions(Permissions::from_mode(mode));
                descriptor::fill_standard();
                let (file, temporary) = builder.tempfile_in(folder)?.into_parts();
                let pool = fill(&descriptor::lift(file)?)?;
                (pool, temporary.persist_noclobber(path).map_err(|failed| failed.error))
            }
        };
        match named {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(Error::AlreadyExists),
            named => {
                named?;
                shown.get_or_init(|| name.given());
                folder::sync(File::open(folder))?;
                Ok(pool)
            }
        }
    }

    fn own(self, file: File, size: u64, name: &Arc<OnceLock<Name>>) -> io::Result<MappedFile> {
        locks::claim(&file, locks::OWNER, Access::Exclusive)?;
        let mut mapped = MappedFile::new(file, self, Some(size))?;
        mapped.name = Arc::clone(name);
        Ok(mapped)
    }

    /// Has `format` make a pool in a new file, durably. `name` is set once the file has one.
    pub(super) fn fill<T>(
        self,
        file: &File,
        size: u64,
        name: &Arc<OnceLock<Name>>,
        format: impl FnOnce(MappedFile) -> Result<T, io::Error>,
    ) -> Result<T, io::Error> {
        if blocks::reserve(file, size)? {
            file.sync_all()?;
        }
        let pool = format(self.own(descriptor::duplicate(file)?, size, name)?)?;
        file.sync_all()?;
        Ok(pool)
    }
}

/// A file with no name leaves nothing behind when its creator is killed.
#[cfg(target_os = "linux")]
pub(super) mod unnamed {
    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use super::descriptor::{self, in_proc};
    use super::{File, Path, io};

    pub fn create(folder: &Path, mode: u32) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = descriptor::open(|| Ok(open(folder, flags, Mode::from(mode))?.into())).ok()?;
        Path::new(&in_proc(&file)).exists().then_some(file)
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        linkat(CWD, in_proc(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?;
        // Its count of links has changed.
        file.sync_all()
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) mod unnamed {
    use super::{File, Path, io};

    pub fn create(_: &Path, _: u32) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
