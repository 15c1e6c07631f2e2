//! Entries of a fixed size: one cell each, with the key and then the value behind the node's fields.

use core::borrow::Borrow;
use core::cmp::Ordering;

use bytemuck::bytes_of;

use crate::Layout;
use crate::binary::cell::{Cells, Stage, field};
use crate::entry::{BAD_ENTRY, Inline, Sizes, inline_sum};
use crate::format::{checksum, checksum_at};
use crate::index::Update;
use crate::medium::{Done, Outcome};

#[inline]
fn large_sum(node: u32, key: &[u8], value: &[u8]) -> u32 {
    checksum(checksum(node.into(), key), value) as u32
}

/// The entry in a small cell, if its checksum holds.
#[inline(always)]
pub fn unpack(node: u32, [_, mark_and_sum, first, second]: [u64; 4]) -> Option<Inline> {
    let entry = bytemuck::cast([first, second]);
    ((mark_and_sum >> 32) as u32 == inline_sum(node, &entry)).then_some(entry)
}

/// Compares `key` with the one in a small cell.
#[inline(always)]
pub fn compare_small<L: Layout>(layout: L, key: &L::Key, cell: &[u64; 4]) -> Ordering {
    layout.compare_small(key, &bytes_of(cell)[field::ENTRY as usize..])
}

pub fn stage_fixed<L: Layout>(
    stager: &mut impl Stage,
    layout: L,
    (key, value): Update<'_>,
) -> Outcome<(u32, u32)> {
    let node = stager.take()?;
    if let Some(entry) = value.and_then(|value| layout.inline(key, value)) {
        stager.write(node, field::ENTRY, &entry)?;
        return Ok((node, inline_sum(node, &entry)));
    }
    stager.write(node, field::ENTRY, key)?;
    let Some(bytes) = value else { return Ok((node, 0)) };
    stager.write(node, field::ENTRY + key.len() as u64, bytes)?;
    Ok((node, large_sum(node, key, bytes)))
}

impl<L: Layout> Cells<'_, L> {
    /// Verifies the entry in `node`, and reads the parts of it that there is a buffer for.
    #[inline]
    pub fn read_fixed(&self, node: u32, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done {
        let bad = || self.damaged(BAD_ENTRY, node);
        if L::SMALL {
            let entry = unpack(node, self.load(node, 0)?).ok_or_else(bad)?;
            self.array.layout.split(&entry, key, value);
            return Ok(());
        }
        let (at, [key_bytes, value_bytes]) =
            (self.array.at(node, field::ENTRY), self.array.layout.stored_sizes());
        let seed = self.read_part(node.into(), at, key_bytes, key)?;
        let sum = self.read_part(seed, at + key_bytes as u64, value_bytes, value)?;
        if self.load::<u32>(node, field::SUM)? == sum as u32 { Ok(()) } else { Err(bad()) }
    }

    /// The checksum of some bytes, which stay in `buffer` if there is one, of their length.
    #[inline]
    fn read_part(&self, seed: u64, at: u64, len: usize, buffer: Option<&mut [u8]>) -> Outcome<u64> {
        let Some(buffer) = buffer else { return checksum_at(self.source(), seed, at, len) };
        self.source().read(at, buffer)?;
        Ok(checksum(seed, buffer))
    }

    /// Hands the key in `node` to `then`.
    #[inline(always)]
    pub fn with_key<T>(&self, node: u32, then: impl FnOnce(&L::Key) -> T) -> Outcome<T> {
        if self.array.layout.key_bytes() > size_of::<L::StoredFixedKey>() {
            let at = self.array.at(node, field::ENTRY);
            return self.array.layout.with_key(self.source(), at, then);
        }
        Ok(then(self.load::<L::StoredFixedKey>(node, field::ENTRY)?.borrow()))
    }

    #[inline]
    pub fn visit_fixed(&self, key: &L::Key, node: u32) -> Outcome<(Ordering, u64)> {
        let layout = self.array.layout;
        if !L::SMALL {
            let order = self.with_key(node, |stored| layout.compare(key, stored))?;
            return Ok((order, self.load(node, field::CHILDREN)?));
        }
        // One read has one bounds check, and the compiler loads only what is used.
        let cell: [u64; 4] = self.load(node, 0)?;
        Ok((compare_small(layout, key, &cell), cell[0]))
    }

    pub fn fixed_sum_with(&self, node: u32, key: &[u8]) -> Outcome<u32> {
        if L::SMALL {
            let mut entry: Inline = self.load(node, field::ENTRY)?;
            entry[..key.len()].copy_from_slice(key);
            return Ok(inline_sum(node, &entry));
        }
        let (seed, at) = (checksum(node.into(), key), field::ENTRY + key.len() as u64);
        let value_bytes = self.array.layout.value_bytes();
        Ok(checksum_at(self.source(), seed, self.array.at(node, at), value_bytes)? as u32)
    }

    #[inline]
    pub fn sum_fixed(&self, node: u32, keyed: u32) -> Outcome<u32> {
        let [key_bytes, value_bytes] = self.array.layout.stored_sizes();
        let key = self.array.at(keyed, field::ENTRY);
        if L::SMALL {
            let mut entry: Inline = self.load(node, field::ENTRY)?;
            if keyed != node {
                self.source().read(key, &mut entry[..key_bytes])?;
            }
            return Ok(inline_sum(node, &entry));
        }
        let seed = checksum_at(self.source(), node.into(), key, key_bytes)?;
        let value = self.array.at(node, field::ENTRY + key_bytes as u64);
        Ok(checksum_at(self.source(), seed, value, value_bytes)? as u32)
    }
}
