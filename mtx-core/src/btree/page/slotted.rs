//! Slotted pages, for byte strings and for fixed-size entries of more than 16 bytes.
//!
//! ```text
//! | header | directory 0 | directory 1 |     free     | cell | cell | cell |
//! ```
//!
//! A *cell* holds an entry, and a *directory* lists the cells in key order. A put stages its cell
//! and the spare directory, and a record then changes sides. A remove marks its slot as dead. Space
//! comes back when the page is next rebuilt.
//!
//! In an inner page the cells are separators, and the links take the place of directory 1.

use core::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable, bytes_of};

use super::extent::{Extent, Piece, digest};
use super::shape::{BAD_PAGE, Pages, Shape, page_mask};
use crate::entry::{BAD_ENTRY, Sizes};
use crate::index::Done;
use crate::{Error, Layout, Persist, Result};

/// The most bytes of its keys' common prefix that a page keeps.
pub const PREFIX: usize = 32;
/// Set in the `key_len` of a removed entry's slot.
pub const DEAD: u16 = 1 << 15;
/// Offsets and sizes in a page are counted in units of this many bytes.
pub const UNIT: usize = 8;
pub const HEADER: usize = size_of::<PageHeader>();
pub const CELL_HEADER: usize = size_of::<CellHeader>();
/// What a cell costs beside itself: a slot in each directory.
pub const SLOT_PAIR: usize = 2 * size_of::<Slot>();

/// The part of a header that a record changes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Status {
    /// Covers the directory in use, and all of the header behind this.
    pub sum: u32,
    /// The slots in use, dead ones too.
    pub count: u16,
    /// Where the lowest cell is.
    pub heap: u16,
    /// The [weight](cell_weight) of the live cells.
    pub load: u16,
    /// Which directory is in use.
    pub side: u16,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PageHeader {
    pub birth: u64,
    pub status: Status,
    /// The slots that a directory has room for.
    pub slots: u16,
    pub prefix_len: u8,
    pub leaf: u8,
    pub bounds: [u32; 2],
    pub prefix: [u8; PREFIX],
}

pub const STATUS: usize = core::mem::offset_of!(PageHeader, status);
static_assertions::const_assert_eq!(HEADER, 64);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    /// The four bytes of the key behind the prefix, as a number that sorts like them. It spares a
    /// search nearly all visits to cells. Fixed-size keys have 0.
    pub head: u32,
    pub cell: u16,
    /// Fixed-size keys have 0.
    pub key_len: u16,
}

/// The start of a cell. The key follows, and then the value or a link to its overflow pages.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct CellHeader {
    /// Covers the key and both lengths.
    pub key_sum: u32,
    pub value_sum: u32,
    pub value_len: u32,
}

#[derive(Clone, Copy, Default)]
pub struct Cell {
    pub header: CellHeader,
    pub key: Extent,
}

/// How much of a page a cell takes, with its slots.
#[inline]
pub fn cell_weight(key: usize, payload: usize) -> usize {
    (CELL_HEADER + key + payload).next_multiple_of(UNIT) + SLOT_PAIR
}

/// The size of a cell of this weight.
#[inline]
pub fn cell_size(weight: usize) -> usize {
    weight - SLOT_PAIR
}

/// The head of a key that has these bytes behind the prefix.
#[inline]
pub fn head_of(rest: &[u8]) -> u32 {
    match rest.first_chunk() {
        Some(bytes) => u32::from_be_bytes(*bytes),
        None => rest.iter().rev().fold(0, |head, &byte| head >> 8 | u32::from(byte) << 24),
    }
}

impl<L: Layout> Shape<L> {
    /// The weight that a slotted page can hold. An inner page has one link more than cells.
    #[inline]
    pub fn capacity(self) -> usize {
        self.bytes() - HEADER - SLOT_PAIR
    }

    /// No cell weighs more than half a page, so the entries of a page and one more fit in two.
    pub fn max_key(self) -> usize {
        self.capacity() / 2 - cell_weight(0, size_of::<u64>())
    }

    /// Whether a value lies in overflow pages.
    #[inline]
    pub fn overflows(self, key: usize, value: usize) -> bool {
        cell_weight(key, value) > self.capacity() / 2
    }

    /// How many bytes follow the key in an entry's cell.
    #[inline]
    pub fn payload(self, key: usize, value: usize) -> usize {
        if self.overflows(key, value) { size_of::<u64>() } else { value }
    }
}

impl Cell {
    #[inline]
    pub fn value_len(&self) -> usize {
        self.header.value_len as usize
    }

    #[inline]
    pub fn payload<L: Layout>(&self, shape: Shape<L>) -> Extent {
        Extent {
            at: self.key.at + self.key.len as u64,
            len: shape.payload(self.key.len, self.value_len()),
        }
    }

    #[inline]
    pub fn weight<L: Layout>(&self, shape: Shape<L>) -> usize {
        cell_weight(self.key.len, self.payload(shape).len)
    }
}

/// A slotted page whose header has been read.
#[derive(Clone, Copy)]
pub struct Open {
    pub page: u32,
    pub at: u64,
    pub header: PageHeader,
}

impl Open {
    #[inline]
    pub fn count(&self) -> usize {
        self.header.status.count.into()
    }

    #[inline]
    pub fn load(&self) -> usize {
        usize::from(self.header.status.load) * UNIT
    }

