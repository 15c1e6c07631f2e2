//! Bytes of any length: hashing and comparing them where they lie, or a part at a time.

use core::cmp::Ordering;

use twox_hash::XxHash3_64;

use crate::medium::{Outcome, Source, Window};

/// Checksums take this many bytes at a time, each part seeded with the last one's result. It is the
/// most for which XXH3 needs no state.
pub const PART: usize = 240;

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

#[inline]
pub fn digest(seed: u64, bytes: &[u8]) -> u64 {
    match bytes.len() {
        ..=PART => digest_part(seed, bytes),
        _ => digest_parts(seed, bytes),
    }
}

#[inline(never)] // or each caller gets the code for every length
fn digest_part(seed: u64, bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot_with_seed(seed, &bytes[..bytes.len().min(PART)])
}

#[inline(never)]
fn digest_parts(mut sum: u64, bytes: &[u8]) -> u64 {
    let (whole, rest) = bytes.as_chunks::<PART>();
    for part in whole {
        sum = match cfg!(target_pointer_width = "64") {
            true => XxHash3_64::oneshot_with_seed(sum, part),
            false => digest_part(sum, part),
        };
    }
    if rest.is_empty() { sum } else { digest_part(sum, rest) }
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
