//! What to read when the cache misses.

use std::io;
use std::ops::Range;

use super::cache::{BLOCK, Cache};
use super::link::{Link, MAX_READS};
use crate::Fabric;
use crate::wire::MAX_DATA;

const MOST: u64 = (MAX_DATA / BLOCK) as u64;
/// The least blocks that a miss fetches of a B+-tree. They cost little more than one.
const LEAST: u64 = 4;

#[derive(Debug, Default)]
pub struct Fetcher {
    /// The size of a page as a power of two, once the header has told. A binary tree has 0.
    pub page_shift: Option<u8>,
    /// The first blocks of pages that will be read soon, oldest first.
    pub hints: Vec<u64>,
    /// The block after the last miss's, and how many that miss fetched.
    streak: (u64, u64),
}

impl Fetcher {
    pub fn for_pages(page_shift: Option<u8>) -> Self {
        Self { page_shift, ..Self::default() }
    }

    /// The blocks of a page, or 0.
    fn page(&self) -> u64 {
        let shift = self.page_shift.filter(|&shift| shift > 0);
        shift.map_or(0, |shift| ((1 << shift.min(32)) / BLOCK as u64).clamp(1, MOST))
    }

    /// Only the start of a page counts. Other hints are about lines of a CPU's cache.
    pub fn hint(&mut self, offset: u64, cache: &mut Cache) {
        if self.page() == 0 || offset.trailing_zeros() < self.page_shift.unwrap_or(0).into() {
            return;
        }
        let first = offset / BLOCK as u64;
        if cache.get(first).is_none() && !self.hints.contains(&first) {
            if self.hints.len() + 1 == MAX_READS {
                self.hints.remove(0);
            }
            self.hints.push(first);
        }
    }

    /// The runs of blocks to read for `block`, whose own is the last: its page, or while misses run on
    /// in order, as in a long value, twice as much as before.
    fn choose(&mut self, block: u64, most: u64, several: bool) -> Vec<Range<u64>> {
        let page = self.page();
        let unit = if page == 0 { 1 } else { page.max(LEAST).min(most) };
        let (first, blocks) = match block == self.streak.0 {
            true => (block, (2 * self.streak.1).clamp(unit, most)),
            false => (block - block % unit, unit),
        };
        self.streak = (first + blocks, blocks);
        let own = first..first + blocks;
        let hints = self.hints.drain(..).filter(|hint| several && !own.contains(hint));
        let mut runs: Vec<_> = hints
            .take(((most - blocks) / page.max(1)) as usize)
            .map(|hint| hint..hint + page)
            .collect();
        runs.push(own);
        runs
    }

    /// Brings `block` into the cache, and in the same round trip what else is likely to be read.
    pub fn fetch<F: Fabric>(
        &mut self,
        block: u64,
        size: u64,
        link: &mut Link<F>,
        cache: &mut Cache,
    ) -> io::Result<()> {
        let runs = self.choose(block, MOST.min(cache.blocks() as u64), link.chains);
        match fill(&runs, size, link, cache) {
            // The agent may have failed at a page that is not needed.
            Err(_) if link.usable().is_ok() => {
                fill(std::slice::from_ref(&(block..block + 1)), size, link, cache)
            }
            filled => filled,
        }
    }
}

fn fill<F: Fabric>(
    runs: &[Range<u64>],
    size: u64,
    link: &mut Link<F>,
    cache: &mut Cache,
) -> io::Result<()> {
    let at = |block: u64| block.saturating_mul(BLOCK as u64).min(size);
    let places: Vec<_> =
        runs.iter().map(|run| (at(run.start), (at(run.end) - at(run.start)) as usize)).collect();
    let data = link.gather(&places)?;
    let mut rest = &data[..];
    for (run, (_, len)) in runs.iter().zip(places) {
        cache.fill(run.start, rest.split_off(..len).unwrap_or_default());
    }
    Ok(())
}
