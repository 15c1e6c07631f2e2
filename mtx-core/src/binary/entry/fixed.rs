//! Entries of a fixed size: one cell each, with the key and then the value behind the node's fields.

use core::cmp::Ordering;

use bytemuck::bytes_of;

use crate::binary::cell::{Cells, Stage, field};
use crate::entry::{BAD_ENTRY, Inline, Sizes, inline_sum};
use crate::format::checksum;
use crate::index::Done;
use crate::{Layout, Persist, Result};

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

pub fn stage_fixed<E, L: Layout>(
    stager: &mut impl Stage<E>,
    key: &L::Key,
    value: Option<&L::Value>,
) -> Result<(u32, u32), E> {
    let node = stager.take()?;
    if let Some(entry) = value.and_then(|value| L::inline(key, value)) {
        stager.write(node, field::ENTRY, &entry)?;
        return Ok((node, inline_sum(node, &entry)));
    }
    let ([key, bytes], has_value) = (L::raw(key, value), value.is_some());
    stager.write(node, field::ENTRY, key)?;
    if !has_value {
        return Ok((node, 0));
    }
    stager.write(node, field::ENTRY + key.len() as u64, bytes)?;
    Ok((node, large_sum(node, key, bytes)))
}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    /// Verifies the entry in `node`, and reads the parts of it that there is a buffer for.
    #[inline]
    pub fn read_fixed(
        self,
        node: u32,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done<P> {
        let bad = || self.damaged(BAD_ENTRY, node);
        if L::SMALL {
            let entry = unpack(node, self.load(node, 0)?).ok_or_else(bad)?;
            self.array.layout.split(&entry, key, value);
            return Ok(());
        }
        let (at, [key_bytes, value_bytes]) =
            (self.array.at(node, field::ENTRY), self.array.layout.stored_sizes());
        let seed = self.reader.digest_into(node.into(), at, key_bytes, key)?;
        let sum = self.reader.digest_into(seed, at + key_bytes as u64, value_bytes, value)?;
        if self.load::<u32>(node, field::SUM)? == sum as u32 { Ok(()) } else { Err(bad()) }
    }

    #[inline]
    pub fn visit_fixed(self, key: &L::Key, node: u32) -> Result<(Ordering, u64), P::Error> {
        let layout = self.array.layout;
        if !L::SMALL {
            let at = self.array.at(node, field::ENTRY);
            let order = layout.with_key(self.reader, at, |stored| layout.compare(key, stored))?;
            return Ok((order, self.load(node, field::CHILDREN)?));
        }
        // One read has one bounds check, and the compiler loads only what is used.
        let cell: [u64; 4] = self.load(node, 0)?;
        Ok((compare_small(layout, key, &cell), cell[0]))
    }

    pub fn fixed_sum_with(self, node: u32, key: &[u8]) -> Result<u32, P::Error> {
        if L::SMALL {
            let mut entry: Inline = self.load(node, field::ENTRY)?;
            entry[..key.len()].copy_from_slice(key);
            return Ok(inline_sum(node, &entry));
        }
        let (seed, at) = (checksum(node.into(), key), field::ENTRY + key.len() as u64);
        let value_bytes = self.array.layout.value_bytes();
        Ok(self.reader.digest(seed, self.array.at(node, at), value_bytes)? as u32)
    }

    #[inline]
    pub fn sum_fixed(self, node: u32, keyed: u32) -> Result<u32, P::Error> {
        let [key_bytes, value_bytes] = self.array.layout.stored_sizes();
        let (key, reader) = (self.array.at(keyed, field::ENTRY), self.reader);
        if L::SMALL {
            let mut entry: Inline = self.load(node, field::ENTRY)?;
            reader.load_into(key, &mut entry[..key_bytes])?;
            return Ok(inline_sum(node, &entry));
        }
        let seed = reader.digest(node.into(), key, key_bytes)?;
        let value = self.array.at(node, field::ENTRY + key_bytes as u64);
        Ok(reader.digest(seed, value, value_bytes)? as u32)
    }
}
