//! Many updates as one: atomic batches, and bulk loads.

use core::borrow::Borrow;

use super::once::{Kind, Once, Ticket, print};
use super::pool::Pool;
use crate::binary::cell::array::CellLayout;
use crate::binary::cell::link::{NIL, Side, Slot};
use crate::binary::cell::space::Space;
use crate::binary::check::check_chain;
use crate::binary::entry::{cells_for, stage_entry};
use crate::binary::load::build;
use crate::binary::machine::edit::Edit;
use crate::binary::machine::planner::First;
use crate::binary::search::descent::trace;
use crate::binary::search::path::Path;
use crate::entry::Sizes;
use crate::{Error, Layout, Persist, Result};

/// Puts and removes that happen in order, all or none. Dropping it changes nothing.
///
/// Each item is staged in free space, so a batch needs room for all its puts, and for the keys of
/// its removes, before it frees anything.
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch<'a, P: Persist, L: Layout> {
    pool: &'a mut Pool<P, L>,
    ticket: Option<Ticket>,
    first: u32,
    last: u32,
    items: u32,
    /// The allocator as it will be once the batch is accepted.
    space: Space,
    failed: bool,
    /// Whether a name stands for the items when a retry is recognised.
    named: bool,
}

impl<'a, P: Persist, L: Layout> Batch<'a, P, L> {
    fn new(pool: &'a mut Pool<P, L>, ticket: Option<Ticket>) -> Result<Self, P::Error> {
        pool.engine.journal.writable()?;
        let space = pool.engine.root()?.space();
        Ok(Self {
            pool,
            ticket,
            first: space.free,
            last: NIL,
            items: 0,
            space,
            failed: false,
            named: false,
        })
    }

    /// Adds an insert or overwrite. After an error the batch can only be dropped.
    pub fn insert(&mut self, key: &L::Key, value: &L::Value) -> Result<(), P::Error> {
        self.add(Kind::Put, key, Some(value))
    }

    /// Adds a remove. After an error the batch can only be dropped.
    pub fn remove(&mut self, key: &L::Key) -> Result<(), P::Error> {
        self.add(Kind::Remove, key, None)
    }

    fn add(&mut self, kind: Kind, key: &L::Key, value: Option<&L::Value>) -> Result<(), P::Error> {
        let failed = core::mem::replace(&mut self.failed, true);
        let needed = {
            L::check_limits(key, value)?;
            cells_for::<L>(key, value)
        };
        if let Some(ticket) = self.ticket.as_mut().filter(|_| !self.named) {
            ticket.print = print(ticket.print, kind, L::raw(key, value));
        }
        if !self.ticket.is_some_and(|ticket| ticket.is_retry()) {
            let cells = self.pool.engine.cells()?;
            self.space.admit(cells.geometry.count, needed, L::SPARE)?;
            // Damage in what the item will read should refuse the batch, not strand it half-way.
            let mut path = Path::new();
            let node = trace(cells, key, &mut path)?;
            if node != NIL {
                cells.verify_key(node)?;
                check_chain(cells, self.pool.engine.root()?.space(), node)?;
                cells.child(Slot::new(node, Side::Left))?;
                let right = path.enter(cells, Slot::new(node, Side::Right))?;
                if value.is_none() && right != NIL {
                    cells.child(Slot::new(path.slide(cells, right, Side::Left)?, Side::Right))?;
                }
            }
            // A comparison that panics on this key must do so now, and not in every recovery.
            let _ = key.cmp(key);
            if self.last != NIL {
                cells.visit(key, self.last)?;
            }
            let mut stager = self.pool.engine.stager(&mut self.space);
            self.last = stager.item(key, value)?;
            self.items += 1;
        }
        self.failed = failed;
        Ok(())
    }

    /// Accepts the batch with one step and works through it. It is durable on return.
    pub fn commit(self) -> Result<(), P::Error> {
        let Self { pool, ticket, first, items, space, failed, .. } = self;
        if failed {
            return Err(Error::Invalid("a batch with a refused item cannot be committed"));
        }
        if let Some(ticket) = ticket.filter(Ticket::is_retry) {
            return pool.first_result(ticket, &mut []).map(drop);
        }
        let receipt = pool.issue(ticket, None)?;
        match items {
            0 => pool.delete(receipt, NIL),
            _ => pool.engine.accept(receipt, First::State(Edit::Begin { first, items, space })),
        }
    }
}

impl<P: Persist, L: Layout> core::fmt::Debug for Batch<'_, P, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Batch").field("items", &self.items).finish_non_exhaustive()
    }
}

impl<'a, P: Persist, L: Layout> Once<'a, P, L> {
    /// Begins a batch that happens exactly once. A retry must add the same items.
    pub fn batch(self) -> Result<Batch<'a, P, L>, P::Error> {
        let ticket = self.ticket(0)?;
        Batch::new(self.pool, Some(ticket))
    }

    /// As [`batch`](Self::batch), for items that are worked out from the map and so differ the
    /// second time. A retry is recognised by `name` alone, and its items are ignored.
    pub fn named_batch(self, name: &[u8]) -> Result<Batch<'a, P, L>, P::Error> {
        let ticket = self.ticket(print(0, Kind::Named, [name, &[]]))?;
        Ok(Batch { named: true, ..Batch::new(self.pool, Some(ticket))? })
    }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Begins an atomic batch.
    pub fn batch(&mut self) -> Result<Batch<'_, P, L>, P::Error> {
        Batch::new(self, None)
    }

    /// Fills an empty map with `entries`, whose keys must strictly ascend, all or none.
    ///
    /// The tree is built in free space and published with one step: at most three fences.
    pub fn load_sorted<K: Borrow<L::Key>, V: Borrow<L::Value>>(
        &mut self,
        entries: impl IntoIterator<Item = (K, V), IntoIter: ExactSizeIterator>,
    ) -> Result<(), P::Error> {
        self.engine.journal.writable()?;
        let mut entries = entries.into_iter();
        let (mut space, count) = (self.engine.root()?.space(), self.engine.machine.geometry.count);
        if space.used != 0 {
            return Err(Error::Invalid("a bulk load needs an empty pool"));
        }
        let fits = |len: &u32| *len <= count - L::SPARE;
        let len = u32::try_from(entries.len()).ok().filter(fits).ok_or(Error::Full)?;
        let too_many = Error::Invalid("there are more entries than the iterator's length said");
        if len == 0 {
            return entries.next().map_or(Ok(()), |_| Err(too_many));
        }
        if space != Space::UNUSED {
            self.engine.accept(None, First::State(Edit::Reset {}))?;
            space = Space::UNUSED;
        }
        let tree = self.engine.machine.tree;
        let top = build(&mut self.engine.stager(&mut space), tree, len, |stager| {
            let (key, value) = entries.next().ok_or(Error::Invalid("the entries ended early"))?;
            let (key, value) = (key.borrow(), Some(value.borrow()));
            let _ = key.cmp(key); // it may panic, and a lone key meets no other
            stager.space.admit(
                count,
                {
                    L::check_limits(key, value)?;
                    cells_for::<L>(key, value)
                },
                L::SPARE,
            )?;
            stage_entry::<_, L>(stager, key, value)
        })?;
        if entries.next().is_some() {
            return Err(too_many);
        }
        self.engine.accept(None, First::State(Edit::Adopt { top, len, space }))
    }
}
