//! A buffer that turns many small writes into few.
//!
//! Reading a page borrows the medium, and writing needs it back. So whoever copies from a page fills the
//! buffer until it is full, lets go of the page, drains the buffer, and goes back to the page.

use bytemuck::bytes_of;

use super::page::{ITEM_HEADER, Item, UNIT};
use crate::btree::page::{Extent, PART, Piece, digest};
use crate::engine::Logger;
use crate::medium::{Done, Outcome, Source};

/// How many bytes are written at a time: whole parts of a checksum.
const BATCH: usize = if cfg!(target_pointer_width = "64") { 4 * PART } else { PART };

/// Bytes on their way to one stretch of the medium. It is full with one word more than it drains. So it
/// can insert a word in the very stretch that it is filled from.
pub struct Output {
    at: u64,
    /// The digest of all that was drained, if that is wanted.
    sum: Option<u64>,
    /// How many of the coming bytes the medium has already.
    pub unchanged: usize,
    len: usize,
    buffer: [u8; BATCH + UNIT],
}

impl Output {
    #[inline]
    pub fn new(at: u64) -> Self {
        Self { at, sum: None, unchanged: 0, len: 0, buffer: [0; _] }
    }

    #[inline]
    pub fn digesting(at: u64) -> Self {
        Self { at, sum: Some(0), unchanged: 0, len: 0, buffer: [0; _] }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len > BATCH
    }

    /// The rest of the buffer. What is put there counts after [`filled`](Self::filled).
    #[inline]
    pub fn room(&mut self) -> &mut [u8] {
        &mut self.buffer[self.len..]
    }

    #[inline]
    pub fn filled(&mut self, len: usize) {
        self.len += len;
    }

    /// Appends a word. It must not be full.
    #[inline]
    pub fn push_word(&mut self, word: u64) {
        self.room()[..UNIT].copy_from_slice(&word.to_le_bytes());
        self.len += UNIT;
    }

    /// Appends an item from its byte `from` on, as far as there is room. Returns how far that is.
    #[inline(always)]
    pub fn push_item(
        &mut self,
        source: &dyn Source,
        item: &Item<'_>,
        from: usize,
    ) -> Outcome<usize> {
        if let (0, Some(whole)) = (from, item.whole)
            && let Some(room) = self.room().get_mut(..whole.len())
        {
            room.copy_from_slice(whole);
            self.len += whole.len();
            return Ok(whole.len());
        }
        let size = item.size();
        let (0, Piece::Near(key), Piece::Near(payload), Some(room)) =
            (from, item.key, item.payload, self.room().get_mut(..size))
        else {
            return self.push_parts(source, item, from);
        };
        room[size - UNIT..].fill(0);
        let (header, rest) = room.split_at_mut(ITEM_HEADER);
        let (stored_key, rest) = rest.split_at_mut(key.len());
        header.copy_from_slice(bytes_of(&item.header));
        stored_key.copy_from_slice(key);
        rest[..payload.len()].copy_from_slice(payload);
        self.len += size;
        Ok(size)
    }

    #[inline(never)]
    fn push_parts(
        &mut self,
        source: &dyn Source,
        item: &Item<'_>,
        mut from: usize,
    ) -> Outcome<usize> {
        let padding = item.size() - ITEM_HEADER - item.key.len() - item.payload.len();
        let padding = Piece::Near(&[0; UNIT][..padding]);
        let mut start = 0;
        for piece in [Piece::Near(bytes_of(&item.header)), item.key, item.payload, padding] {
            if (start..start + piece.len()).contains(&from) {
                let len = piece.part(source, from - start, self.room())?.len();
                self.len += len;
                from += len;
            }
            start += piece.len();
        }
        Ok(from)
    }

    /// Appends an item that borrows nothing of the medium.
    #[inline]
    pub fn write_item(&mut self, logger: &mut Logger<'_>, item: &Item<'_>) -> Done {
        let mut done = 0;
        while done < item.size() {
            self.drain(logger)?;
            done = self.push_item(&logger.medium, item, done)?;
        }
        Ok(())
    }

    pub fn write_word(&mut self, logger: &mut Logger<'_>, word: u64) -> Done {
        self.drain(logger)?;
        self.push_word(word);
        Ok(())
    }

    /// Appends whole words of the medium.
    pub fn write_extent(&mut self, logger: &mut Logger<'_>, extent: Extent) -> Done {
        let mut done = 0;
        while done < extent.len {
            self.drain(logger)?;
            let len = Piece::Far(extent).part(&logger.medium, done, self.room())?.len();
            self.len += len;
            done += len;
        }
        Ok(())
    }

    /// Makes room if it is full.
    #[inline]
    pub fn drain(&mut self, logger: &mut Logger<'_>) -> Done {
        if self.is_full() {
            self.write(logger, BATCH)?;
            self.buffer.copy_within(BATCH.., 0);
            self.len -= BATCH;
        }
        Ok(())
    }

    /// Writes what is left, and returns the digest of all.
    pub fn finish(&mut self, logger: &mut Logger<'_>) -> Outcome<u64> {
        self.write(logger, self.len)?;
        self.len = 0;
        Ok(self.sum.unwrap_or(0))
    }

    /// Goes on at another place, once it is finished.
    #[inline]
    pub fn restart(&mut self, at: u64, digests: bool) {
        self.at = at;
        self.sum = digests.then_some(0);
    }

    fn write(&mut self, logger: &mut Logger<'_>, len: usize) -> Done {
        let bytes = &self.buffer[..len];
        self.sum = self.sum.map(|sum| digest(sum, bytes));
        let skipped = self.unchanged.min(len);
        if skipped < len {
            logger.stage(self.at + skipped as u64, &bytes[skipped..])?;
        }
        self.unchanged -= skipped;
        self.at += len as u64;
        Ok(())
    }
}
