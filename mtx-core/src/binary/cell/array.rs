//! The tree's cells, and the links between them.

use core::marker::PhantomData;

use bytemuck::{Pod, Zeroable};

use crate::binary::cell::root::Field;
use crate::engine::Reader;
use crate::{Error, Layout, Persist, Result};

/// No cell. Cells are numbered from 1.
pub const NIL: u32 = 0;
/// An index has 31 bits, and the one behind the last cell marks the end of free space.
pub const MAX_CELLS: u32 = INDEX - 1;
const INDEX: u32 = (1 << 31) - 1;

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

/// A link is an index under a parity bit, so a flipped bit cannot lead a search astray.
#[inline]
pub fn link_to(index: u32) -> u32 {
    index | index.count_ones() << 31
}

#[inline]
pub fn index_of(link: u32) -> u32 {
    link & INDEX
}

/// The index in `link`, if its parity is right and it is at most `limit`.
#[inline]
pub fn follow(link: u32, limit: u32) -> Option<u32> {
    (link.count_ones() & 1 == 0 && index_of(link) <= limit).then_some(index_of(link))
}

/// One of a node's two children.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    #[inline]
    pub fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }
}

impl core::ops::Not for Side {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// A place where a subtree hangs: one side of a node, or the top of the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Slot(u32);

impl Slot {
    pub const TOP: Self = Self(0);

    #[inline]
    pub fn new(node: u32, side: Side) -> Self {
        Self(node << 1 | side as u32)
    }

    /// The parent, or [`NIL`] at the top.
    #[inline]
    pub fn node(self) -> u32 {
        self.0 >> 1
    }

    #[inline]
    pub fn side(self) -> Side {
        Side::right_if(self.0 & 1 == 1)
    }

    /// The parent's other side.
    #[inline]
    pub fn other(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// Where the cells are.
pub struct Geometry<L> {
    /// Where cell 0 would be.
    base: u64,
    pub count: u32,
    layout: PhantomData<fn() -> L>,
}

impl<L> Clone for Geometry<L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L> Copy for Geometry<L> {}

impl<L: Layout> Geometry<L> {
    /// The geometry of a pool of `size` bytes whose cells begin at `start`.
    pub fn new<E>(start: u64, size: u64) -> Result<Self, E> {
        let count = size.saturating_sub(start) / L::STRIDE;
        if count <= L::SPARE.into() {
            return Err(Error::TooSmall { minimum: start + u64::from(L::SPARE + 1) * L::STRIDE });
        }
        if count > MAX_CELLS.into() {
            return Err(Error::TooLarge { maximum: start + u64::from(MAX_CELLS) * L::STRIDE });
        }
        Ok(Self { count: count as u32, ..Self::empty(start) })
    }

    pub fn empty(start: u64) -> Self {
        Self { base: start.wrapping_sub(L::STRIDE), count: 0, layout: PhantomData }
    }

    #[inline]
    pub fn at(self, cell: u32, field: u64) -> u64 {
        self.base.wrapping_add(field).wrapping_add(u64::from(cell) * L::STRIDE)
    }
}

/// Reads cells, and trusts no index that it finds in them.
pub struct Cells<'a, P, L> {
    pub reader: Reader<'a, P>,
    pub geometry: Geometry<L>,
    /// The top node, which was checked when the pool was taken up.
    pub top: u32,
}

impl<P, L> Clone for Cells<'_, P, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P, L> Copy for Cells<'_, P, L> {}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    #[inline]
    pub fn load<T: Pod>(self, cell: u32, field: u64) -> Result<T, P::Error> {
        self.reader.load(self.geometry.at(cell, field))
    }

    /// The child in a slot other than the top.
    #[inline]
    pub fn child(self, slot: Slot) -> Result<u32, P::Error> {
        let link = self.load(slot.node(), field::CHILDREN + 4 * slot.side() as u64)?;
        follow(link, self.geometry.count).ok_or_else(|| self.damaged(BAD_LINK, slot.node()))
    }

    /// Both links of `node`, unchecked, the left in the low half. Their targets are prefetched.
    #[inline]
    pub fn links(self, node: u32) -> Result<u64, P::Error> {
        self.load(node, field::CHILDREN).inspect(|&links| self.prefetch(links))
    }

    #[inline]
    pub fn prefetch(self, links: u64) {
        for node in [links as u32, (links >> 32) as u32].map(index_of) {
            self.reader.0.prefetch(self.geometry.at(node, 0));
            if !L::STRIDE.is_power_of_two() {
                // The key may be in the next cache line.
                self.reader.0.prefetch(self.geometry.at(node, L::STRIDE.min(48) - 1));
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
        let next = follow(self.load(cell, L::CHAIN)?, self.geometry.count + 1);
        next.filter(|&next| next != NIL).ok_or_else(|| self.damaged(BAD_LINK, cell))
    }

    #[inline]
    pub fn damaged(self, what: &'static str, node: u32) -> Error<P::Error> {
        Error::damaged(what, if node == NIL { Field::Top.at() } else { self.geometry.at(node, 0) })
    }
}

pub const BAD_LINK: &str = "a link fails its parity or points outside the pool";
pub const UNBALANCED: &str = "the tree is out of balance";
