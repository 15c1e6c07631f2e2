//! The dirty lines: for each, what the medium holds and every state that it has had since.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::LINE;

#[derive(Clone)]
pub struct Dirty {
    pub offset: u64,
    /// The first is durable and the last is visible.
    pub versions: Vec<[u8; LINE]>,
    /// Whether the running process wrote to it. It cannot know of the lines of one that was killed,
    /// so its `persist` leaves those dirty.
    pub ours: bool,
}

#[derive(Clone)]
pub struct Cache {
    pub lines: Vec<Dirty>,
    capacity: usize,
    rng: SmallRng,
    /// Emptied `versions`, kept to save allocations.
    spare: Vec<Vec<[u8; LINE]>>,
}

impl Cache {
    pub fn new(capacity: usize, seed: u64) -> Self {
        let rng = SmallRng::seed_from_u64(seed);
        Self { lines: Vec::new(), capacity: capacity.max(1), rng, spare: Vec::new() }
    }

    pub fn emptied(&self) -> Self {
        Self {
            lines: Vec::new(),
            capacity: self.capacity,
            rng: self.rng.clone(),
            spare: Vec::new(),
        }
    }

    /// Notes that a line goes from `old` to `new`. Returns the line that was evicted for it.
    pub fn store(&mut self, offset: u64, old: &[u8; LINE], new: &[u8; LINE]) -> Option<u64> {
        if let Some(line) = self.lines.iter_mut().rfind(|line| line.offset == offset) {
            if old != new {
                line.versions.push(*new);
            }
            line.ours = true;
            return None;
        }
        if old == new {
            return None;
        }
        let evicted = (self.lines.len() == self.capacity)
            .then(|| self.lines.swap_remove(self.rng.random_range(0..self.capacity)).offset);
        let mut versions = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(8));
        versions.extend([*old, *new]);
        self.lines.push(Dirty { offset, versions, ours: true });
        evicted
    }

    /// Makes this process's lines durable, and counts them.
    pub fn write_back(&mut self) -> usize {
        let before = self.lines.len();
        for mut line in self.lines.extract_if(.., |line| line.ours) {
            line.versions.clear();
            self.spare.push(line.versions);
        }
        before - self.lines.len()
    }
}
