//! Taking pages and giving them back.

use super::queue::Queue;
use super::state::{Allocator, SPARES, Space};
use crate::btree::page::{Kind, Pages, Patches, Shape, stamp};
use crate::engine::Logger;
use crate::medium::{Done, Fault, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Which {
    Free,
    Kept,
    Spare,
}

/// Writes to free space. The allocator is a copy, so whatever fails leaves the tree as it was.
pub struct Builder<'a, 'm> {
    pub logger: &'a mut Logger<'m>,
    pub shape: &'a Shape,
    /// Only a transaction has them.
    pub patches: Option<&'a Patches>,
    pub allocator: Allocator,
    /// The number behind the pool's last page.
    pub end: u32,
    /// The birth of the newest snapshot, or 0.
    pub pinned: u64,
}

/// What a page's birth says of who else may read it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Age {
    /// It was written since the last commit, so nothing else leads to it.
    Own,
    Committed,
    /// A snapshot may reach it.
    Pinned,
}

impl Age {
    /// A birth beyond the `present` one is damage, and counts as old.
    #[inline]
    pub fn of(birth: u64, present: u64, pinned: u64) -> Self {
        if birth == present {
            Self::Own
        } else if cfg!(feature = "snapshots") && pinned > 0 && !(pinned..present).contains(&birth) {
            Self::Pinned
        } else {
            Self::Committed
        }
    }
}

