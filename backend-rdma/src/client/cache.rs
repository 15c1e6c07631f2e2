//! The client's copy of recently read blocks: direct-mapped, so its size is fixed.

use mtx_core::pieces;

pub const BLOCK: usize = 1024;

#[derive(Debug)]
pub struct Cache {
    /// For each place, the epoch in which it was filled and the block that it holds.
    tags: Vec<(u64, u64)>,
    bytes: Vec<u8>,
    /// Raising this empties the cache.
    epoch: u64,
}

impl Cache {
    /// One of at most `bytes`, for a pool of `size`.
    pub fn new(bytes: usize, size: u64) -> Self {
        let places =
            (bytes / BLOCK).min(size.div_ceil(BLOCK as u64).try_into().unwrap_or(usize::MAX));
        Self { tags: vec![(0, 0); places], bytes: vec![0; places * BLOCK], epoch: 1 }
    }

    pub fn blocks(&self) -> usize {
        self.tags.len()
    }

    pub fn clear(&mut self) {
        self.epoch += 1;
    }

    fn place(&self, block: u64) -> Option<usize> {
        block.checked_rem(self.tags.len() as u64).map(|place| place as usize)
    }

    pub fn get(&mut self, block: u64) -> Option<&mut [u8]> {
        let place = self.place(block).filter(|&place| self.tags[place] == (self.epoch, block))?;
        Some(&mut self.bytes[place * BLOCK..][..BLOCK])
    }

    pub fn fill(&mut self, first: u64, data: &[u8]) {
        for (block, data) in (first..).zip(data.chunks(BLOCK)) {
            if let Some(place) = self.place(block) {
                self.tags[place] = (self.epoch, block);
                self.bytes[place * BLOCK..][..data.len()].copy_from_slice(data);
            }
        }
    }

    /// Drops the blocks that a write has touched.
    pub fn forget(&mut self, offset: u64, len: usize) {
        for (block, ..) in pieces(offset, len, BLOCK) {
            if let Some(place) = self.place(block).filter(|&place| self.tags[place].1 == block) {
                self.tags[place].0 = 0;
            }
        }
    }

    /// Brings the cached blocks up to date with a write.
    pub fn write(&mut self, offset: u64, data: &[u8]) {
        for (block, within, part) in pieces(offset, data.len(), BLOCK) {
            if let Some(cached) = self.get(block) {
                cached[within].copy_from_slice(&data[part]);
            }
        }
    }
}
