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

use bytemuck::{Zeroable, pod_read_unaligned};

use super::extent::digest;
use super::link::{SHORT_LINK, follow_short};
use super::shape::{BAD_PAGE, Pages, SMALL_PAGE, page_mask};
use crate::entry::{BAD_ENTRY, Inline, Sizes, inline_sum};
use crate::index::Done;
use crate::{Layout, Persist, Result};

pub type SmallPage = [u8; SMALL_PAGE];

pub const SLOTS: usize = 12;
/// Room for a leaf's entries in order. Its length spares the checks of an index.
pub type Sorted = [Inline; 16];
pub const LEAF_BIRTH: usize = 60;
pub const BOUNDS: usize = 188;
/// The end of an inner page: its number of children, the checksum of that and its keys, its birth.
pub const INNER_WAYS: usize = 243;
pub const INNER_SUM: usize = 244;
pub const INNER_BIRTH: usize = 248;

/// The shape of a layout's small inner pages.
pub trait SmallLayout: Layout {
    /// The most separators.
    #[inline(always)]
    fn keys(self) -> usize {
        ((INNER_WAYS - SHORT_LINK) / (self.key_bytes() + SHORT_LINK)).clamp(1, 31)
    }

    /// Where the links begin. No page's number then crosses a line, so none can be zeroed in part.
    #[inline(always)]
    fn children(self) -> usize {
        INNER_WAYS - SHORT_LINK * (self.keys() + 1)
    }
}

impl<L: Layout> SmallLayout for L {}

#[inline(always)]
pub fn slot_offset(index: usize) -> usize {
    const OFFSETS: [u8; 16] = [0, 20, 40, 68, 88, 108, 128, 148, 168, 196, 216, 236, 0, 0, 0, 0];
    OFFSETS[index % 16].min(236).into()
}

/// Runs a block for each slot. Compilers keep such a loop, and its arithmetic on offsets costs as
/// much as its work. A small CPU gains more from short code.
macro_rules! each_slot {
    ($index:ident => $body:expr) => {
        #[cfg(target_pointer_width = "64")]
        each_slot!($index => $body; 0 1 2 3 4 5 6 7 8 9 10 11);
        #[cfg(not(target_pointer_width = "64"))]
        for $index in 0..SLOTS {
            $body;
        }
    };
    ($index:ident => $body:expr; $($number:literal)*) => {
        $({
            let $index: usize = $number;
            $body;
        })*
    };
}

/// An entry's checksum is never 0, which marks a vacant slot.
#[inline(always)]
fn slot_sum(entry: &Inline) -> u32 {
    inline_sum(0, entry).max(1)
}

/// What a slot holds.
#[inline(always)]
pub fn slot_bytes(page: u32, entry: Option<&Inline>) -> [u8; 20] {
    let mut slot = [0; 20];
    slot[..16].copy_from_slice(entry.unwrap_or(&[0; 16]));
    slot[16..].copy_from_slice(&(entry.map_or(0, slot_sum) ^ page_mask(page)).to_le_bytes());
    slot
}

/// The checksum of the separator that `bytes` start with.
#[inline(always)]
pub fn small_bound(layout: impl Layout, bytes: &Inline) -> u32 {
    let mut key = Inline::default();
    key[..layout.key_bytes()].copy_from_slice(&bytes[..layout.key_bytes()]);
    inline_sum(0, &key)
}

pub fn inner_sum(layout: impl Layout, page: u32, bytes: &SmallPage) -> u32 {
    digest(bytes[INNER_WAYS].into(), &bytes[..layout.children()]) as u32 ^ page_mask(page)
}

/// A small page's bytes.
#[derive(Clone, Copy)]
pub struct Small<'a, L> {
    layout: L,
    pub page: u32,
    pub bytes: &'a SmallPage,
}

