//! The tree as a [`Machine`]: it looks ahead, and packs the coming moves into one record.

use super::cells::{Cells, Grid};
use super::change::Change;
use super::head::Head;
use super::moves::{Move, Moves};
use super::path::Path;
use super::search::trace;
use super::sketch::Sketch;
use super::view::{Noting, View};
use crate::engine::{Encoder, Engine, Machine, Reader, Writer};
use crate::{Error, Layout, Persist, Result, Tree};

pub type TreeEngine<P, L> = Engine<P, TreeMachine<L>>;

/// What is known of the last record.
#[derive(Clone, Copy)]
enum Ahead {
    /// Nothing: it comes from the log.
    Unknown,
    /// It was planned here, so the sketch holds its writes, and the operation ends with it.
    Done,
    /// The same, but this move did not fit.
    Move(Move),
}

/// Beside `tree` and `grid`, all of this is a cache that recovery rebuilds.
pub struct TreeMachine<L> {
    pub tree: Tree,
    pub grid: Grid<L>,
    pub path: Path,
    /// See [`View::located`].
    located: Option<u32>,
    sketch: Sketch,
    ahead: Ahead,
}

/// The next move, and whether a fault on the way to it concerns only the tree's balance.
type Found = (Option<Move>, bool);

/// Appends `step`, and as many of the moves after it as fit, to `record` and to the sketch. Returns
/// the first that does not fit. It stops at a fault.
fn pack(tree: Tree, view: &mut View<'_>, record: &mut Encoder, mut step: Move) -> Found {
    while !view.failed.get() && record.append(&step) {
        step.apply(view.sketch);
        step = match after(tree, view, step) {
            _ if view.failed.get() => return (None, step.leads_to_repair()),
            None => return (None, false),
            // One record never spans two items. It could write to a cell and then free it, and
            // applying it again would spoil what the next operation staged there.
            Some(next @ Move::Change(Change::Take { .. }))
                if !matches!(step, Move::Change(Change::Begin { .. })) =>
            {
                return (Some(next), false);
            }
            Some(next) => next,
        };
    }
    (Some(step), false)
}

#[inline]
fn after(tree: Tree, view: &mut View<'_>, step: Move) -> Option<Move> {
    step.next(tree, view).or_else(|| next_item(view))
}

#[inline]
fn next_item(view: &mut View<'_>) -> Option<Move> {
    *view.located = None;
    Change::take(view).map(Move::Change)
}

impl<L: Layout> TreeMachine<L> {
    pub fn new(tree: Tree, grid: Grid<L>) -> Self {
        let (path, sketch) = (Path::new(), Sketch::new());
        Self { tree, grid, path, located: None, sketch, ahead: Ahead::Unknown }
    }

    /// Drops all that was known of the tree's shape.
    pub fn forget(&mut self) {
        (self.path.len, self.located, self.ahead) = (0, None, Ahead::Unknown);
    }

    /// Learns the pool's extent and its root, as they are once the log is applied.
    pub fn take_up(&mut self, grid: Grid<L>, head: Head) {
        (self.grid, self.sketch.head) = (grid, head);
    }

    #[inline]
    fn cells<'a, P>(&self, reader: Reader<'a, P>) -> Cells<'a, P, L> {
        Cells { reader, grid: self.grid, top: self.sketch.head.top() }
    }

    /// Runs `work` on a view of the tree, and returns its result with the first fault that it met.
    #[inline]
    fn viewing<P: Persist, T>(
        &mut self,
        reader: Reader<'_, P>,
        work: impl FnOnce(Tree, &mut View<'_>) -> T,
    ) -> (T, Option<Error<P::Error>>) {
        let source = Noting::new(self.cells(reader));
        let Self { tree, grid, path, located, sketch, .. } = self;
        let result = work(
            *tree,
            &mut View {
                source: &source,
                failed: &source.failed,
                sketch,
                path,
                located,
                cells: grid.count,
            },
        );
        (result, source.error.into_inner())
    }

    /// What follows in an accepted operation, given the move that was found and any fault.
    ///
    /// A tree is in order between any two repairs. So damage that stands in a repair's way ends the
    /// repairs, where an error would fail every later open too. `check` reports it.
    fn carry_on<P: Persist>(
        &mut self,
        reader: Reader<'_, P>,
        ((next, only_balance), fault): (Found, Option<Error<P::Error>>),
    ) -> Result<Option<Move>, P::Error> {
        let (next, fault) = match fault {
            Some(Error::Damaged(_)) if only_balance => {
                self.viewing(reader, |_, view| next_item(view))
            }
            _ => (next, fault),
        };
        fault.map_or(Ok(next), Err)
    }

    /// Plans the record that begins with `first`.
    #[inline(never)]
    fn plan<P: Persist>(&mut self, reader: Reader<'_, P>, first: Move) -> Result<Moves, P::Error> {
        let mut record = Encoder::new();
        self.sketch.clear();
        let found = self.viewing(reader, |tree, view| pack(tree, view, &mut record, first));
        self.ahead = self.carry_on(reader, found)?.map_or(Ahead::Done, Ahead::Move);
        Ok(Moves(*record.bytes()))
    }

    /// The move after a record that comes from the log.
    #[cold]
    #[inline(never)]
    fn resume<P: Persist>(
        &mut self,
        moves: &Moves,
        reader: Reader<'_, P>,
    ) -> Result<Option<Move>, P::Error> {
        let Some(last) = moves.iter().last() else { return Ok(None) };
        self.sketch.clear();
        let found =
            self.viewing(reader, |tree, view| (after(tree, view, last), last.leads_to_repair()));
        self.carry_on(reader, found)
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
        let next = match self.ahead {
            Ahead::Done => None,
            Ahead::Move(next) => Some(next),
            Ahead::Unknown => self.resume(moves, reader)?,
        };
        next.map(|next| self.plan(reader, next)).transpose()
    }

    #[inline]
    fn apply<P: Persist>(&self, moves: &Moves, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        match self.ahead {
            Ahead::Unknown => self.redo(moves, writer),
            _ => self.sketch.write(writer, self.grid, true),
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

    /// Runs the operation that begins with the `first` move, and records `receipt` as it is
    /// accepted. Any damage that its first record meets refuses it.
    #[inline]
    pub(crate) fn accept(
        &mut self,
        receipt: Option<Change>,
        first: impl FnOnce(&View<'_>) -> Change,
    ) -> Result<(), P::Error> {
        self.writable()?;
        let (reader, machine) = (Reader(&self.backend), &mut self.machine);
        let (mut record, head) = (Encoder::new(), machine.sketch.head);
        machine.sketch.clear();
        if let Some(receipt) = receipt {
            record.append(&receipt);
            receipt.apply(&mut machine.sketch);
        }
        let ((next, _), fault) = machine.viewing(reader, |tree, view| {
            let first = Move::Change(first(view));
            pack(tree, view, &mut record, first)
        });
        if let Some(fault) = fault {
            machine.sketch.head = head;
            return Err(fault);
        }
        machine.ahead = next.map_or(Ahead::Done, Ahead::Move);
        self.run(Moves(*record.bytes()))
    }
}
