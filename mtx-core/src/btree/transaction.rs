//! Many edits as one.
//!
//! A transaction is a copy of the handle. It stages what a plain update stages, but the small write that
//! would make that count becomes a *patch*, and one record makes all its patches. Pages that it has
//! written itself need none, as nothing else leads to them.
//!
//! It copies a page only if a snapshot reaches that, if the page has so many patches that a copy takes
//! less room, or if the pool is too full for a list of patches.

use super::format::{Change, Format};
use super::page::{Kind, NIL, Patches};
use super::plan::plan;
use super::record::Edit;
use super::space::{Age, Allocator};
use super::tree::{Deferred, Tree};
use crate::clients::Tag;
use crate::engine::{Log, Logger};
use crate::index::Update;
use crate::medium::{Done, Fault, Outcome, Source};

impl Tree {
    /// A copy whose updates are only staged, until this tree [commits](Self::commit) it.
    #[inline(always)] // so that it is built in its place
    pub fn fork(&self, log: &Log) -> Self {
        let mut allocator = self.allocator;
        if !log.exposed
            && let Some(allocator) = &mut allocator
        {
            allocator.release_patches();
        }
        let deferred = Deferred {
            update: Self::defer_update,
            has_changed: false,
            patches: Patches::default(),
        };
        Self { allocator, deferred: Some(deferred), ..*self }
    }

    /// Updates the key that was just located.
    pub fn defer_update(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        update: Update<'_>,
    ) -> Done {
        logger.unbroken(|logger| {
            self.prepare_path(format, logger)?;
            let mut builder = self.builder(logger)?;
            let change = plan(format, &mut builder, &self.spot, update)?;
            let allocator = builder.allocator;
            self.len = self.len_after(update.1.is_some());
            self.defer(format, logger, allocator, change)
        })
    }

    pub fn age_at(&self, source: &dyn Source, depth: usize) -> Outcome<Age> {
        let (page, kind) = self.spot.path.page(depth);
        let birth = self.pages(source).birth(page, kind)?;
        Ok(Age::of(birth, self.allocator(source)?.space.birth, self.pinned.newest))
    }

