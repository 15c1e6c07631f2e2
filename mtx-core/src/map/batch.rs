//! Many updates as one: atomic batches, and bulk loads.

use core::borrow::Borrow;

use super::once::Once;
use super::pool::Pool;
use super::trees::{AnyBatch, on_tree};
use crate::clients::{Kind, Ticket, print};
use crate::entry::Sizes;
use crate::index::{Index, Update};
use crate::medium::{Done, Fault};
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
    staged: AnyBatch<L>,
    items: u32,
    failed: bool,
    /// Whether a name stands for the items when a retry is recognised.
    named: bool,
}

impl<'a, P: Persist, L: Layout> Batch<'a, P, L> {
    fn new(pool: &'a mut Pool<P, L>, ticket: Option<Ticket>) -> Result<Self, P::Error> {
        pool.outermost()?;
        let staged = pool.journal.writing(|logger| pool.tree.batch(logger))?;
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

    /// As [`Pool::prefetch`], for the items that come next.
    pub fn prefetch(&self, keys: &[impl Borrow<L::Key>]) {
        self.pool.prefetch_in(&self.staged, keys);
    }

    fn add(&mut self, kind: Kind, key: &L::Key, value: Option<&L::Value>) -> Result<(), P::Error> {
        let failed = core::mem::replace(&mut self.failed, true);
        let item = L::update(key, value);
        L::check_limits(item)?;
        if let Some(ticket) = self.ticket.as_mut().filter(|_| !self.named) {
            ticket.print = print(ticket.print, kind, L::raw(key, value));
        }
        if !self.ticket.is_some_and(|ticket| ticket.is_retry()) {
            // A comparison that panics on this key must do so now, and not in every recovery.
            let _ = key.cmp(key);
            self.pool
                .journal
                .writing(|logger| self.pool.tree.add(logger, &mut self.staged, item))?;
            self.items += 1;
        }
        self.failed = failed;
        Ok(())
    }

    /// Accepts the batch with one step and works through it. It is durable on return.
    pub fn commit(self) -> Result<(), P::Error> {
        let Self { pool, ticket, mut staged, failed, .. } = self;
        if failed {
            return Err(Error::Invalid("a batch with a refused item cannot be committed"));
        }
        if let Some(ticket) = ticket.filter(Ticket::is_retry) {
            return pool.first_result(ticket, &mut []).map(drop);
        }
        pool.updating(|updater| {
            let tag = updater.issue(ticket.as_ref(), None)?;
            updater.tree.commit(updater.logger, &tag, &mut staged)
        })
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
        self.load(len as u64, &mut |stage| {
            let (key, value) = entries.next().ok_or(Error::Invalid("the entries ended early"))?;
            let key = key.borrow();
            let _ = key.cmp(key); // it may panic, and a lone key meets no other
            let entry = L::update(key, Some(value.borrow()));
            L::check_limits(entry)?;
            let staged = stage(entry);
            left -= 1;
            if staged.is_ok() && left == 0 && entries.next().is_some() {
                Err(too_many())
            } else {
                Ok(staged)
            }
        })
    }

    /// Fills an empty tree with `len` entries. `next` hands each to the function that it gets, and returns
    /// what that does.
    pub(crate) fn load(&mut self, len: u64, next: Entries<'_, P::Error>) -> Result<(), P::Error> {
        let mut failure = None;
        let loaded = self.journal.writing(|logger| {
            let mut feed = |stage: &mut dyn FnMut(Update<'_>) -> Done| {
                next(stage).unwrap_or_else(|error| {
                    failure = Some(error);
                    Err(Fault::Other)
                })
            };
            on_tree!(&mut self.tree, tree => tree.load(logger, len, &mut feed))
        });
        failure.map_or(loaded, Err)
    }
}

type Entries<'a, E> = &'a mut dyn FnMut(&mut dyn FnMut(Update<'_>) -> Done) -> Result<Done, E>;
