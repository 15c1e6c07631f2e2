//! Finding the entries of a damaged B+-tree.
//!
//! A freed page still passes its checksums. So a leaf is live only if the links lead to it, or if the
//! allocator shows that it is not free.

use alloc::vec;
use alloc::vec::Vec;

use super::format::Recover;
use super::page::{Kind, NIL, Pages, follow};
use super::path::{MAX_HEIGHT, Top};
use super::record::Root;
use super::space::{Allocator, Space};
use super::tree::{Recovery, Tree};
use crate::engine::Logger;
use crate::format::DATA;
use crate::medium::{Done, Outcome, Source, load, sound};
use crate::rescue::Finds;

/// A walk that goes on behind damage.
struct Survey<'a> {
    format: &'a dyn Recover,
    pages: Pages<'a>,
    /// The pages that it has come to, and those that are known to be free.
    met: Vec<bool>,
    /// Whether it has missed a subtree.
    holed: bool,
    /// The leaves whose live entries cannot be told.
    damaged: Vec<u32>,
    finds: Finds,
}

impl Survey<'_> {
    /// Marks a page, and says whether that is news.
    fn meet(&mut self, page: u32) -> bool {
        let met = self.met.get_mut(page as usize).filter(|_| page >= self.pages.shape.first);
        met.is_some_and(|met| !core::mem::replace(met, true))
    }

    /// Marks the free pages, if it can tell them all, and says whether it could.
    fn meet_free(&mut self, space: Space) -> Outcome<bool> {
        let mut free = Vec::new();
        if sound(space.each_page(self.pages, &mut |page| free.push(page)))?.is_none() {
            return Ok(false);
        }
        for page in free {
            self.meet(page);
        }
        Ok(true)
    }

    fn visit(&mut self, page: Option<u32>, height: u32) -> Done {
        let Self { format, pages, .. } = *self;
        let Some(page) = page.filter(|&page| self.meet(page)) else {
            self.holed = true;
            return Ok(());
        };
        if height == 0 {
            if !format.live_entries(pages, page, &mut self.finds.sure)? {
                self.damaged.push(page);
            }
        } else if sound(format.verify_inner(pages, page))?.is_some() {
            for index in 0..format.ways(pages, page)? {
                self.visit(sound(format.child(pages, page, index))?, height - 1)?;
            }
        } else {
            self.holed = true;
        }
        Ok(())
    }

    /// Takes the leaves that it has not met. If some of them may be free, the newest come last.
    fn gather(&mut self, free_is_known: bool) -> Done {
        let Self { format, pages, .. } = *self;
        let mut rest = Vec::new();
        for page in pages.shape.first..self.met.len() as u32 {
            if !self.met[page as usize] && sound(format.verify_inner(pages, page))?.is_none() {
                rest.push((if free_is_known { 0 } else { pages.birth(page, Kind::Leaf)? }, page));
            }
        }
        rest.sort_unstable();
        let places = if free_is_known { &mut self.finds.sure } else { &mut self.finds.doubtful };
        for (_, page) in rest {
            if !format.live_entries(pages, page, places)? && format.seems_a_leaf(pages, page)? {
                match free_is_known {
                    true => self.damaged.push(page),
                    false => places.extend(format.all_entries(pages, page)?),
                }
            }
        }
        Ok(())
    }

    fn gather_damaged(&mut self) -> Done {
        let Finds { sure, doubtful, len, .. } = &mut self.finds;
        let missing = len.and_then(|len| len.checked_sub(sure.len() as u64));
        let live = missing.filter(|_| self.damaged.len() == 1 && !self.holed);
        for &leaf in &self.damaged {
            sure.extend(self.format.sure_entries(self.pages, leaf, live)?);
            doubtful.extend(self.format.all_entries(self.pages, leaf)?);
        }
        Ok(())
    }
}

impl Tree {
    pub fn extent(&self) -> u64 {
        self.allocator.map_or(self.size, |allocator| self.shape.at(allocator.space.high))
    }

    pub fn evidence(&self, format: &dyn Recover, source: &dyn Source) -> Outcome<usize> {
        let pages = self.pages(source);
        let seal = load::<Root>(source, DATA)?.seal;
        let space = sound(Space::load(source, &self.shape, seal))?;
        let sealed = space.is_some_and(|space| space.seal(&self.shape) == seal);
        let mut places = Vec::new();
        // Pages lie where they do whatever comes before them, so only the seal tells where that ends.
        if sealed || self.shape.start < 4096 {
            let sample = (0..24).map(|step| self.shape.first + step * step);
            for page in sample.filter(|&page| page < self.shape.end(source.size())) {
                format.live_entries(pages, page, &mut places)?;
            }
        }
        for place in places {
            if sound(format.hit_at(pages, place))?.is_some() {
                return Ok(1 + usize::from(sealed));
            }
        }
        Ok(0)
    }

    pub fn force(
        &mut self,
        format: &dyn Recover,
        logger: &mut Logger<'_>,
        forget_root: bool,
    ) -> Done {
        logger.force(&Recovery { tree: self, format }, forget_root)?;
        let source = &logger.medium;
        let Root { len, seal, height, top, .. } = load(source, DATA)?;
        let page = follow(top, height).filter(|_| height as usize <= MAX_HEIGHT).unwrap_or(NIL);
        self.top = Top { page, height };
        self.size = source.size();
        self.len = len;
        self.seal = seal;

        let even = sound(Space::load(source, &self.shape, 0))?.unwrap_or_default();
        let odd = sound(Space::load(source, &self.shape, 1))?.unwrap_or_default();
        let newer = if even.birth > odd.birth { even } else { odd };
        // With no seal left, two commits in a row vouch for each other.
        let in_turn = seal == 0 && even.birth.abs_diff(odd.birth) == 1 && newer.high > 0;
        let space = [even, odd].into_iter().find(|space| space.seal(&self.shape) == seal);
        self.allocator = space.or(in_turn.then_some(newer)).map(Allocator::new);
        Ok(())
    }

    pub fn finds(&self, format: &dyn Recover, source: &dyn Source) -> Outcome<Finds> {
        let space = self.allocator.map(|allocator| allocator.space);
        let end = space.map_or(u32::MAX, |space| space.high).min(self.shape.end(self.size));
        let mut survey = Survey {
            format,
            pages: self.pages(source),
            met: vec![false; end as usize],
            holed: false,
            damaged: Vec::new(),
            finds: Finds { len: (self.seal != 0).then_some(self.len), ..Finds::default() },
        };
        let free_is_known = space.map_or(Ok(false), |space| survey.meet_free(space))?;
        if survey.finds.len != Some(0) || self.top.page != NIL {
            survey.visit(Some(self.top.page), self.top.height)?;
        }
        survey.finds.placed = if format.is_sorted() { survey.finds.sure.len() } else { 0 };
        if survey.holed {
            survey.gather(free_is_known)?;
        }
        survey.gather_damaged()?;
        Ok(survey.finds)
    }
}
