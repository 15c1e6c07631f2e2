//! Bytes of any length: hashing and comparing them where they lie, or a part at a time.

use core::cmp::Ordering;

use super::digest::{PART, digest};
use crate::medium::{Outcome, Source, Window};

/// Some bytes of the medium.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    pub at: u64,
    pub len: usize,
}

/// Bytes that can be read in place, or that must be fetched from the medium.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Near(&'a [u8]),
    Far(Extent),
}

impl<'a> Piece<'a> {
    #[inline(always)]
    pub fn within(window: &Window<'a>, offset: usize, len: usize) -> Self {
        match window.lent(offset as u64, len) {
            Some(bytes) => Self::Near(bytes),
            None => Self::Far(Extent { at: window.start + offset as u64, len }),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Near(bytes) => bytes.len(),
            Self::Far(extent) => extent.len,
        }
    }

    /// Reads it from its byte `from` on, as far as `buffer` has room, and returns that part.
    #[inline]
    pub fn part<'b>(
        self,
        source: &dyn Source,
        from: usize,
        buffer: &'b mut [u8],
    ) -> Outcome<&'b [u8]> {
        let from = from.min(self.len());
        let len = buffer.len().min(self.len() - from);
        let part = &mut buffer[..len];
        match self {
            Self::Near(bytes) => part.copy_from_slice(&bytes[from..][..len]),
            Self::Far(extent) => source.read(extent.at + from as u64, part)?,
        }
        Ok(part)
    }

    #[inline]
    pub fn digest(self, source: &dyn Source, seed: u64) -> Outcome<u64> {
        match self {
            Self::Near(bytes) => Ok(digest(seed, bytes)),
            Self::Far(extent) => extent.digest(source, seed),
        }
    }

    /// How many bytes two pieces have in common at their start, and their order as bytes.
    pub fn common(self, source: &dyn Source, other: Piece<'_>) -> Outcome<(usize, Ordering)> {
        let [ours, theirs] = &mut [[0; 64]; 2];
        let mut from = 0;
        loop {
            let ours = self.part(source, from, ours)?;
            let theirs = other.part(source, from, theirs)?;
            let same = ours.iter().zip(theirs).take_while(|(one, other)| one == other).count();
            from += same;
            if same < 64 {
                return Ok((from, ours.get(same).cmp(&theirs.get(same))));
            }
        }
    }

    #[inline]
    pub fn compare(self, source: &dyn Source, other: Piece<'_>) -> Outcome<Ordering> {
        match (self, other) {
            (Self::Near(ours), Piece::Near(theirs)) => Ok(ours.cmp(theirs)),
            _ => Ok(self.common(source, other)?.1),
        }
    }
}

impl Extent {
    #[inline(never)]
    pub fn digest(self, source: &dyn Source, mut sum: u64) -> Outcome<u64> {
        if let Some(bytes) = source.lend(self.at, self.len) {
            return Ok(digest(sum, bytes));
        }
        let buffer = &mut [0; PART];
        for from in (0..self.len.max(1)).step_by(PART) {
            sum = digest(sum, Piece::Far(self).part(source, from, buffer)?);
        }
        Ok(sum)
    }
}
