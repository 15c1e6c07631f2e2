//! Counting cells or pages, to show that each is met exactly once.

use crate::format::checksum;

/// A set of numbers as a count and a sum of hashes. Two sets that agree in both are equal, but for a
/// chance of 2^-64, so no bitmap is needed to show that each is met exactly once.
#[derive(Default, PartialEq)]
pub struct Census {
    pub count: u64,
    sum: u64,
}

impl Census {
    pub fn add(&mut self, number: u32) {
        self.count += 1;
        self.sum = self.sum.wrapping_add(checksum(0, &number.to_le_bytes()));
    }
}
