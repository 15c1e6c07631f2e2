//! A user's names for regions of memory.

use std::ops::Range;
use std::sync::Arc;

/// Bytes that lie across more regions than this are described by the first few.
const LISTED: usize = 4;

#[derive(Clone, PartialEq)]
struct Region {
    name: String,
    bytes: Range<u64>,
    /// 0 unless it is an array.
    item_bytes: u64,
}

impl Region {
    fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    fn contains(&self, bytes: &Range<u64>) -> bool {
        self.bytes.start <= bytes.start && bytes.end <= self.bytes.end
    }

    fn overlaps(&self, bytes: &Range<u64>) -> bool {
        self.bytes.start < bytes.end && bytes.start < self.bytes.end
    }

    /// Names the part of `bytes` that lies in this region.
    fn describe(&self, bytes: &Range<u64>) -> String {
        let start = bytes.start.max(self.bytes.start) - self.bytes.start;
        let end = bytes.end.min(self.bytes.end) - self.bytes.start;
        if self.item_bytes == 0 {
            return part(&self.name, start..end, self.len());
        }
        let first = start / self.item_bytes;
        let last = (end - 1) / self.item_bytes;
        let skipped = first * self.item_bytes;
        let name = match first == last {
            true => format!("{}[{first}]", self.name),
            false => format!("{}[{first}..{}]", self.name, last + 1),
        };
        let len = (last + 1 - first).saturating_mul(self.item_bytes);
        part(&name, start - skipped..end - skipped, len)
    }
}

/// Names `bytes` of something that is `len` bytes long.
fn part(name: &str, bytes: Range<u64>, len: u64) -> String {
    if bytes == (0..len) { name.to_owned() } else { format!("bytes {bytes:?} of {name}") }
}

/// Shared, since every crash image has them.
#[derive(Clone, Default)]
pub struct Names(Option<Arc<Vec<Region>>>);

impl Names {
    pub fn add(&mut self, name: &str, bytes: Range<u64>, item_bytes: u64) {
        if bytes.is_empty() {
            return;
        }
        let region = Region { name: name.to_owned(), bytes, item_bytes };
        let regions = self.0.get_or_insert_default();
        let order = |region: &Region| (region.bytes.start, region.bytes.end);
        match regions.binary_search_by_key(&order(&region), order) {
            // Each life may give the same names again, which should copy nothing.
            Ok(at) if regions[at] == region => {}
            Ok(at) => Arc::make_mut(regions)[at] = region,
            Err(at) => Arc::make_mut(regions).insert(at, region),
        }
    }

    /// Names `bytes` by the smallest region that holds them all, or else by each that holds some.
    pub fn describe(&self, bytes: &Range<u64>) -> Option<String> {
        let regions = self.0.as_deref()?.iter();
        let touched: Vec<_> = regions.filter(|region| region.overlaps(bytes)).collect();
        if touched.is_empty() || bytes.is_empty() {
            return None;
        }
        let around = touched.iter().filter(|region| region.contains(bytes));
        if let Some(region) = around.min_by_key(|region| region.len()) {
            return Some(region.describe(bytes));
        }
        let mut names: Vec<_> =
            touched.iter().take(LISTED).map(|region| region.describe(bytes)).collect();
        if touched.len() > LISTED {
            names.push("...".into());
        }
        Some(format!("bytes {bytes:?} ({})", names.join(", ")))
    }
}
