//! A tree's handle, which runs edits: each as a record, or many as one transaction.
//!
//! A transaction is a copy of the handle. Before it changes a leaf it *shadows* the path there: it
//! copies each page that it has not written itself. Its edits then need no log, as nothing else
//! leads to those pages. One record makes its top the tree's. With small pages, its first few
//! edits wait as *patches* instead, and that record makes them.

use core::ops::Bound::Unbounded;

use super::page::{MAX_PATCHES, NIL, Pages, Patches, Shape, link_to};
use super::record::{Edit, Record, Root};
use super::search::{Scan, Spot, Top, Turn};
use super::space::{Allocator, Builder, Space};
use crate::clients::Tag;
use crate::engine::Journal;
use crate::entry::{Inline, Sizes};
use crate::index::{Advance, Done, Side, Update};
use crate::{Error, Layout, Persist, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Each edit is a record.
    Direct,
    /// A transaction that has changed nothing.
    Begun,
    Changed,
}

pub struct BTree<L> {
    pub shape: Shape<L>,
    pub top: Top,
    pub size: u64,
    pub len: u64,
    pub seal: u32,
    /// `None` if its stored state is damaged. The tree can then still be read.
    pub allocator: Option<Allocator>,
    pub mode: Mode,
    pub patches: Patches,
    /// Where the last search for an update ended.
    pub spot: Spot,
    /// The small entry that it found.
    pub found: Inline,
}

impl<L: Layout> BTree<L> {
    pub fn new(shape: Shape<L>) -> Self {
        let (top, patches, spot, found) = Default::default();
        Self {
            shape,
            top,
            size: 0,
            len: 0,
            seal: 0,
            allocator: None,
            mode: Mode::Direct,
            patches,
            spot,
            found,
        }
    }

    #[inline(always)]
    pub fn pages<'a, P>(&'a self, medium: &'a P) -> Pages<'a, P, L> {
        Pages { medium, shape: self.shape, patches: self.patches.get() }
    }

    pub fn root(&self) -> Root {
        let Top { page, height } = self.top;
        Root { size: self.size, len: self.len, seal: self.seal, height, top: link_to(page, height) }
    }

    pub fn allocator<E>(&self) -> Result<Allocator, E> {
        self.allocator.ok_or(Error::damaged(
            "the record of free space fails its checksum",
            Space::at(self.shape, self.seal),
        ))
    }

