//! Verifies a whole tree and its free space, in constant memory.

use super::cell::{Cells, Field, NIL, Root, Slot, Space, UNBALANCED};
use super::search::{MAX_DEPTH, Path};
use crate::census::Census;
use crate::entry::Sizes;
use crate::format::DATA;
use crate::index::{LEAK, Side};
use crate::medium::{Done, Fault, Outcome, load};
use crate::{Layout, Tree};

impl<L: Layout> Cells<'_, L> {
    pub fn check(&self, root: &Root, tree: Tree, progress: &mut dyn FnMut(u64)) -> Done {
        if load::<Root>(self.source(), DATA)? != *root {
            return Err(self
                .source()
                .damaged("the root has changed under its owner", Field::SizeLow.at()));
        }
        let (space, mut met) = (root.space(), Census::default());
        let entries = self.check_nodes(Some(tree), space, &mut met, progress)?;
        if entries != root[Field::Len] || root[Field::Items] | root[Field::Item] != 0 {
            return Err(self
                .source()
                .damaged("the tree does not hold as many nodes as it says", Field::Len.at()));
        }
        self.check_space(space, met)
    }

    /// Fails unless the links from cell to cell of the entry in `node` are right, so that freeing it
    /// frees nothing else. Its checksums show that at once. If its value is damaged, only a count of all
    /// cells does.
    #[inline]
    pub fn check_chain(&self, space: Space, node: u32) -> Done {
        if L::FIXED || self.span(node)? == 1 {
            return Ok(());
        }
        match self.verify(node) {
            Err(Fault::Damaged) => {
                let mut met = Census::default();
                self.check_nodes(None, space, &mut met, &mut |_| ())?;
                self.check_space(space, met)
            }
            result => result,
        }
    }

    /// Checks that the cells that were `met` in the tree and the free ones are all cells, each once.
    fn check_space(&self, space: Space, mut met: Census) -> Done {
        if met.count != space.used.into() {
            return Err(self.source().damaged(LEAK, Field::Used.at()));
        }
        let mut free = space.free;
        for _ in space.used..space.high {
            met.add(free);
            free = self.chained(free)?;
        }
        let mut all = Census::default();
        (1..=space.high).for_each(|cell| all.add(cell));
        match met == all && free == space.high + 1 {
            true => Ok(()),
            false => Err(self
                .source()
                .damaged("space has leaked, or a cell is in two places", Field::Free.at())),
        }
    }

    /// Counts the nodes and their cells. Given a `tree`, it checks order, checksums and balance too.
    fn check_nodes(
        &self,
        tree: Option<Tree>,
        space: Space,
        met: &mut Census,
        progress: &mut dyn FnMut(u64),
    ) -> Outcome<u32> {
        let mut path = Path::new();
        // For each node on the path, the scheme's summary of its left subtree.
        let mut lefts = [0; MAX_DEPTH];
        let (mut previous, mut entries) = (NIL, 0);
        let mut node = self.top;
        loop {
            while node != NIL {
                self.links(node)?; // starts fetching both subtrees
                node = self.enter(&mut path, Slot::new(node, Side::Left))?;
            }
            let mut summary = 0;
            let visit = loop {
                let Some(slot) = path.pop() else { return Ok(entries) };
                if slot.side() == Side::Left {
                    break slot.node();
                }
                let (mark, top) = (self.mark(slot.node())?, path.len == 0);
                let verified =
                    tree.map_or(Some(0), |tree| tree.verify(mark, [lefts[path.len], summary], top));
                summary = verified.ok_or_else(|| self.damaged(UNBALANCED, slot.node()))?;
            };
            lefts[path.len] = summary;

            if tree.is_some() {
                self.verify(visit)?;
                if previous != NIL && self.compare(visit, previous)?.is_le() {
                    return Err(self.damaged("keys are out of order", visit));
                }
            }
            let mut cell = visit;
            met.add(cell);
            for _ in 1..self.span(visit)? {
                cell = self.chained(cell)?;
                met.add(cell);
            }
            if met.count > space.used.into() {
                return Err(self.damaged("the tree holds more cells than are in use", visit));
            }
            (previous, entries) = (visit, entries + 1);
            progress(entries.into());
            node = self.enter(&mut path, Slot::new(visit, Side::Right))?;
        }
    }
}
