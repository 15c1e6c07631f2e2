//! The entries of a range, from either end.
//!
//! Each leaf's bound must equal that of the leaf before it, so a scan skips nothing unseen.

use core::ops::Bound;

use bytemuck::Zeroable;

use super::descent::{ASTRAY, Path, Top, Turn};
use super::found::Hit;
use crate::btree::page::{CELL_HEADER, DEAD, NIL, Open, PageHeader, Pages, Sorted, UNBOUNDED};
use crate::entry::{Inline, Sizes};
use crate::index::{Advance, Bounds, Done, Found, Side};
use crate::{Layout, Persist, Result};

/// How many cells a scan fetches ahead, and twice how many small leaves.
const AHEAD: usize = 8;

/// A gap between two entries.
struct Cursor {
    /// Its leaf is [`NIL`] until an unbounded end is first used.
    path: Path,
    /// How many of the leaf's `len` places lie before the gap.
    index: usize,
    len: usize,
    bounds: [u32; 2],
    /// A small leaf's entries, in order.
    sorted: Sorted,
    /// A slotted leaf.
    open: Open,
    /// The last inner page whose first children were fetched ahead.
    fetched: u32,
}

impl Cursor {
    #[inline]
    fn new() -> Self {
        let open = Open { page: NIL, at: 0, header: PageHeader::zeroed() };
        Self {
            path: Path::default(),
            index: 0,
            len: 0,
            bounds: [0; 2],
            sorted: Zeroable::zeroed(),
            open,
            fetched: NIL,
        }
    }
}

pub struct Scan<'a, P, L> {
    pages: Pages<'a, P, L>,
    top: Top,
    /// The gaps before the first and behind the last entry that is still to come.
    ends: [Cursor; 2],
    /// How many more leaves there can be.
    budget: u32,
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// Verifies the leaf that the cursor's path leads to, and puts the gap where moving towards
    /// `side` enters it.
    #[inline]
    fn enter(self, cursor: &mut Cursor, side: Side) -> Done<P> {
        let leaf = cursor.path.leaf;
        if L::SMALL {
            cursor.len = self.sorted(leaf, 0, &mut cursor.sorted)?;
            cursor.bounds = self.bounds(leaf)?;
        } else {
            cursor.open = self.open_verified(leaf, true)?;
            (cursor.len, cursor.bounds) = (cursor.open.count(), cursor.open.header.bounds);
        }
        cursor.index = if side == Side::Right { 0 } else { cursor.len };
        Ok(())
    }

    /// Puts the gap before `key`, or `behind` it, for a move towards `side`.
    fn seek(
        self,
        top: Top,
        cursor: &mut Cursor,
        key: &L::Key,
        behind: bool,
        side: Side,
    ) -> Done<P> {
        self.descend(top, key, &mut cursor.path)?;
        self.fetch_leaves(cursor, side);
        self.enter(cursor, Side::Right)?;
        if L::SMALL {
            let before = |entry: &&Inline| {
                self.shape.layout.compare_small(key, *entry) as i8 + i8::from(behind) > 0
            };
            cursor.index = cursor.sorted[..cursor.len].iter().filter(before).count();
            return self.prove(&cursor.path, cursor.bounds, key);
        }
        let (index, equal) = self.position(&cursor.open, key)?;
        cursor.index = index + usize::from(equal && behind);
        self.fetch_cells(cursor, side);
        self.prove_absent(&cursor.open, key, &cursor.path, index)
    }

    /// Starts fetching the leaves that come after the cursor's.
    #[inline]
    fn fetch_leaves(self, cursor: &mut Cursor, side: Side) {
        let Some((&turn, above)) = cursor.path.turns().split_last() else { return };
        let fetch = |turn: Turn, distance| {
            let index = usize::from(turn.index).wrapping_add(towards(side, distance));
            if index < turn.ways.into()
                && let Ok(child) = self.child(turn.page, index)
            {
                self.prefetch(child);
            }
        };
        let ahead = self.medium.read_ahead().max(if L::SMALL { AHEAD / 2 } else { 1 });
        if core::mem::replace(&mut cursor.fetched, turn.page) != turn.page {
            (1..ahead).for_each(|distance| fetch(turn, distance));
            above.last().into_iter().for_each(|&grandparent| fetch(grandparent, 1));
        }
        fetch(turn, ahead);
    }

    #[inline]
    fn fetch_cells(self, cursor: &Cursor, side: Side) {
        for distance in (0..=AHEAD).filter(|_| !L::SMALL) {
            self.fetch_cell(&cursor.open, cursor.index.wrapping_add(towards(side, distance)));
        }
    }

    #[inline(always)]
    fn fetch_cell(self, open: &Open, index: usize) {
        if index < open.count()
            && let Ok(slot) = self.slot(open, index)
        {
            let at = open.key(self.shape.layout, slot).at - CELL_HEADER as u64;
            [0, 64, 127].into_iter().for_each(|ahead| self.medium.prefetch(at + ahead));
        }
    }
}

