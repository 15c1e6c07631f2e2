//! The entries of a range, from either end.
//!
//! Each leaf's bound must equal that of the leaf before it, so a scan skips nothing unseen.

use core::ops::Bound;

use super::descent::{descend, descend_to_end, next_leaf};
use super::format::{Browse, Entered};
use super::page::{NIL, Pages, UNBOUNDED};
use super::path::{ASTRAY, Path, Top, Turn};
use crate::index::{Bounds, Side};
use crate::medium::{Done, Outcome};

/// A gap between two entries.
#[derive(Default)]
struct Cursor {
    /// Its leaf is [`NIL`] until an unbounded end is first used.
    path: Path,
    leaf: Entered,
    /// How many of the leaf's places lie before the gap.
    index: usize,
    /// The last inner page whose first children were fetched ahead.
    fetched: u32,
}

impl Cursor {
    /// Puts the gap before `key`, or `behind` it, for a move towards `side`.
    fn seek(
        &mut self,
        format: &dyn Browse,
        pages: Pages<'_>,
        top: Top,
        key: &[u8],
        behind: bool,
        side: Side,
    ) -> Done {
        descend(top, &mut self.path, |page, _| format.route(pages, page, key))?;
        self.fetch_leaves(format, pages, side);
        format.enter(pages, self.path.leaf, &mut self.leaf)?;
        self.index = format.seek(pages, &self.path, &self.leaf, key, behind)?;
        format.fetch_entries(pages, &self.leaf, self.index, side);
        Ok(())
    }

    /// Starts fetching the leaves that come after this one.
    #[inline]
    fn fetch_leaves(&mut self, format: &(impl Browse + ?Sized), pages: Pages<'_>, side: Side) {
        let Some((&parent, above)) = self.path.turns().split_last() else { return };
        let fetch = |turn: Turn, distance| {
            let index = usize::from(turn.index).wrapping_add(towards(side, distance));
            if index < turn.ways.into()
                && let Ok(child) = format.child(pages, turn.page, index)
            {
                pages.prefetch(child);
            }
        };
        let ahead = pages.source.read_ahead().max(format.leaves_ahead());
        if self.fetched != parent.page {
            self.fetched = parent.page;
            (1..ahead).for_each(|distance| fetch(parent, distance));
            if let Some(&grandparent) = above.last() {
                fetch(grandparent, 1);
            }
        }
        fetch(parent, ahead);
    }
}

/// What to add to an index, wrapping, to move it towards `side`.
#[inline]
pub fn towards(side: Side, distance: usize) -> usize {
    if side == Side::Right { distance } else { distance.wrapping_neg() }
}

#[derive(Default)]
pub struct Scan {
    /// It has no page if the range is empty.
    top: Top,
    /// The gaps before the first and behind the last entry that is still to come.
    ends: [Cursor; 2],
    /// How many more leaves there can be.
    budget: u32,
}

/// What lies at one end of a scan.
pub enum Next<'a> {
    /// This place of this leaf, which the end has now passed.
    Place(&'a Entered, usize),
    /// The end of its leaf: see [`Scan::refill`].
    LeafEnd,
    /// The other end.
    Nothing,
}

impl Scan {
    /// Puts its ends at `bounds`, of which the start is not above the end.
    pub fn begin(
        &mut self,
        format: &dyn Browse,
        pages: Pages<'_>,
        top: Top,
        bounds: Bounds<'_>,
    ) -> Done {
        self.top = top;
        self.budget = pages.shape.end(pages.source.size());
        if top.page == NIL {
            return Ok(());
        }
        for ((cursor, bound), side) in
            self.ends.iter_mut().zip(bounds).zip([Side::Right, Side::Left])
        {
            let is_start = side == Side::Right;
            match bound {
                Bound::Included(key) => cursor.seek(format, pages, top, key, !is_start, side)?,
                Bound::Excluded(key) => cursor.seek(format, pages, top, key, is_start, side)?,
                Bound::Unbounded => {}
            }
        }
        Ok(())
    }

    /// Moves one end towards `side`, within its leaf.
    #[inline(always)]
    pub fn next(&mut self, side: Side) -> Next<'_> {
        let [front, back] = &self.ends;
        if front.path.leaf == back.path.leaf && front.index >= back.index && front.path.leaf != NIL
        {
            return Next::Nothing;
        }
        let cursor = &mut self.ends[!side as usize];
        let place = cursor.index.wrapping_sub(usize::from(side == Side::Left));
        if place >= cursor.leaf.len {
            return Next::LeafEnd;
        }
        cursor.index = place + usize::from(side == Side::Right);
        Next::Place(&cursor.leaf, place)
    }

    /// Takes an end that has used up its leaf to the next one, and says whether there is one.
    #[inline]
    pub fn refill(&mut self, format: &impl Browse, pages: Pages<'_>, side: Side) -> Outcome<bool> {
        if self.top.page == NIL {
            return Ok(false);
        }
        let near = !side as usize;
        let far = side as usize;
        let cursor = &mut self.ends[near];
        let expected = if cursor.path.leaf == NIL {
            descend_to_end(format, pages, self.top, !side, &mut cursor.path)?;
            UNBOUNDED[near]
        } else if next_leaf(format, pages, &mut cursor.path, side)?.is_some() {
            cursor.fetch_leaves(format, pages, side);
            cursor.leaf.bounds[far]
        } else if cursor.leaf.bounds[far] == UNBOUNDED[far] {
            return Ok(false);
        } else {
            return Err(pages.damaged(ASTRAY, cursor.path.leaf));
        };
        format.enter(pages, cursor.path.leaf, &mut cursor.leaf)?;
        cursor.index = if side == Side::Right { 0 } else { cursor.leaf.len };
        if cursor.leaf.bounds[near] != expected || self.budget == 0 {
            return Err(pages.damaged(ASTRAY, cursor.path.leaf));
        }
        self.budget -= 1;
        format.fetch_entries(pages, &cursor.leaf, cursor.index, side);
        Ok(true)
    }
}
