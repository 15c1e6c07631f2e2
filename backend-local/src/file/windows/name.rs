//! Keeping a pool's file under its name. Windows can simply refuse to delete or replace it.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Foundation::ERROR_SHARING_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{FILE_SHARE_READ, FILE_SHARE_WRITE};

use super::succession;

#[derive(Debug)]
pub struct Name {
    path: PathBuf,
    /// A handle that lets no one delete the file.
    _pin: Option<File>,
}

impl Name {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), _pin: None }
    }

    pub fn of(_: &File, path: &Path) -> io::Result<Option<Self>> {
        Ok(Some(Self::new(path).given()))
    }

    pub fn given(self) -> Self {
        let pin = OpenOptions::new()
            .read(true)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .open(&self.path);
        Self { _pin: pin.ok(), ..self }
    }

    pub fn check(&self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

/// A file must be closed to be replaced. Meanwhile the open file that waits for its place keeps others out.
pub fn has_successor(file: &File, path: &Path) -> io::Result<bool> {
    let waiting = succession::waiting_place(file, &path.canonicalize().unwrap_or(path.into()))?;
    match OpenOptions::new().read(true).share_mode(0).open(waiting) {
        Err(error) if error.raw_os_error() == Some(ERROR_SHARING_VIOLATION as i32) => Err(
            io::Error::new(io::ErrorKind::ResourceBusy, "the pool is busy: it is being replaced"),
        ),
        _ => Ok(false),
    }
}

/// Only a search of `/proc` asks.
pub fn is_same(_: &Metadata, _: &Metadata) -> bool {
    false
}
