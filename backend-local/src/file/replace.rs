//! Giving a file's name to a new pool, in one step.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use mtx_core::{Persist, Result};

use super::os::name::Name;
use super::os::{self, descriptor, folder, succession, unnamed};
use super::temporary::Temporary;
use super::{FileOptions, MappedFile};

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
        // Only the holder of the old file uses this name, so one that is there was left by a crash.
        let temporary = Temporary(succession::waiting_place(&old.file, path)?);
        let _ = fs::remove_file(&temporary.0);
        let unnamed = unnamed::create(folder::of(path), 0o600);
        let (needs_link, name) = (unnamed.is_some(), Arc::new(OnceLock::new()));
        let new = unnamed.map_or_else(|| temporary.create(0o600), Ok)?;
        succession::inherit(&new, &old.file, [&temporary.0, path])?;
        let pool = self.fill(&new, size, &name, |new| format(&mut old, new))?;
        if needs_link {
            unnamed::link(&new, &temporary.0)?;
        }
        old.check_reachable()?;
        succession::take_place(&temporary.0, path, descriptor::duplicate(&old.file)?, old)?;
        name.get_or_init(|| given.given());
        os::sync::all(&new)?;
        Ok(pool)
    }
}
