//! The lock's words, on which the agent runs the lock for a client.

use std::cell::Cell;
use std::convert::Infallible;

use mtx_core::lock::{Detector, Words};

pub struct Site<'a> {
    pub words: &'a [Cell<u64>],
    pub is_connected: &'a dyn Fn(u64) -> bool,
}

/// Returns what the word held.
pub fn cas(word: &Cell<u64>, expected: u64, new: u64) -> u64 {
    let found = word.get();
    if found == expected {
        word.set(new);
    }
    found
}

impl Words for Site<'_> {
    type Error = Infallible;

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), Infallible> {
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.get());
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, Infallible> {
        Ok(cas(&self.words[index], expected, new) == expected)
    }
}

impl Detector for Site<'_> {
    fn fence_if_dead(&self, client: u64) -> Result<bool, Infallible> {
        Ok(!(self.is_connected)(client))
    }
}
