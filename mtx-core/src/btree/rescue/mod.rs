//! Finding the entries of a damaged B+-tree.
//!
//! A freed page still passes its checksums. So a leaf is live only if the links lead to it, or if the
//! allocator shows that it is not free.

mod leaf;

use alloc::vec;
use alloc::vec::Vec;

use super::page::{NIL, Pages, SPACE_BYTES, follow};
use super::record::Root;
use super::search::{Hit, MAX_HEIGHT, Top};
use super::space::{Allocator, Space};
use super::tree::BTree;
use crate::engine::{Journal, Reader};
use crate::entry::Sizes;
use crate::error::sound;
use crate::index::{Done, Found};
use crate::rescue::{Finds, Place, Rescue};
use crate::{Layout, Persist, Result};

/// A walk that goes on behind damage.
struct Walk<'a, P, L> {
    pages: Pages<'a, P, L>,
    /// The pages that it has come to, and those that are known to be free.
    met: Vec<bool>,
    /// Whether it has missed a subtree.
    holed: bool,
    /// The slotted leaves whose directories fail their checksums.
    damaged: Vec<u32>,
    finds: Finds,
}

impl<P: Persist, L: Layout> Walk<'_, P, L> {
    /// Marks a page, and says whether that is news.
    fn meet(&mut self, page: u32) -> bool {
        let met = self.met.get_mut(page as usize).filter(|_| page >= self.pages.shape.first());
        met.is_some_and(|met| !core::mem::replace(met, true))
    }

    /// Marks the free queue, and says whether that is all of it.
    fn meet_free(&mut self, space: Space) -> Result<bool, P::Error> {
        let (mut place, mut free) = (space.head, vec![space.tail.chunk]);
        for _ in 0..space.queued.min(space.high) {
            let Some((page, spent)) = sound(self.pages.dequeue(&mut place))? else {
                return Ok(false);
            };
            free.extend([page].into_iter().chain(spent));
        }
        for page in free.into_iter().chain([place.chunk]) {
            self.meet(page);
        }
        Ok(true)
    }

    fn visit(&mut self, page: Option<u32>, height: u32) -> Done<P> {
        let Some(page) = page.filter(|&page| self.meet(page)) else {
            self.holed = true;
            return Ok(());
        };
        if height == 0 {
            if !self.pages.sound_entries(page, &mut self.finds.sure)? {
                self.damaged.push(page);
            }
        } else if sound(self.pages.verify_inner(page))?.is_some() {
            for index in 0..self.pages.ways(page)? {
                self.visit(sound(self.pages.child(page, index))?, height - 1)?;
            }
        } else {
            self.holed = true;
        }
        Ok(())
    }

    /// Takes the leaves that it has not met. If some of them may be free, the newest come last.
    fn gather(&mut self, free_is_known: bool) -> Done<P> {
        let mut rest = Vec::new();
        for page in self.pages.shape.first()..self.met.len() as u32 {
            if !self.met[page as usize] && sound(self.pages.verify_inner(page))?.is_none() {
                rest.push((if free_is_known { 0 } else { self.pages.birth(page, true)? }, page));
            }
        }
        rest.sort_unstable();
        let places = if free_is_known { &mut self.finds.sure } else { &mut self.finds.doubtful };
        for (_, page) in rest {
            if !self.pages.sound_entries(page, places)? && self.pages.open(page)?.header.leaf == 1 {
                match free_is_known {
                    true => self.damaged.push(page),
                    false => places.extend(self.pages.all_cells(page)?),
                }
            }
        }
        Ok(())
    }

    fn gather_damaged(&mut self) -> Done<P> {
        let Finds { sure, doubtful, len, .. } = &mut self.finds;
        let missing = len.and_then(|len| len.checked_sub(sure.len() as u64));
        let live = missing.filter(|_| self.damaged.len() == 1 && !self.holed);
        for &leaf in &self.damaged {
            sure.extend(self.pages.live_cells(leaf, live)?);
            doubtful.extend(self.pages.all_cells(leaf)?);
        }
        Ok(())
    }
}

impl<P: Persist, L: Layout> Rescue<P, L> for BTree<L> {
    fn extent(&self) -> u64 {
        self.allocator.map_or(self.size, |allocator| self.shape.at(allocator.space.high))
    }

    fn evidence(&self, medium: &P) -> Result<usize, P::Error> {
        let (pages, seal) = (self.pages(medium), Reader(medium).get::<Root>(0)?.seal);
        let space = sound(pages.load::<Space>(Space::at(self.shape, seal)))?;
        let (mut places, end) = (Vec::new(), self.shape.end(medium.size()));
        let sealed = space.is_some_and(|space| space.seal() == seal);
        // Pages lie where they do whatever comes before them, so only the seal tells where that ends.
        if sealed || self.shape.start < 4096 {
            for page in
                (0..24).map(|step| self.shape.first() + step * step).filter(|&page| page < end)
            {
                pages.sound_entries(page, &mut places)?;
            }
        }
        for place in places {
            if sound(pages.hit_at(place))?.is_some() {
                return Ok(1 + usize::from(sealed));
            }
        }
        Ok(0)
    }

    fn force(&mut self, journal: &mut Journal<P>, forget_root: bool) -> Done<P> {
        journal.redo(&self.shape, forget_root)?;
        let Root { len, seal, height, top, .. } = Reader(&journal.backend).get(0)?;
        let page = follow(top, height).filter(|_| height as usize <= MAX_HEIGHT).unwrap_or(NIL);
        (self.top, self.size) = (Top { page, height }, journal.backend.size());
        (self.len, self.seal) = (len, seal);

        let places = [0, 1].map(|copy| self.shape.start + copy * SPACE_BYTES / 2);
        let [even, odd] = places.map(|at| sound(self.pages(&journal.backend).load::<Space>(at)));
        let (even, odd) = (even?.unwrap_or_default(), odd?.unwrap_or_default());
        let newer = if even.birth > odd.birth { even } else { odd };
        // With no seal left, two commits in a row vouch for each other.
        let in_turn = seal == 0 && even.birth.abs_diff(odd.birth) == 1 && newer.high > 0;
        let space = [even, odd].into_iter().find(|space| space.seal() == seal);
        self.allocator = space.or(in_turn.then_some(newer)).map(Allocator::new);
        Ok(())
    }

    fn finds(&self, medium: &P) -> Result<Finds, P::Error> {
        let space = self.allocator.map(|allocator| allocator.space);
        let end = space.map_or(u32::MAX, |space| space.high).min(self.shape.end(self.size));
        let finds = Finds { len: (self.seal != 0).then_some(self.len), ..Finds::default() };
        let (pages, met) = (self.pages(medium), vec![false; end as usize]);
        let mut walk = Walk { pages, met, holed: false, damaged: Vec::new(), finds };
        let free_is_known = space.map_or(Ok(false), |space| walk.meet_free(space))?;
        if walk.finds.len != Some(0) || self.top.page != NIL {
            walk.visit(Some(self.top.page), self.top.height)?;
        }
        // A small leaf is not sorted.
        walk.finds.placed = if L::SMALL { 0 } else { walk.finds.sure.len() };
        if walk.holed {
            walk.gather(free_is_known)?;
        }
        walk.gather_damaged().map(|()| walk.finds)
    }

    fn entry_at<'a>(&'a self, medium: &'a P, place: Place) -> Found<Hit<'a, P, L>, P> {
        self.pages(medium).hit_at(place).map(Some)
    }
}
