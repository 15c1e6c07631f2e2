//! The tree as a [`Machine`], whose steps are records of states.

pub mod edit;
pub mod planner;
pub mod record;
mod transition;

use super::cell::array::{Cells, Geometry};
use super::cell::root::Root;
use super::cell::space::Space;
use super::draft::Draft;
use super::draft::nodes::StoredNodes;
use super::draft::overlay::Overlay;
use super::search::descent::trace;
use super::search::path::Path;
use super::stage::Stager;
use crate::engine::{Encoder, Journal, Machine, Reader, Writer};
use crate::{Layout, Persist, Result, Tree};
use edit::Edit;
use planner::Progress;
use planner::{First, Start, plan};
use record::Record;

pub struct TreeEngine<P: Persist, L> {
    pub journal: Journal<P>,
    pub machine: TreeMachine<L>,
}

/// Beside `tree` and `geometry`, all of this is a cache that recovery rebuilds.
pub struct TreeMachine<L> {
    pub tree: Tree,
    pub geometry: Geometry<L>,
    /// The root as the records planned so far leave it.
    root: Root,
    pub path: Path,
    draft: Draft,
    pub progress: Progress,
}

impl<L: Layout> TreeMachine<L> {
    pub fn new(tree: Tree, geometry: Geometry<L>) -> Self {
        let (path, draft) = (Path::new(), Draft::new());
        Self { tree, geometry, root: draft.root, path, draft, progress: Progress::Recovering }
    }

    /// Learns the pool's extent and its root, as they are once the log is applied.
    pub fn take_up(&mut self, geometry: Geometry<L>, root: Root) {
        (self.geometry, self.root, self.path.len) = (geometry, root, 0);
    }

    #[inline]
    fn cells<'a, P>(&self, reader: Reader<'a, P>) -> Cells<'a, P, L> {
        Cells { reader, geometry: self.geometry, top: self.root.top() }
    }

    /// Plans the record that `start` names, or returns `None` if the operation is over.
    #[inline(never)]
    fn plan<P: Persist>(
        &mut self,
        reader: Reader<'_, P>,
        start: Start<'_>,
    ) -> Result<Option<Record>, P::Error> {
        let (nodes, mut record) = (StoredNodes::new(self.cells(reader)), Encoder::new());
        let Self { tree, root, path, draft, progress, .. } = self;
        draft.begin(*root);
        let mut overlay =
            Overlay { nodes: &nodes, failed: &nodes.failed, draft, path, located: None };
        *progress = plan(*tree, &mut overlay, progress, start, &mut record);
        nodes.into_error().map_or(Ok(()), Err)?;
        *root = draft.root;
        Ok((record.bytes()[0] != 0).then(|| Record(*record.bytes())))
    }

    /// Applies a record that comes from the log, one state at a time.
    #[cold]
    #[inline(never)]
    fn redo<P: Persist>(
        &self,
        record: &Record,
        writer: &mut Writer<'_, P>,
    ) -> Result<(), P::Error> {
        let mut draft = Draft::new();
        record.iter().try_for_each(|step| {
            draft.begin(self.root);
            step.apply(&mut draft);
            draft.write(writer, self.geometry, false)
        })
    }
}

impl<L: Layout> Machine for TreeMachine<L> {
    /// Unused: the header names the balancing scheme.
    const NAME: &'static str = "";
    type Step = Record;

    #[inline]
    fn next<P: Persist>(
        &mut self,
        record: &Record,
        reader: Reader<'_, P>,
    ) -> Result<Option<Record>, P::Error> {
        match self.progress {
            Progress::Recovering | Progress::Continues(_) => {
                self.plan(reader, Start::After(record))
            }
            _ => Ok(None),
        }
    }

    #[inline]
    fn apply<P: Persist>(
        &self,
        record: &Record,
        writer: &mut Writer<'_, P>,
    ) -> Result<(), P::Error> {
        match self.progress {
            Progress::Recovering => self.redo(record, writer),
            _ => self.draft.write(writer, self.geometry, true),
        }
    }
}

impl<P: Persist, L: Layout> TreeEngine<P, L> {
    #[inline]
    pub(crate) fn cells(&self) -> Result<Cells<'_, P, L>, P::Error> {
        Ok(self.machine.cells(self.journal.reader()?))
    }

    #[inline]
    pub(crate) fn root(&self) -> Result<&Root, P::Error> {
        self.journal.reader().map(|_| &self.machine.root)
    }

    pub(crate) fn stager<'a>(&'a mut self, space: &'a mut Space) -> Stager<'a, P, L> {
        let TreeMachine { geometry, root, .. } = self.machine;
        Stager { journal: &mut self.journal, geometry, top: root.top(), space }
    }

    /// Finds the node with `key`, or `NIL`, and leaves the machine's path there for an update.
    #[inline]
    pub(crate) fn locate(&mut self, key: &L::Key) -> Result<u32, P::Error> {
        self.journal.writable()?;
        let cells = self.machine.cells(Reader(&self.journal.backend));
        trace(cells, key, &mut self.machine.path)
            .inspect(|&node| self.machine.progress = Progress::Located(node))
    }

    /// Runs the operation that begins with `first`, and records `receipt` as it is accepted. Any
    /// damage that its first record meets refuses it.
    #[inline]
    pub(crate) fn accept(&mut self, receipt: Option<Edit>, first: First) -> Result<(), P::Error> {
        self.journal.writable()?;
        let start = Start::Operation(&receipt, &first);
        if let Some(record) = self.machine.plan(Reader(&self.journal.backend), start)? {
            self.journal.run(&mut self.machine, record)?;
        }
        if matches!(self.machine.progress, Progress::Abandoned) {
            self.root()?.all_finished()
        } else {
            Ok(())
        }
    }
}
