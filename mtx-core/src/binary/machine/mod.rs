//! The tree as a [`Machine`], whose steps are records of states.

mod edit;
mod planner;
mod record;
mod transition;

pub use self::{edit::*, planner::*, record::*};

use super::cell::{Array, Cells, Root};
use super::draft::{Draft, Overlay, StoredNodes};
use super::search::Path;
use crate::clients::Tag;
use crate::engine::{Decoder, Encoder, Journal, Machine, Reader, UNKNOWN_STATE, Writer};
use crate::format::LOG;
use crate::index::{Done, Found, unfinished};
use crate::{Error, Layout, Persist, Tree};

/// Beside `tree` and `array`, all of this is a cache that recovery rebuilds.
pub struct TreeMachine<L> {
    pub tree: Tree,
    pub array: Array<L>,
    /// The root as the records planned so far leave it.
    pub root: Root,
    pub path: Path,
    draft: Draft,
    pub progress: Progress,
}

impl<L: Layout> TreeMachine<L> {
    #[inline(always)] // so that it is built in its place
    pub fn new(tree: Tree, array: Array<L>, root: Root) -> Self {
        Self {
            tree,
            array,
            root,
            path: Path::new(),
            draft: Draft::default(),
            progress: Progress::Recovering,
        }
    }

    /// The tree, as a constant where the backend names it. The other schemes' code then falls away.
    #[inline(always)]
    pub fn scheme<P: Persist>(&self) -> Tree {
        P::only_tree().unwrap_or(self.tree)
    }

    #[inline]
    pub fn cells<'a, P>(&self, medium: &'a P) -> Cells<'a, P, L> {
        Cells { reader: Reader(medium), array: self.array, top: self.root.top() }
    }

    /// Runs the operation that begins with `first`, and records `tag` as it is accepted. Any damage
    /// that its first record meets refuses it.
    #[inline]
    pub fn accept<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        first: First,
    ) -> Done<P> {
        if let Some(record) = self.plan(&journal.backend, Start::Operation(&tag, &first))? {
            journal.run(self, record)?;
        }
        if matches!(self.progress, Progress::Abandoned) { Err(unfinished()) } else { Ok(()) }
    }

    /// Plans the record that `start` names, or returns `None` if the operation is over.
    #[inline(never)]
    fn plan<P: Persist>(&mut self, medium: &P, start: Start<'_>) -> Found<Record, P> {
        let (nodes, mut record) = (StoredNodes::new(self.cells(medium)), Encoder::new());
        let tree = self.scheme::<P>();
        let Self { root, path, draft, progress, .. } = self;
        draft.begin(*root);
        let mut overlay =
            Overlay { nodes: &nodes, failed: &nodes.failed, draft, path, located: None };
        *progress = plan(tree, &mut overlay, progress, start, &mut record);
        nodes.into_error().map_or(Ok(()), Err)?;
        *root = draft.root;
        Ok((record.bytes()[0] != 0).then(|| Record(*record.bytes())))
    }

    /// Applies a record that comes from the log, one state at a time.
    #[cold]
    #[inline(never)]
    fn redo<P: Persist>(&self, record: &Record, writer: &mut Writer<'_, P>) -> Done<P> {
        let tree = self.scheme::<P>();
        let (mut draft, mut input) = (Draft::default(), Decoder::new(&record.0));
        while input.peek() != 0 {
            let step =
                State::decode(tree, &mut input).ok_or(Error::damaged(UNKNOWN_STATE, LOG.start))?;
            draft.begin(self.root);
            step.apply(tree, &mut draft);
            draft.write(writer, self.array, false)?;
        }
        Ok(())
    }
}

impl<L: Layout> Machine for TreeMachine<L> {
    /// Unused: the header names the balancing scheme.
    const NAME: &'static str = "";
    type Step = Record;

    #[inline]
    fn next<P: Persist>(&mut self, record: &Record, reader: Reader<'_, P>) -> Found<Record, P> {
        let goes_on = matches!(self.progress, Progress::Recovering | Progress::Continues(_));
        if goes_on { self.plan(reader.0, Start::After(record)) } else { Ok(None) }
    }

    #[inline]
    fn apply<P: Persist>(&self, record: &Record, writer: &mut Writer<'_, P>) -> Done<P> {
        match self.progress {
            Progress::Recovering => self.redo(record, writer),
            _ => self.draft.write(writer, self.array, true),
        }
    }
}
