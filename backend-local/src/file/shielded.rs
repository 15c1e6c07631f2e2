//! A mapped file whose bad pages are errors, for a server that must outlive them.

use std::cell::RefCell;
use std::ops::Range;
use std::{fmt, io};

use mtx_core::lock::pins;
use mtx_core::{Grow, Guarantees, Persist};

use super::os::bus_error;
use super::site::Site;
use super::{MappedFile, mapping};

#[derive(Debug)]
struct BadPage;

impl fmt::Display for BadPage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "a part of the pool cannot be read or written: {}",
            crate::BAD_PAGE_CAUSES
        )
    }
}

impl std::error::Error for BadPage {}

/// A [`MappedFile`] in which an access fails where it would end in SIGBUS.
///
/// A failed read changes nothing. After a failed write or persist, the pool is as if the writer had been
/// killed: its epoch is in doubt, and no later persist covers it.
#[derive(Debug)]
pub struct Shielded(RefCell<MappedFile>);

impl Shielded {
    /// Installs a handler for SIGBUS, which passes other faults on.
    pub fn new(file: MappedFile) -> io::Result<Self> {
        bus_error::install().map(|()| Self(RefCell::new(file)))
    }

    /// Whether `error` is about one page, so that the others can still be used.
    pub fn is_bad_page(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|cause| cause.is::<BadPage>())
    }

    /// The mapping's addresses, if a network card may write there. A file system that writes pages back
    /// would not learn that the card had changed them.
    pub fn pinnable(&self) -> Option<Range<*mut u8>> {
        let file = self.0.borrow();
        let start = mapping::is_only_memory(&file.file).then(|| file.as_ptr())?;
        Some(start..start.wrapping_add(file.size() as usize))
    }

    /// Pins a snapshot that a client in the process `process` reads, and gives its row.
    pub fn pin(&self, table: u64, birth: u64, process: u64) -> io::Result<Option<usize>> {
        self.shield(false, |file| file.claim_row(table, birth, process))
    }

    /// Undoes [`pin`](Self::pin).
    pub fn unpin(&self, table: u64, row: usize) -> io::Result<()> {
        self.shield(false, |file| {
            pins::release(&Site::of_pins(&file.file, &file.span, table)?, row, file.pinner.id)
        })
    }

    fn shield<T>(
        &self,
        writes: bool,
        access: impl FnOnce(&mut MappedFile) -> io::Result<T>,
    ) -> io::Result<T> {
        let file = &mut *self.0.borrow_mut();
        // SAFETY: the mapping is this handle's, which lends no bytes and is not `Sync`.
        if let Some(result) = unsafe { bus_error::watch(file.addresses(), || access(file)) } {
            return result;
        }
        // The bad page must leave the list of dirty ones, or the next writer's persist would meet it.
        let forgotten = if writes { file.persist() } else { Ok(()) };
        file.renew_mapping().and(forgotten)?;
        Err(io::Error::other(BadPage))
    }
}

impl Persist for Shielded {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.0.borrow().size()
    }
    fn guarantees(&self) -> Guarantees {
        self.0.borrow().guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.shield(false, |file| file.read(offset, buffer))
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.shield(true, |file| file.write(offset, data))
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.shield(true, |file| file.cas(offset, expected, new))
    }
    fn persist(&mut self) -> io::Result<()> {
        self.shield(true, MappedFile::persist)
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        self.0.get_mut().enlarge()
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        self.0.get_mut().keep_growth()
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        self.shield(false, |file| file.release_dead_pins(table))
    }
    fn secure_log(&self) -> io::Result<bool> {
        self.shield(false, |file| file.secure_log())
    }
}

impl Grow for Shielded {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        self.0.get_mut().grow(size)
    }
}