/// What to add to an index, wrapping, to move it towards `side`.
#[inline(always)]
fn towards(side: Side, distance: usize) -> usize {
    if side == Side::Right { distance } else { distance.wrapping_neg() }
}

impl<'a, P: Persist, L: Layout> Scan<'a, P, L> {
    #[inline]
    pub fn new(pages: Pages<'a, P, L>, top: Top, bounds: Bounds<'_, L>) -> Result<Self, P::Error> {
        let budget = pages.shape.end(pages.medium.size());
        let mut scan = Self { pages, top, ends: [Cursor::new(), Cursor::new()], budget };
        let keys = bounds.map(|bound| match bound {
            Bound::Included(key) | Bound::Excluded(key) => Some(key),
            Bound::Unbounded => None,
        });
        if matches!(keys, [Some(start), Some(end)] if start.cmp(end).is_gt()) {
            scan.top.page = NIL;
        }
        for (end, cursor) in scan.ends.iter_mut().enumerate().filter(|_| scan.top.page != NIL) {
            let behind = matches!(bounds[end], Bound::Excluded(_)) == (end == 0);
            keys[end].map_or(Ok(()), |key| {
                pages.seek(top, cursor, key, behind, Side::right_if(end == 0))
            })?;
        }
        Ok(scan)
    }

    /// Takes an end that has used up its leaf to the next one, and says whether there is one.
    #[inline(never)]
    fn refill(&mut self, side: Side) -> Result<bool, P::Error> {
        let (pages, cursor) = (self.pages, &mut self.ends[!side as usize]);
        let (near, far) = (!side as usize, side as usize);
        let expected = if self.top.page == NIL {
            return Ok(false);
        } else if cursor.path.leaf == NIL {
            pages.descend_to_end(self.top, !side, &mut cursor.path)?;
            UNBOUNDED[near]
        } else if pages.next_leaf(&mut cursor.path, side)?.is_some() {
            pages.fetch_leaves(cursor, side);
            cursor.bounds[far]
        } else if cursor.bounds[far] == UNBOUNDED[far] {
            return Ok(false);
        } else {
            return Err(pages.damaged(ASTRAY, cursor.path.leaf));
        };
        pages.enter(cursor, side)?;
        if cursor.bounds[near] != expected || self.budget == 0 {
            return Err(pages.damaged(ASTRAY, cursor.path.leaf));
        }
        self.budget -= 1;
        pages.fetch_cells(cursor, side);
        Ok(true)
    }
}

impl<'a, P: Persist, L: Layout> Advance<P> for Scan<'a, P, L> {
    type Entry = Hit<'a, P, L>;

    #[inline(always)]
    fn advance(&mut self, side: Side) -> Found<Self::Entry, P> {
        loop {
            let [front, back] = &self.ends;
            if front.path.leaf == back.path.leaf
                && front.index >= back.index
                && front.path.leaf != NIL
            {
                return Ok(None);
            }
            let cursor = &mut self.ends[!side as usize];
            let index = cursor.index.wrapping_sub(usize::from(side == Side::Left));
            if index >= cursor.len {
                match self.refill(side)? {
                    true => continue,
                    false => return Ok(None),
                }
            }
            cursor.index = index + usize::from(side == Side::Right);
            if L::SMALL {
                return Ok(Some(Hit::small(self.pages, cursor.sorted[index % 16])));
            }
            self.pages.fetch_cell(&cursor.open, index.wrapping_add(towards(side, AHEAD)));
            let slot = self.pages.slot(&cursor.open, index)?;
            if slot.key_len & DEAD == 0 {
                return Hit::slotted(self.pages, &cursor.open, slot).map(Some);
            }
        }
    }
}
