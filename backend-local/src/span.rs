//! Checked access to a range of memory, and the list of its dirty cache lines.

use core::fmt;
use core::ptr::{NonNull, copy_nonoverlapping};

use crate::flush::{Flush, LINE, Line};

/// An epoch that dirties more lines than this writes some back early, which is always allowed.
const DIRTY: usize = if cfg!(target_pointer_width = "64") { 128 } else { 16 };
const CLASSES: usize = DIRTY;

/// Why an access to memory was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum AccessError {
    /// It ends beyond the memory.
    OutOfRange,
    /// A word is not at a multiple of 8, or a region does not start at a multiple of 64.
    Misaligned,
}

impl fmt::Display for AccessError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::OutOfRange => "access beyond the end of the memory",
            Self::Misaligned => "misaligned address",
        })
    }
}

impl core::error::Error for AccessError {}

#[derive(Debug)]
pub(crate) struct Span {
    base: NonNull<u8>,
    len: usize,
    /// The numbers of the lines written since the last drain.
    dirty: [usize; DIRTY],
    count: usize,
    /// For each class of lines, its last entry in `dirty`, or `usize::MAX`.
    recent: [usize; CLASSES],
}

// SAFETY: a span is used like a `&mut [u8]`: writes need `&mut self`. Write-backs and their fence
// are issued together, in `drain`, so no thread ever depends on another's fence.
unsafe impl Send for Span {}
// SAFETY: through `&self` the memory is only read.
unsafe impl Sync for Span {}

impl Span {
    pub const fn empty() -> Self {
        Self {
            base: NonNull::dangling(),
            len: 0,
            dirty: [0; DIRTY],
            count: 0,
            recent: [usize::MAX; CLASSES],
        }
    }

    /// Points the span at other memory, keeping its list of dirty lines.
    ///
    /// # Safety
    ///
    /// `base` is aligned to a line. Every line that `len` bytes from there touch, and every dirty
    /// line, stays valid for reads, and for writes if any are made, until the span is moved again
    /// or dropped. No Rust reference points into them but those that it lends.
    pub unsafe fn point_at(&mut self, base: NonNull<u8>, len: usize) {
        (self.base, self.len) = (base, len);
    }

    /// A second span on the same memory.
    ///
    /// # Safety
    ///
    /// The memory outlives it, and what it reads or lends is not written meanwhile.
    #[cfg(feature = "std")]
    pub unsafe fn alias(&self) -> Self {
        Self { base: self.base, len: self.len, ..Self::empty() }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn at(&self, offset: u64, len: usize) -> Result<NonNull<u8>, AccessError> {
        // Written so that all but one comparison moves out of a caller's loop.
        match self.len.checked_sub(len) {
            // SAFETY: the offset is within the span, or at its end.
            Some(last) if offset <= last as u64 => Ok(unsafe { self.base.add(offset as usize) }),
            _ => Err(AccessError::OutOfRange),
        }
    }

    #[inline(always)]
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), AccessError> {
        let from = self.at(offset, buffer.len())?;
        // SAFETY: `at` checked the range, and `buffer` is a reference, so it lies elsewhere.
        unsafe { copy_nonoverlapping(from.as_ptr(), buffer.as_mut_ptr(), buffer.len()) };
        Ok(())
    }

    #[inline(always)]
    pub fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        let start = self.at(offset, len).ok()?;
        // SAFETY: `at` checked the range. Writing and moving the span need `&mut self`.
        Some(unsafe { core::slice::from_raw_parts(start.as_ptr(), len) })
    }

    #[inline(always)]
    pub fn prefetch(&self, offset: u64) {
        crate::cpu::prefetch(self.base.as_ptr().wrapping_add(offset as usize));
    }

    #[inline(always)]
    pub fn write(
        &mut self,
        offset: u64,
        data: &[u8],
        flush: &mut impl Flush,
    ) -> Result<(), AccessError> {
        let to = self.at(offset, data.len())?;
        // SAFETY: `at` checked the range, and `data` is a reference, so it lies elsewhere.
        unsafe { copy_nonoverlapping(data.as_ptr(), to.as_ptr(), data.len()) };
        if let Some(span) = data.len().checked_sub(1) {
            let (first, last) = (offset as usize / LINE, (offset as usize + span) / LINE);
            self.touch(first, flush);
            if first != last {
                self.touch_all(first + 1, last, flush);
            }
        }
        Ok(())
    }

    pub fn cas(
        &mut self,
        offset: u64,
        expected: u64,
        new: u64,
        flush: &mut impl Flush,
    ) -> Result<u64, AccessError> {
        let word = self.at(offset, 8)?.cast::<u64>();
        if !offset.is_multiple_of(8) {
            return Err(AccessError::Misaligned);
        }
        // SAFETY: the word is in range and aligned. `&mut self` makes the two accesses one, and
        // where the CPU has 8-byte stores a volatile write is one of them.
        let found = unsafe {
            let found = word.read_volatile();
            if found == expected {
                word.write_volatile(new);
            }
            found
        };
        self.touch(offset as usize / LINE, flush);
        Ok(found)
    }

    #[inline(always)]
    fn touch(&mut self, line: usize, flush: &mut impl Flush) {
        if self.recent[line % CLASSES] == line {
            return;
        }
        self.count = self.list(self.count, line);
        if self.count == DIRTY {
            self.spill(flush);
        }
    }

    /// Adds `line` to the first `count` dirty ones, and returns how many there are then.
    #[inline(always)]
    fn list(&mut self, count: usize, line: usize) -> usize {
        // A second write-back of one line waits for the first, so none is listed twice.
        let recent = &mut self.recent[line % CLASSES];
        if *recent == line {
            return count;
        }
        *recent = line;
        self.dirty[count % DIRTY] = line;
        count + 1
    }

    #[inline(never)]
    fn touch_all(&mut self, first: usize, last: usize, flush: &mut impl Flush) {
        if self.count + (last - first) + 1 >= DIRTY {
            return (first..last + 1).for_each(|line| self.touch(line, flush));
        }
        // All fit, so the count can stay in a register.
        let mut count = self.count;
        for line in first..last + 1 {
            count = self.list(count, line);
        }
        self.count = count;
    }

    #[cold]
    #[inline(never)]
    fn spill(&mut self, flush: &mut impl Flush) {
        self.drain(flush);
    }

    /// Writes back the first `len` bytes, dirty or not, and fences. `flush` must not store to them.
    #[cfg(feature = "std")]
    pub fn write_back_start(&self, len: usize, flush: &mut impl Flush) {
        for at in (0..len.min(self.len)).step_by(LINE) {
            // SAFETY: the line is part of the span, and is only flushed.
            flush.write_back(unsafe { Line::new(self.base.add(at)) });
        }
        flush.fence();
    }

    /// Writes every dirty line back, and fences.
    #[inline(always)]
    pub fn drain(&mut self, flush: &mut impl Flush) {
        let base = self.base;
        for &line in &self.dirty[..self.count.min(DIRTY)] {
            self.recent[line % CLASSES] = usize::MAX;
            // SAFETY: the line was written to, so it is part of the span.
            flush.write_back(unsafe { Line::new(base.add(line * LINE)) });
        }
        flush.fence();
        self.count = 0;
    }
}
