//! Links from cell to cell, and the slots that hold them.

use bytemuck::{Pod, Zeroable};

use crate::index::Side;

/// No cell. Cells are numbered from 1.
pub const NIL: u32 = 0;
/// An index has 31 bits, and the one behind the last cell marks the end of free space.
pub const MAX_CELLS: u32 = INDEX - 1;
const INDEX: u32 = (1 << 31) - 1;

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
