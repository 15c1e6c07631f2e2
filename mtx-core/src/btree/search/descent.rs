//! The way from the top to a leaf, and the place of a key in it.
//!
//! A descent verifies links and nothing else, so a damaged separator can lead it to the wrong leaf.
//! A key that is found there is right all the same. One that is not is proven absent by the leaf's
//! *bounds*: the checksums of the separators on both its sides.

use super::found::Hit;
use crate::btree::page::{
    BAD_LINK, DEAD, Extent, FETCHED_LINES, NIL, Open, Pages, UNBOUNDED, UNIT, follow, follow_short,
};
use crate::entry::{BAD_ENTRY, Sizes};
use crate::index::{Done, Found, Side};
use crate::{Layout, Persist, Result};

/// Every inner page has two children or more, and there are fewer than 2^32 pages.
pub const MAX_HEIGHT: usize = 31;
pub const ASTRAY: &str = "a leaf is not between the separators that lead to it";

/// The top page, or [`NIL`] in an empty tree, and how many levels of inner pages there are.
#[derive(Clone, Copy, Default)]
pub struct Top {
    pub page: u32,
    pub height: u32,
}

/// An inner page on a path, and the child that was taken.
#[derive(Clone, Copy, Default)]
pub struct Turn {
    pub page: u32,
    pub index: u16,
    pub ways: u16,
}

impl Turn {
    /// The index of the next child towards `side`.
    #[inline]
    pub fn beside(self, side: Side) -> Option<usize> {
        match side {
            Side::Left => usize::from(self.index).checked_sub(1),
            Side::Right => {
                Some(usize::from(self.index) + 1).filter(|&next| next < self.ways.into())
            }
        }
    }
}

/// The inner pages from the top down, and the leaf below them.
#[derive(Clone, Copy, Default)]
pub struct Path {
    turns: [Turn; MAX_HEIGHT],
    height: usize,
    pub leaf: u32,
}

impl Path {
    #[inline]
    pub fn turns(&self) -> &[Turn] {
        &self.turns[..self.height]
    }

    #[inline]
    pub fn turns_mut(&mut self) -> &mut [Turn] {
        &mut self.turns[..self.height]
    }

    /// The depth of the lowest page that has a child beside the path, towards `side`.
    #[inline]
    pub fn fork(&self, side: Side) -> Option<usize> {
        self.turns().iter().rposition(|turn| turn.beside(side).is_some())
    }
}

/// Where a key is, or belongs.
#[derive(Clone, Copy, Default)]
pub struct Spot {
    pub path: Path,
    pub found: bool,
    /// In a small leaf, the key's slot or a vacant one, or [`SLOTS`] if there is neither. In a
    /// slotted one, how many slots have a smaller key.
    pub index: usize,
    /// The slots of a small leaf that are taken, and their number.
    pub live: u32,
    pub count: usize,
}

impl<'a, P: Persist, L: Layout> Pages<'a, P, L> {
    /// The turn that `key` takes in an inner page, and the child there.
    #[inline(always)]
    pub fn route(self, page: u32, key: &L::Key) -> Result<(Turn, u32), P::Error> {
        let (index, ways, child) = if L::SMALL {
            let (index, ways, link) = self.small(page, &mut None)?.route(key);
            (index, ways, follow_short(link))
        } else {
            let open = self.open_inner(page)?;
            let rest = open.at + 64 * FETCHED_LINES..open.at + open.child(open.count()) as u64;
            rest.step_by(64).take(16).for_each(|line| self.medium.prefetch(line));
            let (before, equal) = self.position(&open, key)?;
            let index = before + usize::from(equal);
            (index, open.count() + 1, follow(self.load(open.at + open.child(index) as u64)?, 0))
        };
        let child = child.ok_or_else(|| self.damaged(BAD_LINK, page))?;
        self.prefetch(child);
        Ok((Turn { page, index: index as u16, ways: ways as u16 }, child))
    }

    #[inline(always)]
    pub fn descend(self, top: Top, key: &L::Key, path: &mut Path) -> Done<P> {
        let mut page = top.page;
        path.height = top.height as usize;
        for turn in path.turns_mut() {
            (*turn, page) = self.route(page, key)?;
        }
        path.leaf = page;
        Ok(())
    }

    /// Leads `path` to the outermost leaf on `side`.
    pub fn descend_to_end(self, top: Top, side: Side, path: &mut Path) -> Done<P> {
        path.height = top.height as usize;
        self.slide(path, 0, top.page, side)
    }

    /// Goes on from `page`, which is at `depth`, keeping to `side`.
    #[inline]
    fn slide(self, path: &mut Path, depth: usize, mut page: u32, side: Side) -> Done<P> {
        for turn in &mut path.turns_mut()[depth..] {
            let ways = self.ways(page)?;
            let index = if side == Side::Left { 0 } else { ways - 1 };
            *turn = Turn { page, index: index as u16, ways: ways as u16 };
            page = self.child(page, index)?;
        }
        path.leaf = page;
        Ok(())
    }

    /// Moves `path` to the next leaf towards `side`. Returns the depth at which it forks.
    #[inline]
    pub fn next_leaf(self, path: &mut Path, side: Side) -> Found<usize, P> {
        let Some(depth) = path.fork(side) else { return Ok(None) };
        let turn = &mut path.turns[depth];
        turn.index = turn.beside(side).unwrap_or(0) as u16;
        let child = self.child(turn.page, turn.index.into())?;
        self.slide(path, depth + 1, child, !side).map(|()| Some(depth))
    }

