//! Byte strings in vectors, for callers that have a heap.

use alloc::vec;
use alloc::vec::Vec;

use super::bytes::{BytesMap, Entry};
use crate::{Persist, Result};

/// A key and its value.
type Pair = (Vec<u8>, Vec<u8>);

impl<P: Persist> Entry<'_, P> {
    /// A copy of the key.
    pub fn key_vec(&self) -> Result<Vec<u8>, P::Error> {
        let mut key = vec![0; self.key_len()];
        self.key(&mut key)?;
        Ok(key)
    }

    /// A copy of the value.
    pub fn value_vec(&self) -> Result<Vec<u8>, P::Error> {
        let mut value = vec![0; self.value_len()];
        self.value(&mut value)?;
        Ok(value)
    }

    /// Copies of the key and the value.
    pub fn to_vecs(&self) -> Result<Pair, P::Error> {
        Ok((self.key_vec()?, self.value_vec()?))
    }
}

impl<P: Persist> BytesMap<P> {
    /// As [`get`](Self::get), with no buffer.
    pub fn get_vec(&self, key: &[u8]) -> Result<Option<Vec<u8>>, P::Error> {
        self.entry(key)?.map(|entry| entry.value_vec()).transpose()
    }

    /// Removes and returns the entry with the least key.
    pub fn pop_first_vec(&mut self) -> Result<Option<Pair>, P::Error> {
        self.pop_first(|entry| entry.to_vecs())
    }

    /// Removes and returns the entry with the greatest key.
    pub fn pop_last_vec(&mut self) -> Result<Option<Pair>, P::Error> {
        self.pop_last(|entry| entry.to_vecs())
    }
}
