//! Many reads and updates as one.

use core::fmt;
use core::ops::{Deref, DerefMut};

use super::once::Once;
use super::pool::Pool;
use crate::clients::{Kind, Ticket, issue, print};
use crate::engine::Journal;
use crate::index::{Index, make_room};
use crate::{Error, Grow, Guarantees, Layout, Persist, Result};

/// Any reads and updates of a B+-tree, all or none. Dropping it changes nothing.
///
/// It dereferences to a map that sees the transaction's own updates. An update that is refused
/// leaves the transaction as it was, but `clear`, `retain` and `remove_range` are a series of
/// updates, and one that fails keeps its earlier ones. Batches, bulk loads and tags are refused inside it.
///
/// The pages that it changes are copied, so it needs room for the copies until it ends.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a, P: Persist, L: Layout>(Pool<Staging<'a, P, L>, L>);

/// The backend of a [`Transaction`]'s map: its pool's medium, in which it writes only free space.
pub struct Staging<'a, P: Persist, L: Layout> {
    pool: &'a mut Pool<P, L>,
    ticket: Option<Ticket>,
}

impl<'a, P: Persist, L: Layout> Transaction<'a, P, L> {
    fn new(pool: &'a mut Pool<P, L>, ticket: Option<Ticket>) -> Result<Self, P::Error> {
        pool.outermost().and(pool.journal.writable())?;
        let (tree, clients) = (pool.tree.fork(&pool.journal.backend)?, pool.clients);
        let (sequence, layout) = (pool.journal.sequence, pool.layout);
        let journal = Journal::nested(Staging { pool, ticket }, sequence);
        Ok(Self(Pool { journal, tree, layout, clients, nested: true }))
    }

    /// Makes all its updates durable at once, with two fences, or with none if there are no updates
    /// and no tag.
    pub fn commit(mut self) -> Result<(), P::Error> {
        self.0.medium()?;
        let Staging { pool, ticket } = &mut self.0.journal.backend;
        pool.journal.writable()?;
        let tag = issue(&mut pool.journal, pool.layout, *ticket, None)?;
        pool.tree.adopt(&mut pool.journal, tag, &self.0.tree)
    }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Begins a transaction. Only a B+-tree has them.
    pub fn transaction(&mut self) -> Result<Transaction<'_, P, L>, P::Error> {
        Transaction::new(self, None)
    }
}

impl<'a, P: Persist, L: Layout> Once<'a, P, L> {
    /// Begins a transaction that is committed exactly once, or returns `None` if it has been. A
    /// retry is recognised by `name`.
    pub fn transaction(self, name: &[u8]) -> Result<Option<Transaction<'a, P, L>>, P::Error> {
        let ticket = self.ticket(print(0, Kind::Transaction, [name, &[]]))?;
        match ticket.is_retry() {
            true => self.pool.first_result(ticket, &mut []).map(|_| None),
            false => Transaction::new(self.pool, Some(ticket)).map(Some),
        }
    }
}

impl<'a, P: Persist, L: Layout> Deref for Transaction<'a, P, L> {
    type Target = Pool<Staging<'a, P, L>, L>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<P: Persist, L: Layout> DerefMut for Transaction<'_, P, L> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<P: Persist, L: Layout> Staging<'_, P, L> {
    /// The pool's own backend.
    pub fn medium(&self) -> &P {
        self.pool.backend()
    }

    /// Only the backend's errors can pass through [`Persist`]. The pool remembers the others.
    fn backends<T>(result: Result<T, P::Error>, otherwise: T) -> core::result::Result<T, P::Error> {
        match result {
            Err(Error::Backend(error)) => Err(error),
            result => Ok(result.unwrap_or(otherwise)),
        }
    }
}

impl<P: Persist, L: Layout> Persist for Staging<'_, P, L> {
    type Error = P::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.medium().size()
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.medium().guarantees()
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> core::result::Result<(), P::Error> {
        self.medium().read(offset, buffer)
    }
    #[inline]
    fn write(&mut self, offset: u64, data: &[u8]) -> core::result::Result<(), P::Error> {
        Self::backends(self.pool.journal.stage(offset, data), ())
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> core::result::Result<u64, P::Error> {
        self.pool.journal.backend.cas(offset, expected, new)
    }
    fn persist(&mut self) -> core::result::Result<(), P::Error> {
        self.pool.journal.backend.persist()
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.medium().prefetch(offset);
    }
    #[inline(always)]
    fn read_ahead(&self) -> usize {
        self.medium().read_ahead()
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.medium().lend(offset, len)
    }
    fn enlarge(&mut self) -> core::result::Result<bool, P::Error> {
        Self::backends(make_room(&mut self.pool.tree, &mut self.pool.journal), false)
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        self.medium().is_inherited()
    }
    #[inline(always)]
    fn only_tree() -> Option<crate::Tree> {
        P::only_tree()
    }
}

impl<P: Grow, L: Layout> Transaction<'_, P, L> {
    /// As [`Pool::grow`]. The pool keeps its new size whatever becomes of the transaction.
    pub fn grow(&mut self, size: u64) -> Result<(), P::Error> {
        self.0.journal.backend.pool.grow(size)?;
        self.0.tree.grow(&mut self.0.journal, size, |_| Ok(()))
    }
}

impl<P: Persist, L: Layout> fmt::Debug for Transaction<'_, P, L> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Transaction").field(&self.0).finish()
    }
}

impl<P: Persist, L: Layout> fmt::Debug for Staging<'_, P, L> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Staging").finish_non_exhaustive()
    }
}
