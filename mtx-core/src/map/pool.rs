//! What every map can do, whatever its entries: create, open, measure, check, grow, close.

use super::notes::Notes;
use super::range::{Fused, Handle};
use super::trees::{AnyTree, EveryKind, Kinds, on_tree};
use crate::clients::Clients;
use crate::engine::Journal;
use crate::entry::Sizes;
use crate::format::{Features, Header, TypeName};
use crate::index::{Bounds, Choices, Index, LEAK, Target, unfinished};
use crate::medium::{Outcome, Port, reading};
use crate::{Error, Grow, Layout, Persist, Result, Stats, Tree};

/// What is chosen when a pool is created. A bare [`Tree`] converts into it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    tree: Tree,
    clients: Option<u16>,
    choices: Choices,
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
        Self { choices: Choices { page_bytes: Some(page_bytes), ..self.choices }, ..self }
    }

    /// Sets whether a B+-tree can have [snapshots](Pool::snapshot). The default is that it cannot.
    ///
    /// They take 3 KiB of the pool, and a release that does not know them refuses to open it.
    #[must_use]
    pub fn snapshots(self, snapshots: bool) -> Self {
        Self { choices: Choices { snapshots, ..self.choices }, ..self }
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
    pub(super) notes: Notes,
}

/// Where the tree's space begins.
fn start(layout: impl Layout, clients: u16) -> u64 {
    Clients(layout.value_bytes()).row_at(clients).next_multiple_of(64)
}

