//! A power cut, and all that it can leave behind.

use std::ops::Range;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::cache::Dirty;
use crate::{LINE, Sim, Tear};

/// A unit that a power cut can leave with more than one value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Doubt {
    /// Its bytes.
    pub bytes: Range<u64>,
    /// How many values. Value 0 is the durable one, and the others follow as they were stored.
    pub values: usize,
    /// Which of them a read last saw.
    pub visible: usize,
    /// Where they are in the cut's buffer.
    start: usize,
}

impl Doubt {
    fn value<'a>(&self, choice: usize, values: &'a [u8]) -> &'a [u8] {
        let len = (self.bytes.end - self.bytes.start) as usize;
        &values[self.start + choice.min(self.values - 1) * len..][..len]
    }
}

/// The images that a power cut can leave: one for each choice of a value for every [`Doubt`].
#[derive(Debug)]
pub struct PowerCut {
    /// What was visible, with an empty cache.
    visible: Sim,
    doubts: Vec<Doubt>,
    values: Vec<u8>,
}

impl Sim {
    /// All that a power cut can leave now. A `persist` that the crash fell into has written back
    /// any part of its lines.
    pub fn power_cut(&self) -> PowerCut {
        let visible = self.restart(self.cache.emptied(), self.config);
        PowerCut::new(visible, &self.cache.lines, self.config.tear)
    }
}

impl PowerCut {
    fn new(visible: Sim, lines: &[Dirty], tear: Tear) -> Self {
        let (mut doubts, mut values) = (Vec::with_capacity(32), Vec::with_capacity(512));
        for line in lines {
            let mut at = 0;
            while at < LINE {
                let (len, start, mut seen) = (tear.unit(at), values.len(), 0);
                let unit = at..at + len;
                at += len;
                let same = |version: &[u8; LINE]| {
                    unit.clone().all(|at| version[at] == line.versions[0][at])
                };
                if line.versions[1..].iter().all(same) {
                    continue;
                }
                for version in &line.versions {
                    let value = &version[unit.clone()];
                    let known = values[start..].chunks(len).position(|known| known == value);
                    seen = known.unwrap_or((values.len() - start) / len);
                    if known.is_none() {
                        values.extend_from_slice(value);
                    }
                }
                let bytes = line.offset + unit.start as u64..line.offset + unit.end as u64;
                doubts.push(Doubt {
                    bytes,
                    values: (values.len() - start) / len,
                    visible: seen,
                    start,
                });
            }
        }
        Self { visible, doubts, values }
    }

    /// The units in doubt. Those of one line are adjacent.
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// How many images there are, or `u64::MAX` if more.
    pub fn images(&self) -> u64 {
        self.doubts.iter().fold(1, |count, doubt| count.saturating_mul(doubt.values as u64))
    }

    /// The memory after a restart, with the value `choices[i]` in doubt `i`. A missing choice is 0.
    pub fn image(&self, choices: &[usize]) -> Sim {
        let mut image = self.visible.clone();
        for (index, doubt) in self.doubts.iter().enumerate() {
            let choice = choices.get(index).copied().unwrap_or(0);
            if choice != doubt.visible {
                let value = doubt.value(choice, &self.values);
                image.store.rest_of_page(doubt.bytes.start)[..value.len()].copy_from_slice(value);
            }
        }
        image
    }

    /// The choices for image number `index`, below [`images`](Self::images).
    pub fn nth(&self, mut index: u64) -> Vec<usize> {
        let digit = |doubt: &Doubt| {
            let choice = index % doubt.values as u64;
            index /= doubt.values as u64;
            choice as usize
        };
        self.doubts.iter().map(digit).collect()
    }

    /// Seeded choices. A uniform draw would almost never leave a line whole, or short of just one
    /// unit, and those are the images that break protocols. So each line draws its kind of fate.
    pub fn sample(&self, seed: u64) -> Vec<usize> {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut choices = Vec::with_capacity(self.doubts.len());
        let line_of = |doubt: &Doubt| doubt.bytes.start / LINE as u64;
        for line in self.doubts.chunk_by(|a, b| line_of(a) == line_of(b)) {
            let (fate, odd) = (rng.random_range(0..8), rng.random_range(0..line.len()));
            choices.extend(line.iter().enumerate().map(|(index, doubt)| match fate {
                0..3 => doubt.visible,
                3..5 => 0,
                5 | 6 if (index == odd) == (fate == 5) => doubt.visible,
                5 | 6 => 0,
                _ => rng.random_range(0..doubt.values),
            }));
        }
        choices
    }
}