    #[inline]
    pub fn prefix(&self) -> &[u8] {
        &self.header.prefix[..usize::from(self.header.prefix_len).min(PREFIX)]
    }

    /// Where in the page a slot of a directory is.
    #[inline]
    pub fn offset(&self, side: u16, index: usize) -> usize {
        HEADER + size_of::<Slot>() * (usize::from(side) * usize::from(self.header.slots) + index)
    }

    #[inline]
    pub fn child(&self, index: usize) -> usize {
        self.offset(1, index)
    }

    #[inline]
    pub fn directory(&self) -> Extent {
        let at = self.at + self.offset(self.header.status.side, 0) as u64;
        Extent { at, len: size_of::<Slot>() * self.count() }
    }

    /// What an inner page has in place of bounds: a check of the fields that place its links.
    #[inline]
    pub fn link_check(&self) -> [u32; 2] {
        [!u32::from(self.header.status.count), !u32::from(self.header.slots)]
    }

    /// The header's checksum, given the digest of the directory.
    #[inline]
    pub fn sum(&self, directory: u64) -> u32 {
        digest(directory, &bytes_of(&self.header)[STATUS + 4..]) as u32 ^ page_mask(self.page)
    }

    #[inline]
    pub fn key<L: Layout>(&self, layout: L, slot: Slot) -> Extent {
        let len = if L::FIXED { layout.key_bytes() } else { (slot.key_len & !DEAD).into() };
        Extent { at: self.at + (usize::from(slot.cell) * UNIT + CELL_HEADER) as u64, len }
    }

    /// The head that `key` has here. If it lacks the prefix, whether it is above all keys that have it.
    #[inline]
    pub fn head<L: Layout>(&self, key: &L::Key) -> core::result::Result<u32, bool> {
        let (key, prefix) = (L::raw(key, None)[0], self.prefix());
        if L::FIXED {
            Ok(0)
        } else {
            key.strip_prefix(prefix).map(head_of).ok_or_else(|| key > prefix)
        }
    }
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    #[inline(always)]
    pub fn open(self, page: u32) -> Result<Open, P::Error> {
        let at = self.shape.at(page);
        Ok(Open { page, at, header: self.load(at)? })
    }

    /// Opens an inner page to follow a link. One read from the wrong place could be an old one, which
    /// passes its own check and leads to a freed page.
    #[inline(always)]
    pub fn open_inner(self, page: u32) -> Result<Open, P::Error> {
        let open = self.open(page)?;
        match open.header.bounds == open.link_check() {
            true => Ok(open),
            false => Err(self.damaged(BAD_PAGE, page)),
        }
    }

    /// Also verifies the header and the directory, and that the page is of the kind expected.
    #[inline]
    pub fn open_verified(self, page: u32, leaf: bool) -> Result<Open, P::Error> {
        let open = self.open(page)?;
        let fits = open.header.leaf == u8::from(leaf)
            && open.offset(open.header.status.side & 1, open.count()) <= self.shape.bytes()
            && open.header.status.side < 2;
        match fits
            && open.header.status.sum == open.sum(self.digest(0, Piece::Stored(open.directory()))?)
        {
            true => Ok(open),
            false => Err(self.damaged(BAD_PAGE, page)),
        }
    }

    #[inline(always)]
    pub fn slot(self, open: &Open, index: usize) -> Result<Slot, P::Error> {
        self.load(open.directory().at + (size_of::<Slot>() * index) as u64)
    }

    #[inline(always)]
    pub fn cell_in(self, open: &Open, slot: Slot) -> Result<Cell, P::Error> {
        let key = open.key(self.shape.layout, slot);
        Ok(Cell { header: self.load(key.at - CELL_HEADER as u64)?, key })
    }

    #[inline(always)]
    pub fn cell(self, open: &Open, index: usize) -> Result<Cell, P::Error> {
        self.cell_in(open, self.slot(open, index)?)
    }

    #[inline]
    pub fn key_sum(self, key: Piece<'_>, value_len: u32) -> Result<u32, P::Error> {
        Ok(self.digest(value_len.into(), key)? as u32)
    }

    #[inline]
    pub fn verify_key(self, cell: &Cell) -> Done<P> {
        match self.key_sum(Piece::Stored(cell.key), cell.header.value_len)? == cell.header.key_sum {
            true => Ok(()),
            false => Err(Error::damaged(BAD_ENTRY, cell.key.at)),
        }
    }

    /// How many slots have a smaller key than `key`, and whether the next has that key.
    #[inline]
    pub fn position(self, open: &Open, key: &L::Key) -> Result<(usize, bool), P::Error> {
        let head = match open.head::<L>(key) {
            Ok(head) => head,
            Err(above) => return Ok((if above { open.count() } else { 0 }, false)),
        };
        let (mut low, mut len) = (0, open.count());
        while len > 0 {
            let (half, slot) = (len / 2, self.slot(open, low + len / 2)?);
            let mut above = head > slot.head;
            if head == slot.head {
                let stored = open.key(self.shape.layout, slot);
                // The value comes next, if this is the key.
                [64, 128]
                    .into_iter()
                    .for_each(|ahead| self.medium.prefetch(stored.at + ahead - 13));
                match self.compare(key, stored)? {
                    core::cmp::Ordering::Equal => return Ok((low + half, true)),
                    order => above = order.is_gt(),
                }
            }
            (low, len) = select_unpredictable(above, (low + half + 1, len - half - 1), (low, half));
        }
        Ok((low, false))
    }
}
