//! What every map can do, whatever its entries: create, open, measure, check, grow, close.

use super::range::Fused;
use super::trees::{AnyEntry, AnyTree};
use crate::clients::{Row, Ticket, issue, row_at, row_bytes};
use crate::engine::{Journal, Reader};
use crate::entry::Sizes;
use crate::format::{Features, Header, LOG, TypeName, VERSION};
use crate::index::{Bounds, Found, Handle, Index, Target, Update, Usage};
use crate::{Error, Grow, Layout, Persist, Result, Tree};

/// What is chosen when a pool is created. A bare [`Tree`] converts into it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    tree: Tree,
    clients: Option<u16>,
}

impl Options {
    /// Sets the balancing scheme. The default is red-black.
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
}

impl From<Tree> for Options {
    fn from(tree: Tree) -> Self {
        Self::default().tree(tree)
    }
}

/// A pool's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The balancing scheme.
    pub tree: Tree,
    /// The number of entries.
    pub len: u64,
    /// The pool's size.
    pub size_bytes: u64,
    /// The bytes of the cells that new entries can take.
    pub free_bytes: u64,
    /// The size of a cell. A fixed-size entry takes one.
    pub cell_bytes: u64,
    /// The size of the redo log.
    pub log_bytes: u64,
    /// The number of client ids.
    pub clients: u16,
    /// The version of the format.
    pub format_version: u32,
    /// Whether damage has ever cut an accepted batch short, so that only its first items are in.
    pub unfinished_batch: bool,
}

/// A durable ordered map that fills the medium `P`. Use it as [`Map`](crate::Map) or
/// [`BytesMap`](crate::BytesMap), which add the methods that take and return values.
///
/// Every update is durable when it returns. Dropping the pool closes it.
pub struct Pool<P: Persist, L: Layout> {
    pub(crate) journal: Journal<P>,
    pub(crate) tree: AnyTree<L>,
    kind: Tree,
    pub(crate) clients: u16,
}

/// Where the tree's space begins.
const fn start<L: Layout>(clients: u16) -> u64 {
    row_at::<L>(clients).next_multiple_of(64)
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Creates an empty map in `backend`, which must not hold a pool. A crash leaves no pool or a
    /// whole one.
    pub fn create(backend: P, options: impl Into<Options>) -> Result<Self, P::Error> {
        if L::KEY_BYTES > 64 << 10 || L::VALUE_BYTES > 512 << 10 {
            return Err(Error::Invalid(
                "a fixed-size key has at most 64 KiB and a value 512 KiB: use a BytesMap",
            ));
        }
        let (Options { tree: kind, clients }, size) = (options.into(), backend.size());
        let clients = clients.unwrap_or((size / 16 / row_bytes::<L>()).min(64) as u16);
        let features = if clients > 0 { L::FEATURES | Features::RECEIPTS } else { L::FEATURES };
        let header = Header::new(size, features, TypeName::new(kind.name(), 0), L::TYPES, clients);
        let mut journal = Journal::new(backend);
        let tree = AnyTree::create(&mut journal, &header, start::<L>(clients))?;
        Ok(Self { journal, tree, kind, clients })
    }

    /// Opens the map in `backend` and finishes the operation that a crash interrupted, if any. A
    /// pool that was closed is not written to, so it also opens on a read-only backend.
    #[inline]
    pub fn open(backend: P) -> Result<Self, P::Error> {
        let mut pool = Self::attach(backend)?;
        pool.refresh(true)?;
        Ok(pool)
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
    pub(crate) fn attach(backend: P) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        let typed = [L::TYPES, L::SHAPELESS_TYPES].contains(&header.types());
        let kind = Tree::from_name(header.structure()).filter(|_| typed).ok_or(Error::WrongType)?;
        let tree = Index::<P, L>::attach(&header, start::<L>(header.clients()))?;
        Ok(Self { journal: Journal::new(backend), tree, kind, clients: header.clients() })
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

    #[inline]
    pub(super) fn usage(&self) -> Result<Usage, P::Error> {
        Ok(self.tree.usage(self.medium()?))
    }

    #[inline]
    pub(super) fn find(&self, target: Target<'_, L::Key>) -> Found<AnyEntry<'_, P, L>, P> {
        self.tree.find(self.medium()?, target)
    }

    pub(crate) fn scan(&self, bounds: Bounds<'_, L>) -> Result<Fused<'_, P, L>, P::Error> {
        Ok(Fused { scan: self.tree.scan(self.medium()?, bounds)?, failed: false })
    }

    /// Begins an update, and says whether `key` is there. `old` gets a fixed-size value.
    #[inline]
    pub(super) fn locate(&mut self, key: &L::Key, old: &mut [u8]) -> Result<bool, P::Error> {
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
        let found = self.locate(update.0, old)?;
        let tag = issue::<P, L>(&mut self.journal, ticket, found.then_some(old))?;
        self.tree.update(&mut self.journal, tag, update).map(|()| found)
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
        Ok(self.usage()?.len)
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
    pub fn stats(&self) -> Result<Stats, P::Error> {
        let Usage { len, size_bytes, free_bytes, cell_bytes, unfinished } = self.usage()?;
        Ok(Stats {
            tree: self.kind,
            len,
            size_bytes,
            free_bytes,
            cell_bytes,
            log_bytes: LOG.end - LOG.start,
            clients: self.clients,
            format_version: VERSION,
            unfinished_batch: unfinished.is_some(),
        })
    }

    /// Verifies order, balance, every checksum, and that each cell is either used once or free.
    pub fn check(&self) -> Result<(), P::Error> {
        self.check_with_progress(|_| ())
    }

    /// As [`check`](Self::check), telling `progress` how many entries are done.
    pub fn check_with_progress(&self, mut progress: impl FnMut(u64)) -> Result<(), P::Error> {
        let reader = self.all_finished()?;
        for client in 0..self.clients {
            Row::read::<P, L>(reader, client)?.result::<P, L>(reader, client, &mut [])?;
        }
        self.tree.check(reader.0, &mut progress)
    }

    /// Fails if an accepted update was ever cut short.
    pub(super) fn all_finished(&self) -> Result<Reader<'_, P>, P::Error> {
        self.usage()?.unfinished.map_or(self.journal.reader(), |damage| Err(Error::Damaged(damage)))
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
        self.tree.grow(&mut self.journal, size)
    }
}

impl<P: Persist, L: Layout> core::fmt::Debug for Pool<P, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Pool").field("stats", &self.stats().ok()).finish_non_exhaustive()
    }
}
