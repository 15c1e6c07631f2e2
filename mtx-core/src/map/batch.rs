//! Many updates as one: atomic batches, and bulk loads.

use core::borrow::Borrow;

use super::once::Once;
use super::pool::Pool;
use super::trees::AnyTree;
use crate::clients::{Kind, Ticket, issue, print};
use crate::entry::Sizes;
use crate::index::{Index, with_room};
use crate::{Error, Layout, Persist, Result};

/// Puts and removes that happen in order, all or none. Dropping it changes nothing.
///
/// In a B+-tree it is a [`Transaction`](crate::Transaction) that only writes. In a binary tree each
/// item is staged in free space, so a batch needs room for all its puts, and for the keys of its
/// removes, before it frees anything.
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch<'a, P: Persist, L: Layout> {
    pool: &'a mut Pool<P, L>,
    ticket: Option<Ticket>,
    staged: <AnyTree<L> as Index<P, L>>::Batch,
    items: u32,
    failed: bool,
    /// Whether a name stands for the items when a retry is recognised.
    named: bool,
}

impl<'a, P: Persist, L: Layout> Batch<'a, P, L> {
    fn new(pool: &'a mut Pool<P, L>, ticket: Option<Ticket>) -> Result<Self, P::Error> {
        pool.outermost().and(pool.journal.writable())?;
        let staged = pool.tree.batch(&pool.journal.backend);
        Ok(Self { pool, ticket, staged, items: 0, failed: false, named: false })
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
        L::check_limits(key, value)?;
        if let Some(ticket) = self.ticket.as_mut().filter(|_| !self.named) {
            ticket.print = print(ticket.print, kind, L::raw(key, value));
        }
        if !self.ticket.is_some_and(|ticket| ticket.is_retry()) {
            // A comparison that panics on this key must do so now, and not in every recovery.
            let _ = key.cmp(key);
            self.pool.journal.writable()?;
            with_room(&mut self.pool.tree, &mut self.pool.journal, |tree, journal| {
                tree.add(journal, &mut self.staged, (key, value))
            })?;
            self.items += 1;
        }
        self.failed = failed;
        Ok(())
    }

    /// Accepts the batch with one step and works through it. It is durable on return.
    pub fn commit(self) -> Result<(), P::Error> {
        let Self { pool, ticket, staged, failed, .. } = self;
        if failed {
            return Err(Error::Invalid("a batch with a refused item cannot be committed"));
        }
        if let Some(ticket) = ticket.filter(Ticket::is_retry) {
            return pool.first_result(ticket, &mut []).map(drop);
        }
        pool.journal.writable()?;
        let tag = issue(&mut pool.journal, pool.layout, ticket, None)?;
        pool.tree.commit(&mut pool.journal, tag, staged)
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
        self.outermost().and(self.journal.writable())?;
        if !self.is_empty()? {
            return Err(Error::Invalid("a bulk load needs an empty pool"));
        }
        let mut entries = entries.into_iter();
        let len = entries.len();
        let mut left = len;
        let too_many = || Error::Invalid("there are more entries than the iterator's length said");
        if len == 0 {
            return entries.next().map_or(Ok(()), |_| Err(too_many()));
        }
        self.tree.load(&mut self.journal, len as u64, &mut |stage| {
            let (key, value) = entries.next().ok_or(Error::Invalid("the entries ended early"))?;
            let (key, value) = (key.borrow(), Some(value.borrow()));
            let _ = key.cmp(key); // it may panic, and a lone key meets no other
            L::check_limits(key, value).and_then(|()| stage((key, value)))?;
            left -= 1;
            if left == 0 && entries.next().is_some() { Err(too_many()) } else { Ok(()) }
        })
    }
}
