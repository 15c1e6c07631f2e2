//! Pages of 256 bytes, for entries of up to 16.
//!
//! A leaf is not sorted, and each of its slots has a checksum that also says whether it is taken.
//! So an update writes one slot, and no slot crosses a cache line:
//!
//! ```text
//! 0                  60    68                 128                188    196
//! | slot, slot, slot | birth | slot, slot, slot | slot, slot, slot | bounds | slot, slot, slot |
//! ```
//!
//! An inner page has sorted keys, padded with the last so that a search has no branch, and then its
//! links. Only a link ever changes in place.

use core::borrow::Borrow;
use core::cmp::Ordering;
use core::hint::select_unpredictable;

use bytemuck::pod_read_unaligned;

use super::extent::digest;
use super::link::SHORT_LINK;
use super::shape::{BAD_PAGE, Pages, SMALL_PAGE, page_mask};
use crate::entry::{BAD_ENTRY, Inline, Sizes, inline_sum};
use crate::index::Done;
use crate::{Layout, Persist, Result};

pub type SmallPage = [u8; SMALL_PAGE];

pub const SLOTS: usize = 12;
pub const LEAF_BIRTH: usize = 60;
pub const BOUNDS: usize = 188;
/// The end of an inner page: its number of children, the checksum of that and its keys, its birth.
pub const INNER_WAYS: usize = 243;
pub const INNER_SUM: usize = 244;
pub const INNER_BIRTH: usize = 248;

/// The shape of a layout's small inner pages.
pub trait SmallLayout: Layout {
    /// The most separators.
    const KEYS: usize = {
        let fit = (INNER_WAYS - SHORT_LINK) / (Self::KEY_BYTES + SHORT_LINK);
        if !Self::SMALL {
            1
        } else if fit < 31 {
            fit
        } else {
            31
        }
    };
    /// Where the links begin.
    const CHILDREN: usize = Self::KEYS * Self::KEY_BYTES;
}

impl<L: Layout> SmallLayout for L {}

#[inline(always)]
pub const fn slot_offset(index: usize) -> usize {
    let line = index / 3;
    64 * line + 4 * (line % 2) + 20 * (index % 3)
}

/// What a slot holds. A vacant one has zeros, and its checksum inverted.
#[inline(always)]
pub fn slot_bytes(page: u32, entry: Option<&Inline>) -> [u8; 20] {
    let (mut slot, vacant) = ([0; 20], entry.is_none());
    let entry = entry.unwrap_or(&[0; 16]);
    let sum = inline_sum(0, entry) ^ page_mask(page);
    slot[..16].copy_from_slice(entry);
    slot[16..].copy_from_slice(&if vacant { !sum } else { sum }.to_le_bytes());
    slot
}

/// The checksum of the separator that `bytes` start with.
#[inline(always)]
pub fn small_bound<L: Layout>(bytes: &Inline) -> u32 {
    let mut key = Inline::default();
    key[..L::KEY_BYTES].copy_from_slice(&bytes[..L::KEY_BYTES]);
    inline_sum(0, &key)
}

pub fn inner_sum<L: Layout>(page: u32, bytes: &SmallPage) -> u32 {
    digest(bytes[INNER_WAYS].into(), &bytes[..L::CHILDREN]) as u32 ^ page_mask(page)
}

/// Compares `key` with the one that `bytes` start with.
#[inline(always)]
pub fn compare_small<L: Layout>(key: &L::Key, bytes: &[u8]) -> Ordering {
    key.cmp(L::fixed_key(bytes).borrow())
}

/// A small page's bytes.
#[derive(Clone, Copy)]
pub struct Small<'a> {
    pub page: u32,
    pub bytes: &'a SmallPage,
}

