//! Pools in files and DAX devices.

mod access;
mod admission;
mod create;
mod folios;
mod foreign;
mod growth;
mod holders;
mod locks;
mod mapped;
mod mapping;
mod pinner;
mod reader;
mod replace;
mod shared;
#[cfg(unix)]
mod shielded;
mod site;
mod temporary;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::File;
use std::io;
use std::path::Path;

use mtx_core::format::Header;
use mtx_core::{Error, Layout, Options, Pool};

pub use holders::{Holder, holders};
pub use mapped::MappedFile;
pub use os::bus_error::exit_on_bus_error;
pub use reader::FileReader;
pub use shared::SharedFile;
#[cfg(unix)]
pub use shielded::Shielded;

use crate::Method;
use locks::Access;
use os::name::{self, Name};
use os::{descriptor, folder};
#[cfg(unix)]
use unix as os;
#[cfg(windows)]
use windows as os;

/// Opens the map in the file at `path`, or creates a red-black one of `size` bytes if there is no
/// such file or an empty one. The map owns the file until it is dropped.
pub fn open_or_create<L: Layout>(
    path: impl AsRef<Path>,
    size: u64,
) -> mtx_core::Result<Pool<MappedFile, L>, io::Error> {
    FileOptions::new().open_or_create(path, size, Options::default())
}

/// How to open or create a pool's file.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileOptions {
    method: Method,
    read_only: bool,
    prefault: bool,
    size_limit: u64,
    mode: Option<u32>,
}

impl FileOptions {
    /// Writable, with [`Method::Auto`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how writes are made durable. A cache flush on a file that is not DAX survives only a
    /// killed process, and the backend's guarantees say so.
    #[must_use]
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Opens the file for reading only.
    #[must_use]
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Maps every page at once, so that no operation waits for a page fault. Opening then takes
    /// time in proportion to the size. It has effect on Linux only. On a disk the first write to a
    /// page still faults, as that is how the kernel learns that it is dirty.
    #[must_use]
    pub fn prefault(self, prefault: bool) -> Self {
        Self { prefault, ..self }
    }

    /// Lets a full pool enlarge its file, up to `size_limit` bytes, also in the middle of a batch or
    /// a transaction. Without this, updates fail with [`Error::Full`].
    ///
    /// The file doubles, by 256 MiB at most. If the disk has no room for that, it takes a smaller step.
    #[must_use]
    pub fn grow_up_to(self, size_limit: u64) -> Self {
        Self { size_limit, ..self }
    }

    /// Sets the permissions of a new file, before the umask. The default is `0o666`. Windows has
    /// none such.
    #[must_use]
    pub fn mode(self, mode: u32) -> Self {
        Self { mode: Some(mode), ..self }
    }

    /// Opens the map in the file at `path`, or creates one of `size` bytes with `options`, such as
    /// a [`Tree`](mtx_core::Tree), if there is no such file or an empty one. The map owns the file
    /// until it is dropped.
    pub fn open_or_create<L: Layout>(
        self,
        path: impl AsRef<Path>,
        size: u64,
        options: impl Into<Options>,
    ) -> mtx_core::Result<Pool<MappedFile, L>, io::Error> {
        self.open_or_create_with(
            path.as_ref(),
            size,
            |file| Pool::create(file, options),
            Pool::open,
        )
    }

    /// The same with one's own ways to make and open the pool, which may link fewer trees.
    #[doc(hidden)]
    pub fn open_or_create_with<T>(
        self,
        path: &Path,
        size: u64,
        create: impl FnOnce(MappedFile) -> mtx_core::Result<T, io::Error>,
        open: impl FnOnce(MappedFile) -> mtx_core::Result<T, io::Error>,
    ) -> mtx_core::Result<T, io::Error> {
        match self.create(path, size, create) {
            Err(Error::AlreadyExists) => open(self.open(path)?),
            created => created,
        }
    }

    /// Opens a file as its only user, or, if read-only, beside other readers. If it is in use, this
    /// fails at once with [`io::ErrorKind::ResourceBusy`].
    pub fn open(self, path: impl AsRef<Path>) -> io::Result<MappedFile> {
        let file = self.claimed(path.as_ref(), |file| match self.read_only {
            true => locks::claim(file, locks::OWNER, Access::Shared)
                .and_then(|()| locks::claim(file, locks::DATA, Access::Shared)),
            false => locks::claim(file, locks::OWNER, Access::Exclusive),
        })?;
        self.take_up(file, path.as_ref())
    }

    /// Opens a file beside other processes, for a [`SharedPool`](mtx_core::SharedPool). If it has
    /// an only user, this fails at once with [`io::ErrorKind::ResourceBusy`].
    pub fn open_shared(self, path: impl AsRef<Path>) -> io::Result<SharedFile> {
        let file =
            self.claimed(path.as_ref(), |file| locks::claim(file, locks::OWNER, Access::Shared))?;
        SharedFile::new(self.take_up(file, path.as_ref())?)
    }

    /// Reads the header of the pool at `path`. That needs no lock, so the pool may have an owner.
    pub fn header(self, path: impl AsRef<Path>) -> mtx_core::Result<Header, io::Error> {
        let options = self.read_only(true);
        Header::read(&MappedFile::new(options.file(path.as_ref())?, options, None)?)
    }

    /// Opens and locks the file at `path`. Until it is locked, another can [replace](Self::replace) it.
    fn claimed(self, path: &Path, claim: impl Fn(&File) -> io::Result<()>) -> io::Result<File> {
        loop {
            let file = self.file(path)?;
            claim(&file)?;
            if !name::has_successor(&file, path)? {
                return Ok(file);
            }
        }
    }

    /// Maps an existing file. A write is only as durable as what it builds on, and the file may be
    /// a fresh copy, or come from a weaker method, or from a creator that was killed as it named it.
    fn take_up(self, file: File, path: &Path) -> io::Result<MappedFile> {
        let mapped = MappedFile::new(file, self, None)?;
        if let Some(name) = Name::of(&mapped.file, path)? {
            mapped.name.get_or_init(|| name);
        }
        if mapped.reaches_medium() && !self.read_only && mapped.file.metadata()?.is_file() {
            os::sync::data(&mapped.file)?;
            // Not every user of a file may open its folder.
            if let Ok(folder) = File::open(folder::of(path)) {
                folder::sync(Ok(folder))?;
            }
        }
        Ok(mapped)
    }

    fn file(self, path: &Path) -> io::Result<File> {
        descriptor::open(|| os::options(!self.read_only, 0).open(path))
    }
}
