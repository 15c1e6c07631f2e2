//! A map's operations on a binary tree: look ahead, refuse what cannot be done, and choose the
//! state that accepts.

use core::convert::Infallible;

use super::cell::{Array, CellLayout, Cells, Field, NIL, Root, Slot, Space, field};
use super::load::build;
use super::machine::{Edit, FRESH, First, Progress, TreeMachine};
use super::search::{Path, Scan};
use super::stage::Stager;
use crate::clients::{Clients, Tag};
use crate::engine::Logger;
use crate::entry::{Inline, Sizes};
use crate::format::{DATA, Header, LOG, VERSION};
use crate::index::{
    Bounds, Feed, Hit, Index, NO_RANKS, Side, Target, Update, enlarge, unfinished, with_room,
};
use crate::medium::{Done, Fault, Found, Medium, Outcome, Source, sound};
use crate::{Error, Layout, Persist, Result, Stats, Tree};

/// A batch's items, staged as a chain.
pub struct Items {
    last: u32,
    count: u32,
    /// The allocator as it will be once the batch is accepted.
    space: Space,
}

impl<L: Layout> Cells<'_, L> {
    /// Verifies a node that is about to be updated, and what freeing it relies on.
    #[inline]
    fn inspect(&self, space: Space, node: u32, old: Option<&mut [u8]>) -> Done {
        let Some(hit) = self.hit(node)? else { return Ok(()) };
        self.read(&hit, None, old)?;
        self.check_chain(space, node)
    }
}

impl<L: Layout> TreeMachine<L> {
    /// The tree that `header` names, whose space begins at `start`. It must be created or refreshed
    /// before use.
    #[inline(always)]
    pub fn attach<P: Persist>(tree: Tree, layout: L, start: u64) -> Self {
        Self::new::<P>(tree, Array::empty(layout, start), Root::default())
    }

    /// Writes `header` and an empty tree.
    pub fn create(&mut self, logger: &mut Logger<'_>, header: &Header) -> Done {
        let size = logger.medium.size();
        self.array = self.array.resized(size).map_err(|error| logger.medium.refuse(error))?;
        self.root = Root::empty(size);
        logger.format(header, Clients(self.array.layout.value_bytes()).row_at(header.clients()))?;
        logger.medium.write(DATA, bytemuck::bytes_of(&self.root))?;
        logger.publish()
    }

    /// The quickest way to a small entry. `None` proves nothing.
    #[inline(always)]
    pub fn lookup(&self, backend: &impl Persist, key: &L::Key) -> Option<Inline> {
        self.array.lookup(backend, key, self.root.top(), self.root[Field::High])
    }

    /// As [`Index::locate`], compiled with the backend.
    #[inline]
    pub fn locate_with(
        &mut self,
        source: &impl Source,
        key: &[u8],
        old: Option<&mut [u8]>,
    ) -> Outcome<bool> {
        let cells = self.cells(source);
        let node = cells.trace_with(source, L::stored_key_in(key), &mut self.path)?;
        self.settle_at(&cells, node, old)
    }

    /// Notes the `node` at which a search for an update has ended, and says whether it is one.
    #[inline]
    fn settle_at(
        &mut self,
        cells: &Cells<'_, L>,
        node: u32,
        old: Option<&mut [u8]>,
    ) -> Outcome<bool> {
        self.progress = Progress::Located(node);
        cells.inspect(self.root.space(), node, old).map(|()| node != NIL)
    }

    /// As [`Index::update`], compiled with the backend.
    #[inline]
    pub fn update_with<'m, M: Medium + 'm>(
        &mut self,
        logger: &mut Logger<'m, M>,
        tag: &Tag,
        update: Update<'_>,
    ) -> Done {
        let first = self.first_state(logger, update)?;
        self.accept(logger, tag, first)
    }