impl<L: Layout> Small<'_, L> {
    /// The child of an inner page under which `key` belongs, how many there are, and its link.
    #[inline(always)]
    pub fn route(self, key: &L::Key) -> (usize, usize, u64) {
        let passes = |index: usize| {
            let separator =
                &self.bytes[self.layout.key_bytes() * index.min(self.layout.keys() - 1)..];
            usize::from(self.layout.compare_small(key, separator).is_ge())
        };
        let group =
            4 * (1..self.layout.keys() / 4 + 1).map(|group| passes(4 * group - 1)).sum::<usize>();
        let index = group + passes(group) + passes(group + 1) + passes(group + 2);
        let last = usize::from(self.bytes[INNER_WAYS].wrapping_sub(1)).min(self.layout.keys());
        let index = index.min(last);
        (
            index,
            last + 1,
            pod_read_unaligned(&self.bytes[self.layout.children() + SHORT_LINK * index..][..8]),
        )
    }

    #[inline(always)]
    pub fn link(self, at: usize) -> Option<u32> {
        follow_short(u64::from_le_bytes(*self.bytes.get(at..)?.first_chunk()?))
    }

    #[inline(always)]
    pub fn entry(self, index: usize) -> Inline {
        pod_read_unaligned(&self.bytes[slot_offset(index)..][..16])
    }

    #[inline(always)]
    fn sum(self, index: usize) -> u32 {
        pod_read_unaligned::<u32>(&self.bytes[slot_offset(index) + 16..][..4])
            ^ page_mask(self.page)
    }

    #[inline(always)]
    pub fn key(self, index: usize) -> L::StoredFixedKey {
        L::fixed_key(&self.bytes[slot_offset(index)..])
    }

    /// One bit for each slot that is not vacant, and their number.
    #[inline(always)]
    pub fn live(self) -> (u32, usize) {
        let (mut live, mut count) = (0, 0);
        each_slot!(index => {
            let taken = self.sum(SLOTS - 1 - index) != 0;
            (live, count) = (2 * live + u32::from(taken), count + usize::from(taken));
        });
        (live, count)
    }

    /// Whether every slot is vacant or has a sound entry.
    #[inline(always)]
    pub fn is_sound(self) -> bool {
        let mut damage = 0;
        each_slot!(index => damage |= self.sum(index).min(self.sum(index) ^ slot_sum(&self.entry(index))));
        damage == 0
    }

    /// The first of the `slots` that has a sound entry.
    #[inline(always)]
    pub fn first_sound(self, mut slots: u32) -> Option<(usize, Inline)> {
        while slots != 0 {
            let index = slots.trailing_zeros() as usize;
            if self.sum(index) == slot_sum(&self.entry(index)) {
                return Some((index, self.entry(index)));
            }
            slots &= slots - 1;
        }
        None
    }

    /// A damaged slot that has the bytes of `key`, or whose checksum shows that it had. An entry that is all
    /// zeros may have been any, or none.
    pub fn damaged_slot(self, key: &[u8]) -> Option<usize> {
        (0..SLOTS).find(|&index| {
            let (stored, sum) = (self.entry(index), self.sum(index));
            let mut ours = stored;
            ours[..key.len()].copy_from_slice(key);
            let damaged = sum != 0 && sum != slot_sum(&stored);
            damaged && (sum == slot_sum(&ours) || ours == stored && stored != Inline::default())
        })
    }

    /// The slots whose keys have the bytes of `key`.
    #[inline(always)]
    pub fn matching(self, key: &L::Key) -> u32 {
        let (key, mut slots) = (&L::raw(key, None)[0][..self.layout.key_bytes()], 0);
        each_slot!(index => slots = 2 * slots + u32::from(self.bytes[slot_offset(SLOTS - 1 - index)..][..self.layout.key_bytes()] == *key));
        slots
    }

    /// Those of the `live` slots whose keys pass `test` when `key` is compared with them.
    #[inline(always)]
    pub fn select(self, live: u32, key: &L::Key, test: impl Fn(Ordering) -> bool) -> u32 {
        let (mut padded, len) = (Inline::default(), self.layout.key_bytes());
        padded[..len].copy_from_slice(&L::raw(key, None)[0][..len]);
        let (ours, mut slots) = (L::fixed_key(&padded), 0);
        each_slot!(index => {
            // A user's `Ord` never sees the bytes of a vacant slot.
            let index = SLOTS - 1 - index;
            let stored = select_unpredictable(self.sum(index) != 0, self.key(index), ours);
            slots = 2 * slots + u32::from(test(self.layout.compare(key, stored.borrow())));
        });
        slots & live
    }

    /// Puts the entries in `slots` in order at the start of `sorted`, and counts them. Gives `None`
    /// if one is damaged. No branch depends on a key: each entry's place is counted.
    #[inline(always)]
    fn sort(self, mut slots: u32, sorted: &mut Sorted) -> Option<usize> {
        let (mut keys, mut offsets) = ([L::StoredFixedKey::zeroed(); SLOTS], [0; SLOTS]);
        // Four bits for each entry. Every pair out of order moves one up and the other down.
        let (mut places, mut count): (u64, _) = (0xba98_7654_3210, 0);
        each_slot!(next => if slots != 0 {
            let index = slots.trailing_zeros() as usize;
            if self.sum(index) != slot_sum(&self.entry(index)) {
                return None;
            }
            (keys[next], offsets[next]) = (self.key(index), slot_offset(index) as u8);
            each_slot!(earlier => if earlier < next {
                let moved = places.wrapping_add(1 << (4 * earlier)).wrapping_sub(1 << (4 * next));
                let order = self.layout.compare(keys[earlier].borrow(), keys[next].borrow());
                places = select_unpredictable(order.is_gt(), moved, places);
            });
            (slots, count) = (slots & (slots - 1), next + 1);
        });
        debug_assert_eq!(slots, 0);
        for &offset in &offsets[..count] {
            sorted[places as usize % 16]
                .copy_from_slice(&self.bytes[usize::from(offset.min(236))..][..16]);
            places >>= 4;
        }
        Some(count)
    }

    #[inline(always)]
    pub fn bounds(self) -> [u32; 2] {
        pod_read_unaligned(&self.bytes[BOUNDS..][..8])
    }
}

