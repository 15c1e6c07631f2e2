//! Bytes of any length: hashing and comparing them where they lie, or a piece at a time.

use core::cmp::Ordering;

use twox_hash::XxHash3_64;

use super::shape::Pages;
use crate::engine::Reader;
use crate::entry::Sizes;
use crate::{Layout, Persist, Result};

/// Checksums take this many bytes at a time, each piece seeded with the last one's result. It is
/// the most for which XXH3 needs no state.
pub const PIECE: usize = 240;

/// Some bytes of the medium.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    pub at: u64,
    pub len: usize,
}

/// Bytes that are the caller's, or in the medium.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Given(&'a [u8]),
    Stored(Extent),
}

impl Piece<'_> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Given(bytes) => bytes.len(),
            Self::Stored(extent) => extent.len,
        }
    }
}

#[inline]
pub fn digest(seed: u64, bytes: &[u8]) -> u64 {
    match bytes.len() {
        ..=PIECE => XxHash3_64::oneshot_with_seed(seed, bytes),
        _ => digest_pieces(seed, bytes),
    }
}

#[inline(never)]
fn digest_pieces(seed: u64, bytes: &[u8]) -> u64 {
    bytes.chunks(PIECE).fold(seed, XxHash3_64::oneshot_with_seed)
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// Reads `piece` from its byte `from` on, as far as `buffer` has room, and returns that part.
    #[inline]
    pub fn part<'b>(
        self,
        piece: Piece<'_>,
        from: usize,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], P::Error> {
        let len = piece.len().saturating_sub(from).min(buffer.len());
        match piece {
            Piece::Given(bytes) => {
                buffer[..len].copy_from_slice(&bytes[from.min(bytes.len())..][..len])
            }
            Piece::Stored(extent) => self.read(extent.at + from as u64, &mut buffer[..len])?,
        }
        Ok(&buffer[..len])
    }

    #[inline]
    pub fn digest(self, seed: u64, piece: Piece<'_>) -> Result<u64, P::Error> {
        let bytes = match piece {
            Piece::Given(bytes) => Some(bytes),
            Piece::Stored(extent) => self.medium.lend(extent.at, extent.len),
        };
        bytes.map_or_else(|| self.digest_copies(seed, piece), |bytes| Ok(digest(seed, bytes)))
    }

    #[inline(never)]
    fn digest_copies(self, seed: u64, piece: Piece<'_>) -> Result<u64, P::Error> {
        let mut starts = (0..piece.len().max(1)).step_by(PIECE);
        starts.try_fold(seed, |sum, from| Ok(digest(sum, self.part(piece, from, &mut [0; PIECE])?)))
    }

    /// How many bytes two pieces have in common at their start, and their order as bytes.
    #[inline(never)]
    pub fn common(self, one: Piece<'_>, other: Piece<'_>) -> Result<(usize, Ordering), P::Error> {
        let (mut buffers, mut from) = ([[0; 64]; 2], 0);
        loop {
            let [first, second] = &mut buffers;
            let (first, second) = (self.part(one, from, first)?, self.part(other, from, second)?);
            let same = first.iter().zip(second).take_while(|(a, b)| a == b).count();
            from += same;
            if same < 64 {
                return Ok((from, first.get(same).cmp(&second.get(same))));
            }
        }
    }

    /// Compares `key` with a stored one.
    #[inline]
    pub fn compare(self, key: &L::Key, stored: Extent) -> Result<Ordering, P::Error> {
        if L::FIXED {
            let layout = self.shape.layout;
            return layout
                .with_key(Reader(self.medium), stored.at, |stored| layout.compare(key, stored));
        }
        let key = L::raw(key, None)[0];
        match self.medium.lend(stored.at, stored.len) {
            Some(stored) => Ok(key.cmp(stored)),
            None => Ok(self.common(Piece::Given(key), Piece::Stored(stored))?.1),
        }
    }

    pub fn compare_stored(self, one: Extent, other: Extent) -> Result<Ordering, P::Error> {
        match L::FIXED {
            true => self
                .shape
                .layout
                .with_key(Reader(self.medium), one.at, |one| self.compare(one, other))?,
            false => Ok(self.common(Piece::Stored(one), Piece::Stored(other))?.1),
        }
    }
}
