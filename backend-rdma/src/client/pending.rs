//! Writes that have not left yet.

use std::collections::BTreeMap;

/// What a write costs in a frame, beside its bytes.
pub const OVERHEAD: usize = 13;

/// Runs of bytes that never overlap, so that they may land in any order.
#[derive(Debug, Default)]
pub struct Pending {
    runs: BTreeMap<u64, Vec<u8>>,
    /// At least the size of the runs in a frame.
    pub weight: usize,
}

impl Pending {
    pub fn add(&mut self, offset: u64, data: &[u8]) {
        self.weight += data.len() + OVERHEAD;
        let end = offset + data.len() as u64;
        let before = self.runs.range(..=offset).next_back();
        let start = before
            .filter(|(start, run)| **start + run.len() as u64 >= offset)
            .map_or(offset, |run| *run.0);
        let mut run = self.runs.remove(&start).unwrap_or_default();
        run.resize(run.len().max((end - start) as usize), 0);
        run[(offset - start) as usize..][..data.len()].copy_from_slice(data);
        while let Some((&next, _)) = self.runs.range(offset..=end).next() {
            let later = self.runs.remove(&next).unwrap_or_default();
            run.extend_from_slice(later.get((end - next) as usize..).unwrap_or_default());
        }
        self.runs.insert(start, run);
    }

    pub fn runs(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.runs.iter().map(|(&offset, run)| (offset, &run[..]))
    }
}