    pub fn builder<'a, P: Persist>(
        &'a self,
        journal: &'a mut Journal<P>,
    ) -> Result<Builder<'a, P, L>, P::Error> {
        let (shape, patches) = (self.shape, self.patches.get());
        Ok(Builder {
            journal,
            shape,
            allocator: self.allocator()?,
            patches,
            end: shape.end(self.size),
        })
    }

    #[inline]
    fn is_new<P: Persist>(&self, medium: &P, page: u32, leaf: bool) -> Result<bool, P::Error> {
        let birth = self.pages(medium).birth(page, leaf)?;
        Ok(self.allocator.as_ref().is_some_and(|allocator| allocator.space.birth == birth))
    }

    /// Makes `edit`, after which there are `len` entries.
    #[inline(always)]
    pub fn run<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        edit: Edit,
        len: u64,
    ) -> Done<P> {
        if self.mode == Mode::Direct {
            journal.run(&mut self.shape, Record { tag, edit, seal: self.seal, len })?;
        } else {
            self.stage(journal, edit)?;
        }
        self.top = edit.top().unwrap_or(self.top);
        self.len = len;
        Ok(())
    }

    /// Makes a transaction's edit: at once in a page of its own, and otherwise as a patch.
    #[inline(never)]
    fn stage<P: Persist>(&mut self, journal: &mut Journal<P>, edit: Edit) -> Done<P> {
        let patched = match edit {
            Edit::Put { leaf, .. } | Edit::Clear { leaf, .. } => Some((leaf, true)),
            Edit::Link { page, .. } if L::SMALL => Some((page, false)),
            _ => None,
        };
        let shape = self.shape;
        journal.unbroken(|journal| match patched {
            Some((page, leaf)) if !self.is_new(&journal.backend, page, leaf)? => {
                edit.write(shape, |at, data| {
                    self.patches.push(page, at as u8, data);
                    Ok(())
                })
            }
            _ => edit.write(shape, |at, data| journal.stage(at, data)),
        })?;
        self.mode = Mode::Changed;
        Ok(())
    }

    /// As [`run`](Self::run), for an edit that leaves the allocator like this.
    pub fn run_with<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        mut allocator: Allocator,
        tag: Tag,
        edit: Edit,
        len: u64,
    ) -> Done<P> {
        if self.mode != Mode::Direct {
            allocator.release_spares();
            self.patches.drop(core::mem::take(&mut allocator.void));
            self.allocator = Some(allocator);
        } else if edit.top().is_some() || allocator.space != self.allocator()?.space {
            self.stage_space(journal, allocator, edit.top().is_some_and(|top| top.page == NIL))?;
        }
        self.run(journal, tag, edit, len)
    }

    /// Stages the allocator's next state, which the next record must name.
    fn stage_space<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        allocator: Allocator,
        empty: bool,
    ) -> Done<P> {
        let space = Builder { allocator, ..self.builder(journal)? }.stage_space(empty)?;
        (self.seal, self.allocator) = (space.seal(), Some(Allocator::new(space)));
        Ok(())
    }

    /// Makes a changed transaction's tree this one.
    pub fn commit_fork<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        fork: &Self,
    ) -> Done<P> {
        let (Top { page: top, height }, count) = (fork.top, fork.patches.len as u8);
        // The seal is not known yet, but its low bit turns with every commit.
        if count > 0 {
            journal.stage(self.shape.patches_at(!self.seal), fork.patches.bytes())?;
        }
        self.stage_space(journal, fork.allocator()?, top == NIL)?;
        let edit = match count {
            0 => Edit::Crown { top, height },
            _ => Edit::Patch { top, height: height as u8, count, sum: fork.patches.sum(self.seal) },
        };
        self.run(journal, tag, edit, fork.len)?;
        self.trim(journal)
    }

    /// Gives all pages back.
    pub fn reset<P: Persist>(&mut self, journal: &mut Journal<P>) -> Done<P> {
        self.run_with(journal, self.allocator()?, None, Edit::Crown { top: NIL, height: 0 }, 0)
    }

    /// Resets a tree that has only empty leaves, which lacked the room to merge. The count alone is
    /// not trusted with that.
    pub fn trim<P: Persist>(&mut self, journal: &mut Journal<P>) -> Done<P> {
        if self.len > 0 || self.top.page == NIL || self.mode != Mode::Direct {
            return Ok(());
        }
        let scan = Scan::new(self.pages(&journal.backend), self.top, [Unbounded; 2]);
        match scan.and_then(|mut scan| scan.advance(Side::Right)) {
            Ok(None) => self.reset(journal),
            _ => Ok(()),
        }
    }

    /// Updates the key that was just located.
    #[inline(always)]
    pub fn change<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        (key, value): Update<'_, L>,
    ) -> Done<P> {
        let found = self.spot.found;
        if !found && value.is_none() {
            return tag.map_or(Ok(()), |_| self.run(journal, tag, Edit::Keep {}, self.len));
        }
        if self.mode != Mode::Direct && (!L::SMALL || self.patches.len == MAX_PATCHES) {
            self.shadow_path(journal)?;
        }
        let len = (self.len + u64::from(value.is_some())).saturating_sub(found.into());
        let mut entry = value.and_then(|value| L::inline(key, value));
        if let Some(entry) = entry.as_mut().filter(|_| found) {
            // The stored key stays, as in a `BTreeMap`.
            entry[..self.shape.layout.key_bytes()]
                .copy_from_slice(&self.found[..self.shape.layout.key_bytes()]);
        }
        // With the edit known at each call, encoding it is a few stores.
        match self.spot.in_place(self.shape, entry) {
            Some(edit @ Edit::Put { .. }) if tag.is_none() => self.run(journal, None, edit, len),
            Some(edit @ Edit::Clear { .. }) if tag.is_none() => self.run(journal, None, edit, len),
            edit => self.plan(journal, tag, (key, value), edit, len),
        }
    }

    #[inline(never)]
    fn plan<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        (key, value): Update<'_, L>,
        edit: Option<Edit>,
        len: u64,
    ) -> Done<P> {
        let mut builder = self.builder(journal)?;
        let edit = match (edit, value.map(|value| (value, L::inline(key, value)))) {
            (Some(edit), _) => edit,
            (_, None) => builder.remove(&self.spot)?,
            (_, Some((_, Some(entry)))) => builder.put_small(&self.spot, key, entry)?,
            (_, Some((value, None))) => builder.put_slotted(&self.spot, key, value)?,
        };
        let allocator = builder.allocator;
        self.run_with(journal, allocator, tag, edit, len)?;
        self.trim(journal)
    }

    /// Makes every page on the spot's path the transaction's own, from the top down.
    #[inline(never)]
    fn shadow_path<P: Persist>(&mut self, journal: &mut Journal<P>) -> Done<P> {
        let Top { page: top, height } = self.top;
        for depth in (0..=height as usize).filter(|_| top != NIL) {
            let turns = self.spot.path.turns();
            let (page, leaf) =
                turns.get(depth).map_or((self.spot.path.leaf, true), |turn| (turn.page, false));
            if self.is_new(&journal.backend, page, leaf)? {
                continue;
            }
            let mut builder = self.builder(journal)?;
            let child = builder.shadow(page, leaf)?;
            let edit = match turns[..depth].last() {
                None => Edit::Crown { top: child, height },
                Some(&Turn { page, index, .. }) => Edit::Link {
                    page,
                    at: builder.pages().child_offset(page, index.into())? as u32,
                    child,
                },
            };
            let allocator = builder.allocator;
            self.run_with(journal, allocator, None, edit, self.len)?;
            match self.spot.path.turns_mut().get_mut(depth) {
                Some(turn) => turn.page = child,
                None => self.spot.path.leaf = child,
            }
        }
        Ok(())
    }

    pub fn begin(&self) -> Self {
        Self { mode: Mode::Begun, ..*self }
    }
}
