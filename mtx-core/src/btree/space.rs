//! The allocator: pages never used, and a queue of freed ones.
//!
//! The queue's entries lie in *chunks*, which are pages too, and a freed page is never written to.
//! An operation appends behind the queue's end and takes only what was there when it began. So
//! nothing that it does counts until a record names its new [`Space`], and giving up is free.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::page::{BAD_LINK, NIL, Pages, Patch, SPACE_BYTES, Shape, follow, link_to, stamp};
use crate::engine::Journal;
use crate::format::checksum;
use crate::index::Done;
use crate::{Error, Layout, Persist, Result};

/// How many pages a transaction keeps at hand that it has both written and replaced.
const SPARE: usize = 16;

/// A place in the queue. A chunk holds links to free pages, and last a link to the next chunk.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Place {
    pub chunk: u32,
    index: u32,
}

/// The allocator's state, as it is stored.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Space {
    /// The number of the next commit, which is the birth of the pages written for it.
    pub birth: u64,
    /// The first page that was never used.
    pub high: u32,
    pub queued: u32,
    pub head: Place,
    pub tail: Place,
}

impl Space {
    pub fn unused<L: Layout>(shape: Shape<L>, birth: u64) -> Self {
        Self { birth, high: shape.first(), ..Self::default() }
    }

    /// The checksum by which the root names it. Its low bit says which of the two copies it is.
    pub fn seal(&self) -> u32 {
        checksum(0, bytes_of(self)) as u32 & !1 | self.birth as u32 & 1
    }

    pub fn at<L>(shape: Shape<L>, seal: u32) -> u64 {
        shape.start + u64::from(seal & 1) * SPACE_BYTES / 2
    }
}

impl<L: Layout> Shape<L> {
    /// How many free pages a chunk lists.
    pub fn chunk_len(self) -> u32 {
        (self.bytes() / size_of::<u64>()) as u32 - 1
    }

    fn entry_at(self, place: Place) -> u64 {
        self.at(place.chunk) + u64::from(place.index) * size_of::<u64>() as u64
    }
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// Reads the queue's entry at `place`, and moves on. Also returns a chunk that it left.
    pub fn dequeue(self, place: &mut Place) -> Result<(u32, Option<u32>), P::Error> {
        let follow_at = |place: Place| {
            let page = follow(self.load(self.shape.entry_at(place))?, place.index + 1);
            page.ok_or_else(|| self.damaged(BAD_LINK, place.chunk))
        };
        let spent = (place.index >= self.shape.chunk_len()).then_some(place.chunk);
        if spent.is_some() {
            *place = Place { chunk: follow_at(*place)?, index: 0 };
        }
        let page = follow_at(*place)?;
        place.index += 1;
        Ok((page, spent))
    }
}

/// The allocator between two commits.
#[derive(Clone, Copy)]
pub struct Allocator {
    pub space: Space,
    /// How many pages of the queue were free at the last commit, and are not taken yet.
    ready: u32,
    /// Pages written since the last commit and replaced again. Those from `usable` on are still
    /// read by the operation that replaced them.
    spare: [u32; SPARE],
    spares: usize,
    usable: usize,
    /// One bit for each patch whose page this operation has freed.
    pub void: u16,
}

impl Allocator {
    pub fn new(space: Space) -> Self {
        Self { space, ready: space.queued, spare: [NIL; SPARE], spares: 0, usable: 0, void: 0 }
    }

    /// How many pages below `end` are free after a commit.
    #[inline]
    pub fn free(&self, end: u32) -> u32 {
        end.saturating_sub(self.space.high)
            .saturating_add(self.space.queued)
            .saturating_add(self.spares as u32)
    }

    /// Ends an operation of a transaction.
    pub fn release_spares(&mut self) {
        self.usable = self.spares;
    }
}