impl<'a, P: Persist, L: Layout> Pages<'a, P, L> {
    /// A small page where it lies, or else a `copy` of it, made with one read and then patched.
    #[inline(always)]
    pub fn small<'b>(
        self,
        page: u32,
        copy: &'b mut Option<SmallPage>,
    ) -> Result<Small<'b, L>, P::Error>
    where
        'a: 'b,
    {
        let layout = self.shape.layout;
        let lent = self.medium.lend(self.shape.at(page), SMALL_PAGE).and_then(<[u8]>::first_chunk);
        match lent.filter(|_| self.patches.iter().all(|patch| patch.page != page)) {
            Some(bytes) => Ok(Small { layout, page, bytes }),
            None => {
                Ok(Small { layout, page, bytes: self.copy(page, copy.insert([0; SMALL_PAGE]))? })
            }
        }
    }

    #[inline(never)]
    fn copy(self, page: u32, bytes: &mut SmallPage) -> Result<&SmallPage, P::Error> {
        self.read(self.shape.at(page), bytes)?;
        for patch in self.patches.iter().filter(|patch| patch.page == page) {
            bytes[patch.at.into()..][..patch.bytes().len()].copy_from_slice(patch.bytes());
        }
        Ok(bytes)
    }

    /// A leaf's entries, less the one whose bit is in `without`, in order. Fails on any damage.
    #[inline(never)]
    pub fn sorted(self, leaf: u32, without: u32, sorted: &mut Sorted) -> Result<usize, P::Error> {
        let copy = &mut None;
        let small = self.small(leaf, copy)?;
        small.sort(small.live().0 & !without, sorted).ok_or_else(|| self.damaged(BAD_ENTRY, leaf))
    }

    #[inline]
    pub fn small_ways(self, page: u32) -> Result<usize, P::Error> {
        let ways: u8 = self.load(self.shape.at(page) + INNER_WAYS as u64)?;
        Ok(usize::from(ways.wrapping_sub(1)).min(self.shape.layout.keys()) + 1)
    }

    pub fn verify_small_inner(self, page: u32) -> Done<P> {
        let copy = &mut None;
        let bytes = self.small(page, copy)?.bytes;
        match bytes[INNER_SUM..][..4] == inner_sum(self.shape.layout, page, bytes).to_le_bytes() {
            true => Ok(()),
            false => Err(self.damaged(BAD_PAGE, page)),
        }
    }
}
