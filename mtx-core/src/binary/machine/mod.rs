//! The tree as a machine, whose steps are records of states.

mod edit;
mod planner;
mod record;
mod transition;

pub use self::{edit::*, planner::*, record::*};

use super::cell::{Array, Cells, Field, Root};
use super::draft::{Draft, Overlay, StoredNodes};
use super::search::Path;
use crate::clients::Tag;
use crate::engine::{Decoder, Encoded, Encoder, Logger, ROOT_BYTES, Replay, UNKNOWN_STATE};
use crate::format::LOG;
use crate::index::unfinished;
use crate::medium::{Done, Found, Medium, Source};
use crate::{Error, Layout, Persist, Tree};

/// The two ways into the schemes' code. Where a backend names its tree, they pass it on as a constant,
/// and the other schemes' code falls away.
#[derive(Clone, Copy)]
struct Schemes {
    plan: fn(Tree, &mut Overlay<'_>, &Progress, Start<'_>, &mut Encoder) -> Progress,
    /// Applies the next state of a record to a draft, and says whether it knew that state.
    redo: fn(Tree, &mut Decoder<'_>, &mut Draft) -> bool,
}

impl Schemes {
    fn of<P: Persist>() -> Self {
        Self {
            plan: |tree, overlay, progress, start, record| {
                plan(P::only_tree().unwrap_or(tree), overlay, progress, start, record)
            },
            redo: |tree, input, draft| redo(P::only_tree().unwrap_or(tree), input, draft),
        }
    }
}

fn redo(tree: Tree, input: &mut Decoder<'_>, draft: &mut Draft) -> bool {
    State::decode(tree, input).map(|state| state.apply(tree, draft)).is_some()
}

/// Beside `tree` and `array`, all of this is a cache that recovery rebuilds.
pub struct TreeMachine<L> {
    pub tree: Tree,
    schemes: Schemes,
    pub array: Array<L>,
    /// The root as the records planned so far leave it.
    pub root: Root,
    pub path: Path,
    draft: Draft,
    pub progress: Progress,
}

impl<L: Layout> TreeMachine<L> {
    #[inline(always)] // so that it is built in its place
    pub fn new<P: Persist>(tree: Tree, array: Array<L>, root: Root) -> Self {
        Self {
            tree,
            schemes: Schemes::of::<P>(),
            array,
            root,
            path: Path::new(),
            draft: Draft::default(),
            progress: Progress::Recovering,
        }
    }

    #[inline(always)]
    pub fn cells<'a>(&self, source: &'a dyn Source) -> Cells<'a, L> {
        Cells::new(source, self.array, self.root.top())
    }

    /// Runs the operation that begins with `first`, and records `tag` as it is accepted. Any damage
    /// that its first record meets refuses it.
    pub fn accept<M: Medium + ?Sized>(
        &mut self,
        logger: &mut Logger<'_, M>,
        tag: &Tag,
        first: First,
    ) -> Done {
        if let Some(record) = self.plan(logger.medium.erased(), Start::Operation(tag, &first))? {
            logger.run(|logger| self.finish(logger, Some(record)))?;
        }
        match self.progress {
            Progress::Abandoned => Err(logger.medium.refuse(unfinished())),
            _ => Ok(()),
        }
    }

    /// Logs and applies `next` and the records that follow it.
    fn finish<M: Medium + ?Sized>(
        &mut self,
        logger: &mut Logger<'_, M>,
        mut next: Option<Record>,
    ) -> Done {
        while let Some(record) = next {
            logger.record(&record.0)?;
            self.draft.write(&mut logger.medium, self.array, true)?;
            logger.applied()?;
            next = match self.progress {
                Progress::Continues(_) => {
                    self.plan(logger.medium.erased(), Start::After(&record))?
                }
                _ => None,
            };
        }
        Ok(())
    }

    /// Takes up the pool as someone else left it, and finishes their operation.
    pub fn recover(&mut self, logger: &mut Logger<'_>, may_write: bool) -> Done {
        self.progress = Progress::Recovering;
        self.path.len = 0;
        let Some(newest) = logger.recover(self, may_write)? else { return Ok(()) };
        logger.resume(&mut |logger| {
            let next = self.plan(&logger.medium, Start::After(&Record(newest)))?;
            self.finish(logger, next)
        })
    }

    /// Plans the record that `start` names, or returns `None` if the operation is over.
    #[inline(never)]
    fn plan(&mut self, source: &dyn Source, start: Start<'_>) -> Found<Record> {
        let nodes = StoredNodes::new(self.cells(source));
        let mut record = Encoder::new();
        let Self { tree, schemes, root, path, draft, progress, .. } = self;
        draft.begin(*root);
        let mut overlay =
            Overlay { nodes: &nodes, failed: &nodes.failed, draft, path, located: None };
        *progress = (schemes.plan)(*tree, &mut overlay, progress, start, &mut record);
        nodes.into_error().map_or(Ok(()), Err)?;
        *root = draft.root;
        Ok((record.bytes()[0] != 0).then(|| Record(*record.bytes())))
    }
}

impl<L: Layout> Replay for TreeMachine<L> {
    fn redo(&self, step: &Encoded, _: Option<&Encoded>, to: &mut dyn Medium) -> Done {
        let mut draft = Draft::default();
        let mut input = Decoder::new(step);
        while input.peek() != 0 {
            draft.begin(self.root);
            if !(self.schemes.redo)(self.tree, &mut input, &mut draft) {
                return Err(to.damaged(UNKNOWN_STATE, LOG.start));
            }
            draft.write(to, self.array, false)?;
        }
        Ok(())
    }

    fn admit(&mut self, root: &[u8; ROOT_BYTES], source: &dyn Source) -> Done {
        let root: Root = bytemuck::pod_read_unaligned(root);
        if source.size() < root.size() {
            let truncated = Error::Truncated { expected: root.size(), actual: source.size() };
            return Err(source.refuse(truncated));
        }
        let Ok(array) = self.array.resized(root.size()) else {
            return Err(source.damaged("the pool's size is impossible", Field::SizeLow.at()));
        };
        if !root.is_valid(array.count) {
            return Err(source.damaged("the root's links and counts disagree", Field::Top.at()));
        }
        self.array = array;
        self.root = root;
        Ok(())
    }
}
