//! How entries lie in cells. The layers above see no difference between the two kinds.

mod bytes;
mod fixed;

pub use self::{bytes::*, fixed::*};

use core::cmp::Ordering;

use super::cell::{Array, Cells, NIL, field};
use crate::Layout;
use crate::engine::Logger;
use crate::entry::{BAD_ENTRY, Sizes};
use crate::index::Hit;
use crate::medium::{Done, Found, Outcome};

impl<L: Layout> Cells<'_, L> {
    /// How many cells the entry in `node` has.
    #[inline]
    pub fn span(&self, node: u32) -> Outcome<u32> {
        if L::FIXED {
            return Ok(1);
        }
        self.lengths(node).map(|lengths| cells_for(lengths.key(), lengths.value()))
    }

    /// The last cell of the entry in `node`, and how many it has.
    #[inline]
    pub fn extent(&self, node: u32) -> Outcome<(u32, u32)> {
        let span = self.span(node)?;
        Ok(((1..span).try_fold(node, |cell, _| self.chained(cell))?, span))
    }

    /// Compares `key` with the key in `node`, and reads both its links, unchecked, the left in the
    /// low half. This is one level of a descent.
    #[inline]
    pub fn visit(&self, key: &L::Key, node: u32) -> Outcome<(Ordering, u64)> {
        if L::FIXED {
            self.visit_fixed(key, node)
        } else {
            self.visit_bytes(L::raw(key, None)[0], node)
        }
    }

    /// Compares the keys in two nodes.
    #[inline]
    pub fn compare(&self, one: u32, other: u32) -> Outcome<Ordering> {
        if !L::FIXED {
            return self.compare_bytes(one, other);
        }
        let layout = self.array.layout;
        self.with_key(one, |one| self.with_key(other, |other| layout.compare(one, other)))?
    }

    /// The checksum that covers the key, as it is for the entry in `node` with the key in `keyed`.
    #[inline]
    pub fn sum(&self, node: u32, keyed: u32) -> Outcome<u32> {
        if L::FIXED {
            self.sum_fixed(node, keyed)
        } else {
            self.key_sum(self.lengths(node)?, node, |_| ())
        }
    }

    /// The same with a key that is given.
    pub fn sum_with(&self, node: u32, key: &[u8]) -> Outcome<u32> {
        if L::FIXED { self.fixed_sum_with(node, key) } else { self.key_sum_with(node, key) }
    }

    /// Checks that checksum.
    #[inline]
    pub fn verify_key(&self, node: u32) -> Done {
        match self.load::<u32>(node, field::SUM)? == self.sum(node, node)? {
            true => Ok(()),
            false => Err(self.damaged(BAD_ENTRY, node)),
        }
    }

    /// Checks the whole entry.
    pub fn verify(&self, node: u32) -> Done {
        match L::FIXED {
            true => self.verify_key(node),
            false => self.read_value(self.verified_lengths(node, |_| ())?, node, |_| ()),
        }
    }
}

/// Writes `key` over the one in `node`, which is as long.
pub fn stage_key<L: Layout>(
    logger: &mut Logger<'_>,
    array: Array<L>,
    mut node: u32,
    key: &[u8],
) -> Done {
    if L::FIXED {
        return logger.stage(array.at(node, field::ENTRY), key);
    }
    for (index, piece) in cut(key, KEY).enumerate() {
        if index > 0 {
            node = Cells::new(&logger.medium, array, NIL).chained(node)?;
        }
        logger.stage(array.at(node, if index == 0 { KEY as u64 } else { 0 }), piece)?;
    }
    Ok(())
}

impl<L: Layout> Cells<'_, L> {
    /// The entry in a node that a search or a scan has found.
    #[inline]
    pub fn hit(&self, node: u32) -> Found<Hit> {
        Ok(match node {
            NIL => None,
            _ if L::FIXED => Some(Hit { at: node.into(), ..Hit::default() }),
            _ => Some(self.verified_lengths(node, |_| ())?.hit(node)),
        })
    }

    #[inline]
    pub fn read(&self, hit: &Hit, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done {
        let node = hit.at as u32;
        if L::FIXED {
            return self.read_fixed(node, key, value);
        }
        if let Some(key) = key {
            self.verified_lengths(node, filling(key))?;
        }
        match value {
            Some(value) => self.read_value(Lengths::of(hit), node, filling(value)),
            None => Ok(()),
        }
    }
}

/// Copies piece after piece into `buffer`, as far as they fit.
#[inline]
fn filling(mut buffer: &mut [u8]) -> impl FnMut(&[u8]) {
    move |piece| {
        buffer.split_off_mut(..piece.len()).map_or((), |place| place.copy_from_slice(piece))
    }
}
