//! What a snapshot of a file reads through.

use std::fs::File;
use std::io;
use std::sync::Arc;

use mtx_core::lock::pins;
use mtx_core::{Guarantees, Persist, Snapshots};

use super::MappedFile;
use super::mapped::refused;
use super::mapping::Mapping;
use super::os::{descriptor, fork};
use super::site::Site;
use crate::span::Span;

/// The backend of a snapshot of a [`MappedFile`] or a [`SharedFile`](super::SharedFile).
///
/// It may outlive its pool, and whoever opens that next spares its pages too. It stays with the process that
/// took it: in a forked child, its reads fail.
#[derive(Debug)]
pub struct FileReader {
    span: Span,
    /// The pool's mapping as it was. Sharing it spares a snapshot all page faults.
    _map: Option<Arc<Mapping>>,
    /// It keeps the lock which shows that `holder` lives.
    file: File,
    guarantees: Guarantees,
    table: u64,
    row: usize,
    holder: u64,
    depth: usize,
}

impl Snapshots for MappedFile {
    type Reader = FileReader;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<FileReader>> {
        let file = descriptor::duplicate(&self.file)?;
        let Some(row) = self.claim_row(table, birth, std::process::id().into())? else {
            return Ok(None);
        };
        Ok(Some(FileReader {
            // SAFETY: `_map` keeps the memory, and this span is never written through. Others write only
            // where a snapshot does not read.
            span: unsafe { self.span.alias() },
            _map: self.map.clone(),
            file,
            guarantees: self.guarantees() | Guarantees::READ_ONLY,
            table,
            row,
            holder: self.pinner.id,
            depth: fork::depth(),
        }))
    }
}

impl FileReader {
    /// The parent may release the pin at any time.
    #[inline(always)]
    fn is_forked_copy(&self) -> bool {
        self.depth != fork::depth()
    }
}

#[cold]
fn forked() -> io::Error {
    io::Error::other("the snapshot was taken before a fork, and stays with the parent")
}

impl Persist for FileReader {
    type Error = io::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.span.len() as u64
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.guarantees
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if self.is_forked_copy() {
            return Err(forked());
        }
        self.span.read(offset, buffer).map_err(refused)
    }
    fn write(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn cas(&mut self, _: u64, _: u64, _: u64) -> io::Result<u64> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn persist(&mut self) -> io::Result<()> {
        Ok(())
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.span.prefetch(offset);
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        if self.is_forked_copy() { None } else { self.span.lend(offset, len) }
    }
}

impl Drop for FileReader {
    fn drop(&mut self) {
        if !self.is_forked_copy() {
            // The table was there when the row was claimed, and words in memory cannot fail.
            let site = Site::of_pins(&self.file, &self.span, self.table);
            let _ = site.and_then(|site| pins::release(&site, self.row, self.holder));
        }
    }
}
