//! What a tree does when an update lacks space, and what it says of its space.

use super::format::Format;
use super::record::Edit;
use super::space::Pinned;
use super::tree::Tree;
use crate::engine::Logger;
use crate::format::{LOG, VERSION};
use crate::medium::{Done, Fault, Outcome, Source};
use crate::{Error, Stats};

impl Tree {
    /// Takes in the medium up to `size`. A transaction only follows its pool.
    pub fn grow(&mut self, format: &dyn Format, logger: &mut Logger<'_>, size: u64) -> Done {
        if self.deferred.is_none() {
            self.run(format, logger, &None, Edit::Grow { size }, self.len, None)?;
        }
        self.follow(size);
        Ok(())
    }

    /// Takes note that the pool has this size, and that the last commit's patches are no longer needed.
    pub fn follow(&mut self, size: u64) {
        self.size = size;
        if let Some(allocator) = &mut self.allocator {
            allocator.release_patches();
        }
    }

    /// Finds space for a refused update. First come the pages that are free but held back, and only then
    /// does the pool grow.
    pub fn make_room(&mut self, format: &dyn Format, logger: &mut Logger<'_>, lack: Fault) -> Done {
        if lack == Fault::Full && self.reclaim(format, logger)? {
            return Ok(());
        }
        if self.deferred.is_none() {
            return self.make_room_beside(format, logger, lack);
        }
        // The medium of a transaction's own map passes this on to its pool.
        if !logger.medium.outgrow(u64::MAX)? {
            return Err(self.explain(&logger.medium, lack));
        }
        self.follow(logger.medium.size());
        Ok(())
    }

    /// The same for a refused update of a batch.
    pub fn make_room_for(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        fork: &mut Self,
        lack: Fault,
    ) -> Done {
        if lack == Fault::Full && fork.reclaim(format, logger)? {
            return Ok(());
        }
        match self.make_room_beside(format, logger, Fault::NeverFits) {
            Err(Fault::NeverFits) => Err(fork.explain(&logger.medium, lack)),
            made => made.map(|()| fork.follow(self.size)),
        }
    }

    /// Frees the kept pages that no snapshot needs, and says whether that got anywhere.
    fn reclaim(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Outcome<bool> {
        if self.shape.pins().is_none() {
            return Ok(false);
        }
        let before = self.pinned.newest;
        self.read_pins(&logger.medium)?;
        Ok(self.sweep(format, logger, 0)? || self.pinned.newest != before)
    }

    /// Finds space in ways that leave the allocator's state alone, so that a transaction may be open.
    pub fn make_room_beside(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        lack: Fault,
    ) -> Done {
        if logger.log.exposed
            && self.allocator.as_ref().is_some_and(|allocator| allocator.holds_patches())
        {
            return logger.cover();
        }
        if let Some(table) = self.shape.pins()
            && self.pinned.newest > 0
            && logger.medium.release_dead_pins(table)?
        {
            return Ok(());
        }
        if logger.medium.outgrow(self.size)?
            && self.shape.admit_size::<()>(logger.medium.size()).is_ok()
        {
            let size = logger.medium.size();
            return self.grow(format, logger, size);
        }
        Err(self.explain(&logger.medium, lack))
    }

    /// Names the snapshots, if they are why the pool is full.
    fn explain(&self, source: &dyn Source, lack: Fault) -> Fault {
        if cfg!(feature = "snapshots")
            && lack == Fault::Full
            && self.pinned.newest > 0
            && self.spares_pages(source) == Ok(true)
        {
            source.refuse(Error::HeldBySnapshots);
            return Fault::CannotGrow;
        }
        lack
    }

    pub fn stats(&self, source: &dyn Source, clients: u16) -> Outcome<Stats> {
        let end = self.shape.end(self.size);
        let mut free = self.allocator.as_ref().map_or(0, |allocator| allocator.free(end));
        let mut pinned = self.kept_pages();
        if let Some(table) = self.shape.pins().filter(|_| pinned > 0)
            && Pinned::read(source, table, u64::MAX)?.newest == 0
        {
            // Those that list them come back with them.
            let chunks = self
                .allocator
                .as_ref()
                .map_or(0, |allocator| allocator.space.kept.len / self.shape.chunk_len());
            free = free.saturating_add(core::mem::take(&mut pinned) + chunks);
        }
        Ok(Stats {
            tree: crate::Tree::BTree,
            len: self.len,
            size_bytes: self.size,
            free_bytes: self
                .shape
                .at(free.saturating_sub(self.shape.reserve(self.top.height, end))),
            cell_bytes: self.shape.bytes() as u64,
            log_bytes: LOG.end - LOG.start,
            clients,
            format_version: VERSION,
            unfinished_batch: false,
            snapshots: self.shape.pins().is_some(),
            pinned_bytes: self.shape.at(pinned),
        })
    }
}