    /// Makes sure that whichever page of the spot's path an update changes is not pinned, and is either
    /// the transaction's own or can get a patch.
    pub fn prepare_path(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Done {
        if self.top.page == NIL {
            return Ok(());
        }
        let leaf = self.spot.path.turns().len();
        // Pages are copied from the top down, so none above a leaf that is not pinned is.
        if self.pinned.newest > 0 && self.age_at(&logger.medium, leaf)? == Age::Pinned {
            for depth in 0..=leaf {
                if self.age_at(&logger.medium, depth)? == Age::Pinned {
                    if !self.make_room_for_patch(logger)? {
                        break;
                    }
                    self.copy_page(format, logger, depth)?;
                }
            }
        }
        if !self.make_room_for_patch(logger)? {
            for depth in 0..=leaf {
                if self.age_at(&logger.medium, depth)? != Age::Own {
                    self.copy_page(format, logger, depth)?;
                }
            }
        }
        Ok(())
    }

    /// Says whether there is room for one more patch. The list never takes from the reserve, which has
    /// what the copies for a remove need.
    #[inline]
    fn make_room_for_patch(&mut self, logger: &mut Logger<'_>) -> Outcome<bool> {
        match self.patches() {
            Some(patches) if !patches.has_room(&self.shape) => self.extend_list(logger),
            _ => Ok(true),
        }
    }

    fn extend_list(&mut self, logger: &mut Logger<'_>) -> Outcome<bool> {
        let mut builder = self.builder(logger)?;
        let reserve = self.shape.reserve(self.top.height, builder.end);
        let Some(list) = self.patches().map(|patches| patches.list) else { return Ok(false) };
        if builder.allocator.available(builder.end) <= reserve + 3 {
            return Ok(false);
        }
        let list = match list.with_room(&mut builder) {
            Err(Fault::Full) => return Ok(false),
            list => list?,
        };
        let allocator = builder.allocator;
        self.adopt(allocator);
        if let Some(deferred) = &mut self.deferred {
            deferred.patches.list = list;
        }
        Ok(true)
    }

    /// Goes on with the allocator as an operation has left it.
    #[inline]
    pub fn adopt(&mut self, mut allocator: Allocator) {
        allocator.release_spares();
        self.allocator = Some(allocator);
    }

    /// Makes a page of the spot's path the transaction's own. Its parent is, or can get a patch.
    fn copy_page(&mut self, format: &dyn Format, logger: &mut Logger<'_>, depth: usize) -> Done {
        let (page, kind) = self.spot.path.page(depth);
        let mut builder = self.builder(logger)?;
        let copy = format.copy(&mut builder, page, kind)?;
        builder.retire(page, kind)?;
        let edit = match self.spot.path.turns()[..depth].last() {
            Some(&parent) => format.link(builder.pages(), parent, copy)?,
            None => Edit::SetTop { top: copy, height: self.top.height },
        };
        let allocator = builder.allocator;
        self.spot.path.set_page(depth, copy);
        self.defer(format, logger, allocator, Change::Edit(edit))
    }

    /// Makes a change to a page of the spot's path: at once if that is its own, and otherwise as a patch.
    /// Nothing may refuse this, so any failure breaks the transaction.
    pub fn defer(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        allocator: Allocator,
        change: Change,
    ) -> Done {
        let crowded = self.make(format, logger, allocator, change).or(Err(Fault::Other))?;
        let Some(depth) = crowded else { return Ok(()) };
        // The patches do as well, where a copy cannot be made.
        let copied = self.make_room_for_patch(logger).and_then(|has_room| {
            if has_room { self.copy_page(format, logger, depth) } else { Ok(()) }
        });
        if copied == Err(Fault::Other) { copied } else { Ok(()) }
    }

    /// Returns the depth of the page if it now has so many patches that it is better copied.
    fn make(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        mut allocator: Allocator,
        change: Change,
    ) -> Outcome<Option<usize>> {
        let freed = core::mem::take(&mut allocator.freed);
        self.adopt(allocator);
        let Some(deferred) = &mut self.deferred else { return Err(Fault::Other) };
        deferred.has_changed = true;
        if freed.listed[0] != NIL {
            deferred.patches.forget(logger, freed)?;
        }
        let patch = match change {
            Change::Patch(patch) => patch,
            Change::Edit(edit) => {
                self.top = edit.top().unwrap_or(self.top);
                format.patch_for(&edit)
            }
        };
        let page = patch.page;
        if page == NIL {
            return Ok(None);
        }

        let turns = self.spot.path.turns();
        let mut depth = turns.len();
        let mut kind = Kind::Leaf;
        if page != self.spot.path.leaf {
            depth = turns.iter().rposition(|turn| turn.page == page).ok_or(Fault::Other)?;
            kind = Kind::Inner;
        }
        if self.age_at(&logger.medium, depth)? == Age::Own {
            logger.note_staging();
            return format.write_patch(&mut logger.medium, &self.shape, &patch).map(|()| None);
        }
        let Some(deferred) = &mut self.deferred else { return Err(Fault::Other) };
        let listed = deferred.patches.set(logger, &self.shape, &patch, kind)?;
        Ok((listed > (self.shape.bytes() / 128).min(8)).then_some(depth))
    }

    /// Makes a transaction's tree this one.
    pub fn commit(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        fork: &Self,
    ) -> Done {
        let Some(Deferred { has_changed: true, patches, .. }) = &fork.deferred else {
            return self.note(format, logger, tag);
        };
        let top = fork.top.page;
        let height = fork.top.height;
        let starts_afresh = top == NIL && fork.pinned.newest == 0;
        let patches = if starts_afresh { &Patches::default() } else { patches };
        let committed = patches.stage(logger, &self.shape, self.seal)?;

        // The list's pages are free after the commit, but must stay as they are while recovery needs them.
        let mut builder = fork.builder(logger)?;
        let listed_before = builder.allocator.freed_since_commit();
        patches.list.give_back(&mut builder)?;
        let (space, seal) = builder.stage_space(top == NIL)?;
        let held = if patches.list.len > 0 {
            builder.allocator.freed_since_commit() - listed_before
        } else {
            0
        };
        let allocator = builder.allocator.after_commit(space, held);

        let sum = committed.sum(&logger.medium, &self.shape, seal)?;
        let near = committed.near_len as u8;
        let edit = match (near, committed.list.left) {
            (0, 0) => Edit::SetTop { top, height },
            (_, 0) if self.shape.sizes.has_patch_room => {
                Edit::Patch { top, height: height as u8, near, sum }
            }
            (_, listed) => Edit::Commit {
                top,
                height: height as u8,
                near,
                sum,
                listed,
                last: committed.list.page,
            },
        };
        self.settle_on(allocator);
        self.seal = seal;
        self.pinned = fork.pinned;
        self.swept = fork.swept;
        self.run(format, logger, tag, edit, fork.len, Some(&committed))?;
        logger.log.exposed = matches!(edit, Edit::Commit { .. });
        self.trim(format, logger)
    }
}