    /// Stages what an update of the key that was just located needs, and chooses how it begins.
    fn first_state(&mut self, logger: &mut Logger<'_>, (key, value): Update<'_>) -> Outcome<First> {
        let Progress::Located(node) = self.progress else { return Err(Fault::Other) };
        let (cells, mut space) = (self.cells(&logger.medium), self.root.space());
        Ok(match value.map(|value| self.array.layout.inline(key, value)) {
            None if node == NIL => First::Nothing,
            None => First::Remove(node),
            Some(Some(entry)) if node == NIL => {
                space.admit(cells.array.count, 1, 0)?;
                let (cell, fresh) = cells.take(&mut space)?;
                let (slot, node) = (self.path.end(), cell | if fresh { FRESH } else { 0 });
                First::State(Edit::Insert { slot, node, rest: space.free, len: space.used, entry })
            }
            Some(Some(mut entry)) => {
                // The stored key stays, as in a `BTreeMap`.
                let key = &mut entry[..cells.array.layout.key_bytes()];
                cells.source().read(cells.array.at(node, field::ENTRY), key)?;
                First::State(Edit::Overwrite { node, entry })
            }
            Some(None) if L::SMALL => unreachable!(),
            Some(None) => {
                let mut stager = Stager { logger, tree: self, space };
                let item = stager.item((key, value), if node == NIL { L::SPARE } else { 0 })?;
                First::State(Edit::Claim { item, space: stager.space })
            }
        })
    }

    fn counted<'a>(&self, source: &'a dyn Source) -> Outcome<Cells<'a, L>> {
        match self.tree {
            Tree::WeightBalanced => Ok(self.cells(source)),
            _ => Err(source.refuse(Error::Invalid(NO_RANKS))),
        }
    }

    fn stage_item(&mut self, logger: &mut Logger<'_>, to: &mut Items, item: Update<'_>) -> Done {
        // Damage in what the item will read should refuse the batch, not strand it half-way.
        let key = L::stored_key_in(item.0);
        let cells = self.cells(&logger.medium);
        let mut path = Path::new();
        let node = cells.trace(key, &mut path)?;
        if node != NIL {
            cells.inspect(self.root.space(), node, None)?;
            cells.child(Slot::new(node, Side::Left))?;
            let right = cells.enter(&mut path, Slot::new(node, Side::Right))?;
            if item.1.is_none() && right != NIL {
                cells.child(Slot::new(cells.slide(&mut path, right, Side::Left)?, Side::Right))?;
            }
        }
        if to.last != NIL {
            cells.visit(key, to.last)?; // so must a comparison that panics
        }
        let mut stager = Stager { logger, tree: self, space: to.space };
        let last = stager.item(item, L::SPARE)?;
        *to = Items { last, count: to.count + 1, space: stager.space };
        Ok(())
    }
}

impl<L: Layout> Index for TreeMachine<L> {
    type Scan = Scan;
    type Batch = Items;

    fn refresh(&mut self, logger: &mut Logger<'_>, may_write: bool) -> Done {
        self.recover(logger, may_write)
    }

    fn admit_size(&self, size: u64) -> Result<(), Infallible> {
        self.array.resized(size).map(drop)
    }

    fn grow(&mut self, logger: &mut Logger<'_>, size: u64) -> Done {
        let array = self.array.resized(size).or(Err(Fault::Full))?;
        self.accept(logger, &None, First::State(Edit::Grow { size }))?;
        self.array = array;
        Ok(())
    }

    fn make_room(&mut self, logger: &mut Logger<'_>, lack: Fault) -> Done {
        enlarge(self, logger, self.root.size(), lack)
    }

    #[inline]
    fn len(&self) -> u64 {
        self.root[Field::Len].into()
    }

    fn stats(&self, _: &dyn Source, clients: u16) -> Outcome<Stats> {
        let free = (self.array.count - self.root[Field::Used]).saturating_sub(L::SPARE);
        Ok(Stats {
            tree: self.tree,
            len: self.root[Field::Len].into(),
            size_bytes: self.root.size(),
            free_bytes: u64::from(free) * self.array.layout.stride(),
            cell_bytes: self.array.layout.stride(),
            log_bytes: LOG.end - LOG.start,
            clients,
            format_version: VERSION,
            unfinished_batch: self.root[Field::Unfinished] != 0,
            snapshots: false,
            pinned_bytes: 0,
        })
    }

