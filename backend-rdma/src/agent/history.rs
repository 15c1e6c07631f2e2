//! Where the last writes went, so that a client's cache can outlive other writers.

use std::collections::VecDeque;
use std::ops::Range;

use mtx_core::format::{LOG, STATE_LINE};

/// It changes with every update, so it is always named and never recorded.
pub const FRONT: Range<u64> = LOG.start..STATE_LINE.end;
/// All that it keeps can be named in one frame, beside the bytes that a grant may carry.
const CAPACITY: usize = 4000;
/// Writes that follow each other are joined up to this length.
const LONGEST: u64 = 1 << 18;

/// A moment in the history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark(u64);

#[derive(Debug, Default)]
pub struct History {
    writes: VecDeque<Range<u64>>,
    /// How many came before those.
    forgotten: u64,
}

impl History {
    pub fn now(&self) -> Mark {
        Mark(self.forgotten + self.writes.len() as u64)
    }

    pub fn record(&mut self, range: Range<u64>) {
        if range.is_empty() || FRONT.start <= range.start && range.end <= FRONT.end {
            return;
        }
        if self.writes.len() == CAPACITY {
            self.writes.pop_front();
            self.forgotten += 1;
        }
        self.writes.push_back(range);
    }

    /// Takes it that anything may have been written.
    pub fn forget(&mut self) {
        self.forgotten = self.now().0 + 1;
        self.writes.clear();
    }

    /// What may have changed after `mark`, in order, unless that is too long ago.
    pub fn since(&self, mark: Mark) -> Option<Vec<Range<u64>>> {
        let first = mark.0.checked_sub(self.forgotten)? as usize;
        let mut ranges: Vec<_> = self.writes.range(first..).cloned().chain([FRONT]).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let joins = next.start <= kept.end && next.end - kept.start <= LONGEST;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
        Some(ranges)
    }
}
