//! How entries lie in cells. The layers above see no difference between the two kinds.

mod bytes;
mod fixed;

pub use self::{bytes::*, fixed::*};

use core::cmp::Ordering;

use super::cell::{Array, Cells, NIL, field};
use crate::engine::{Journal, Reader};
use crate::entry::{BAD_ENTRY, Sizes};
use crate::index::{Done, Found, Handle};
use crate::{Layout, Persist, Result};

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    /// How many cells the entry in `node` has.
    #[inline]
    pub fn span(self, node: u32) -> Result<u32, P::Error> {
        if L::FIXED {
            return Ok(1);
        }
        self.lengths(node).map(|lengths| cells_for(lengths.key(), lengths.value()))
    }

    /// The last cell of the entry in `node`, and how many it has.
    #[inline]
    pub fn extent(self, node: u32) -> Result<(u32, u32), P::Error> {
        let span = self.span(node)?;
        Ok(((1..span).try_fold(node, |cell, _| self.chained(cell))?, span))
    }

    /// Compares `key` with the key in `node`, and reads both its links, unchecked, the left in the
    /// low half. This is one level of a descent.
    #[inline]
    pub fn visit(self, key: &L::Key, node: u32) -> Result<(Ordering, u64), P::Error> {
        if L::FIXED {
            self.visit_fixed(key, node)
        } else {
            self.visit_bytes(L::raw(key, None)[0], node)
        }
    }

    /// Compares the keys in two nodes.
    #[inline]
    pub fn compare(self, one: u32, other: u32) -> Result<Ordering, P::Error> {
        if !L::FIXED {
            return self.compare_bytes(one, other);
        }
        let (layout, at) = (self.array.layout, |node| self.array.at(node, field::ENTRY));
        layout.with_key(self.reader, at(one), |one| {
            layout.with_key(self.reader, at(other), |other| layout.compare(one, other))
        })?
    }

    /// The checksum that covers the key, as it is for the entry in `node` with the key in `keyed`.
    #[inline]
    pub fn sum(self, node: u32, keyed: u32) -> Result<u32, P::Error> {
        if L::FIXED {
            self.sum_fixed(node, keyed)
        } else {
            self.key_sum(self.lengths(node)?, node, |_| ())
        }
    }

    /// The same with a key that is given.
    pub fn sum_with(self, node: u32, key: &[u8]) -> Result<u32, P::Error> {
        if L::FIXED { self.fixed_sum_with(node, key) } else { self.key_sum_with(node, key) }
    }

    /// Checks that checksum.
    #[inline]
    pub fn verify_key(self, node: u32) -> Done<P> {
        match self.load::<u32>(node, field::SUM)? == self.sum(node, node)? {
            true => Ok(()),
            false => Err(self.damaged(BAD_ENTRY, node)),
        }
    }

    /// Checks the whole entry.
    pub fn verify(self, node: u32) -> Done<P> {
        match L::FIXED {
            true => self.verify_key(node),
            false => self.read_value(self.verified_lengths(node, |_| ())?, node, |_| ()),
        }
    }
}

/// Writes `key` over the one in `node`, which is as long.
pub fn stage_key<P: Persist, L: Layout>(
    journal: &mut Journal<P>,
    array: Array<L>,
    mut node: u32,
    key: &[u8],
) -> Done<P> {
    if L::FIXED {
        return journal.stage(array.at(node, field::ENTRY), key);
    }
    for (index, piece) in cut(key, KEY).enumerate() {
        if index > 0 {
            node = Cells { reader: Reader(&journal.backend), array, top: NIL }.chained(node)?;
        }
        journal.stage(array.at(node, if index == 0 { KEY as u64 } else { 0 }), piece)?;
    }
    Ok(())
}

/// An entry that a search or a scan has found.
pub struct Node<'a, P, L> {
    pub cells: Cells<'a, P, L>,
    pub node: u32,
    lengths: Lengths,
}

impl<'a, P: Persist, L: Layout> Node<'a, P, L> {
    #[inline]
    pub fn new(cells: Cells<'a, P, L>, node: u32) -> Found<Self, P> {
        let lengths = match node {
            NIL => return Ok(None),
            _ if L::FIXED => bytemuck::Zeroable::zeroed(),
            _ => cells.verified_lengths(node, |_| ())?,
        };
        Ok(Some(Self { cells, node, lengths }))
    }
}

impl<'a, P: Persist, L: Layout> Handle<'a, P> for Node<'a, P, L> {
    fn lengths(&self) -> [usize; 2] {
        [self.lengths.key(), self.lengths.value()]
    }

    #[inline]
    fn read(&self, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done<P> {
        if L::FIXED {
            return self.cells.read_fixed(self.node, key, value);
        }
        key.map(|key| self.cells.verified_lengths(self.node, filling(key))).transpose()?;
        value.map_or(Ok(()), |value| self.cells.read_value(self.lengths, self.node, filling(value)))
    }
}

/// Copies piece after piece into `buffer`, as far as they fit.
#[inline]
fn filling(mut buffer: &mut [u8]) -> impl FnMut(&[u8]) {
    move |piece| {
        buffer.split_off_mut(..piece.len()).map_or((), |place| place.copy_from_slice(piece))
    }
}
