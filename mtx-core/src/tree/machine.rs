//! The tree as a [`Machine`]: it looks ahead, and packs the coming moves into one record.

use super::cells::{Cells, Edit, Grid};
use super::change::Change;
use super::moves::{Move, Moves};
use super::path::Path;
use super::repair::Repair;
use super::sketch::Sketch;
use crate::engine::{Encoder, Engine, Machine, Reader, Writer};
use crate::{Error, Layout, Persist, Result, Tree};

pub type TreeEngine<P, L> = Engine<P, TreeMachine<L>>;

/// What is known of the move after the last record.
#[derive(Clone, Copy)]
enum Ahead {
    Unknown,
    Done,
    Move(Move),
}

/// All but `tree` and `grid` is a cache, which recovery does without.
pub struct TreeMachine<L> {
    pub tree: Tree,
    pub grid: Grid<L>,
    pub path: Path,
    /// What hangs at the path's end, if a search for the key in hand left it there.
    pub located: Option<u32>,
    sketch: Sketch,
    ahead: Ahead,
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

    /// Plans the record that starts with `receipt`, if any, and `step`.
    ///
    /// Before an operation is `accepted`, damage refuses it.
    fn plan<P: Persist>(
        &mut self,
        reader: Reader<'_, P>,
        receipt: Option<Change>,
        mut step: Move,
        accepted: bool,
    ) -> Result<Moves, P::Error> {
        let mut record = Encoder::new();
        if let Some(receipt) = receipt {
            record.append(&receipt);
        }
        self.sketch.clear();
        self.ahead = loop {
            if !record.append(&step) {
                break Ahead::Move(step);
            }
            let Ok(()) = step.apply(&mut Edit { sink: &mut self.sketch, grid: self.grid });
            let begins = matches!(step, Move::Change(Change::Begin { .. }));
            match self.after(reader, step, accepted)? {
                None => break Ahead::Done,
                // One record never spans two items. It could write to a cell and then free it,
                // and applying it again would spoil what the next operation staged there.
                Some(next @ Move::Change(Change::Take { .. })) if !begins => {
                    break Ahead::Move(next);
                }
                Some(next) => step = next,
            }
        };
        Ok(Moves(*record.bytes()))
    }

    /// The move after `step`, whose writes are in the sketch or on the medium.
    #[inline(always)]
    fn after<P: Persist>(
        &mut self,
        reader: Reader<'_, P>,
        step: Move,
        accepted: bool,
    ) -> Result<Option<Move>, P::Error> {
        let cells = Cells { reader, grid: self.grid, sketch: Some(&self.sketch) };
        let repair = &mut Repair { cells, path: &mut self.path };
        let next = match step {
            Move::Change(change) => change.next(self.tree, repair, &mut self.located),
            fix => Tree::after(repair, fix),
        };
        match next {
            Ok(None) => {}
            // A tree is in order between any two repairs. Giving up on its balance keeps every
            // entry readable, where failing would fail every later open. `check` reports it.
            Err(Error::Damaged(_)) if accepted && leads_to_repair(step) => {}
            next => return next,
        }
        self.located = None;
        Ok(Change::take(cells)?.map(Move::Change))
    }
}

fn leads_to_repair(step: Move) -> bool {
    use Change::{Insert, Link, Splice, Unlink};
    match step {
        Move::Change(change) => {
            matches!(change, Insert { .. } | Link { .. } | Unlink { .. } | Splice { .. })
        }
        _ => true,
    }
}

impl<L: Layout> Machine for TreeMachine<L> {
    /// Unused: the header names the balancing scheme.
    const NAME: &'static str = "";
    type Step = Moves;

    #[inline(always)]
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
        next.map(|next| self.plan(reader, None, next, true)).transpose()
    }

    fn apply<P: Persist>(&self, moves: &Moves, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        let mut edit = Edit { sink: writer, grid: self.grid };
        for step in moves.iter() {
            step.apply(&mut edit)?;
        }
        Ok(())
    }
}

impl<L: Layout> TreeMachine<L> {
    #[cold]
    #[inline(never)]
    fn resume<P: Persist>(
        &mut self,
        moves: &Moves,
        reader: Reader<'_, P>,
    ) -> Result<Option<Move>, P::Error> {
        self.sketch.clear();
        moves.iter().last().map_or(Ok(None), |last| self.after(reader, last, true))
    }
}

impl<P: Persist, L: Layout> TreeEngine<P, L> {
    #[inline(always)]
    pub(crate) fn cells(&self) -> Result<Cells<'_, P, L>, P::Error> {
        Ok(Cells { reader: self.reader()?, grid: self.machine.grid, sketch: None })
    }

    /// The cells, and the machine whose path a search for an update must fill.
    #[inline(always)]
    pub(crate) fn cells_for_update(
        &mut self,
    ) -> Result<(Cells<'_, P, L>, &mut TreeMachine<L>), P::Error> {
        self.writable()?;
        let cells = Cells { reader: Reader(&self.backend), grid: self.machine.grid, sketch: None };
        Ok((cells, &mut self.machine))
    }

    /// Runs the operation that begins with `first`, and records `receipt` as it is accepted.
    #[inline(always)]
    pub(crate) fn accept(
        &mut self,
        receipt: Option<Change>,
        first: Change,
    ) -> Result<(), P::Error> {
        let (cells, machine) = self.cells_for_update()?;
        let moves = machine.plan(cells.reader, receipt, Move::Change(first), false)?;
        self.run(moves)
    }
}