/// Writes to free space. The allocator is a copy, so whatever fails leaves the tree as it was.
pub struct Builder<'a, P: Persist, L> {
    pub journal: &'a mut Journal<P>,
    pub shape: Shape<L>,
    pub allocator: Allocator,
    pub patches: &'a [Patch],
    /// The number behind the pool's last page.
    pub end: u32,
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    #[inline(always)]
    pub fn pages(&self) -> Pages<'_, P, L> {
        Pages { medium: &self.journal.backend, shape: self.shape, patches: self.patches }
    }

    /// The stamp of the pages that it writes.
    pub fn stamp(&self) -> u64 {
        stamp(self.allocator.space.birth)
    }

    /// Whether a page of the tree was written since the last commit.
    #[inline]
    pub fn is_new(&self, page: u32, leaf: bool) -> Result<bool, P::Error> {
        Ok(self.pages().birth(page, leaf)? == self.allocator.space.birth)
    }

    pub fn take(&mut self) -> Result<u32, P::Error> {
        let (page, spent) = self.pop()?;
        spent.map_or(Ok(()), |chunk| self.give(chunk)).map(|()| page)
    }

    /// A free page, and a chunk that is no longer needed.
    fn pop(&mut self) -> Result<(u32, Option<u32>), P::Error> {
        let (pages, ours) = (
            Pages { medium: &self.journal.backend, shape: self.shape, patches: self.patches },
            &mut self.allocator,
        );
        if ours.usable > 0 {
            (ours.usable, ours.spares) = (ours.usable - 1, ours.spares - 1);
            ours.spare.swap(ours.usable, ours.spares);
            Ok((ours.spare[ours.spares], None))
        } else if ours.ready > 0 {
            (ours.ready, ours.space.queued) = (ours.ready - 1, ours.space.queued - 1);
            pages.dequeue(&mut ours.space.head)
        } else if ours.space.high < self.end {
            ours.space.high += 1;
            Ok((ours.space.high - 1, None))
        } else {
            Err(Error::Full)
        }
    }

    /// Frees a page of the tree, which may be read until the operation ends.
    pub fn retire(&mut self, page: u32, leaf: bool) -> Done<P> {
        if self.allocator.spares == SPARE || !self.is_new(page, leaf)? {
            return self.give(page);
        }
        self.allocator.spare[self.allocator.spares] = page;
        self.allocator.spares += 1;
        Ok(())
    }

    /// Frees a page with the next commit.
    pub fn give(&mut self, page: u32) -> Done<P> {
        for (index, patch) in self.patches.iter().enumerate() {
            self.allocator.void |= u16::from(patch.page == page) << index;
        }
        if self.needs_chunk() {
            let (chunk, spent) = self.pop()?;
            self.add_chunk(chunk)?;
            spent.map_or(Ok(()), |spent| self.enqueue(spent))?;
        }
        self.enqueue(page)
    }

    fn needs_chunk(&self) -> bool {
        let tail = self.allocator.space.tail;
        tail.chunk == NIL || tail.index >= self.shape.chunk_len()
    }

    fn add_chunk(&mut self, chunk: u32) -> Done<P> {
        let (last, start) = (self.allocator.space.tail, Place { chunk, index: 0 });
        self.allocator.space.tail = start;
        if last.chunk == NIL {
            self.allocator.space.head = start;
            return Ok(());
        }
        self.write_entry(last, chunk)
    }

    fn enqueue(&mut self, page: u32) -> Done<P> {
        let space = &mut self.allocator.space;
        let place = space.tail;
        (space.tail.index, space.queued) = (place.index + 1, space.queued.saturating_add(1));
        self.write_entry(place, page)
    }

    fn write_entry(&mut self, place: Place, page: u32) -> Done<P> {
        self.journal
            .stage(self.shape.entry_at(place), &link_to(page, place.index + 1).to_le_bytes())
    }

    /// Stages the allocator's state for a commit. An `empty` tree starts afresh.
    pub fn stage_space(&mut self, empty: bool) -> Result<Space, P::Error> {
        while !empty && self.allocator.spares > 0 {
            self.allocator.spares -= 1;
            let page = self.allocator.spare[self.allocator.spares];
            if self.needs_chunk() { self.add_chunk(page)? } else { self.enqueue(page)? }
        }
        let birth = self.allocator.space.birth.wrapping_add(1);
        let space = if empty {
            Space::unused(self.shape, birth)
        } else {
            Space { birth, ..self.allocator.space }
        };
        self.journal.stage(Space::at(self.shape, space.seal()), bytes_of(&space)).map(|()| space)
    }
}