impl Small<'_> {
    /// The child of an inner page under which `key` belongs, how many there are, and its link.
    #[inline(always)]
    pub fn route<L: Layout>(self, key: &L::Key) -> (usize, usize, u64) {
        let passes = |index: usize| {
            let separator = &self.bytes[L::KEY_BYTES * index.min(L::KEYS - 1)..];
            usize::from(compare_small::<L>(key, separator).is_ge())
        };
        let group: usize = (1..=L::KEYS / 4).map(|group| 4 * passes(4 * group - 1)).sum();
        let index = group + passes(group) + passes(group + 1) + passes(group + 2);
        let last = usize::from(self.bytes[INNER_WAYS].wrapping_sub(1)).min(L::KEYS);
        let index = index.min(last);
        (index, last + 1, pod_read_unaligned(&self.bytes[L::CHILDREN + SHORT_LINK * index..][..8]))
    }

    #[inline(always)]
    pub fn entry(self, index: usize) -> Inline {
        pod_read_unaligned(&self.bytes[slot_offset(index)..][..16])
    }

    /// 0 for a sound entry, all ones for a vacant slot, and anything else for damage.
    #[inline(always)]
    fn residue(self, index: usize) -> u32 {
        let sum: u32 = pod_read_unaligned(&self.bytes[slot_offset(index) + 16..][..4]);
        sum ^ page_mask(self.page) ^ inline_sum(0, &self.entry(index))
    }

    /// The sound entry whose key has exactly these bytes.
    #[inline(always)]
    pub fn matching(self, key: &[u8]) -> Option<(usize, Inline)> {
        let equal = |index| u32::from(self.bytes[slot_offset(index)..][..key.len()] == *key);
        let mut candidates = (0..SLOTS).fold(0, |mask, index| mask | equal(index) << index);
        while candidates != 0 {
            let index = candidates.trailing_zeros() as usize % SLOTS;
            if self.residue(index) == 0 {
                return Some((index, self.entry(index)));
            }
            candidates &= candidates - 1;
        }
        None
    }

    /// The slots with a sound entry, and whether all others are vacant.
    #[inline(always)]
    pub fn survey(self) -> (u32, bool) {
        let (mut live, mut damage) = (0, 0);
        for index in 0..SLOTS {
            let residue = self.residue(index);
            live |= u32::from(residue == 0) << index;
            damage |= residue.wrapping_add(1);
        }
        (live, damage <= 1)
    }

    /// Those of the `live` slots whose keys pass `test` when `key` is compared with them.
    #[inline(always)]
    pub fn select<L: Layout>(
        self,
        live: u32,
        key: &L::Key,
        test: impl Fn(Ordering) -> bool,
    ) -> u32 {
        let ours = L::fixed_key(L::raw(key, None)[0]);
        live & (0..SLOTS).fold(0, |mask, index| {
            // A user's `Ord` never sees the bytes of a vacant slot.
            let stored = L::fixed_key(&self.bytes[slot_offset(index)..]);
            let stored = select_unpredictable(live >> index & 1 != 0, stored, ours);
            mask | u32::from(test(key.cmp(stored.borrow()))) << index
        })
    }

    /// Puts the `live` entries in order at the start of `sorted`, and counts them.
    ///
    /// No branch depends on a key. The other slots stand in as copies of the greatest entry, and
    /// each entry's place is the number of those before it.
    #[inline]
    pub fn sort<L: Layout>(self, live: u32, sorted: &mut [Inline; SLOTS]) -> usize {
        if live == 0 {
            return 0;
        }
        let key = |index| L::fixed_key(&self.bytes[slot_offset(index)..]);
        let is_live = |index: usize| live >> index & 1 != 0;
        let exceeds = |a: &L::StoredFixedKey, b: &L::StoredFixedKey| {
            L::Key::cmp(a.borrow(), b.borrow()).is_gt()
        };
        let first = live.trailing_zeros() as usize % SLOTS;
        let (mut greatest, mut top) = (key(first), slot_offset(first));
        for index in 0..SLOTS {
            let next = select_unpredictable(is_live(index), key(index), greatest);
            (greatest, top) = select_unpredictable(
                exceeds(&next, &greatest),
                (next, slot_offset(index)),
                (greatest, top),
            );
        }
        let keys: [_; SLOTS] = core::array::from_fn(|index| {
            select_unpredictable(is_live(index), key(index), greatest)
        });
        let mut places = [0; SLOTS];
        for one in 0..SLOTS {
            for other in one + 1..SLOTS {
                let swapped = usize::from(exceeds(&keys[one], &keys[other]));
                places[one] += swapped;
                places[other] += 1 - swapped;
            }
        }
        for (index, place) in places.into_iter().enumerate() {
            let from = select_unpredictable(is_live(index), slot_offset(index), top);
            sorted[place].copy_from_slice(&self.bytes[from..][..16]);
        }
        live.count_ones() as usize
    }

    #[inline(always)]
    pub fn bounds(self) -> [u32; 2] {
        pod_read_unaligned(&self.bytes[BOUNDS..][..8])
    }
}

impl<'a, P: Persist, L: Layout> Pages<'a, P, L> {
    /// A small page where it lies, or else a `copy` of it, made with one read.
    #[inline(always)]
    pub fn small<'b>(
        self,
        page: u32,
        copy: &'b mut Option<SmallPage>,
    ) -> Result<Small<'b>, P::Error>
    where
        'a: 'b,
    {
        let at = self.shape.at(page);
        match self.medium.lend(at, SMALL_PAGE).and_then(<[u8]>::first_chunk) {
            Some(bytes) => Ok(Small { page, bytes }),
            None => Ok(Small { page, bytes: copy.insert(self.load(at)?) }),
        }
    }

    /// A leaf's entries, less those in the slots `without`, in order. Fails on any damage.
    #[inline]
    pub fn sorted(
        self,
        leaf: u32,
        without: u32,
        sorted: &mut [Inline; SLOTS],
    ) -> Result<usize, P::Error> {
        let copy = &mut None;
        let small = self.small(leaf, copy)?;
        match small.survey() {
            (live, true) => Ok(small.sort::<L>(live & !without, sorted)),
            _ => Err(self.damaged(BAD_ENTRY, leaf)),
        }
    }

    #[inline]
    pub fn small_ways(self, page: u32) -> Result<usize, P::Error> {
        let ways: u8 = self.load(self.shape.at(page) + INNER_WAYS as u64)?;
        Ok(usize::from(ways.wrapping_sub(1)).min(L::KEYS) + 1)
    }

    pub fn verify_small_inner(self, page: u32) -> Done<P> {
        let copy = &mut None;
        let bytes = self.small(page, copy)?.bytes;
        match bytes[INNER_SUM..][..4] == inner_sum::<L>(page, bytes).to_le_bytes() {
            true => Ok(()),
            false => Err(self.damaged(BAD_PAGE, page)),
        }
    }
}
