//! A small leaf. It is not sorted, and each of its slots has a checksum that also says whether it is
//! taken. So an update writes one slot, and no slot crosses a cache line:
//!
//! ```text
//! 0                  60    68                 128                188    196
//! | slot, slot, slot | birth | slot, slot, slot | slot, slot, slot | bounds | slot, slot, slot |
//! ```

use core::borrow::Borrow;
use core::cmp::Ordering;
use core::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};

use super::{Bytes, PAGE, start_of};
use crate::Layout;
use crate::btree::page::page_mask;
use crate::btree::space::Builder;
use crate::entry::{Inline, Sizes, inline_sum};
use crate::medium::Outcome;

pub const SLOTS: usize = 12;
pub const BIRTH: usize = 60;
const BOUNDS: usize = 188;

#[inline]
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

/// An entry and its checksum, which is 0 only if the slot is vacant. It can move without being hashed.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    pub entry: Inline,
    sum: u32,
}

impl Slot {
    #[inline]
    pub fn new(entry: Inline) -> Self {
        Self { entry, sum: inline_sum(0, &entry).max(1) }
    }

    #[inline]
    fn is_sound(&self) -> bool {
        self.sum == Self::new(self.entry).sum
    }

    /// As it lies in `page`.
    #[inline]
    pub fn stored(self, page: u32) -> [u8; 20] {
        bytemuck::cast(Self { sum: self.sum ^ page_mask(page), ..self })
    }
}

/// The checksum by which a leaf knows the separator that `bytes` start with.
#[inline]
pub fn bound(layout: impl Layout, bytes: &[u8]) -> u32 {
    inline_sum(0, &padded_key(layout, bytes))
}

#[inline]
pub fn padded_key(layout: impl Layout, bytes: &[u8]) -> Inline {
    let mut key = Inline::default();
    key[..layout.key_bytes()].copy_from_slice(&bytes[..layout.key_bytes()]);
    key
}

/// Reads a leaf. A set of slots is one bit for each.
#[derive(Clone, Copy)]
pub struct Leaf<'a, L> {
    pub layout: L,
    pub page: u32,
    pub bytes: &'a Bytes,
}