impl Builder<'_, '_> {
    #[inline]
    pub fn pages(&self) -> Pages<'_> {
        Pages { source: &self.logger.medium, shape: self.shape, patches: self.patches }
    }

    /// The stamp of the pages that it writes.
    #[inline]
    pub fn stamp(&self) -> u64 {
        stamp(self.allocator.space.birth)
    }

    #[inline]
    pub fn age(&self, birth: u64) -> Age {
        Age::of(birth, self.allocator.space.birth, self.pinned)
    }

    /// Whether a page's birth can make a difference to how it is freed.
    #[inline]
    pub fn minds_births(&self) -> bool {
        self.patches.is_some() || self.pinned > 0
    }

    pub fn take(&mut self) -> Outcome<u32> {
        let (page, spent) = self.pop()?;
        self.free_chunk(spent)?;
        Ok(page)
    }

    /// A free page, and a chunk that is no longer needed.
    fn pop(&mut self) -> Outcome<(u32, Option<(Which, u32)>)> {
        // The commit must be able to list the pages that hold patches as free.
        let listing = self.allocator.listing;
        let owed = if listing > 0 { listing / self.shape.chunk_len() + 2 } else { 0 };
        if self.allocator.available(self.end) <= owed {
            return Err(Fault::Full);
        }
        let Allocator { spares, ready, space, .. } = &mut self.allocator;
        if spares.usable > 0 {
            spares.usable -= 1;
            spares.len -= 1;
            spares.near.swap(spares.usable.into(), spares.len.into());
            return Ok((spares.near[usize::from(spares.len)], None));
        }
        let which = if spares.ready > 0 {
            spares.ready -= 1;
            Which::Spare
        } else if *ready > 0 {
            *ready -= 1;
            Which::Free
        } else {
            space.high += 1;
            return Ok((space.high - 1, None));
        };
        let pages = Pages { source: self.logger.medium.erased(), shape: self.shape, patches: None };
        let queue = self.allocator.queue(which);
        let spent = queue.leave_spent_chunk(pages)?;
        Ok((queue.pop_page(pages)?, spent.map(|chunk| (which, chunk))))
    }

    fn free_chunk(&mut self, spent: Option<(Which, u32)>) -> Done {
        match spent {
            None => Ok(()),
            Some((Which::Spare, chunk)) => {
                self.allocator.borrowed -= 1;
                self.recycle(chunk)
            }
            Some((_, chunk)) => self.give(chunk),
        }
    }

    /// Makes sure that a queue has room for one more word.
    pub(super) fn make_room_in(&mut self, which: Which) -> Done {
        if self.allocator.queue(which).needs_chunk(self.shape) {
            let (chunk, spent) = self.pop()?;
            self.allocator.borrowed += u32::from(which == Which::Spare);
            self.allocator.queue(which).add_chunk(self.logger, self.shape, chunk)?;
            self.free_chunk(spent)?;
        }
        Ok(())
    }

    pub(super) fn push(&mut self, which: Which, page: u32) -> Done {
        self.make_room_in(which)?;
        self.allocator.queue(which).push_page(self.logger, self.shape, page)
    }

    /// Frees a page with the next commit.
    pub fn give(&mut self, page: u32) -> Done {
        self.push(Which::Free, page)
    }

    /// Frees a page that no commit needs, for the operation after this one.
    pub fn recycle(&mut self, page: u32) -> Done {
        let spares = &mut self.allocator.spares;
        if usize::from(spares.len) == SPARES {
            return self.push(Which::Spare, page);
        }
        spares.near[usize::from(spares.len)] = page;
        spares.len += 1;
        Ok(())
    }

    /// Frees a page of the tree, which may be read until the operation ends.
    pub fn retire(&mut self, page: u32, kind: Kind) -> Done {
        if !self.minds_births() {
            return self.give(page);
        }
        if let Some(patches) = self.patches.filter(|patches| patches.may_have(page, kind)) {
            for (index, patch) in patches.near().iter().enumerate() {
                self.allocator.freed.near |= u16::from(patch.page == page) << index;
            }
            self.allocator.freed.note(page);
        }
        let birth = self.pages().birth(page, kind)?;
        self.free(page, birth)
    }

    /// Frees a page that has this birth.
    pub fn free(&mut self, page: u32, birth: u64) -> Done {
        match self.age(birth) {
            Age::Own => self.recycle(page),
            Age::Committed => self.give(page),
            Age::Pinned => {
                let present = self.allocator.space.birth;
                self.keep(page, if birth < present { birth } else { 0 }, present)
            }
        }
    }

    /// Lists a page as free that snapshots may reach if they were taken after the commit `born` and
    /// before the commit `freed`.
    pub(super) fn keep(&mut self, page: u32, born: u64, freed: u64) -> Done {
        self.push(Which::Kept, page)?;
        for birth in [born, freed] {
            self.make_room_in(Which::Kept)?;
            self.allocator.space.kept.push_word(self.logger, self.shape, stamp(birth))?;
        }
        Ok(())
    }

    /// Takes a page for a transaction's patches.
    pub fn borrow(&mut self) -> Outcome<u32> {
        self.allocator.listing += 1;
        self.allocator.borrowed += 1;
        self.take()
    }

    /// Notes that so many of those pages are about to be freed.
    pub fn repay(&mut self, pages: u32) {
        self.allocator.listing -= pages;
        self.allocator.borrowed -= pages;
    }

    /// Lists a page as free that no commit needs. It needs no other page, as it can be the chunk itself.
    fn give_spare(&mut self, page: u32) -> Done {
        let free = &mut self.allocator.space.free;
        match free.needs_chunk(self.shape) {
            true => free.add_chunk(self.logger, self.shape, page),
            false => free.push_page(self.logger, self.shape, page),
        }
    }

    fn give_spares(&mut self) -> Done {
        let mut spares = core::mem::take(&mut self.allocator.spares);
        for &page in spares.near[..spares.len.into()].iter().rev() {
            self.give_spare(page)?;
        }
        while spares.queue.len > 0 {
            if let Some(chunk) = spares.queue.leave_spent_chunk(self.pages())? {
                self.give_spare(chunk)?;
            }
            let page = spares.queue.pop_page(self.pages())?;
            self.give_spare(page)?;
        }
        spares.queue.end_chunks().try_for_each(|chunk| self.give_spare(chunk))
    }

    /// Stages the allocator's state for a commit, and returns it with its seal. A tree that is `empty`
    /// starts afresh, unless a snapshot needs its pages.
    pub fn stage_space(&mut self, empty: bool) -> Outcome<(Space, u32)> {
        let birth = self.allocator.space.birth.wrapping_add(1);
        let mut space = Space::unused(self.shape, birth);
        if !empty || self.pinned > 0 {
            if self.allocator.spares.len > 0 || self.allocator.borrowed > 0 {
                self.give_spares()?;
            }
            space = self.allocator.space;
            space.birth = birth;
        }
        let seal = space.seal(self.shape);
        self.logger.stage(self.shape.space_at(seal), space.stored(self.shape))?;
        Ok((space, seal))
    }
}

impl Allocator {
    fn queue(&mut self, which: Which) -> &mut Queue {
        match which {
            Which::Free => &mut self.space.free,
            Which::Kept => &mut self.space.kept,
            Which::Spare => &mut self.spares.queue,
        }
    }
}