pub(crate) fn admit_types<L: Layout, E>(header: &Header) -> Result<(), E> {
    let known = [L::TYPES, L::SHAPELESS_TYPES].contains(&header.types());
    if known { Ok(()) } else { Err(Error::WrongType) }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Creates an empty map in `backend`, which must not hold a pool. A crash leaves no pool or a
    /// whole one.
    pub fn create(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        Self::create_as::<EveryKind>(backend, options.into(), L::STORED_LAYOUT, L::TYPES)
    }

    #[inline(never)]
    pub(crate) fn create_as<T: Kinds<L>>(
        backend: P,
        options: Options,
        layout: L,
        types: [TypeName; 2],
    ) -> Result<Self, P::Error> {
        let size = backend.size();
        let name = TypeName::new(options.tree.name(), 0);
        let fitting = size / 16 / Clients(layout.value_bytes()).row_bytes();
        let mut clients = options.clients.unwrap_or(fitting.min(64) as u16);
        let mut journal = Journal::new(backend);
        loop {
            let features = if clients > 0 { L::FEATURES | Features::RECEIPTS } else { L::FEATURES };
            let header = Header::new(size, features, name, types, clients);
            let start = start(layout, clients);
            match journal
                .writing(|logger| T::create(logger, &header, layout, start, options.choices))
            {
                Err(Error::TooSmall { .. }) if options.clients.is_none() && clients > 0 => {
                    clients = 0
                }
                tree => {
                    return Ok(Self {
                        tree: tree?,
                        journal,
                        layout,
                        clients,
                        nested: false,
                        notes: Notes::NONE,
                    });
                }
            }
        }
    }

    /// As [`create`](Self::create), for a program that is to carry no code of a binary tree.
    #[cfg(feature = "btree")]
    #[doc(hidden)]
    pub fn create_btree(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        Self::create_as::<super::trees::OnlyBTree>(
            backend,
            options.into(),
            L::STORED_LAYOUT,
            L::TYPES,
        )
    }

    /// The same for [`open`](Self::open).
    #[cfg(feature = "btree")]
    #[doc(hidden)]
    pub fn open_btree(backend: P) -> Result<Self, P::Error> {
        Self::open_as::<super::trees::OnlyBTree>(backend)
    }

    /// Opens the map in `backend` and finishes the operation that a crash interrupted, if any. A
    /// pool that was closed is not written to, so it also opens on a read-only backend.
    pub fn open(backend: P) -> Result<Self, P::Error> {
        Self::open_as::<EveryKind>(backend)
    }

    #[inline(never)] // or its frame and creation's add up
    fn open_as<T: Kinds<L>>(backend: P) -> Result<Self, P::Error> {
        // In place, as each move of the handle takes its size of stack.
        let mut opened = Self::attach_to::<T>(backend);
        if let Ok(pool) = &mut opened
            && let Err(error) = pool.refresh(true).and_then(|()| pool.release_dead_pins())
        {
            opened = Err(error);
        }
        opened
    }

    /// Where the table of pins is, if the pool has snapshots.
    #[inline]
    pub(crate) fn pin_table(&self) -> Option<u64> {
        #[cfg(feature = "btree")]
        if let Some(tree) = self.tree.btree::<P>() {
            return tree.pins();
        }
        None
    }

    #[inline]
    fn release_dead_pins(&mut self) -> Result<(), P::Error> {
        if let Some(table) = self.pin_table()
            && self.journal.writable().is_ok()
        {
            self.journal.backend.release_dead_pins(table)?;
        }
        Ok(())
    }

    /// Opens the map in `backend`, or creates one if it holds no pool. Whatever else it holds is
    /// then overwritten: this is for raw memory, which starts out as noise. A pool with a damaged
    /// header is known by its log, and refused.
    pub fn open_or_create(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        match reading(&backend, |source| Header::is_absent(source))? {
            true => Self::create(backend, options),
            false => Self::open(backend),
        }
    }

    /// A pool whose header is checked, and which must be refreshed before use.
    pub(crate) fn attach(backend: P) -> Result<Self, P::Error> {
        Self::attach_to::<EveryKind>(backend)
    }

    #[inline(never)] // or its frame and recovery's add up
    fn attach_to<T: Kinds<L>>(backend: P) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        admit_types::<L, _>(&header)?;
        Self::attach_as::<T>(backend, &header, L::STORED_LAYOUT)
    }

    #[cfg_attr(not(target_pointer_width = "64"), inline(always))]
    pub(crate) fn attach_as<T: Kinds<L>>(
        backend: P,
        header: &Header,
        layout: L,
    ) -> Result<Self, P::Error> {
        let clients = header.clients();
        let tree = T::attach::<P>(header, layout, start(layout, clients)).map_err(Error::widen)?;
        Ok(Self {
            journal: Journal::new(backend),
            tree,
            layout,
            clients,
            nested: false,
            notes: Notes::NONE,
        })
    }

    /// Takes up the pool as someone else left it.
    pub(crate) fn refresh(&mut self, may_write: bool) -> Result<(), P::Error> {
        // The same sequence number can stand for another state now, as when a private view starts anew.
        self.notes.forget();
        self.journal.in_any_state(
            |logger| on_tree!(&mut self.tree, tree => tree.refresh(logger, may_write)),
        )
    }

    /// The medium, unless the handle is poisoned.
    #[inline]
    pub(crate) fn medium(&self) -> Result<&P, P::Error> {
        self.journal.readable()
    }

    /// Lets `work` read that.
    #[inline(always)]
    pub(crate) fn reading<T>(
        &self,
        work: impl FnOnce(&Port<&P, P::Error>) -> Outcome<T>,
    ) -> Result<T, P::Error> {
        reading(self.medium()?, work)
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

    #[inline]
    pub(crate) fn table(&self) -> Clients {
        Clients(self.layout.value_bytes())
    }

    #[inline]
    pub(super) fn find(&self, target: Target<'_>) -> Result<Option<Handle<'_, P, L>>, P::Error> {
        let hit = self.reading(|source| on_tree!(&self.tree, tree => tree.find(source, target)))?;
        Ok(hit.map(|hit| Handle { backend: self.backend(), tree: &self.tree, hit }))
    }

    pub(crate) fn scan(&self, bounds: Bounds<'_>) -> Result<Fused<'_, P, L>, P::Error> {
        let scan = self.reading(|source| self.tree.scan(source, bounds))?;
        Ok(Fused { backend: self.backend(), tree: &self.tree, scan, failed: false })
    }

    /// Sixteen words that last as long as a transaction and start as zeros, for the layer above. Outside
    /// a transaction there are none.
    #[doc(hidden)]
    #[inline]
    pub fn memo(&self) -> &[u64] {
        self.journal.backend.transaction_memo()
    }

    #[doc(hidden)]
    #[inline]
    pub fn memo_mut(&mut self) -> &mut [u64] {
        self.journal.backend.transaction_memo_mut()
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
        self.medium().map(|_| self.tree.len::<P>())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool, P::Error> {
        Ok(self.len()? == 0)
    }

    /// Whether there is an entry with `key`.
    pub fn contains_key(&self, key: &L::Key) -> Result<bool, P::Error> {
        self.find(Target::Key(L::key_as_bytes(key)))?
            .map_or(Ok(false), |entry| entry.read(None, None).map(|()| true))
    }

    /// How many keys are less than `key`. Only a weight-balanced tree knows.
    pub fn rank(&self, key: &L::Key) -> Result<u64, P::Error> {
        self.reading(|source| on_tree!(&self.tree, tree => tree.rank(source, L::key_as_bytes(key))))
    }

    /// The pool's figures.
    #[inline]
    pub fn stats(&self) -> Result<Stats, P::Error> {
        self.reading(|source| on_tree!(&self.tree, tree => tree.stats(source, self.clients)))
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
        self.check_receipts()?;
        self.check_tree(&mut progress)
    }

    pub(crate) fn check_receipts(&self) -> Result<(), P::Error> {
        let table = self.table();
        self.reading(|source| {
            (0..self.clients).try_for_each(|client| table.result(source, client, &mut []).map(drop))
        })
    }

    fn check_tree(&self, progress: &mut dyn FnMut(u64)) -> Result<(), P::Error> {
        self.reading(|source| on_tree!(&self.tree, tree => tree.check(source, progress)))
    }

    /// The part of [`check`](Self::check) that a snapshot cannot do: the receipts, and a B+-tree's lists
    /// of free pages. It reads no entry, so it is quick, and does not notice a page that has leaked.
    pub fn check_space(&self) -> Result<(), P::Error> {
        #[cfg(feature = "btree")]
        if let Some(tree) = self.tree.btree::<P>() {
            self.reading(|source| tree.check_space(source))?;
        }
        self.check_receipts()
    }

    /// The part of [`check`](Self::check) that shows the entries to be a whole state of the map. It
    /// passes over leaked space, receipts and an unfinished batch.
    pub fn check_entries(&self) -> Result<(), P::Error> {
        match self.check_tree(&mut |_| ()) {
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
        on_tree!(&self.tree, tree => tree.admit_size(size)).map_err(Error::widen)?;
        self.journal.backend.grow(size)?;
        self.journal.writing(|logger| on_tree!(&mut self.tree, tree => tree.grow(logger, size)))
    }
}

impl<P: Persist, L: Layout> core::fmt::Debug for Pool<P, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Pool").field("stats", &self.stats().ok()).finish_non_exhaustive()
    }
}
