//! Enlarging a mapped file.

use std::io;

use mtx_core::{Grow, Persist};

use super::MappedFile;
use super::mapped::truncated;
use super::os::{self, blocks};

/// A file that grows by itself doubles, until that would add more than this.
const LARGEST_STEP: u64 = 256 << 20;
/// A step that does not fit is halved, down to this.
const SMALLEST_STEP: u64 = 4096;

/// Whether growing by less might work.
fn lacks_room(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, OutOfMemory, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge | OutOfMemory)
}

impl MappedFile {
    /// Grows as a full pool wants it, and says whether the limit allowed that.
    pub(super) fn grow_by_a_step(&mut self) -> io::Result<bool> {
        let size = self.size();
        let mut step = size.min(LARGEST_STEP).min(self.options.size_limit.saturating_sub(size));
        if step == 0 {
            return Ok(false);
        }
        loop {
            match self.grow(size + step) {
                Err(error) if lacks_room(&error) && !self.failed && step > SMALLEST_STEP => {
                    step = (step / 2).next_multiple_of(SMALLEST_STEP);
                }
                grown => return grown.map(|()| true),
            }
        }
    }
}

impl Grow for MappedFile {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        self.writable()?;
        let len = os::length(&self.file)?;
        if !self.file.metadata()?.is_file() {
            return match size <= len {
                true => self.follow(),
                false => {
                    Err(io::Error::new(io::ErrorKind::StorageFull, "the device is not that large"))
                }
            };
        }
        // The file changes only when all else that can fail is done.
        blocks::are_needed(&self.file, size)?;
        if !os::MAPS_BEYOND_END {
            blocks::reserve(&self.file, size)?;
        }
        let map =
            (size > len.max(self.size())).then(|| self.map_again(&self.file, size)).transpose()?;
        if len < self.size() {
            return Err(truncated());
        }
        blocks::reserve(&self.file, size)?;
        // Always, as an earlier attempt may have been killed between enlarging the file and this.
        self.sync_file()?;
        match map {
            Some(map) => self.switch_to(map, size),
            None => self.follow(),
        }
    }
}
