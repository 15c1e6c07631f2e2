//! A tree's handle, which runs each edit as a record.

use super::apply::{apply, redo};
use super::descent::Walk;
use super::format::{Change, Format};
use super::list::Committed;
use super::page::{NIL, Pages, Patches, Shape, follow, link_to};
use super::path::{MAX_HEIGHT, Spot, Top};
use super::plan::plan;
use super::record::{Edit, Record, Root};
use super::space::{Allocator, Builder, Pinned, Space};
use crate::Error;
use crate::clients::Tag;
use crate::engine::{Encoded, Logger, ROOT_BYTES, Replay};
use crate::format::DATA;
use crate::index::{Hit, Update};
use crate::medium::{Done, Medium, Outcome, Source};

/// How a transaction makes an update. The handle has it as a pointer, so that a firmware which begins no
/// transaction carries no code for one.
pub type Defer = fn(&mut Tree, &dyn Format, &mut Logger<'_>, Update<'_>) -> Done;

/// What only a transaction's handle has.
#[derive(Clone, Copy)]
pub struct Deferred {
    pub update: Defer,
    pub has_changed: bool,
    pub patches: Patches,
}

/// What was so at the last sweep of the kept pages.
#[derive(Clone, Copy, Default)]
pub struct Swept {
    pub kept: u32,
    pub oldest: u64,
}

#[derive(Clone)]
pub struct Tree {
    pub shape: Shape,
    pub top: Top,
    pub size: u64,
    pub len: u64,
    pub seal: u32,
    /// `None` if its stored state is damaged, or this is a snapshot. The tree can then still be read.
    pub allocator: Option<Allocator>,
    pub deferred: Option<Deferred>,
    /// In a snapshot, the birth of the first commit that it does not show.
    pub shown: Option<u64>,
    /// The snapshots, as of the running update or transaction.
    pub pinned: Pinned,
    pub swept: Swept,
    /// Where the last search for an update ended, and the entry that it found.
    pub spot: Spot,
    pub hit: Hit,
}

impl Tree {
    #[inline]
    pub fn new(shape: Shape) -> Self {
        Self {
            shape,
            top: Top::default(),
            size: 0,
            len: 0,
            seal: 0,
            allocator: None,
            deferred: None,
            shown: None,
            pinned: Pinned::default(),
            swept: Swept::default(),
            spot: Spot::default(),
            hit: Hit::default(),
        }
    }

    #[inline(always)]
    pub fn patches(&self) -> Option<&Patches> {
        self.deferred.as_ref().map(|deferred| &deferred.patches)
    }

    #[inline(always)]
    pub fn pages<'a, S: ?Sized>(&'a self, source: &'a S) -> Pages<'a, S> {
        Pages { source, shape: &self.shape, patches: self.patches() }
    }

