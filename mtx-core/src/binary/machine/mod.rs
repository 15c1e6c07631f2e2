//! The tree as a [`Machine`], whose steps are records of moves.

pub mod edit;
pub mod planner;
pub mod record;

use crate::binary::cell::array::{Cells, Grid};
use crate::binary::cell::root::Head;
use crate::binary::draft::Sketch;
use crate::binary::draft::overlay::{Noting, View};
use crate::binary::machine::edit::Change;
use crate::binary::machine::planner::{First, Start, plan};
use crate::binary::machine::record::{Move, Moves};
use crate::binary::search::descent::trace;
use crate::binary::search::path::Path;
use crate::engine::{Encoder, Engine, Machine, Reader, Writer};
use crate::{Layout, Persist, Result, Tree};

pub type TreeEngine<P, L> = Engine<P, TreeMachine<L>>;

/// Beside `tree` and `grid`, all of this is a cache that recovery rebuilds.
pub struct TreeMachine<L> {
    pub tree: Tree,
    pub grid: Grid<L>,
    pub path: Path,
    /// See [`View::located`].
    located: Option<u32>,
    sketch: Sketch,
    /// The move that did not fit in the last record that was planned.
    ahead: Option<Move>,
    /// Whether the last record was planned here, so that the sketch holds its writes.
    planned: bool,
    /// Whether the last record that was planned gives its operation up.
    abandoned: bool,
}

impl<L: Layout> TreeMachine<L> {
    pub fn new(tree: Tree, grid: Grid<L>) -> Self {
        let (path, sketch) = (Path::new(), Sketch::new());
        Self {
            tree,
            grid,
            path,
            located: None,
            sketch,
            ahead: None,
            planned: false,
            abandoned: false,
        }
    }

    /// Drops all that was known of the tree's shape.
    pub fn forget(&mut self) {
        (self.path.len, self.located, self.planned) = (0, None, false);
    }

    /// Learns the pool's extent and its root, as they are once the log is applied.
    pub fn take_up(&mut self, grid: Grid<L>, head: Head) {
        (self.grid, self.sketch.head) = (grid, head);
    }

    #[inline]
    fn cells<'a, P>(&self, reader: Reader<'a, P>) -> Cells<'a, P, L> {
        Cells { reader, grid: self.grid, top: self.sketch.head.top() }
    }

    /// Plans the record that `start` names, or returns `None` if the operation is over.
    #[inline(never)]
    fn plan<P: Persist>(
        &mut self,
        reader: Reader<'_, P>,
        start: Start<'_>,
    ) -> Result<Option<Moves>, P::Error> {
        let (source, mut record) = (Noting::new(self.cells(reader)), Encoder::new());
        let Self { tree, grid: _, path, located, sketch, ahead, planned, abandoned } = self;
        *planned = true;
        let mut view = View { source: &source, failed: &source.failed, sketch, path, located };
        *abandoned = plan(*tree, &mut view, start, &mut record, ahead);
        match source.into_error() {
            Some(fault) => Err(fault),
            None => Ok((record.bytes()[0] != 0).then(|| Moves(*record.bytes()))),
        }
    }

    /// Applies a record that comes from the log, one move at a time.
    #[cold]
    #[inline(never)]
    fn redo<P: Persist>(&self, moves: &Moves, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        let mut sketch = Sketch::new();
        moves.iter().try_for_each(|step| {
            sketch.clear();
            step.apply(&mut sketch);
            sketch.write(writer, self.grid, false)
        })
    }
}

impl<L: Layout> Machine for TreeMachine<L> {
    /// Unused: the header names the balancing scheme.
    const NAME: &'static str = "";
    type Step = Moves;

    #[inline]
    fn next<P: Persist>(
        &mut self,
        moves: &Moves,
        reader: Reader<'_, P>,
    ) -> Result<Option<Moves>, P::Error> {
        match (self.planned, &self.ahead) {
            (true, None) => Ok(None),
            (true, Some(_)) => self.plan(reader, Start::Ahead),
            (false, _) => self.plan(reader, Start::After(moves)),
        }
    }

    #[inline]
    fn apply<P: Persist>(&self, moves: &Moves, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        match self.planned {
            true => self.sketch.write(writer, self.grid, true),
            false => self.redo(moves, writer),
        }
    }
}

impl<P: Persist, L: Layout> TreeEngine<P, L> {
    #[inline]
    pub(crate) fn cells(&self) -> Result<Cells<'_, P, L>, P::Error> {
        Ok(self.machine.cells(self.reader()?))
    }

    #[inline]
    pub(crate) fn head(&self) -> Result<&Head, P::Error> {
        self.reader().map(|_| &self.machine.sketch.head)
    }

    /// Finds the node with `key`, or `NIL`, and leaves the machine's path there for an update.
    #[inline]
    pub(crate) fn locate(&mut self, key: &L::Key) -> Result<u32, P::Error> {
        self.writable()?;
        let cells = self.machine.cells(Reader(&self.backend));
        trace(cells, key, &mut self.machine.path).inspect(|&node| self.machine.located = Some(node))
    }

    /// Runs the operation that begins with `first`, and records `receipt` as it is accepted. Any
    /// damage that its first record meets refuses it.
    #[inline]
    pub(crate) fn accept(&mut self, receipt: Option<Change>, first: First) -> Result<(), P::Error> {
        self.writable()?;
        let head = self.machine.sketch.head;
        match self
            .prepare(|machine, reader| machine.plan(reader, Start::Operation(&receipt, &first)))
        {
            Ok(moves) => {
                moves.map_or(Ok(()), |moves| self.run(moves))?;
                if self.machine.abandoned { self.head()?.all_finished() } else { Ok(()) }
            }
            Err(fault) => {
                self.machine.sketch.head = head;
                Err(fault)
            }
        }
    }
}