impl<L: Layout> Leaf<'_, L> {
    #[inline]
    fn stored_sum(self, index: usize) -> u32 {
        pod_read_unaligned(&self.bytes[slot_offset(index) + size_of::<Inline>()..][..4])
    }

    #[inline]
    pub fn slot(self, index: usize) -> Slot {
        let entry = pod_read_unaligned(&self.bytes[slot_offset(index)..][..size_of::<Inline>()]);
        Slot { entry, sum: self.stored_sum(index) ^ page_mask(self.page) }
    }

    #[inline]
    pub fn key(self, index: usize) -> L::StoredFixedKey {
        L::fixed_key(&self.bytes[slot_offset(index)..])
    }

    #[inline]
    pub fn bounds(self) -> [u32; 2] {
        pod_read_unaligned(&self.bytes[BOUNDS..][..8])
    }

    /// The slots that are not vacant.
    #[inline(always)]
    pub fn taken(self) -> u32 {
        let vacant = page_mask(self.page);
        let mut taken = 0;
        each_slot!(index => taken = 2 * taken + u32::from(self.stored_sum(SLOTS - 1 - index) != vacant));
        taken
    }

    /// Whether all the slots that are `taken` have sound entries.
    #[inline(always)]
    pub fn are_sound(self, taken: u32) -> bool {
        if !cfg!(target_pointer_width = "64") {
            return self.each_is_sound(taken);
        }
        // Hashing the vacant ones too costs less than a branch that cannot be foreseen.
        let mut damage = 0;
        each_slot!(index => {
            let slot = self.slot(index);
            damage |= slot.sum.min(slot.sum ^ inline_sum(0, &slot.entry));
        });
        // One hash in 2^32 is 0, and is stored as 1.
        damage == 0 || self.each_is_sound(taken)
    }

    #[inline(never)]
    pub fn each_is_sound(self, mut slots: u32) -> bool {
        while slots != 0 && self.slot(slots.trailing_zeros() as usize).is_sound() {
            slots &= slots - 1;
        }
        slots == 0
    }

    /// The first of `slots` that has a sound entry.
    #[inline(always)]
    pub fn first_sound(self, mut slots: u32) -> Option<(usize, Inline)> {
        while slots != 0 {
            let index = slots.trailing_zeros() as usize;
            let slot = self.slot(index);
            if slot.is_sound() {
                return Some((index, slot.entry));
            }
            slots &= slots - 1;
        }
        None
    }

    /// A damaged slot that has the bytes of `key`, or whose checksum shows that it had. An entry that is
    /// all zeros may have been any, or none.
    pub fn damaged_slot(self, key: &[u8]) -> Option<usize> {
        (0..SLOTS).find(|&index| {
            let slot = self.slot(index);
            let mut mended = slot;
            mended.entry[..key.len()].copy_from_slice(key);
            let has_key = mended.entry == slot.entry && slot.entry != Inline::default();
            slot.sum != 0 && !slot.is_sound() && (mended.is_sound() || has_key)
        })
    }

    /// The slots whose keys have these bytes, vacant or not.
    #[inline(always)]
    pub fn matching(self, key: &[u8]) -> u32 {
        let len = self.layout.key_bytes();
        let key = &key[..len];
        let mut slots = 0;
        each_slot!(index => {
            let stored = &self.bytes[slot_offset(SLOTS - 1 - index)..][..len];
            slots = 2 * slots + u32::from(stored == key);
        });
        slots
    }

    /// Those of the `taken` slots whose keys pass `test` when `key` is compared with them.
    #[inline(always)]
    pub fn select(self, taken: u32, key: &[u8], test: impl Fn(Ordering) -> bool) -> u32 {
        let ours = L::fixed_key(&padded_key(self.layout, key));
        let key = L::stored_key_in(key);
        let vacant = page_mask(self.page);
        let mut slots = 0;
        each_slot!(index => {
            // A user's `Ord` never sees the bytes of a vacant slot.
            let index = SLOTS - 1 - index;
            let stored = select_unpredictable(self.stored_sum(index) != vacant, self.key(index), ours);
            slots = 2 * slots + u32::from(test(self.layout.compare(key, stored.borrow())));
        });
        slots & taken
    }

    /// Calls `each` with the rank and the slot of each of `slots`, and counts them. With `VERIFY`, it
    /// gives `None` if one is damaged. No branch depends on a key: each entry's rank is counted.
    #[inline(always)]
    pub fn rank<const VERIFY: bool>(
        self,
        mut slots: u32,
        mut each: impl FnMut(usize, Slot),
    ) -> Option<usize> {
        let mut keys = [L::StoredFixedKey::zeroed(); SLOTS];
        let mut indices = [0; SLOTS];
        let mut count = 0;
        // Four bits for each entry. Every pair out of order moves one up and the other down.
        let mut ranks: u64 = 0xba98_7654_3210;
        each_slot!(next => if slots != 0 {
            let index = slots.trailing_zeros() as usize;
            if VERIFY && !self.slot(index).is_sound() {
                return None;
            }
            keys[next] = self.key(index);
            indices[next] = index as u8;
            each_slot!(earlier => if earlier < next {
                let moved = ranks.wrapping_add(1 << (4 * earlier)).wrapping_sub(1 << (4 * next));
                let order = self.layout.compare(keys[earlier].borrow(), keys[next].borrow());
                ranks = select_unpredictable(order.is_gt(), moved, ranks);
            });
            slots &= slots - 1;
            count = next + 1;
        });
        debug_assert_eq!(slots, 0);
        for &index in &indices[..count] {
            each(ranks as usize % 16, self.slot(index.into()));
            ranks >>= 4;
        }
        Some(count)
    }
}

/// Writes a new leaf that has these slots, and vacant ones behind them.
pub fn build(builder: &mut Builder, slots: &[Slot], bounds: [u32; 2]) -> Outcome<u32> {
    let page = builder.take()?;
    let mut bytes = [0; PAGE];
    each_slot!(index => {
        let slot = slots.get(index).copied().unwrap_or_default();
        bytes[slot_offset(index)..][..size_of::<Slot>()].copy_from_slice(&slot.stored(page));
    });
    bytes[BIRTH..][..8].copy_from_slice(&builder.stamp().to_le_bytes());
    bytes[BOUNDS..][..8].copy_from_slice(bytes_of(&bounds));
    builder.logger.stage(start_of(page), &bytes)?;
    Ok(page)
}

/// Where the checksums of a leaf lie.
pub fn sum_offsets() -> impl Iterator<Item = usize> {
    (0..SLOTS).map(|index| slot_offset(index) + size_of::<Inline>())
}
