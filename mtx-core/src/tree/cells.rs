//! The tree's bytes: its root fields, its cells, and the links between them.

use core::marker::PhantomData;

use bytemuck::{Pod, Zeroable};

use super::sketch::Sketch;
use crate::engine::{Reader, Writer};
use crate::format::DATA;
use crate::{Error, Layout, Persist, Result};

/// No cell. Cells are numbered from 1.
pub const NIL: u32 = 0;
/// An index has 31 bits, and the one behind the last cell marks the end of free space.
pub const MAX_CELLS: u32 = INDEX - 1;
const INDEX: u32 = (1 << 31) - 1;

/// The root fields. All are `u32` but the first.
pub mod root {
    use super::DATA;
    /// The pool's size in bytes.
    pub const SIZE: u64 = DATA;
    /// A link to the top node.
    pub const TOP: u64 = DATA + 8;
    /// The number of entries.
    pub const LEN: u64 = DATA + 12;
    /// The number of cells that are not free.
    pub const USED: u64 = DATA + 16;
    /// A link to the first free cell.
    pub const FREE: u64 = DATA + 20;
    /// The highest cell ever used.
    pub const HIGH: u64 = DATA + 24;
    /// The next item of the running batch.
    pub const ITEM: u64 = DATA + 28;
    /// How many of its items are left.
    pub const ITEMS: u64 = DATA + 32;
}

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
#[inline(always)]
pub fn link_to(index: u32) -> u32 {
    index | index.count_ones() << 31
}

/// One of a node's two children.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    #[inline(always)]
    pub fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }
}

impl core::ops::Not for Side {
    type Output = Self;

    #[inline(always)]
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

    #[inline(always)]
    pub fn new(node: u32, side: Side) -> Self {
        Self(node << 1 | side as u32)
    }

    /// The parent, or [`NIL`] at the top.
    #[inline(always)]
    pub fn node(self) -> u32 {
        self.0 >> 1
    }

    #[inline(always)]
    pub fn side(self) -> Side {
        Side::right_if(self.0 & 1 == 1)
    }

    /// The parent's other side.
    #[inline(always)]
    pub fn other(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// Where the cells are.
pub struct Grid<L> {
    /// Where cell 0 would be.
    base: u64,
    pub count: u32,
    layout: PhantomData<fn() -> L>,
}

impl<L> Clone for Grid<L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L> Copy for Grid<L> {}

impl<L: Layout> Grid<L> {
    /// The grid of a pool of `size` bytes whose cells begin at `start`.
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

    #[inline(always)]
    pub fn at(self, cell: u32, field: u64) -> u64 {
        self.base.wrapping_add(u64::from(cell) * L::STRIDE + field)
    }

    #[inline(always)]
    fn slot(self, slot: Slot) -> u64 {
        match slot {
            Slot::TOP => root::TOP,
            _ => self.at(slot.node(), field::CHILDREN + 4 * slot.side() as u64),
        }
    }
}

/// Reads cells, and trusts no index that it finds in them.
pub struct Cells<'a, P, L> {
    pub reader: Reader<'a, P>,
    pub grid: Grid<L>,
    /// Writes that are planned and not yet made.
    pub sketch: Option<&'a Sketch>,
}

impl<P, L> Clone for Cells<'_, P, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P, L> Copy for Cells<'_, P, L> {}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    #[inline(always)]
    pub fn word(self, at: u64) -> Result<u32, P::Error> {
        match self.sketch.and_then(|sketch| sketch.get(at)) {
            Some(word) => Ok(word),
            None => self.reader.load(at),
        }
    }

    /// The index in `link`, which was read at `at` and may be at most `limit`.
    #[inline(always)]
    pub fn follow(link: u32, limit: u32, at: u64) -> Result<u32, P::Error> {
        match link.count_ones() & 1 == 0 && link & INDEX <= limit {
            true => Ok(link & INDEX),
            false => Err(Error::damaged("a link fails its parity or points outside the pool", at)),
        }
    }

    #[inline(always)]
    pub fn child(self, slot: Slot) -> Result<u32, P::Error> {
        let at = self.grid.slot(slot);
        Self::follow(self.word(at)?, self.grid.count, at)
    }

