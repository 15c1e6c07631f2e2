//! The array of cells: where each lies, and reading their fields.

use bytemuck::Pod;

use super::link::{MAX_CELLS, NIL, Slot, follow, index_of};
use crate::engine::Reader;
use crate::entry::{Inline, Sizes};
use crate::format::DATA;
use crate::{Error, Layout, Persist, Result};

/// The fields that start a node's first cell, each a `u32`.
pub mod field {
    /// Links to the left and right child.
    pub const CHILDREN: u64 = 0;
    /// The balancing scheme's data.
    pub const MARK: u64 = 8;
    /// The entry's checksum.
    pub const SUM: u64 = 12;
    /// Where the entry begins.
    pub const ENTRY: u64 = 16;
}

/// The mark of a new leaf in every scheme: red, even, or of size one.
pub const LEAF: u32 = 1;

/// The data in a cell of a byte string, before its link.
pub const CHAINED_DATA: usize = 52;

/// The shape of a layout's cells.
pub trait CellLayout: Layout {
    /// Where a cell links to the next one of the free list or of its entry. Freeing a fixed-size
    /// entry thus spoils its checksum, and a stale link cannot bring it back.
    const CHAIN: u64 = if Self::FIXED { field::SUM } else { CHAINED_DATA as u64 };
    /// Cells held back from inserts, so that an overwrite can be staged in a full pool.
    const SPARE: u32 = (Self::FIXED && !Self::SMALL) as u32;

    /// The size of a cell.
    #[inline(always)]
    fn stride(self) -> u64 {
        match (Self::FIXED, Self::SMALL) {
            (_, true) => field::ENTRY + size_of::<Inline>() as u64,
            (true, _) => {
                field::ENTRY + (self.key_bytes() + self.value_bytes()).next_multiple_of(8) as u64
            }
            _ => CHAINED_DATA as u64 + 4,
        }
    }
}

impl<L: Layout> CellLayout for L {}

/// Where the cells are.
#[derive(Clone, Copy)]
pub struct Array<L> {
    /// Where cell 0 would be.
    base: u64,
    pub count: u32,
    pub layout: L,
}

impl<L: Layout> Array<L> {
    /// The array of a pool of `size` bytes whose cells begin at `start`.
    pub fn new<E>(layout: L, start: u64, size: u64) -> Result<Self, E> {
        let count = size.saturating_sub(start) / layout.stride();
        if count <= L::SPARE.into() {
            return Err(Error::TooSmall {
                minimum: start + u64::from(L::SPARE + 1) * layout.stride(),
            });
        }
        if count > MAX_CELLS.into() {
            return Err(Error::TooLarge {
                maximum: start + u64::from(MAX_CELLS) * layout.stride(),
            });
        }
        Ok(Self { count: count as u32, ..Self::empty(layout, start) })
    }

    pub fn empty(layout: L, start: u64) -> Self {
        Self { base: start.wrapping_sub(layout.stride()), count: 0, layout }
    }

    #[inline]
    pub fn at(self, cell: u32, field: u64) -> u64 {
        self.base.wrapping_add(field).wrapping_add(u64::from(cell) * self.layout.stride())
    }
}

/// Reads cells, and trusts no index that it finds in them.
pub struct Cells<'a, P, L> {
    pub reader: Reader<'a, P>,
    pub array: Array<L>,
    /// The top node, which was checked when the pool was taken up.
    pub top: u32,
}

impl<P, L: Copy> Clone for Cells<'_, P, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P, L: Copy> Copy for Cells<'_, P, L> {}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    #[inline]
    pub fn load<T: Pod>(self, cell: u32, field: u64) -> Result<T, P::Error> {
        self.reader.load(self.array.at(cell, field))
    }

    /// The child in a slot other than the top.
    #[inline]
    pub fn child(self, slot: Slot) -> Result<u32, P::Error> {
        let link = self.load(slot.node(), field::CHILDREN + 4 * slot.side() as u64)?;
        follow(link, self.array.count).ok_or_else(|| self.damaged(BAD_LINK, slot.node()))
    }

    /// Both links of `node`, unchecked, the left in the low half. Their targets are prefetched.
    #[inline]
    pub fn links(self, node: u32) -> Result<u64, P::Error> {
        self.load(node, field::CHILDREN).inspect(|&links| self.prefetch(links))
    }

    #[inline]
    pub fn prefetch(self, links: u64) {
        for node in [links as u32, (links >> 32) as u32].map(index_of) {
            self.reader.0.prefetch(self.array.at(node, 0));
            if !self.array.layout.stride().is_power_of_two() {
                // The key may be in the next cache line.
                self.reader.0.prefetch(self.array.at(node, self.array.layout.stride().min(48) - 1));
            }
        }
    }

    /// The mark of `node`, or 0 for [`NIL`].
    #[inline]
    pub fn mark(self, node: u32) -> Result<u32, P::Error> {
        if node == NIL { Ok(0) } else { self.load(node, field::MARK) }
    }

    /// What follows `cell` in the free list or in a chained entry: a cell, or the end of free space.
    #[inline]
    pub fn chained(self, cell: u32) -> Result<u32, P::Error> {
        let next = follow(self.load(cell, L::CHAIN)?, self.array.count + 1);
        next.filter(|&next| next != NIL).ok_or_else(|| self.damaged(BAD_LINK, cell))
    }

    #[inline]
    pub fn damaged(self, what: &'static str, node: u32) -> Error<P::Error> {
        Error::damaged(what, if node == NIL { TOP_LINK } else { self.array.at(node, 0) })
    }
}

pub const BAD_LINK: &str = "a link fails its parity or points outside the pool";
pub const UNBALANCED: &str = "the tree is out of balance";
/// Where the root keeps the link to the top node.
pub const TOP_LINK: u64 = DATA + 8;
