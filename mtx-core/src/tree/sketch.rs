//! The writes of the moves that are planned for the next record.
//!
//! Nothing may be written before its record is durable, yet each move is chosen by reading what
//! the ones before it wrote. Reads therefore look here first.

use core::convert::Infallible;

use super::cells::Sink;

/// The densest record, of short rotations, writes fewer words than this.
const WORDS: usize = 28;

pub struct Sketch {
    places: [u64; WORDS],
    words: [u32; WORDS],
    len: usize,
    /// One bit for each class of places that has a write, so that most reads skip the search.
    filter: u64,
}

impl Sketch {
    pub const fn new() -> Self {
        Self { places: [0; WORDS], words: [0; WORDS], len: 0, filter: 0 }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        (self.len, self.filter) = (0, 0);
    }

    #[inline(always)]
    fn class(at: u64) -> u64 {
        1 << ((at as u32).wrapping_mul(0x9e37_79b1) >> 26)
    }

    #[inline(always)]
    pub fn get(&self, at: u64) -> Option<u32> {
        if self.filter & Self::class(at) == 0 {
            return None;
        }
        let index = self.places[..self.len].iter().rposition(|&place| place == at)?;
        Some(self.words[index])
    }
}

impl Sink for Sketch {
    type Error = Infallible;

    #[inline(always)]
    fn word(&mut self, at: u64, word: u32) -> Result<(), Infallible> {
        (self.places[self.len], self.words[self.len]) = (at, word);
        self.len += 1;
        self.filter |= Self::class(at);
        Ok(())
    }

    #[inline(always)]
    fn bytes(&mut self, _: u64, _: &[u8]) -> Result<(), Infallible> {
        Ok(())
    }
}