    /// The separator on one side of the path's leaf.
    #[inline(always)]
    pub fn fence(self, path: &Path, side: Side) -> Found<Extent, P> {
        let Some(turn) = path.fork(side).map(|depth| path.turns[depth]) else { return Ok(None) };
        let index = usize::from(turn.index) - usize::from(side == Side::Left);
        match L::SMALL {
            true => Ok(Some(self.separator(turn.page, index)?.key)),
            false => self
                .open(turn.page)
                .and_then(|open| Ok(Some(open.key(self.shape.layout, self.slot(&open, index)?)))),
        }
    }

    /// Fails unless the path's leaf, which has these `bounds`, is the one for `key`.
    #[inline(always)]
    pub fn prove(self, path: &Path, bounds: [u32; 2], key: &L::Key) -> Done<P> {
        match self.is_inside(path, bounds[0], key, Side::Left)?
            && self.is_inside(path, bounds[1], key, Side::Right)?
        {
            true => Ok(()),
            false => Err(self.damaged(ASTRAY, path.leaf)),
        }
    }

    #[inline(always)]
    fn is_inside(
        self,
        path: &Path,
        bound: u32,
        key: &L::Key,
        side: Side,
    ) -> Result<bool, P::Error> {
        let Some(fence) = self.fence(path, side)? else {
            return Ok(bound == UNBOUNDED[side as usize]);
        };
        Ok(bound == self.bound(fence)?
            && self.compare(key, fence)?.is_lt() == (side == Side::Right))
    }

    /// Finds `key`, or proves that it is absent. For an `UPDATE` it fetches what that will need.
    #[inline(always)]
    pub fn locate<const UPDATE: bool>(
        self,
        top: Top,
        key: &L::Key,
        spot: &mut Spot,
    ) -> Found<Hit<'a, P, L>, P> {
        spot.found = false;
        self.descend(top, key, &mut spot.path)?;
        if top.page == NIL {
            return Ok(None);
        }
        if L::SMALL {
            self.locate_small(key, spot)
        } else {
            self.locate_slotted::<UPDATE>(key, spot)
        }
    }

    #[inline(always)]
    fn locate_small(self, key: &L::Key, spot: &mut Spot) -> Found<Hit<'a, P, L>, P> {
        let copy = &mut None;
        let small = self.small(spot.path.leaf, copy)?;
        (spot.live, spot.count) = small.live();
        let equal = small.select(spot.live, key, core::cmp::Ordering::is_eq);
        if let Some((index, entry)) = small.first_sound(equal) {
            (spot.found, spot.index) = (true, index);
            return Ok(Some(Hit::small(self, entry)));
        }
        if !small.is_sound() {
            return Err(self.damaged(BAD_ENTRY, small.page));
        }
        spot.index = spot.live.trailing_ones() as usize;
        self.prove(&spot.path, small.bounds(), key).map(|()| None)
    }

    #[inline(always)]
    fn locate_slotted<const UPDATE: bool>(
        self,
        key: &L::Key,
        spot: &mut Spot,
    ) -> Found<Hit<'a, P, L>, P> {
        if UPDATE {
            // The separators beside the leaf, and the place for a new cell.
            for side in [Side::Left, Side::Right] {
                self.fence(&spot.path, side)
                    .ok()
                    .flatten()
                    .into_iter()
                    .for_each(|fence| self.medium.prefetch(fence.at));
            }
            let open = self.open(spot.path.leaf)?;
            let heap = open.at + u64::from(open.header.status.heap) * UNIT as u64;
            [1, 65, 128]
                .into_iter()
                .for_each(|below| self.medium.prefetch(heap.wrapping_sub(below)));
        }
        let open = self.open_verified(spot.path.leaf, true)?;
        let equal;
        (spot.index, equal) = self.position(&open, key)?;
        if equal
            && let slot = self.slot(&open, spot.index)?
            && slot.key_len & DEAD == 0
        {
            spot.found = true;
            return Hit::slotted(self, &open, slot).map(Some);
        }
        self.prove_absent(&open, key, &spot.path, spot.index).map(|()| None)
    }

    /// A damaged key sends a search the wrong way once and the other way ever after, so it ends as
    /// a neighbour of the gap. Only keys with the same head were looked at.
    #[inline(never)]
    pub fn prove_absent(self, open: &Open, key: &L::Key, path: &Path, gap: usize) -> Done<P> {
        let head = open.head::<L>(key);
        for index in gap.saturating_sub(1)..open.count().min(gap + 1) {
            let slot = self.slot(open, index)?;
            if head == Ok(slot.head) {
                self.verify_key(&self.cell_in(open, slot)?)?;
            }
        }
        self.prove(path, open.header.bounds, key)
    }

    /// The end of the whole tree at which `key`, which is absent, would be put.
    pub fn edge(self, key: &L::Key, spot: &Spot) -> Found<Side, P> {
        let (first, last) = if spot.path.leaf == NIL {
            (true, true)
        } else if L::SMALL {
            let below = self.small(spot.path.leaf, &mut None)?.select(
                spot.live,
                key,
                core::cmp::Ordering::is_gt,
            );
            (below == 0, below == spot.live)
        } else {
            (spot.index == 0, spot.index == self.open(spot.path.leaf)?.count())
        };
        let sides = [(last, Side::Right), (first, Side::Left)];
        Ok(sides
            .into_iter()
            .find(|&(outer, side)| outer && spot.path.fork(side).is_none())
            .map(|found| found.1))
    }
}