    fn check(&self, source: &dyn Source, progress: &mut dyn FnMut(u64)) -> Done {
        self.cells(source).check(&self.root, self.tree, progress)
    }

    fn find(&self, source: &dyn Source, target: Target<'_>) -> Found<Hit> {
        let cells = self.cells(source);
        let path = &mut Path::new();
        let node = match target {
            Target::Key(key) => cells.trace(L::stored_key_in(key), path),
            Target::End(side) => cells.slide(path, cells.top, side),
            Target::Rank(rank) => self.counted(source)?.select(rank),
        };
        cells.hit(node?)
    }

    fn read(
        &self,
        source: &dyn Source,
        hit: &Hit,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done {
        self.cells(source).read(hit, key, value)
    }

    fn scan(&self, source: &dyn Source, bounds: Bounds<'_>) -> Outcome<Scan> {
        Scan::new(&self.cells(source), bounds)
    }

    fn advance(&self, source: &dyn Source, scan: &mut Scan, side: Side) -> Found<Hit> {
        scan.advance(&self.cells(source), side)
    }

    fn rank(&self, source: &dyn Source, key: &[u8]) -> Outcome<u64> {
        self.counted(source)?.rank(L::stored_key_in(key))
    }

    fn locate(&mut self, source: &dyn Source, key: &[u8], old: Option<&mut [u8]>) -> Outcome<bool> {
        let cells = self.cells(source);
        let node = cells.trace(L::stored_key_in(key), &mut self.path)?;
        self.settle_at(&cells, node, old)
    }

    fn update(&mut self, logger: &mut Logger<'_>, tag: &Tag, update: Update<'_>) -> Done {
        let first = self.first_state(logger, update)?;
        self.accept(logger, tag, first)
    }

    fn holds(&self, source: &dyn Source, value: &[u8]) -> Outcome<bool> {
        let Progress::Located(node) = self.progress else { return Ok(false) };
        let (cells, mut rest) = (self.cells(source), Some(value));
        let lengths = cells.lengths(node)?;
        let compare = |piece: &[u8]| rest = rest.and_then(|rest| rest.strip_prefix(piece));
        Ok(lengths.value() == value.len()
            && sound(cells.read_value(lengths, node, compare))?.is_some()
            && rest.is_some())
    }

    fn excise(&mut self, logger: &mut Logger<'_>, key: &[u8]) -> Outcome<bool> {
        self.take_out_damaged(logger, L::stored_key_in(key))
    }

    fn batch(&mut self, _: &mut Logger<'_>) -> Outcome<Items> {
        Ok(Items { last: NIL, count: 0, space: self.root.space() })
    }

    fn add(&mut self, logger: &mut Logger<'_>, to: &mut Items, item: Update<'_>) -> Done {
        with_room(self, logger, |tree, logger| tree.stage_item(logger, to, item))
    }

    fn commit(&mut self, logger: &mut Logger<'_>, tag: &Tag, batch: &mut Items) -> Done {
        let (first, items, space) = (self.root.space().free, batch.count, batch.space);
        let begin = First::State(Edit::Begin { first, items, space });
        self.accept(logger, tag, if items == 0 { First::Nothing } else { begin })
    }

    fn load(&mut self, logger: &mut Logger<'_>, len: u64, feed: &mut Feed<'_>) -> Done {
        if self.root[Field::Used] != 0 {
            return Err(logger.medium.refuse(unfinished()));
        }
        with_room(self, logger, |tree, _| {
            let fits = len <= (tree.array.count - L::SPARE).into();
            if fits { Ok(()) } else { Err(Fault::Full) }
        })?;
        if self.root.space() != Space::UNUSED {
            self.accept(logger, &None, First::State(Edit::Reset {}))?;
        }
        let (mut stager, len) = (Stager { logger, tree: self, space: Space::UNUSED }, len as u32);
        let top = build(&mut stager, len, feed, |stager, lack| {
            stager.tree.make_room(stager.logger, lack)
        })?;
        let adopt = Edit::Adopt { top, len, space: stager.space };
        self.accept(logger, &None, First::State(adopt))
    }
}
