//! Many reads and updates as one.

use core::fmt;
use core::ops::{Deref, DerefMut};

use super::notes::Notes;
use super::once::Once;
use super::pool::Pool;
use super::trees::on_tree;
use crate::clients::{Kind, Ticket, print};
use crate::engine::Journal;
use crate::index::Index;
use crate::{Error, Grow, Guarantees, Layout, Persist, Result};

/// Any reads and updates of a B+-tree, all or none. Dropping it changes nothing.
///
/// It dereferences to a map that sees the transaction's own updates. An update that is refused
/// leaves the transaction as it was, but `clear`, `retain` and `remove_range` are a series of
/// updates, and one that fails keeps its earlier ones. Batches, bulk loads and tags are refused inside it.
///
/// It changes pages in place, at its commit. Until then it needs room for a short list of those changes,
/// and the space that it frees of earlier commits does not serve it.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a, P: Persist, L: Layout>(Pool<Staging<'a, P, L>, L>);

/// The backend of a [`Transaction`]'s map: its pool's medium, in which it writes only free space.
pub struct Staging<'a, P: Persist, L: Layout> {
    pool: &'a mut Pool<P, L>,
    ticket: Option<Ticket>,
    memo: [u64; 16],
}

impl<'a, P: Persist, L: Layout> Transaction<'a, P, L> {
    #[inline]
    fn new(pool: &'a mut Pool<P, L>, ticket: Option<Ticket>) -> Result<Self, P::Error> {
        pool.outermost()?;
        pool.journal.writing(|logger| pool.tree.prepare_fork(logger))?;
        Ok(Self(Pool {
            tree: pool.tree.fork(&pool.journal.log),
            layout: pool.layout,
            clients: pool.clients,
            nested: true,
            notes: Notes::NONE,
            journal: Journal::new(Staging { pool, ticket, memo: [0; _] }),
        }))
    }

    /// Makes all its updates durable at once, with two fences, or with none if there are no updates
    /// and no tag. Getting space back can add a few, as when it leaves only empty leaves.
    pub fn commit(mut self) -> Result<(), P::Error> {
        self.end()
    }

    /// Commits it where it lies, and refuses all that follows.
    fn end(&mut self) -> Result<(), P::Error> {
        self.0.medium()?;
        self.0.journal.abandon();
        let Staging { pool, ticket, .. } = &mut self.0.journal.backend;
        pool.updating(|updater| {
            let tag = updater.issue(ticket.as_ref(), None)?;
            updater.tree.adopt(updater.logger, &tag, &mut self.0.tree)
        })
    }

    /// The words that the last commit has left, unless anything has changed the pool since.
    #[doc(hidden)]
    #[inline]
    pub fn notes(&self) -> Option<&[u64]> {
        let pool = &self.0.journal.backend.pool;
        pool.notes.get(pool.journal.log.sequence)
    }

    /// As [`commit`](Self::commit), and leaves those words. It can then only be dropped.
    #[doc(hidden)]
    pub fn commit_with_notes(&mut self, notes: &[u64]) -> Result<(), P::Error> {
        self.end()?;
        let pool = &mut self.0.journal.backend.pool;
        pool.notes.set(pool.journal.log.sequence, notes);
        Ok(())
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
}

impl<P: Persist, L: Layout> Persist for Staging<'_, P, L> {
    type Error = P::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        #[cfg(feature = "btree")]
        if let Some(tree) = self.pool.tree.btree::<P>() {
            return tree.size();
        }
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
        self.pool.journal.stage(offset, data)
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
        let Pool { journal, tree, .. } = self.pool;
        // Only the backend's errors can pass through here. The pool remembers the others.
        match journal.writing(|logger| tree.make_room_beside(logger)) {
            Err(Error::Backend(error)) => Err(error),
            made => Ok(made.unwrap_or(false)),
        }
    }
    fn release_dead_pins(&mut self, table: u64) -> core::result::Result<bool, P::Error> {
        self.pool.journal.backend.release_dead_pins(table)
    }
    #[inline]
    fn transaction_memo(&self) -> &[u64] {
        &self.memo
    }
    #[inline]
    fn transaction_memo_mut(&mut self) -> &mut [u64] {
        &mut self.memo
    }
    fn ready_transactions_pool(&mut self) -> Option<Result<(), P::Error>> {
        Some(self.pool.journal.writable())
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        self.medium().is_inherited()
    }
    #[inline(always)]
    fn only_tree() -> Option<crate::Tree> {
        Some(crate::Tree::BTree)
    }
}

impl<P: Grow, L: Layout> Transaction<'_, P, L> {
    /// As [`Pool::grow`]. The pool keeps its new size whatever becomes of the transaction.
    pub fn grow(&mut self, size: u64) -> Result<(), P::Error> {
        self.0.journal.backend.pool.grow(size)?;
        self.0.journal.writing(|logger| on_tree!(&mut self.0.tree, tree => tree.grow(logger, size)))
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
