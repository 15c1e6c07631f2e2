//! A map's operations on a binary tree: look ahead, refuse what cannot be done, and choose the
//! state that accepts.

use super::cell::{Array, CellLayout, Cells, Field, NIL, Root, Slot, Space, field};
use super::entry::Node;
use super::load::build;
use super::machine::{Edit, FRESH, First, Progress, TreeMachine};
use super::search::{Path, Scan};
use super::stage::Stager;
use crate::clients::{Tag, row_at};
use crate::engine::Journal;
use crate::entry::{Inline, Sizes};
use crate::error::sound;
use crate::format::{Header, LOG, VERSION};
use crate::index::{
    Bounds, Done, Feed, Found, Handle, Index, NO_RANKS, Side, Target, Update, unfinished, with_room,
};
use crate::{Error, Layout, Persist, Result, Stats, Tree};

/// A batch's items, staged as a chain.
pub struct Items {
    last: u32,
    count: u32,
    /// The allocator as it will be once the batch is accepted.
    space: Space,
}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    /// Verifies a node that is about to be updated, and what freeing it relies on.
    #[inline]
    fn inspect(self, space: Space, node: u32, old: Option<&mut [u8]>) -> Done<P> {
        let Some(entry) = Node::new(self, node)? else { return Ok(()) };
        entry.read(None, old).and_then(|()| self.check_chain(space, node))
    }
}

/// The tree that a header names, if this build has it.
fn named<P: Persist>(header: &Header) -> Result<Tree, P::Error> {
    let carried = |tree: &Tree| P::only_tree().is_none_or(|only| only == *tree);
    match Tree::EVERY.iter().copied().find(|tree| header.names(tree.name())).filter(carried) {
        None => Err(Error::WrongType),
        Some(Tree::BTree) => Err(Error::Invalid("a B+-tree needs mtx-core's feature `btree`")),
        Some(tree) => Ok(tree),
    }
}

impl<L: Layout> TreeMachine<L> {
    fn counted<'a, P: Persist>(&self, medium: &'a P) -> Result<Cells<'a, P, L>, P::Error> {
        let counts = self.tree == Tree::WeightBalanced;
        if counts { Ok(self.cells(medium)) } else { Err(Error::Invalid(NO_RANKS)) }
    }
}

impl<P: Persist, L: Layout> Index<P, L> for TreeMachine<L> {
    type Entry<'a>
        = Node<'a, P, L>
    where
        P: 'a,
        Self: 'a;
    type Scan<'a>
        = Scan<'a, P, L>
    where
        P: 'a,
        Self: 'a;
    type Batch = Items;

    fn create(
        journal: &mut Journal<P>,
        header: &Header,
        layout: L,
        start: u64,
        _: Option<u32>,
    ) -> Result<Self, P::Error> {
        let (tree, size) = (named::<P>(header)?, journal.backend.size());
        let (array, root) = (Array::new(layout, start, size)?, Root::empty(size));
        journal.format(header, row_at(layout, header.clients()), |writer| writer.set(0, root))?;
        Ok(Self::new(tree, array, root))
    }

    #[cfg_attr(not(target_pointer_width = "64"), inline(always))]
    fn attach(header: &Header, layout: L, start: u64) -> Result<Self, P::Error> {
        Ok(Self::new(named::<P>(header)?, Array::empty(layout, start), Root::default()))
    }

    fn refresh(&mut self, journal: &mut Journal<P>, may_write: bool) -> Done<P> {
        (self.progress, self.path.len) = (Progress::Recovering, 0);
        journal.refresh(self, may_write, |tree, root, actual| {
            let root: Root = bytemuck::pod_read_unaligned(root);
            if actual < root.size() {
                return Err(Error::Truncated { expected: root.size(), actual });
            }
            let impossible = Field::SizeLow.damaged("the pool's size is impossible");
            let array = Array::new::<()>(tree.array.layout, tree.array.at(1, 0), root.size())
                .or(Err(impossible))?;
            root.validate(array.count).map(|()| (tree.array, tree.root) = (array, root))
        })
    }

    fn grow(
        &mut self,
        journal: &mut Journal<P>,
        size: u64,
        enlarge: impl FnOnce(&mut P) -> Done<P>,
    ) -> Done<P> {
        let array = Array::new(self.array.layout, self.array.at(1, 0), size)?;
        enlarge(&mut journal.backend)?;
        self.accept(journal, None, First::State(Edit::Grow { size })).map(|()| self.array = array)
    }

    #[inline]
    fn stats(&self, _: &P, clients: u16) -> Stats {
        let free = (self.array.count - self.root[Field::Used]).saturating_sub(L::SPARE);
        Stats {
            tree: self.tree,
            len: self.root[Field::Len].into(),
            size_bytes: self.root.size(),
            free_bytes: u64::from(free) * self.array.layout.stride(),
            cell_bytes: self.array.layout.stride(),
            log_bytes: LOG.end - LOG.start,
            clients,
            format_version: VERSION,
            unfinished_batch: self.root[Field::Unfinished] != 0,
        }
    }

    fn check(&self, medium: &P, progress: &mut dyn FnMut(u64)) -> Done<P> {
        self.cells(medium).check(&self.root, self.scheme::<P>(), progress)
    }

    #[inline(always)]
    fn lookup(&self, medium: &P, key: &L::Key) -> Option<Inline> {
        self.cells(medium).lookup(key, self.root[Field::High])
    }

