//! Creating a pool's file: it gets its name only when it is whole.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use mtx_core::{Error, Persist, Result};

use super::locks::{self, Access};
use super::os::name::Name;
use super::os::{self, blocks, descriptor, folder, succession, unnamed};
use super::temporary::Temporary;
use super::{FileOptions, MappedFile};

impl FileOptions {
    /// Creates a file of `size` bytes with all its blocks reserved, lets `format` make a pool in
    /// it, and only then gives it the name `path`. On a DAX device, `format` gets the first `size` bytes.
    ///
    /// A file that is already there is refused with [`Error::AlreadyExists`], unless it is empty, as
    /// `mkstemp` leaves it. The new file then [takes its place](Self::replace), with its permissions.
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
        if os::is_device(path) {
            shown.get_or_init(|| name);
            return format(self.own(self.file(path)?, size, &shown)?);
        }
        if path.metadata().is_ok_and(|found| found.is_file() && found.len() == 0) {
            // Another program may have filled it before this one has the lock.
            return self.replace(path, size, |old, new| match old.size() {
                0 => format(new),
                _ => Err(Error::AlreadyExists),
            });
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
                let temporary = Temporary::random(folder);
                let file = temporary.create(mode)?;
                let pool = fill(&file)?;
                let named = succession::take_free_place(&temporary.0, path);
                // Windows cannot sync a folder, and this syncs the new name.
                (pool, named.and_then(|()| os::sync::all(&file)))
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
            os::sync::all(file)?;
        }
        let pool = format(self.own(descriptor::duplicate(file)?, size, name)?)?;
        os::sync::all(file)?;
        Ok(pool)
    }
}
