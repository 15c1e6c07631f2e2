//! Keeping a small update from writing megabytes.
//!
//! Linux caches a file in *folios* of up to 2 MiB, and a store through a mapping makes a whole one dirty.
//! `MADV_COLD` on a part of a clean folio splits it into pages, so each page gets that advice before an
//! epoch first writes to it. `MADV_RANDOM` would keep folios small too, but it turns read-ahead off, and
//! does nothing about those that another program has brought in.

use std::fmt;

use super::mapping::{self, Mapping};

/// Pages that are this many apart share a stamp. A wrong stamp only leaves a folio whole for one epoch.
const STAMPS: usize = 1 << 20;

pub struct Splitter {
    /// For each page, the epoch in which it was last written.
    stamps: Box<[u8]>,
    /// Never 0, which stands for a page that was not written yet.
    epoch: u8,
    page_shift: u32,
}

impl Splitter {
    /// `None` on a system that has no folios.
    pub fn new() -> Option<Self> {
        let page_shift = mapping::splittable_page()?.ilog2();
        Some(Self { stamps: vec![0; STAMPS].into(), epoch: 1, page_shift })
    }

    #[inline(never)]
    pub fn before_write(&mut self, map: &Mapping, offset: u64, len: usize) {
        let end = offset.saturating_add(len as u64);
        if len == 0 || end > map.len() as u64 {
            return;
        }
        for page in offset as usize >> self.page_shift..=(end as usize - 1) >> self.page_shift {
            let stamp = &mut self.stamps[page % STAMPS];
            if *stamp != self.epoch {
                *stamp = self.epoch;
                mapping::split_folio(map, page << self.page_shift);
            }
        }
    }

    pub fn end_epoch(&mut self) {
        self.epoch = self.epoch.checked_add(1).unwrap_or(1);
    }
}

impl fmt::Debug for Splitter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Splitter").finish_non_exhaustive()
    }
}
