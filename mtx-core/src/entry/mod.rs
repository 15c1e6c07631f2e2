//! How keys and values lie in cells. The tree sees them only through [`Layout`].

pub(crate) mod bytes;
mod fixed;

use core::cmp::Ordering;

pub use bytes::{Bytes, MAX_KEY_BYTES, MAX_VALUE_BYTES};
pub use fixed::{Fixed, Plain};

use crate::binary::cell::array::{Cells, field};
use crate::binary::cell::space::Stage;
use crate::format::{Features, TypeName};
use crate::{Persist, Result};

/// A key and a value that are small enough to travel in the record, padded with zeros.
pub(crate) type Inline = [u8; 16];

/// An entry's checksum depends on its cell, which exposes a write that landed elsewhere.
///
/// This is XXH3-64 for 16 bytes, spelt out: XXH64 slows every lookup measurably, and a
/// library's XXH3 would bring the code for every other length into a firmware.
#[inline(always)]
pub(crate) fn inline_sum(node: u32, entry: &Inline) -> u32 {
    let [low, high]: [u64; 2] = bytemuck::cast(*entry);
    let low = low ^ 0x6782_737b_ea42_39b9_u64.wrapping_add(node.into());
    let high = high ^ 0xaf56_bc3b_0996_523a_u64.wrapping_sub(node.into());
    let product = u128::from(low) * u128::from(high);
    let folded = product as u64 ^ (product >> 64) as u64;
    let sum = low.swap_bytes().wrapping_add(high).wrapping_add(folded).wrapping_add(16);
    let mixed = (sum ^ sum >> 37).wrapping_mul(0x1656_6791_9e37_79f9);
    (mixed ^ mixed >> 32) as u32
}

/// The kind of entries that a [`Pool`](crate::Pool) holds: [`Fixed`] or [`Bytes`].
///
/// It is sealed. Name it to write code that serves both.
pub trait Layout:
    Storage<StoredKey = <Self as Layout>::Key, StoredValue = <Self as Layout>::Value>
{
    /// The keys.
    type Key: ?Sized + Ord;
    /// The values.
    type Value: ?Sized;
}

/// The part of [`Layout`] that only this crate can name.
#[doc(hidden)]
pub trait Storage: Sized + 'static {
    type StoredKey: ?Sized;
    type StoredValue: ?Sized;

    const TYPES: [TypeName; 2];
    /// The same in a pool that does not record the shape of arrays.
    const SHAPELESS_TYPES: [TypeName; 2] = Self::TYPES;
    const FEATURES: Features;
    /// Whether the methods that take and return entries by value work on a stack of 2 MiB.
    const FITS_STACK: bool = true;
    /// The size of a cell.
    const STRIDE: u64;
    /// Where a cell links to the next one of the free list or of its entry.
    const CHAIN: u64;
    /// Cells held back from inserts, so that an overwrite can be staged in a full pool.
    const SPARE: u32;
    /// How many bytes of an operation's result the table of clients keeps.
    const RESULT: usize;
    /// The size of a key, if two keys can be equal and yet differ in their bytes. Otherwise 0.
    const LOOSE_KEY: usize;

    /// The entry as a record carries it, if it is of a type that small.
    fn inline(key: &Self::StoredKey, value: &Self::StoredValue) -> Option<Inline>;

    /// How many cells the entry needs. One beyond the limits is refused.
    fn cells_for<E>(key: &Self::StoredKey, value: Option<&Self::StoredValue>) -> Result<u32, E>;

    /// The bytes of a key and of a value.
    fn raw<'a>(key: &'a Self::StoredKey, value: Option<&'a Self::StoredValue>) -> [&'a [u8]; 2];

    /// Writes the entry to free cells. Returns the first, and the checksum for its `SUM` field.
    fn stage<E>(
        stager: &mut impl Stage<E>,
        key: &Self::StoredKey,
        value: Option<&Self::StoredValue>,
    ) -> Result<(u32, u32), E>;

    /// How many cells the entry in `node` has.
    fn span<P: Persist>(cells: Cells<'_, P, Self>, node: u32) -> Result<u32, P::Error>;

    /// Compares `key` with the key in `node`, and reads both its links, unchecked, the left in the
    /// low half. This is one level of a descent.
    fn visit<P: Persist>(
        cells: Cells<'_, P, Self>,
        key: &Self::StoredKey,
        node: u32,
    ) -> Result<(Ordering, u64), P::Error>;

    /// Compares the keys in two nodes.
    fn compare_stored<P: Persist>(
        cells: Cells<'_, P, Self>,
        one: u32,
        other: u32,
    ) -> Result<Ordering, P::Error>;

    /// The checksum that covers the key, as it is for the entry in `node` with the key in `keyed`.
    fn keyed_sum<P: Persist>(
        cells: Cells<'_, P, Self>,
        node: u32,
        keyed: u32,
    ) -> Result<u32, P::Error>;

    /// Checks that checksum.
    #[inline]
    fn verify_key<P: Persist>(cells: Cells<'_, P, Self>, node: u32) -> Result<(), P::Error>
    where
        Self: Layout,
    {
        match cells.load::<u32>(node, field::SUM)? == Self::keyed_sum(cells, node, node)? {
            true => Ok(()),
            false => Err(cells.damaged(BAD_ENTRY, node)),
        }
    }

    /// Checks the whole entry.
    fn verify<P: Persist>(cells: Cells<'_, P, Self>, node: u32) -> Result<(), P::Error>;

    /// Checks the key in `node`, and reads what an update that replaces or removes it returns.
    fn outcome<P: Persist>(
        cells: Cells<'_, P, Self>,
        node: u32,
        result: &mut [u8],
    ) -> Result<(), P::Error>;
}

pub(crate) const BAD_ENTRY: &str = "an entry fails its checksum";

#[cfg(test)]
mod tests {
    #[test]
    fn the_small_checksum_is_xxh3() {
        for node in (0..31).map(|bit| 1_u32 << bit) {
            let entry = (u128::MAX / 257).wrapping_mul(node.into()).wrapping_add(7).to_le_bytes();
            let expected = twox_hash::XxHash3_64::oneshot_with_seed(node.into(), &entry);
            assert_eq!(super::inline_sum(node, &entry), expected as u32);
        }
    }
}
