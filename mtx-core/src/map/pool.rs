//! What every map can do, whatever its entries: create, open, measure, check, grow, close.

use core::borrow::Borrow;

use super::range::Fused;
use super::trees::{AnyEntry, AnyTree};
use crate::clients::{Clients, Tag, Ticket, issue, row_at, row_bytes};
use crate::engine::Journal;
use crate::entry::{Inline, Sizes};
use crate::format::{Features, Header, TypeName};
use crate::index::{
    Bounds, Found, GROUP, Handle, Index, LEAK, Target, Update, make_room, unfinished, with_room,
};
use crate::{Error, Grow, Layout, Persist, Result, Stats, Tree};

/// What is chosen when a pool is created. A bare [`Tree`] converts into it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    tree: Tree,
    clients: Option<u16>,
    page_bytes: Option<u32>,
}

impl Options {
    /// Sets the kind of tree. The default is red-black.
    #[must_use]
    pub fn tree(self, tree: Tree) -> Self {
        Self { tree, ..self }
    }

    /// Sets how many client ids [`Pool::once`] accepts. The default is 64, or as many as fit in a
    /// sixteenth of the pool.
    #[must_use]
    pub fn clients(self, clients: u16) -> Self {
        Self { clients: Some(clients), ..self }
    }

    /// Sets the size of a B+-tree's pages: a power of two from 512 to 65,536. Entries of up to 16
    /// bytes always have pages of 256, and a long fixed-size key gets pages that hold it.
    ///
    /// The default is 4,096, or 512 in a very small pool. Below 4,096, a byte string's key is limited
    /// to half a page less 80 bytes.
    #[must_use]
    pub fn page_bytes(self, page_bytes: u32) -> Self {
        Self { page_bytes: Some(page_bytes), ..self }
    }
}

impl From<Tree> for Options {
    fn from(tree: Tree) -> Self {
        Self::default().tree(tree)
    }
}

/// A durable ordered map that fills the medium `P`. Use it as [`Map`](crate::Map) or
/// [`BytesMap`](crate::BytesMap), which add the methods that take and return values.
///
/// Every update is durable when it returns. Dropping the pool closes it.
pub struct Pool<P: Persist, L: Layout> {
    pub(crate) journal: Journal<P>,
    pub(crate) tree: AnyTree<L>,
    pub(crate) layout: L,
    pub(crate) clients: u16,
    /// Whether this is a transaction's view of a pool.
    pub(super) nested: bool,
}

/// Where the tree's space begins.
fn start(layout: impl Layout, clients: u16) -> u64 {
    row_at(layout, clients).next_multiple_of(64)
}