    /// Its pages, and the spot for a search to fill.
    #[inline(always)]
    pub fn pages_and_spot<'a, S: ?Sized>(
        &'a mut self,
        source: &'a S,
    ) -> (Pages<'a, S>, &'a mut Spot) {
        let patches = self.deferred.as_ref().map(|deferred| &deferred.patches);
        (Pages { source, shape: &self.shape, patches }, &mut self.spot)
    }

    pub fn root(&self) -> Root {
        let Top { page, height } = self.top;
        Root { size: self.size, len: self.len, seal: self.seal, height, top: link_to(page, height) }
    }

    #[inline]
    pub fn allocator(&self, source: &dyn Source) -> Outcome<&Allocator> {
        let damaged = "the record of free space fails its checksum";
        self.allocator
            .as_ref()
            .ok_or_else(|| source.damaged(damaged, self.shape.space_at(self.seal)))
    }

    #[inline]
    pub fn builder<'a, 'm>(&'a self, logger: &'a mut Logger<'m>) -> Outcome<Builder<'a, 'm>> {
        let mut allocator = *self.allocator(&logger.medium)?;
        if self.deferred.is_none() && !logger.log.exposed {
            allocator.release_patches();
        }
        let end = self.shape.end(self.size);
        Ok(Builder {
            logger,
            shape: &self.shape,
            patches: self.patches(),
            allocator,
            end,
            pinned: self.pinned.newest,
        })
    }

    /// Goes on with the allocator that a commit has left.
    pub fn settle_on(&mut self, allocator: Allocator) {
        let pages = allocator.space.high.saturating_sub(allocator.space.free.len).max(1);
        if cfg!(target_pointer_width = "64") {
            self.shape.usual_entries = (self.len / u64::from(pages)).try_into().unwrap_or(u8::MAX);
        }
        self.allocator = Some(allocator);
    }

    /// The count of entries after an update of the key that was just located.
    #[inline]
    pub fn len_after(&self, puts: bool) -> u64 {
        (self.len + u64::from(puts)).saturating_sub(self.spot.found.into())
    }

    /// Logs and applies `edit`, after which there are `len` entries.
    pub fn run(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        edit: Edit,
        len: u64,
        patches: Option<&Committed>,
    ) -> Done {
        let record = Record { tag: *tag, edit, seal: self.seal, len };
        logger.run(|logger| {
            logger.record(&record.encode())?;
            apply(format, &mut logger.medium, &self.shape, &record, patches)?;
            logger.applied()
        })?;
        self.top = edit.top().unwrap_or(self.top);
        self.len = len;
        Ok(())
    }

    /// Records a numbered operation that has changed nothing.
    pub fn note(&mut self, format: &dyn Format, logger: &mut Logger<'_>, tag: &Tag) -> Done {
        if tag.is_none() {
            Ok(())
        } else {
            self.run(format, logger, tag, Edit::Keep {}, self.len, None)
        }
    }

    /// Has `work` stage an edit, and runs that with the allocator as the work leaves it. After it there
    /// are `len` entries. Says whether there was one.
    #[inline]
    pub fn run_staged(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        len: u64,
        work: impl FnOnce(&mut Builder, &Spot) -> Outcome<Option<Change>>,
    ) -> Outcome<bool> {
        let mut builder = self.builder(logger)?;
        let before = builder.allocator.space;
        let Some(Change::Edit(edit)) = work(&mut builder, &self.spot)? else { return Ok(false) };
        if edit.top().is_some() || builder.allocator.space != before {
            let (space, seal) =
                builder.stage_space(edit.top().is_some_and(|top| top.page == NIL))?;
            let allocator = builder.allocator.after_commit(space, 0);
            self.settle_on(allocator);
            self.seal = seal;
        }
        self.run(format, logger, tag, edit, len, None)?;
        Ok(true)
    }

    /// Updates the key that was just located, in pages that no snapshot reaches.
    pub fn update(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        update: Update<'_>,
    ) -> Done {
        let len = self.len_after(update.1.is_some());
        self.run_staged(format, logger, tag, len, |builder, spot| {
            plan(format, builder, spot, update).map(Some)
        })?;
        self.trim(format, logger)
    }

    /// Gives all pages back. No snapshot may be held.
    pub fn reset(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Done {
        let edit = Change::Edit(Edit::SetTop { top: NIL, height: 0 });
        self.run_staged(format, logger, &None, 0, |_, _| Ok(Some(edit))).map(drop)
    }

    /// Resets a tree that has only empty leaves, which lacked the room to merge. The count alone is
    /// not trusted with that.
    #[inline]
    pub fn trim(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Done {
        if self.len > 0 || self.top.page == NIL || self.pinned.newest > 0 {
            return Ok(());
        }
        match self.has_entries(format, &logger.medium) {
            Ok(false) => self.reset(format, logger),
            _ => Ok(()),
        }
    }

    #[cold]
    pub fn has_entries(&self, format: &dyn Format, source: &dyn Source) -> Outcome<bool> {
        let pages = self.pages(source);
        let mut walk = Walk::default();
        while walk.advance(format, pages, self.top)? {
            for turn in &walk.path.turns()[walk.shared..] {
                format.verify_inner(pages, turn.page)?;
            }
            if format.entries(pages, walk.path.leaf)? > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Takes up the pool as someone else left it.
    pub fn refresh(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        may_write: bool,
    ) -> Done {
        logger.recover(&mut Recovery { tree: self, format }, may_write)?;
        let before = self.allocator.take().unwrap_or_default();
        let space = Space::load(&logger.medium, &self.shape, self.seal)?;
        if space.seal(&self.shape) == self.seal && space.high <= self.shape.end(self.size) {
            self.settle_on(before.after_commit(space, 0));
        }
        Ok(())
    }
}

pub struct Recovery<'a> {
    pub tree: &'a mut Tree,
    pub format: &'a dyn Format,
}

impl Replay for Recovery<'_> {
    fn redo(&self, step: &Encoded, later: Option<&Encoded>, to: &mut dyn Medium) -> Done {
        redo(self.format, to, &self.tree.shape, step, later)
    }

    fn admit(&mut self, root: &[u8; ROOT_BYTES], source: &dyn Source) -> Done {
        let tree = &mut *self.tree;
        let Root { size, len, seal, height, top } =
            bytemuck::pod_read_unaligned(&root[..size_of::<Root>()]);
        if source.size() < size {
            return Err(source.refuse(Error::Truncated { expected: size, actual: source.size() }));
        }
        let is_sane = |&page: &u32| {
            tree.shape.admit_size::<core::convert::Infallible>(size).is_ok()
                && height as usize <= MAX_HEIGHT
                && page < tree.shape.end(size)
                && (page != NIL || height == 0)
        };
        let Some(page) = follow(top, height).filter(is_sane) else {
            return Err(source.damaged("the root's link and sizes disagree", DATA));
        };
        tree.top = Top { page, height };
        tree.size = size;
        // A record has room for no greater count, which only damage can give.
        tree.len = len % (1 << 39);
        tree.seal = seal;
        Ok(())
    }

    fn needs_cover(&self, step: &Encoded) -> bool {
        Record::decode(step).is_some_and(|record| matches!(record.edit, Edit::Commit { .. }))
    }

    fn has_snapshots(&self) -> bool {
        self.tree.shape.pins().is_some()
    }
}
