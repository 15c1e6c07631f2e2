//! What the tables have learnt of a pool, kept in its handle from one of their transactions to the next.

/// A small CPU keeps none, as its stack is worth more than the lookups.
const WORDS: usize = if cfg!(target_pointer_width = "64") { 42 } else { 0 };

/// Words that hold for one state of a pool. Every change logs a record, so while the handle has the pool,
/// the log's sequence number tells whether that state is still the present one.
pub struct Notes {
    /// The sequence number in that state. No record has [`u64::MAX`].
    as_of: u64,
    words: [u64; WORDS],
}

impl Notes {
    pub const NONE: Self = Self { as_of: u64::MAX, words: [0; _] };

    #[inline]
    pub fn get(&self, sequence: u64) -> Option<&[u64]> {
        (self.as_of == sequence).then_some(&self.words)
    }

    #[inline]
    pub fn forget(&mut self) {
        self.as_of = Self::NONE.as_of;
    }

    /// Words of another number than it has room for are not kept.
    #[inline]
    pub fn set(&mut self, sequence: u64, words: &[u64]) {
        if words.len() == WORDS {
            self.words.copy_from_slice(words);
            self.as_of = sequence;
        }
    }
}