pub(crate) fn admit_types<L: Layout, E>(header: &Header) -> Result<(), E> {
    let known = [L::TYPES, L::SHAPELESS_TYPES].contains(&header.types());
    if known { Ok(()) } else { Err(Error::WrongType) }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Creates an empty map in `backend`, which must not hold a pool. A crash leaves no pool or a
    /// whole one.
    pub fn create(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        if L::STORED_LAYOUT.key_bytes() > 64 << 10 || L::STORED_LAYOUT.value_bytes() > 512 << 10 {
            return Err(Error::Invalid(
                "a fixed-size key has at most 64 KiB and a value 512 KiB: use a BytesMap",
            ));
        }
        Self::create_as(backend, options.into(), L::STORED_LAYOUT, L::TYPES)
    }

    #[inline(never)]
    pub(crate) fn create_as(
        backend: P,
        Options { tree: kind, clients: asked, page_bytes }: Options,
        layout: L,
        types: [TypeName; 2],
    ) -> Result<Self, P::Error> {
        let size = backend.size();
        let mut journal = Journal::new(backend);
        let mut clients = asked.unwrap_or((size / 16 / row_bytes(layout)).min(64) as u16);
        loop {
            let features = if clients > 0 { L::FEATURES | Features::RECEIPTS } else { L::FEATURES };
            let header = Header::new(size, features, TypeName::new(kind.name(), 0), types, clients);
            match AnyTree::create(&mut journal, &header, layout, start(layout, clients), page_bytes)
            {
                Err(Error::TooSmall { .. }) if asked.is_none() && clients > 0 => clients = 0,
                tree => return Ok(Self { tree: tree?, journal, layout, clients, nested: false }),
            }
        }
    }

    /// Opens the map in `backend` and finishes the operation that a crash interrupted, if any. A
    /// pool that was closed is not written to, so it also opens on a read-only backend.
    #[inline(never)] // or its frame and creation's add up
    pub fn open(backend: P) -> Result<Self, P::Error> {
        // In place, as each move of the handle takes its size of stack.
        let mut opened = Self::attach(backend);
        if let Ok(pool) = &mut opened
            && let Err(error) = pool.refresh(true)
        {
            opened = Err(error);
        }
        opened
    }

    /// Opens the map in `backend`, or creates one if it holds no pool. Whatever else it holds is
    /// then overwritten: this is for raw memory, which starts out as noise. A pool with a damaged
    /// header is known by its log, and refused.
    pub fn open_or_create(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        match Header::is_absent(&backend)? {
            true => Self::create(backend, options),
            false => Self::open(backend),
        }
    }

    /// A pool whose header is checked, and which must be refreshed before use.
    #[cfg_attr(not(target_pointer_width = "64"), inline(always))]
    pub(crate) fn attach(backend: P) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        admit_types::<L, _>(&header)?;
        Self::attach_as(backend, &header, L::STORED_LAYOUT)
    }

    #[cfg_attr(not(target_pointer_width = "64"), inline(always))]
    pub(crate) fn attach_as(backend: P, header: &Header, layout: L) -> Result<Self, P::Error> {
        let clients = header.clients();
        let tree = Index::<P, L>::attach(header, layout, start(layout, clients))?;
        Ok(Self { journal: Journal::new(backend), tree, layout, clients, nested: false })
    }

    /// Takes up the pool as someone else left it.
    pub(crate) fn refresh(&mut self, may_write: bool) -> Result<(), P::Error> {
        self.tree.refresh(&mut self.journal, may_write)
    }

    /// The medium, unless the handle is poisoned.
    #[inline]
    pub(crate) fn medium(&self) -> Result<&P, P::Error> {
        Ok(self.journal.reader()?.0)
    }

    /// Refuses what cannot be part of a transaction.
    pub(super) fn outermost(&self) -> Result<(), P::Error> {
        match self.nested {
            true => Err(Error::Invalid(
                "a transaction cannot hold a batch, a bulk load, a tag or another transaction",
            )),
            false => Ok(()),
        }
    }

    pub(crate) fn table(&self) -> Result<Clients<'_, P, L>, P::Error> {
        Ok(Clients(self.journal.reader()?, self.layout))
    }

    #[inline]
    pub(super) fn find(&self, target: Target<'_, L::Key>) -> Found<AnyEntry<'_, P, L>, P> {
        self.tree.find(self.medium()?, target)
    }

    /// Starts the lookups of `keys` side by side, and has `finish` make each one's result.
    #[inline]
    pub(super) fn look_up<K: Borrow<L::Key>, T>(
        &self,
        keys: &[K],
        results: &mut [T],
        finish: impl Fn(&L::Key, Option<Inline>) -> Result<T, P::Error>,
    ) -> Result<(), P::Error> {
        if keys.len() != results.len() {
            return Err(Error::Invalid("there must be one place for each key's result"));
        }
        for (keys, results) in keys.chunks(GROUP).zip(results.chunks_mut(GROUP)) {
            let mut found = [None; GROUP];
            self.tree.lookup_many(self.medium()?, keys, &mut found);
            for ((key, result), found) in keys.iter().zip(results).zip(found) {
                *result = finish(key.borrow(), found)?;
            }
        }
        Ok(())
    }

    pub(crate) fn scan(&self, bounds: Bounds<'_, L>) -> Result<Fused<'_, P, L>, P::Error> {
        Ok(Fused { scan: self.tree.scan(self.medium()?, bounds)?, failed: false })
    }

    /// Begins an update, and says whether `key` is there. `old` gets a fixed-size value.
    #[inline]
    pub(super) fn locate(
        &mut self,
        key: &L::Key,
        old: Option<&mut [u8]>,
    ) -> Result<bool, P::Error> {
        self.journal.writable()?;
        if self.is_empty()? {
            // A key on which comparisons panic must not become the one that all others meet.
            let _ = key.cmp(key);
        }
        self.tree.locate(&self.journal.backend, key, old)
    }

    /// Puts a value or removes the key, and says whether there was an `old` value.
    #[inline]
    pub(super) fn set(
        &mut self,
        ticket: Option<Ticket>,
        update: Update<'_, L>,
        old: &mut [u8],
    ) -> Result<bool, P::Error> {
        update.1.map_or(Ok(()), |_| L::check_limits(update.0, update.1))?;
        let found = self.locate(update.0, L::FIXED.then_some(old))?;
        if found && ticket.is_none() && self.is_unchanged(update, old)? {
            return Ok(true);
        }
        let tag = issue(&mut self.journal, self.layout, ticket, found.then_some(old))?;
        self.store(tag, update).map(|()| found)
    }

    /// Whether the key that was just found has the update's value. `old` is a fixed-size one.
    #[inline]
    pub(super) fn is_unchanged(
        &self,
        (key, value): Update<'_, L>,
        old: &[u8],
    ) -> Result<bool, P::Error> {
        match (value, L::raw(key, value)[1]) {
            (None, _) => Ok(false),
            (_, new) if L::FIXED => Ok(new == old),
            (_, new) => self.tree.holds(&self.journal.backend, new),
        }
    }

    /// Records a numbered operation that found nothing to do.
    pub(super) fn note(&mut self, ticket: Option<Ticket>) -> Result<(), P::Error> {
        let Some(tag) = issue(&mut self.journal, self.layout, ticket, None)? else { return Ok(()) };
        self.journal.writable()?;
        let nothing = self.tree.batch(&self.journal.backend);
        self.tree.commit(&mut self.journal, Some(tag), nothing)
    }

    /// Updates the key that was just located.
    #[inline(always)]
    pub(super) fn store(&mut self, tag: Tag, update: Update<'_, L>) -> Result<(), P::Error> {
        match self.tree.update(&mut self.journal, tag, update) {
            Err(Error::Full | Error::NeverFits)
                if make_room(&mut self.tree, &mut self.journal)? =>
            {
                self.store_again(tag, update)
            }
            result => result,
        }
    }

    #[cold]
    #[inline(never)]
    fn store_again(&mut self, tag: Tag, update: Update<'_, L>) -> Result<(), P::Error> {
        with_room(&mut self.tree, &mut self.journal, |tree, journal| {
            tree.locate(&journal.backend, update.0, None)?;
            tree.update(journal, tag, update)
        })
    }

    /// Closes the pool as dropping it does, and reports any error in that. Updates that returned
    /// are durable either way.
    pub fn close(self) -> Result<(), P::Error> {
        self.journal.close()
    }

    /// The medium.
    pub fn backend(&self) -> &P {
        &self.journal.backend
    }

    /// The number of entries.
    pub fn len(&self) -> Result<u64, P::Error> {
        Ok(self.stats()?.len)
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool, P::Error> {
        Ok(self.len()? == 0)
    }

    /// Whether there is an entry with `key`.
    pub fn contains_key(&self, key: &L::Key) -> Result<bool, P::Error> {
        self.find(Target::Key(key))?
            .map_or(Ok(false), |entry| entry.read(None, None).map(|()| true))
    }

    /// How many keys are less than `key`. Only a weight-balanced tree knows.
    pub fn rank(&self, key: &L::Key) -> Result<u64, P::Error> {
        self.tree.rank(self.medium()?, key)
    }

    /// The pool's figures.
    #[inline]
    pub fn stats(&self) -> Result<Stats, P::Error> {
        Ok(self.tree.stats(self.medium()?, self.clients))
    }

    /// Verifies order, balance, every checksum, and that each cell is either used once or free.
    pub fn check(&self) -> Result<(), P::Error> {
        self.check_with_progress(|_| ())
    }

    /// As [`check`](Self::check), telling `progress` how many entries are done.
    pub fn check_with_progress(&self, mut progress: impl FnMut(u64)) -> Result<(), P::Error> {
        if self.stats()?.unfinished_batch {
            return Err(unfinished());
        }
        (0..self.clients).try_for_each(|client| self.table()?.result(client, &mut []).map(drop))?;
        self.tree.check(self.medium()?, &mut progress)
    }

    /// The part of [`check`](Self::check) that shows the entries to be a whole state of the map. It
    /// passes over leaked space, receipts and an unfinished batch.
    pub fn check_entries(&self) -> Result<(), P::Error> {
        match self.tree.check(self.medium()?, &mut |_| ()) {
            Err(Error::Damaged(damage)) if damage.what == LEAK => Ok(()),
            checked => checked,
        }
    }
}

impl<P: Grow, L: Layout> Pool<P, L> {
    /// Enlarges the medium and the pool to `size` bytes. After a crash the pool has its old size
    /// or the new one.
    pub fn grow(&mut self, size: u64) -> Result<(), P::Error> {
        self.journal.writable()?;
        if size < self.stats()?.size_bytes {
            return Err(Error::Invalid("a pool cannot shrink"));
        }
        self.tree.grow(&mut self.journal, size, |backend| Ok(backend.grow(size)?))
    }
}

impl<P: Persist, L: Layout> core::fmt::Debug for Pool<P, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Pool").field("stats", &self.stats().ok()).finish_non_exhaustive()
    }
}
