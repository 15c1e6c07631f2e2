//! A tree's handle, which runs edits: each as a record, or many as one transaction.
//!
//! A transaction is a copy of the handle. Before it changes a leaf it *shadows* the path there: it
//! copies each page that it has not written itself. Its edits then need no log, as nothing else
//! leads to those pages. One record makes its top the tree's.

use super::page::{NIL, Pages, Shape, link_to};
use super::record::{Edit, Record, Root};
use super::search::{Spot, Top, Turn};
use super::space::{Allocator, Builder, Space};
use crate::clients::Tag;
use crate::engine::Journal;
use crate::entry::{Inline, Sizes};
use crate::index::{Done, Update};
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
    /// Where the last search for an update ended.
    pub spot: Spot,
    /// The small entry that it found.
    pub found: Inline,
}

impl<L: Layout> BTree<L> {
    pub fn new(shape: Shape<L>) -> Self {
        let (top, spot, found) = Default::default();
        Self {
            shape,
            top,
            size: 0,
            len: 0,
            seal: 0,
            allocator: None,
            mode: Mode::Direct,
            spot,
            found,
        }
    }

    #[inline(always)]
    pub fn pages<'a, P>(&self, medium: &'a P) -> Pages<'a, P, L> {
        Pages { medium, shape: self.shape }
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
        &self,
        journal: &'a mut Journal<P>,
    ) -> Result<Builder<'a, P, L>, P::Error> {
        Ok(Builder {
            journal,
            shape: self.shape,
            allocator: self.allocator()?,
            end: self.shape.end(self.size),
        })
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
            journal
                .unbroken(|journal| edit.write(self.shape, |at, data| journal.stage(at, data)))?;
            self.mode = Mode::Changed;
        }
        if let Edit::Crown { top, height } = edit {
            self.top = Top { page: top, height };
        }
        self.len = len;
        Ok(())
    }

    /// As [`run`](Self::run), for an edit that leaves the allocator like this.
    pub fn run_with<P: Persist>(
        &mut self,
        mut builder: Builder<'_, P, L>,
        tag: Tag,
        edit: Edit,
        len: u64,
    ) -> Done<P> {
        let empties = matches!(edit, Edit::Crown { top: NIL, .. });
        if self.mode != Mode::Direct {
            builder.allocator.release_spares();
            self.run(builder.journal, tag, edit, len)?;
            self.allocator = Some(builder.allocator);
            return Ok(());
        }
        if !empties && builder.allocator.space == self.allocator()?.space {
            return self.run(builder.journal, tag, edit, len);
        }
        let space = builder.stage_space(empties)?;
        (self.seal, self.allocator) = (space.seal(), Some(Allocator::new(space)));
        self.run(builder.journal, tag, edit, len)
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
        if self.mode != Mode::Direct {
            self.shadow_path(journal)?;
        }
        let len = (self.len + u64::from(value.is_some())).saturating_sub(found.into());
        let mut entry = value.and_then(|value| L::inline(key, value));
        if let Some(entry) = entry.as_mut().filter(|_| found) {
            // The stored key stays, as in a `BTreeMap`.
            entry[..L::KEY_BYTES].copy_from_slice(&self.found[..L::KEY_BYTES]);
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
        self.run_with(builder, tag, edit, len)
    }

    /// Makes every page on the spot's path the transaction's own, from the top down.
    #[inline(never)]
    fn shadow_path<P: Persist>(&mut self, journal: &mut Journal<P>) -> Done<P> {
        let Top { page: top, height } = self.top;
        if top == NIL || self.builder(journal)?.is_new(self.spot.path.leaf, true)? {
            return Ok(());
        }
        for depth in 0..=height as usize {
            let (mut builder, turns) = (self.builder(journal)?, self.spot.path.turns());
            let (page, leaf) =
                turns.get(depth).map_or((self.spot.path.leaf, true), |turn| (turn.page, false));
            if builder.is_new(page, leaf)? {
                continue;
            }
            let child = builder.shadow(page, leaf)?;
            let edit = match turns[..depth].last() {
                None => Edit::Crown { top: child, height },
                Some(&Turn { page, index, .. }) => Edit::Link {
                    page,
                    at: builder.pages().child_offset(page, index.into())? as u32,
                    child,
                },
            };
            self.run_with(builder, None, edit, self.len)?;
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
