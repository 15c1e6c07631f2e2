//! A database in a file.

use std::io;
use std::path::Path;

use mtx_backend_local::FileOptions;
use mtx_core::admin::Backup;
use mtx_core::{Guarantees, Options, Persist};

use super::Database;
use super::engine::take_snapshot;
use crate::error::{Error, Result};
use crate::file::{growing, open};

impl Database {
    /// Opens the file of tables at `path`, or creates one. It grows by itself. No other process can
    /// open it meanwhile.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_file(path.as_ref(), growing())
    }

    /// As [`open`](Self::open), with your own options. A new file has 256 KiB, and grows only as far as
    /// they allow.
    pub fn open_with(path: impl AsRef<Path>, options: FileOptions) -> Result<Self> {
        Self::open_file(path.as_ref(), options)
    }

    fn open_file(path: &Path, file: FileOptions) -> Result<Self> {
        Ok(Self::new(open(path, file, Options::default().snapshots(true))?, take_snapshot))
    }

    /// Copies the pool to a new file, which appears at `path` only when it is whole and durable. For the
    /// copying, though not for the sync, it takes its turn as a transaction does.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let size = self.stats()?.size_bytes;
        let copy = |file| {
            let mut turn = self.0.write().map_err(|error| match error {
                Error::Pool(error) => error,
                other => io::Error::other(other).into(),
            })?;
            Backup::copy(&Borrowed(turn.pool().backend()), file, &mut |_, _| ())
        };
        FileOptions::new().create(path, size, |file| copy(file)?.finish())?;
        Ok(())
    }
}

/// A backend of any type, to be read.
struct Borrowed<'a>(&'a dyn Persist<Error = io::Error>);

impl Persist for Borrowed<'_> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.0.guarantees() | Guarantees::READ_ONLY
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, buffer)
    }
    fn write(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn cas(&mut self, _: u64, _: u64, _: u64) -> io::Result<u64> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn persist(&mut self) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
}
