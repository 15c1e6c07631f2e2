//! What building gives, and a buffer that turns many small writes into few.

use crate::btree::page::{PIECE, Piece, Separator, digest};
use crate::btree::space::Builder;
use crate::index::Done;
use crate::{Layout, Persist, Result};

/// One new page, or two and the separator between them.
#[derive(Clone, Copy)]
pub struct Built {
    pub first: u32,
    pub second: Option<(Separator, u32)>,
}

/// Bytes on their way to one stretch of the medium, and their digest.
pub struct Output {
    /// `None` if only the digest is wanted.
    at: Option<u64>,
    /// `None` if it is not wanted.
    sum: Option<u64>,
    buffer: [u8; PIECE],
    len: usize,
}

impl Output {
    #[inline]
    pub fn new(at: Option<u64>, digests: bool) -> Self {
        Self { at, sum: digests.then_some(0), buffer: [0; PIECE], len: 0 }
    }
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    /// Appends a word to an output that gets nothing else.
    #[inline]
    pub fn push_word(&mut self, output: &mut Output, word: u64) -> Done<P> {
        if output.len == PIECE {
            self.flush(output)?;
        }
        output.buffer[output.len..][..8].copy_from_slice(&word.to_le_bytes());
        output.len += 8;
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, output: &mut Output, piece: Piece<'_>) -> Done<P> {
        let mut from = 0;
        while from < piece.len() {
            if output.len == PIECE {
                self.flush(output)?;
            }
            let len = self.pages().part(piece, from, &mut output.buffer[output.len..])?.len();
            (from, output.len) = (from + len, output.len + len);
        }
        Ok(())
    }

    /// Writes what is left, and returns the digest of all.
    pub fn flush(&mut self, output: &mut Output) -> Result<u64, P::Error> {
        let bytes = &output.buffer[..core::mem::take(&mut output.len)];
        output.sum = output.sum.map(|sum| digest(sum, bytes));
        if let Some(at) = output.at.as_mut().filter(|_| !bytes.is_empty()) {
            self.journal.stage(*at, bytes)?;
            *at += bytes.len() as u64;
        }
        Ok(output.sum.unwrap_or(0))
    }
}
