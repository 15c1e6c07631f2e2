//! Whether a handle may write, which after a fork depends on what its copies do.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io;

use mtx_core::Persist;
use mtx_core::format::{LOCK_AREA, LOG, STATE_LINE};

use super::folios::Splitter;
use super::locks::{self, Access};
use super::mapped::{MappedFile, Sync, refused};
use super::mapping::Mapping;
use super::os::descriptor;
use super::os::fork::{Lineage, Pass};
use super::pinner::Pinner;
use crate::span::{AccessError, Span};

#[cold]
fn outdated() -> io::Error {
    let message = "another process has written to the pool since a fork: reopen it";
    io::Error::new(io::ErrorKind::ResourceBusy, message)
}

/// Sums up the bytes that every update changes.
fn digest(span: &Span) -> usize {
    let (mut bytes, mut hasher) = ([0; 512], DefaultHasher::new());
    if span.read(LOCK_AREA.end, &mut bytes).is_ok() {
        hasher.write(&bytes);
    }
    hasher.finish() as usize
}

impl MappedFile {
    #[inline(always)]
    pub(super) fn writable(&mut self) -> io::Result<()> {
        if self.pass.is_valid() { Ok(()) } else { self.admit_writes() }
    }

    /// Lets `change` write `len` bytes at `offset`, if this handle may.
    #[inline(always)]
    pub(super) fn store<T>(
        &mut self,
        offset: u64,
        len: usize,
        change: impl FnOnce(&mut Span, &mut Sync) -> Result<T, AccessError>,
    ) -> io::Result<T> {
        if !self.pass.is_valid() {
            return self.store_with_checks(offset, len, change);
        }
        self.split_folios(offset, len);
        change(&mut self.span, &mut self.sync).map_err(refused)
    }

    /// A parent may settle the pool just as its daemon takes it over. So each of its writes to the log
    /// comes wholly before that, or is refused: the daemon finds what a kill could have left.
    #[cold]
    #[inline(never)]
    fn store_with_checks<T>(
        &mut self,
        offset: u64,
        len: usize,
        change: impl FnOnce(&mut Span, &mut Sync) -> Result<T, AccessError>,
    ) -> io::Result<T> {
        self.admit_writes()?;
        self.split_folios(offset, len);
        if !self.lineage.is_contested() || !(LOG.start..STATE_LINE.end).contains(&offset) {
            return change(&mut self.span, &mut self.sync).map_err(refused);
        }
        self.lineage.count_write_to_log();
        locks::during_handover(&self.file, || {
            if self.lineage.is_anothers() {
                return Err(outdated());
            }
            change(&mut self.span, &mut self.sync).map_err(refused)
        })?
    }

    #[inline(always)]
    fn split_folios(&mut self, offset: u64, len: usize) {
        if let Some(splitter) = &mut self.splitter
            && let Some(map) = &self.map
        {
            splitter.before_write(map, offset, len);
        }
    }

    /// Runs before the first write, and after a fork before each one while the pool is contested.
    #[cold]
    #[inline(never)]
    fn admit_writes(&mut self) -> io::Result<()> {
        if self.options.read_only {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        self.check_sound()?;
        let pass = Pass::new();
        if self.lineage.is_anothers() {
            self.take_over()?;
        }
        self.make_ready()?;
        let to_disk = self.map.as_ref().is_some_and(|map| map.is_written_back);
        if to_disk && self.splitter.is_none() && matches!(self.sync, Sync::Kernel { .. }) {
            self.splitter = Splitter::new();
        }
        if !self.lineage.is_contested() {
            self.pass = pass;
        }
        Ok(())
    }

    /// The parent may have dropped its copy, and the lock with it, and so let another writer in.
    fn take_over(&mut self) -> io::Result<()> {
        if self.lineage.was_superseded() {
            return Err(outdated());
        }
        locks::during_handover(&self.file, || {
            locks::claim(&self.file, locks::OWNER, self.ownership)?;
            if self.lineage.missed_writes(digest(&self.span)) {
                locks::release_all(&self.file);
                return Err(outdated());
            }
            self.lineage.take_over();
            Ok(())
        })?
    }

    /// Whether a fork has left this handle with locks that another process may rely on.
    pub(super) fn is_entangled(&self) -> bool {
        self.lineage.is_copy() || self.lineage.is_anothers()
    }

    /// Opens the file anew and gets locks of its own from `claim`, and says whether it could. A
    /// process that has given up its right to the file cannot, and goes on with the shared ones.
    pub(super) fn disentangle(
        &mut self,
        claim: impl FnOnce(&File) -> io::Result<()>,
    ) -> io::Result<bool> {
        self.check_sound()?;
        let reopened = self.options.file(descriptor::in_proc(&self.file).as_ref()).ok();
        let (lineage, apart) = (Lineage::new(reopened.is_some())?, reopened.is_some());
        if let Some(file) = reopened {
            claim(&file)?;
            // The old mapping would keep the old locks alive.
            if let Some(len) = self.map.as_deref().map(Mapping::len) {
                self.switch_to(self.map_again(&file, len as u64)?, self.size())?;
            }
            self.file = file;
            self.pinner = Pinner::new();
        }
        self.lineage = lineage;
        Ok(apart)
    }
}

impl Drop for MappedFile {
    fn drop(&mut self) {
        if !self.lineage.may_unlock() {
            return;
        }
        let owns = !self.options.read_only && matches!(self.ownership, Access::Exclusive);
        if !owns || !self.lineage.has_forked() {
            return locks::release_all(&self.file);
        }
        // After a failure the locks go with the last copy.
        let _ = locks::during_handover(&self.file, || {
            if self.lineage.may_unlock() {
                self.lineage.leave(digest(&self.span));
                locks::release_all(&self.file);
            }
        });
    }
}
