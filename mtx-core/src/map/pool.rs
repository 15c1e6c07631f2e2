//! What every map can do, whatever its entries: create, open, measure, check, grow, close.

use crate::binary::balance::weight;
use crate::binary::cell::array::{CellLayout, Cells, Geometry};
use crate::binary::cell::link::NIL;
use crate::binary::cell::root::{Field, Root};
use crate::binary::check::check;
use crate::binary::machine::edit::Edit;
use crate::binary::machine::planner::{First, Progress};
use crate::binary::machine::{TreeEngine, TreeMachine};
use crate::binary::search::descent::{find, trace};
use crate::binary::search::path::Path;
use crate::clients::{Row, row_at, row_bytes};
use crate::engine::Journal;
use crate::entry::Sizes;
use crate::format::log::ROOT_BYTES;
use crate::format::{Features, Header, LOG, VERSION};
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
    pub(crate) engine: TreeEngine<P, L>,
    pub(crate) clients: u16,
}

const fn first_cell<L: Layout>(clients: u16) -> u64 {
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
        let (Options { tree, clients }, size) = (options.into(), backend.size());
        let clients = clients.unwrap_or((size / 16 / row_bytes::<L>()).min(64) as u16);
        let geometry = Geometry::new(first_cell::<L>(clients), size)?;
        let features = if clients > 0 { L::FEATURES | Features::RECEIPTS } else { L::FEATURES };
        let header = Header::new(size, features, tree.structure(), L::TYPES, clients);
        let (mut engine, root) = (
            TreeEngine {
                journal: Journal::new(backend),
                machine: TreeMachine::new(tree, geometry),
            },
            Root::empty(size),
        );
        engine.journal.format(&header, row_at::<L>(clients), |writer| writer.set(0, root))?;
        engine.machine.take_up(geometry, root);
        Ok(Self { engine, clients })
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
        let holds = |tree: &Tree| {
            [L::TYPES, L::SHAPELESS_TYPES]
                .iter()
                .any(|types| header.holds(&tree.structure(), types))
        };
        let tree = Tree::ALL.iter().copied().find(holds).ok_or(Error::WrongType)?;
        let clients = header.clients();
        let machine = TreeMachine::new(tree, Geometry::empty(first_cell::<L>(clients)));
        Ok(Self { engine: TreeEngine { journal: Journal::new(backend), machine }, clients })
    }

    /// Takes up the pool as someone else left it.
    pub(crate) fn refresh(&mut self, may_write: bool) -> Result<(), P::Error> {
        let start = first_cell::<L>(self.clients);
        self.engine.machine.progress = Progress::Recovering;
        self.engine.journal.refresh(
            &mut self.engine.machine,
            may_write,
            |machine, root: &[u8; ROOT_BYTES], actual| {
                let root: Root = bytemuck::pod_read_unaligned(root);
                if actual < root.size() {
                    return Err(Error::Truncated { expected: root.size(), actual });
                }
                let geometry = Geometry::new::<()>(start, root.size()).map_err(|_| {
                    Error::damaged("the pool's size is impossible", Field::SizeLow.at())
                })?;
                root.validate(geometry.count)?;
                machine.take_up(geometry, root);
                Ok(())
            },
        )
    }

    /// Closes the pool as dropping it does, and reports any error in that. Updates that returned
    /// are durable either way.
    pub fn close(self) -> Result<(), P::Error> {
        self.engine.journal.close()
    }

    /// The medium.
    pub fn backend(&self) -> &P {
        &self.engine.journal.backend
    }

    /// The number of entries.
    pub fn len(&self) -> Result<u64, P::Error> {
        Ok(self.engine.root()?[Field::Len].into())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool, P::Error> {
        Ok(self.len()? == 0)
    }

    /// Whether there is an entry with `key`.
    pub fn contains_key(&self, key: &L::Key) -> Result<bool, P::Error> {
        let cells = self.engine.cells()?;
        match find(cells, key)? {
            NIL => Ok(false),
            node => cells.verify_key(node).map(|()| true),
        }
    }

    /// How many keys are less than `key`. Only a weight-balanced tree knows.
    pub fn rank(&self, key: &L::Key) -> Result<u64, P::Error> {
        let (cells, mut path) = (self.counted_cells()?, Path::new());
        let node = trace(cells, key, &mut path)?;
        if node != NIL {
            cells.verify_key(node)?;
        }
        weight::rank(cells, &path, node)
    }

    pub(super) fn counted_cells(&self) -> Result<Cells<'_, P, L>, P::Error> {
        match self.engine.machine.tree {
            Tree::WeightBalanced => self.engine.cells(),
            _ => Err(Error::Invalid("rank and select need a weight-balanced tree")),
        }
    }

    /// The pool's figures.
    pub fn stats(&self) -> Result<Stats, P::Error> {
        let root = self.engine.root()?;
        let free =
            (self.engine.machine.geometry.count - root.space().used).saturating_sub(L::SPARE);
        Ok(Stats {
            tree: self.engine.machine.tree,
            len: self.len()?,
            size_bytes: root.size(),
            free_bytes: u64::from(free) * L::STRIDE,
            cell_bytes: L::STRIDE,
            log_bytes: LOG.end - LOG.start,
            clients: self.clients,
            format_version: VERSION,
            unfinished_batch: root.all_finished::<()>().is_err(),
        })
    }

    /// Verifies order, balance, every checksum, and that each cell is either used once or free.
    pub fn check(&self) -> Result<(), P::Error> {
        self.check_with_progress(|_| ())
    }

    /// As [`check`](Self::check), telling `progress` how many entries are done.
    pub fn check_with_progress(&self, mut progress: impl FnMut(u64)) -> Result<(), P::Error> {
        let cells = self.engine.cells()?;
        self.engine.root()?.all_finished()?;
        for client in 0..self.clients {
            Row::read::<P, L>(cells.reader, client)?.result::<P, L>(
                cells.reader,
                client,
                &mut [],
            )?;
        }
        check(cells, self.engine.root()?, self.engine.machine.tree, &mut progress)
    }
}

impl<P: Grow, L: Layout> Pool<P, L> {
    /// Enlarges the medium and the pool to `size` bytes. After a crash the pool has its old size
    /// or the new one.
    pub fn grow(&mut self, size: u64) -> Result<(), P::Error> {
        self.engine.journal.writable()?;
        if size < self.stats()?.size_bytes {
            return Err(Error::Invalid("a pool cannot shrink"));
        }
        let geometry = Geometry::new(first_cell::<L>(self.clients), size)?;
        self.engine.journal.backend.grow(size)?;
        self.engine.accept(None, First::State(Edit::Grow { size }))?;
        self.engine.machine.geometry = geometry;
        Ok(())
    }
}

impl<P: Persist, L: Layout> core::fmt::Debug for Pool<P, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Pool").field("stats", &self.stats().ok()).finish_non_exhaustive()
    }
}