    /// The child in a slot that the tree's balance says cannot be empty.
    #[inline(always)]
    pub fn occupant(self, slot: Slot) -> Result<u32, P::Error> {
        match self.child(slot)? {
            NIL => Err(self.unbalanced(slot.node())),
            node => Ok(node),
        }
    }

    /// Both links of `node`, unchecked: the left in the low half. Their targets are prefetched.
    #[inline(always)]
    pub fn links(self, node: u32) -> Result<u64, P::Error> {
        let at = self.grid.at(node, field::CHILDREN);
        let links = match self.sketch {
            None => self.reader.load(at)?,
            Some(_) => u64::from(self.word(at)?) | u64::from(self.word(at + 4)?) << 32,
        };
        self.reader.0.prefetch(self.grid.at(links as u32 & INDEX, 0));
        self.reader.0.prefetch(self.grid.at((links >> 32) as u32 & INDEX, 0));
        Ok(links)
    }

    /// The mark of `node`, or 0 for [`NIL`].
    #[inline(always)]
    pub fn mark(self, node: u32) -> Result<u32, P::Error> {
        match node {
            NIL => Ok(0),
            _ => self.word(self.grid.at(node, field::MARK)),
        }
    }

    /// The cell, or the end of free space, that the link at `at` names.
    #[inline(always)]
    pub fn chain_at(self, at: u64) -> Result<u32, P::Error> {
        match Self::follow(self.word(at)?, self.grid.count + 1, at)? {
            NIL => Err(Error::damaged("a chain of cells ends early", at)),
            cell => Ok(cell),
        }
    }

    /// What follows `cell` in the free list or in a chained entry.
    #[inline(always)]
    pub fn chained(self, cell: u32) -> Result<u32, P::Error> {
        self.chain_at(self.grid.at(cell, L::CHAIN))
    }

    #[cold]
    pub fn damaged(self, what: &'static str, node: u32) -> Error<P::Error> {
        Error::damaged(what, if node == NIL { root::TOP } else { self.grid.at(node, 0) })
    }

    #[cold]
    pub fn unbalanced(self, node: u32) -> Error<P::Error> {
        self.damaged("the tree is out of balance", node)
    }
}

/// Where the writes of a move go: to the medium, or into a [`Sketch`].
pub trait Sink {
    type Error;

    /// Stores a word that later moves may read.
    fn word(&mut self, at: u64, word: u32) -> core::result::Result<(), Self::Error>;

    /// Stores bytes that no move of the same record reads.
    fn bytes(&mut self, at: u64, bytes: &[u8]) -> core::result::Result<(), Self::Error>;
}

impl<P: Persist> Sink for Writer<'_, P> {
    type Error = Error<P::Error>;

    #[inline(always)]
    fn word(&mut self, at: u64, word: u32) -> Result<(), P::Error> {
        self.store(at, &word.to_le_bytes())
    }

    #[inline(always)]
    fn bytes(&mut self, at: u64, bytes: &[u8]) -> Result<(), P::Error> {
        self.store(at, bytes)
    }
}

/// The result of writing to the sink `S`.
pub type Edited<S> = core::result::Result<(), <S as Sink>::Error>;

/// Writes cells, and cannot read them.
pub struct Edit<'a, S, L> {
    pub sink: &'a mut S,
    pub grid: Grid<L>,
}

impl<S: Sink, L: Layout> Edit<'_, S, L> {
    #[inline(always)]
    pub fn child(&mut self, slot: Slot, node: u32) -> Edited<S> {
        self.sink.word(self.grid.slot(slot), link_to(node))
    }

    #[inline(always)]
    pub fn mark(&mut self, node: u32, mark: u32) -> Edited<S> {
        self.sink.word(self.grid.at(node, field::MARK), mark)
    }

    /// Gives `node` its children and its mark, and hangs it in `slot`.
    #[inline(always)]
    pub fn place(&mut self, slot: Slot, node: u32, children: [u32; 2], mark: u32) -> Edited<S> {
        let at = self.grid.at(node, field::CHILDREN);
        self.sink.word(at, link_to(children[0]))?;
        self.sink.word(at + 4, link_to(children[1]))?;
        self.mark(node, mark)?;
        self.child(slot, node)
    }
}
