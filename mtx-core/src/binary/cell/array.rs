//! The array of cells: where each lies, and reading their fields.

use bytemuck::Pod;

use super::link::{MAX_CELLS, NIL, Slot, follow, index_of};
use crate::entry::{Inline, Sizes};
use crate::format::DATA;
use crate::medium::{Fault, Outcome, Source, Window};
use crate::{Error, Layout, Result};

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
    /// The same array in a pool of `size` bytes.
    pub fn resized(self, size: u64) -> Result<Self, core::convert::Infallible> {
        let layout = self.layout;
        let start = self.at(1, 0);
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
        Ok(Self { count: count as u32, ..self })
    }

    pub fn empty(layout: L, start: u64) -> Self {
        Self { base: start.wrapping_sub(layout.stride()), count: 0, layout }
    }

    #[inline]
    pub fn at(self, cell: u32, field: u64) -> u64 {
        self.base.wrapping_add(field).wrapping_add(u64::from(cell) * self.layout.stride())
    }

    /// Starts fetching the cells that two links lead to.
    #[inline]
    pub fn prefetch(self, source: &(impl Source + ?Sized), links: u64) {
        if cfg!(target_os = "none") && usize::BITS < 64 {
            return;
        }
        let [left, right] = [links, links >> 32].map(|link| self.at(index_of(link as u32), 0));
        let stride = self.layout.stride();
        source.prefetch_pair(left, right);
        if !stride.is_power_of_two() {
            // The key may be in the next cache line.
            let [left_key, right_key] = [left, right].map(|at| at.wrapping_add(stride.min(48) - 1));
            source.prefetch_pair(left_key, right_key);
        }
    }
}

/// Reads cells, and trusts no index that it finds in them.
pub struct Cells<'a, L> {
    /// It starts at the first cell.
    window: Window<'a>,
    pub array: Array<L>,
    /// The top node, which was checked when the pool was taken up.
    pub top: u32,
}

impl<'a, L: Layout> Cells<'a, L> {
    #[inline(always)]
    pub fn new(source: &'a dyn Source, array: Array<L>, top: u32) -> Self {
        let len = u64::from(array.count) * array.layout.stride();
        let window = Window::new(source, array.at(1, 0), len.try_into().unwrap_or(0));
        Self { window, array, top }
    }

    #[inline(always)]
    pub fn source(&self) -> &'a dyn Source {
        self.window.source
    }

    /// The same cells under another top node.
    #[inline]
    pub fn under(&self, top: u32) -> Self {
        Self { top, ..*self }
    }
}

impl<L: Layout> Cells<'_, L> {
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn load<T: Pod>(&self, cell: u32, field: u64) -> Outcome<T> {
        let before = u64::from(cell).wrapping_sub(1).wrapping_mul(self.array.layout.stride());
        self.window.get(before.wrapping_add(field))
    }

    /// The child in a slot other than the top.
    #[inline]
    pub fn child(&self, slot: Slot) -> Outcome<u32> {
        let link = self.load(slot.node(), field::CHILDREN + 4 * slot.side() as u64)?;
        follow(link, self.array.count).ok_or_else(|| self.damaged(BAD_LINK, slot.node()))
    }

    /// Both links of `node`, unchecked, the left in the low half. Their targets are prefetched.
    #[inline]
    pub fn links(&self, node: u32) -> Outcome<u64> {
        self.load(node, field::CHILDREN).inspect(|&links| self.array.prefetch(self.source(), links))
    }

    /// The mark of `node`, or 0 for [`NIL`].
    #[inline]
    pub fn mark(&self, node: u32) -> Outcome<u32> {
        if node == NIL { Ok(0) } else { self.load(node, field::MARK) }
    }

    /// What follows `cell` in the free list or in a chained entry: a cell, or the end of free space.
    #[inline]
    pub fn chained(&self, cell: u32) -> Outcome<u32> {
        let next = follow(self.load(cell, L::CHAIN)?, self.array.count + 1);
        next.filter(|&next| next != NIL).ok_or_else(|| self.damaged(BAD_LINK, cell))
    }

    #[inline]
    pub fn damaged(&self, what: &'static str, node: u32) -> Fault {
        self.source().damaged(what, if node == NIL { TOP_LINK } else { self.array.at(node, 0) })
    }
}

pub const BAD_LINK: &str = "a link fails its parity or points outside the pool";
pub const UNBALANCED: &str = "the tree is out of balance";
/// Where the root keeps the link to the top node.
pub const TOP_LINK: u64 = DATA + 8;