    #[inline]
    fn find<'a>(&'a self, medium: &'a P, target: Target<'_, L::Key>) -> Found<Node<'a, P, L>, P> {
        let (cells, path) = (self.cells(medium), &mut Path::new());
        let node = match target {
            Target::Key(key) => cells.trace(key, path),
            Target::End(side) => cells.slide(path, cells.top, side),
            Target::Rank(rank) => self.counted(medium)?.select(rank),
        };
        Node::new(cells, node?)
    }

    fn scan<'a>(
        &'a self,
        medium: &'a P,
        bounds: Bounds<'_, L>,
    ) -> Result<Scan<'a, P, L>, P::Error> {
        Scan::new(self.cells(medium), bounds)
    }

    fn rank(&self, medium: &P, key: &L::Key) -> Result<u64, P::Error> {
        self.counted(medium)?.rank(key)
    }

    #[inline]
    fn locate(
        &mut self,
        medium: &P,
        key: &L::Key,
        old: Option<&mut [u8]>,
    ) -> Result<bool, P::Error> {
        let cells = self.cells(medium);
        let node = cells.trace(key, &mut self.path)?;
        self.progress = Progress::Located(node);
        cells.inspect(self.root.space(), node, old).map(|()| node != NIL)
    }

    #[inline]
    fn update(
        &mut self,
        journal: &mut Journal<P>,
        tag: Tag,
        (key, value): Update<'_, L>,
    ) -> Done<P> {
        let Progress::Located(node) = self.progress else { return Err(Error::Poisoned) };
        let (cells, mut space) = (self.cells(&journal.backend), self.root.space());
        let first = match value.map(|value| L::inline(key, value)) {
            None if node == NIL => First::Nothing,
            None => First::Remove(node),
            Some(Some(entry)) if node == NIL => {
                space.admit(cells.array.count, 1, 0)?;
                let (cell, fresh) = cells.take(&mut space)?;
                let (slot, node) = (self.path.end(), cell | if fresh { FRESH } else { 0 });
                First::State(Edit::Insert { slot, node, rest: space.free, len: space.used, entry })
            }
            Some(Some(mut entry)) => {
                // The stored key stays, as in a `BTreeMap`.
                let key = &mut entry[..cells.array.layout.key_bytes()];
                cells.reader.load_into(cells.array.at(node, field::ENTRY), key)?;
                First::State(Edit::Overwrite { node, entry })
            }
            Some(None) if L::SMALL => unreachable!(),
            Some(None) => {
                let mut stager = Stager { journal, tree: self, space };
                let item = stager.item((key, value), if node == NIL { L::SPARE } else { 0 })?;
                First::State(Edit::Claim { item, space: stager.space })
            }
        };
        self.accept(journal, tag, first)
    }

    fn holds(&self, medium: &P, value: &[u8]) -> Result<bool, P::Error> {
        let Progress::Located(node) = self.progress else { return Ok(false) };
        let (cells, mut rest) = (self.cells(medium), Some(value));
        let lengths = cells.lengths(node)?;
        let compare = |piece: &[u8]| rest = rest.and_then(|rest| rest.strip_prefix(piece));
        Ok(lengths.value() == value.len()
            && sound(cells.read_value(lengths, node, compare))?.is_some()
            && rest.is_some())
    }

    fn excise(&mut self, journal: &mut Journal<P>, key: &L::Key) -> Result<bool, P::Error> {
        self.take_out_damaged(journal, key)
    }

    fn batch(&self, _: &P) -> Items {
        Items { last: NIL, count: 0, space: self.root.space() }
    }

    fn add(&mut self, journal: &mut Journal<P>, to: &mut Items, item: Update<'_, L>) -> Done<P> {
        // Damage in what the item will read should refuse the batch, not strand it half-way.
        let (cells, mut path) = (self.cells(&journal.backend), Path::new());
        let node = cells.trace(item.0, &mut path)?;
        if node != NIL {
            cells.inspect(self.root.space(), node, None)?;
            cells.child(Slot::new(node, Side::Left))?;
            let right = cells.enter(&mut path, Slot::new(node, Side::Right))?;
            if item.1.is_none() && right != NIL {
                cells.child(Slot::new(cells.slide(&mut path, right, Side::Left)?, Side::Right))?;
            }
        }
        if to.last != NIL {
            cells.visit(item.0, to.last)?; // so must a comparison that panics
        }
        let mut stager = Stager { journal, tree: self, space: to.space };
        *to =
            Items { last: stager.item(item, L::SPARE)?, count: to.count + 1, space: stager.space };
        Ok(())
    }

    fn commit(&mut self, journal: &mut Journal<P>, tag: Tag, batch: Items) -> Done<P> {
        let (first, items, space) = (self.root.space().free, batch.count, batch.space);
        let begin = First::State(Edit::Begin { first, items, space });
        self.accept(journal, tag, if items == 0 { First::Nothing } else { begin })
    }

    fn load(
        &mut self,
        journal: &mut Journal<P>,
        len: u64,
        feed: &mut Feed<L, P::Error>,
    ) -> Done<P> {
        if self.root[Field::Used] != 0 {
            return Err(unfinished());
        }
        with_room(self, journal, |tree, _| {
            let fits = len <= (tree.array.count - L::SPARE).into();
            if fits { Ok(()) } else { Err(Error::Full) }
        })?;
        if self.root.space() != Space::UNUSED {
            self.accept(journal, None, First::State(Edit::Reset {}))?;
        }
        let (mut stager, len) = (Stager { journal, tree: self, space: Space::UNUSED }, len as u32);
        let adopt = Edit::Adopt { top: build(&mut stager, len, feed)?, len, space: stager.space };
        self.accept(journal, None, First::State(adopt))
    }
}
