//! The size of pages, and where each part of a tree lies.

use crate::lock::pins;

/// No page. Page 0 would overlap the header.
pub const NIL: u32 = 0;
/// The two copies of the allocator's state, which lie before the pages.
pub const SPACE_BYTES: u64 = 128;
/// The most room that a commit's first patches get behind those, in each of two places.
const PATCH_BYTES: u64 = 320;
/// It keeps the count of entries below 2^40, which a record relies on.
const MAX_SIZE: u64 = 1 << 44;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Inner,
    Leaf,
}

/// The numbers in which formats differ, as far as the allocator and transactions need them.
#[derive(Clone, Copy)]
pub struct Measures {
    /// A page has 2 to this power bytes.
    pub shift: u8,
    /// Where an inner page and a leaf have their birth.
    pub birth_offsets: [u8; 2],
    /// How many lines a search of a page reads first.
    pub fetched_lines: u8,
    /// How many pages of each level a full tree must be able to replace.
    pub paths: u8,
    /// Whether pools have always kept room for patches, so that every release applies them.
    pub has_patch_room: bool,
    /// The most pages that one value takes beside its leaf.
    pub longest_chain: u32,
}

/// Page n lies at n times the size of a page.
#[derive(Clone, Copy)]
pub struct Shape {
    pub sizes: Measures,
    /// Where the tree's space begins.
    pub start: u64,
    /// The sizes of a fixed-size key and value. Byte strings have none.
    pub fixed: Option<[u32; 2]>,
    pub first: u32,
    /// The size of each of the two places for patches.
    pub patch_bytes: u16,
    /// How many entries a page has on average. It is a hint at how much of a leaf to fetch.
    pub usual_entries: u8,
    snapshots: bool,
}

impl Shape {
    pub fn new(sizes: Measures, start: u64, fixed: Option<[u32; 2]>, snapshots: bool) -> Self {
        let patches = start + SPACE_BYTES;
        let mut end = patches;
        if sizes.has_patch_room || snapshots {
            end += 2 * PATCH_BYTES;
        }
        if snapshots {
            end += 8 * pins::WORDS as u64;
        }
        let first = (end + (1 << sizes.shift) - 1) >> sizes.shift;
        // Where no room was kept, patches use what is left before the first page.
        let patch_bytes = (((first << sizes.shift) - patches) / 2).min(PATCH_BYTES) as u16;
        Self { sizes, start, fixed, first: first as u32, patch_bytes, usual_entries: 0, snapshots }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        1 << self.sizes.shift
    }

    #[inline]
    pub fn at(&self, page: u32) -> u64 {
        u64::from(page) << self.sizes.shift
    }

    /// Where the allocator's state with this seal is. Commits use two places in turn.
    #[inline]
    pub fn space_at(&self, seal: u32) -> u64 {
        self.start + u64::from(seal & 1) * SPACE_BYTES / 2
    }

    /// Likewise for the first patches of the commit with this seal.
    pub fn patches_at(&self, seal: u32) -> u64 {
        self.start + SPACE_BYTES + u64::from(seal & 1) * u64::from(self.patch_bytes)
    }

    /// Where the table of pins is, if the pool has snapshots.
    #[inline]
    pub fn pins(&self) -> Option<u64> {
        let has_them = cfg!(feature = "snapshots") && self.snapshots;
        has_them.then_some(self.start + SPACE_BYTES + 2 * PATCH_BYTES)
    }

    /// The number behind the last page of a pool of `size` bytes.
    #[inline]
    pub fn end(&self, size: u64) -> u32 {
        (size >> self.sizes.shift) as u32
    }

    pub fn max_size(&self) -> u64 {
        self.at(u32::MAX).min(MAX_SIZE)
    }

    /// How many words a chunk of a queue holds, before its link to the next.
    #[inline]
    pub fn chunk_len(&self) -> u32 {
        (self.bytes() / size_of::<u64>()) as u32 - 1
    }
}
