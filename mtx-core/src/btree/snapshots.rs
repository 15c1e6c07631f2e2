//! What snapshots ask of a writer: to copy the pages that they reach, and to keep the old ones.

use super::descent::Walk;
use super::format::{Audit, Change, Format};
use super::page::{Kind, NIL};
use super::record::Edit;
use super::space::{Age, Pinned, Pins};
use super::tree::{Swept, Tree};
use crate::clients::Tag;
use crate::engine::Logger;
use crate::index::Update;
use crate::medium::{Done, Fault, Outcome, Source};

impl Tree {
    /// Finds out which snapshots there are now. Until the writer lets go, they can only get fewer.
    #[inline]
    pub fn read_pins(&mut self, source: &dyn Source) -> Done {
        if let Some(table) = self.shape.pins() {
            let present =
                self.allocator.as_ref().map_or(u64::MAX, |allocator| allocator.space.birth);
            self.pinned = Pinned::read(source, table, present)?;
        }
        Ok(())
    }

    #[inline]
    pub fn kept_pages(&self) -> u32 {
        self.allocator.as_ref().map_or(0, |allocator| allocator.space.kept_pages())
    }

    /// Updates the key that was just located, outside a transaction, in a pool that has snapshots.
    pub fn update_among_snapshots(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        update: Update<'_>,
    ) -> Done {
        self.read_pins(&logger.medium)?;
        self.sweep_if_due(format, logger)?;
        if !self.has_pinned_leaf(&logger.medium)? {
            return self.update(format, logger, tag, update);
        }
        let mut fork = self.fork(logger.log);
        fork.defer_update(format, logger, update)?;
        self.commit(format, logger, tag, &fork)
    }

    pub fn has_pinned_leaf(&self, source: &dyn Source) -> Outcome<bool> {
        let may_be = self.pinned.newest > 0 && self.top.page != NIL;
        Ok(may_be && self.age_at(source, self.spot.path.turns().len())? == Age::Pinned)
    }

    /// Whether pages are kept for snapshots, or the next update must copy some for them.
    pub fn spares_pages(&self, source: &dyn Source) -> Outcome<bool> {
        if self.kept_pages() > 0 || self.top.page == NIL {
            return Ok(self.kept_pages() > 0);
        }
        let kind = if self.top.height == 0 { Kind::Leaf } else { Kind::Inner };
        let birth = self.pages(source).birth(self.top.page, kind)?;
        Ok(Age::of(birth, self.allocator(source)?.space.birth, self.pinned.newest) == Age::Pinned)
    }

    /// Sweeps when the kept pages have grown by an eighth, or their oldest snapshot is gone. So a sweep
    /// costs each of them a few steps, and few are kept for nothing.
    #[inline]
    pub fn sweep_if_due(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Done {
        let kept = self.kept_pages();
        let Some(allocator) = self.allocator.as_ref().filter(|_| kept > 0) else { return Ok(()) };
        let few = (allocator.space.high / 32).clamp(1, 64);
        let has_grown = kept >= self.swept.kept + few.max(self.swept.kept / 8);
        if has_grown || self.pinned.oldest != self.swept.oldest && kept >= few {
            if let Some(table) = self.shape.pins()
                && self.pinned.newest > 0
                && logger.medium.release_dead_pins(table)?
            {
                self.read_pins(&logger.medium)?;
            }
            self.sweep(format, logger, kept / 16)?;
        }
        Ok(())
    }

    /// Frees the kept pages that no snapshot needs, if they are more than `tolerated`. Says whether it
    /// got anywhere.
    pub fn sweep(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tolerated: u32,
    ) -> Outcome<bool> {
        let Some(table) = self.shape.pins().filter(|_| self.kept_pages() > 0) else {
            return Ok(false);
        };
        let builder = self.builder(logger)?;
        let pins = Pins::read(&builder.logger.medium, table, builder.allocator.space.birth)?;
        let unneeded = builder.count_unneeded(&pins)?;
        self.swept = Swept { kept: self.kept_pages() - unneeded, oldest: self.pinned.oldest };
        if unneeded <= tolerated {
            return Ok(false);
        }
        if self.deferred.is_none() {
            let keep = Change::Edit(Edit::Keep {});
            return self.run_staged(format, logger, &None, self.len, |builder, _| {
                Ok(builder.sweep(&pins, unneeded)?.then_some(keep))
            });
        }
        logger.unbroken(|logger| {
            let mut builder = self.builder(logger)?;
            // It has reused pages of the transaction's as it went, so there is no way back.
            let moved = builder.sweep(&pins, unneeded).or(Err(Fault::Other))?;
            let allocator = builder.allocator;
            self.adopt(allocator);
            Ok(moved)
        })
    }

    /// Empties the tree in one step, and keeps the pages that snapshots reach.
    pub fn clear_among_snapshots(&mut self, format: &dyn Audit, logger: &mut Logger<'_>) -> Done {
        let top = self.top;
        let cleared = self.run_staged(format, logger, &None, 0, |builder, _| {
            let mut walk = Walk::default();
            while walk.advance(format, builder.pages(), top)? {
                for turn in &walk.path.turns()[walk.shared..] {
                    format.verify_inner(builder.pages(), turn.page)?;
                    builder.retire(turn.page, Kind::Inner)?;
                }
                format.release_all(builder, walk.path.leaf)?;
                builder.retire(walk.path.leaf, Kind::Leaf)?;
            }
            Ok(Some(Change::Edit(Edit::SetTop { top: NIL, height: 0 })))
        });
        cleared.map(drop)
    }
}
