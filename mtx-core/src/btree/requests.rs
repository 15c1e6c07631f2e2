//! The operations of a map that are the same for every format, and take more than one step.

use bytemuck::bytes_of;

use super::descent::{GROUP, descend, descend_all};
use super::format::{Audit, Browse, Format};
use super::page::NIL;
use super::path::Spot;
use super::plan::link_in;
use super::space::{Allocator, Builder, Space};
use super::tree::Tree;
use crate::clients::{Clients, Tag};
use crate::engine::Logger;
use crate::format::{DATA, Header};
use crate::index::{Feed, Side, UNSORTED, Update};
use crate::lock::pins;
use crate::medium::{Done, Fault, Outcome, Source};

impl Tree {
    /// Writes `header` and an empty tree.
    pub fn create(&mut self, logger: &mut Logger<'_>, header: &Header) -> Done {
        let shape = self.shape;
        let space = Space::unused(&shape, 1);
        self.size = logger.medium.size();
        self.seal = space.seal(&shape);
        self.allocator = Some(Allocator::new(space));
        let clients = Clients(shape.fixed.map_or(0, |[_, value]| value as usize));
        let zeroed = shape
            .pins()
            .map_or(clients.row_at(header.clients()), |table| table + 8 * pins::WORDS as u64);
        logger.format(&header.with_pages(shape.sizes.shift, shape.pins().is_some()), zeroed)?;
        logger.medium.write(shape.space_at(self.seal), space.stored(&shape))?;
        logger.medium.write(DATA, bytes_of(&self.root()))?;
        logger.publish()
    }

    /// Finds the key of an update, and says whether it is there.
    pub fn locate(
        &mut self,
        format: &dyn Format,
        source: &dyn Source,
        key: &[u8],
    ) -> Outcome<bool> {
        let top = self.top;
        let (pages, spot) = self.pages_and_spot(source);
        self.hit = format.locate(pages, top, key, spot)?.unwrap_or_default();
        Ok(self.spot.found)
    }

    /// Updates the key that was just located, in whichever way this handle does.
    pub fn change(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        tag: &Tag,
        update: Update<'_>,
    ) -> Done {
        if !self.spot.found && update.1.is_none() {
            return self.note(format, logger, tag);
        }
        if let Some(deferred) = &self.deferred {
            let defer = deferred.update;
            if self.shape.pins().is_some() && !deferred.has_changed {
                self.sweep_if_due(format, logger)?;
            }
            return defer(self, format, logger, update);
        }
        match self.shape.pins() {
            Some(_) => self.update_among_snapshots(format, logger, tag, update),
            None => self.update(format, logger, tag, update),
        }
    }

    /// Makes it ready for a transaction to [fork](Self::fork).
    pub fn prepare_fork(&mut self, format: &dyn Format, logger: &mut Logger<'_>) -> Done {
        self.read_pins(&logger.medium)?;
        // A transaction cannot give the room for a long sweep back bit by bit, so that comes before it.
        let end = self.shape.end(self.size);
        let is_short = |tree: &Self| {
            let chunks = tree.kept_pages() / 8;
            tree.allocator.as_ref().is_some_and(|allocator| allocator.free(end) < chunks)
        };
        while is_short(self)
            && self.pinned.oldest != self.swept.oldest
            && self.sweep(format, logger, 0)?
        {
            self.swept.oldest = u64::MAX;
        }
        Ok(())
    }

    /// Has `fork` update the key that it has just located, and makes room for that if it has to.
    fn change_in(
        &mut self,
        format: &dyn Format,
        logger: &mut Logger<'_>,
        fork: &mut Self,
        update: Update<'_>,
    ) -> Done {
        loop {
            match fork.change(format, logger, &None, update) {
                Err(lack @ (Fault::Full | Fault::NeverFits)) => {
                    self.make_room_for(format, logger, fork, lack)?
                }
                done => return done,
            }
        }
    }

    /// Fills an empty tree, all or none.
    pub fn load(
        &mut self,
        format: &dyn Audit,
        logger: &mut Logger<'_>,
        len: u64,
        feed: &mut Feed<'_>,
        admit: &dyn Fn(&dyn Source, Update<'_>) -> Done,
    ) -> Done {
        self.read_pins(&logger.medium)?;
        self.trim(format, logger)?;
        if self.pinned.newest > 0 && !self.has_entries(format, &logger.medium)? {
            self.clear(format, logger)?;
        }
        self.prepare_fork(format, logger)?;
        let mut fork = self.fork(logger.log);
        for _ in 0..len {
            feed(&mut |entry| {
                admit(&logger.medium, entry)?;
                let is_new = !fork.locate(format, &logger.medium, entry.0)?;
                let pages = fork.pages(logger.medium.erased());
                if fork.top.page != NIL
                    && !(is_new && format.edge(pages, &fork.spot, entry.0)? == Some(Side::Right))
                {
                    return Err(logger.invalid(UNSORTED));
                }
                self.change_in(format, logger, &mut fork, entry)
            })?;
        }
        self.commit(format, logger, &None, &fork)
    }

    /// Empties the tree in one step. It must be no transaction.
    pub fn clear(&mut self, format: &dyn Audit, logger: &mut Logger<'_>) -> Done {
        if self.top.page == NIL {
            return Ok(());
        }
        loop {
            self.read_pins(&logger.medium)?;
            if self.pinned.newest == 0 {
                return self.reset(format, logger);
            }
            match self.clear_among_snapshots(format, logger) {
                Err(Fault::Full) => self.make_room(format, logger, Fault::Full)?,
                cleared => return cleared,
            }
        }
    }

    /// Takes out a damaged entry that has `key`, or had. Says whether there was one.
    pub fn excise(
        &mut self,
        format: &dyn Audit,
        logger: &mut Logger<'_>,
        key: &[u8],
    ) -> Outcome<bool> {
        let top = self.top;
        if top.page == NIL {
            return Ok(false);
        }
        let (pages, spot) = self.pages_and_spot(logger.medium.erased());
        descend(top, &mut spot.path, |page, _| format.route(pages, page, key))?;
        let len = self.len.saturating_sub(1);
        let without = |builder: &mut Builder, spot: &Spot| {
            let put = format.excise(builder, spot.path.leaf, key)?;
            put.map(|put| link_in(format, builder, &spot.path, put)).transpose()
        };
        self.read_pins(&logger.medium)?;
        if !self.has_pinned_leaf(&logger.medium)? {
            return self.run_staged(format, logger, &None, len, without);
        }

        // This verifies the leaf before it is copied, and leaves no trace.
        if without(&mut self.builder(logger)?, &self.spot)?.is_none() {
            return Ok(false);
        }
        let mut fork = self.fork(logger.log);
        fork.prepare_path(format, logger)?;
        let mut builder = fork.builder(logger)?;
        let Some(change) = without(&mut builder, &fork.spot)? else { return Ok(false) };
        let allocator = builder.allocator;
        fork.len = len;
        fork.defer(format, logger, allocator, change)?;
        self.commit(format, logger, &None, &fork).map(|()| true)
    }

    /// Starts fetching what updates or gets of up to [`GROUP`] keys will need. Returns their leaves.
    pub fn fetch(&self, format: &dyn Browse, source: &dyn Source, keys: &[&[u8]]) -> [u32; GROUP] {
        let pages = self.pages(source);
        let leaves = descend_all(format, pages, self.top, keys);
        format.fetch_leaves(pages, &leaves[..keys.len().min(GROUP)]);
        leaves
    }
}
