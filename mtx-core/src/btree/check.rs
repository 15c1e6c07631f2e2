//! Verifies a whole tree and its free space, in constant memory.

use core::borrow::Borrow;
use core::cmp::Ordering;

use super::page::{
    Chain, DEAD, Extent, NIL, Open, PREFIX, Pages, Piece, SLOTS, Sorted, UNBOUNDED, UNIT,
    cell_size, head_of,
};
use super::record::Root;
use super::search::{ASTRAY, Path, Top, Turn};
use super::space::Space;
use super::tree::{BTree, Mode};
use crate::census::Census;
use crate::engine::Reader;
use crate::entry::Sizes;
use crate::format::DATA;
use crate::index::{Done, LEAK, Side};
use crate::{Error, Layout, Persist, Result};

const DISORDER: &str = "keys are out of order";

/// A page that a walk comes to.
pub struct Visit<'a> {
    pub page: u32,
    pub parent: Option<u32>,
    /// For a leaf, the path to it.
    pub leaf: Option<&'a Path>,
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// Calls `each` with every page of the tree: a parent before its children, and leaves in order.
    pub fn walk(self, top: Top, mut each: impl FnMut(Visit<'_>) -> Done<P>) -> Done<P> {
        let (mut path, mut seen) = (Path::default(), 0);
        if top.page == NIL {
            return Ok(());
        }
        self.descend_to_end(top, Side::Left, &mut path)?;
        for _ in 0..self.shape.end(self.medium.size()) {
            let parent = |depth| path.turns()[..depth].last().map(|turn: &Turn| turn.page);
            for (depth, turn) in path.turns().iter().enumerate().skip(seen) {
                each(Visit { page: turn.page, parent: parent(depth), leaf: None })?;
            }
            each(Visit { page: path.leaf, parent: parent(path.turns().len()), leaf: Some(&path) })?;
            let Some(fork) = self.next_leaf(&mut path, Side::Right)? else { return Ok(()) };
            seen = fork + 1;
        }
        Err(self.damaged("the links lead to a page twice", path.leaf))
    }

    /// How many entries a leaf has.
    pub fn entries(self, leaf: u32) -> Result<u64, P::Error> {
        if L::SMALL {
            return Ok(self.sorted(leaf, 0, &mut Sorted::default())? as u64);
        }
        let open = self.open_verified(leaf, true)?;
        (0..open.count())
            .map(|index| Ok(u64::from(self.slot(&open, index)?.key_len & DEAD == 0)))
            .sum()
    }

    /// Checks a leaf against the separators around it, and counts its overflow pages.
    fn check_leaf(self, path: &Path, met: &mut Census) -> Done<P> {
        let (leaf, fences) =
            (path.leaf, [self.fence(path, Side::Left)?, self.fence(path, Side::Right)?]);
        for ((fence, bound), unbounded) in fences.into_iter().zip(self.bounds(leaf)?).zip(UNBOUNDED)
        {
            if bound != fence.map_or(Ok(unbounded), |fence| self.bound(fence))? {
                return Err(self.damaged(ASTRAY, leaf));
            }
        }
        let ascends = |one: Option<Extent>, other: Option<Extent>| match one.zip(other) {
            Some((one, other)) => self.compare_stored(one, other).map(Ordering::is_lt),
            None => Ok(true),
        };
        let within = |key| {
            Ok::<_, Error<P::Error>>(
                ascends(Some(key), fences[1])?
                    && !(fences[0].is_some() && ascends(Some(key), fences[0])?),
            )
        };
        let mut ordered = ascends(fences[0], fences[1])?;
        if L::SMALL {
            let copy = &mut None;
            let (small, live) = self.small(leaf, copy).map(|small| (small, small.live().0))?;
            for slot in (0..SLOTS).filter(|slot| live >> slot & 1 != 0) {
                let key = small.key(slot);
                let below = |fence| self.compare(key.borrow(), fence).map(Ordering::is_lt);
                let [low, high] = fences.map(|fence| fence.map(below).transpose());
                ordered &= small.select(live, key.borrow(), Ordering::is_eq) == 1 << slot
                    && low? != Some(true)
                    && high? != Some(false);
            }
        } else {
            let (open, mut previous) = (self.open_verified(leaf, true)?, None);
            self.check_directory(&open)?;
            for index in 0..open.count() {
                let cell = self.cell(&open, index)?;
                ordered &=
                    ascends(previous.replace(cell.key), Some(cell.key))? && within(cell.key)?;
                if self.slot(&open, index)?.key_len & DEAD == 0 {
                    self.read_value(&cell, None)?;
                    let mut chain = Chain::of(&cell, self.shape);
                    while let Some((page, _)) = chain.next(self)? {
                        met.add(page);
                    }
                }
            }
        }
        if ordered || !self.shape.layout.stored_order_is_known() {
            Ok(())
        } else {
            Err(self.damaged(DISORDER, leaf))
        }
    }

    /// Checks a slotted page's keys, and that its header and its slots agree with them.
    fn check_directory(self, open: &Open) -> Done<P> {
        let (heap, mut load) = (usize::from(open.header.status.heap) * UNIT, 0);
        let mut agrees = open.offset(2, 0) <= heap && open.count() <= open.header.slots.into();
        for index in 0..open.count() {
            let (slot, cell) = (self.slot(open, index)?, self.cell(open, index)?);
            self.verify_key(&cell)?;
            let (start, buffer) = (usize::from(slot.cell) * UNIT, &mut [0; PREFIX + 4]);
            let head = self
                .part(Piece::Stored(cell.key), 0, buffer)?
                .strip_prefix(open.prefix())
                .map(head_of);
            agrees &= (L::FIXED || head == Some(slot.head))
                && heap <= start
                && start + cell_size(cell.weight(self.shape)) <= self.shape.bytes();
            load += if slot.key_len & DEAD == 0 { cell.weight(self.shape) } else { 0 };
        }
        if agrees && load == open.load() {
            Ok(())
        } else {
            Err(self.damaged("a page's directory disagrees with its cells", open.page))
        }
    }
}

impl<L: Layout> BTree<L> {
    pub fn verify<P: Persist>(&self, medium: &P, progress: &mut dyn FnMut(u64)) -> Done<P> {
        let (pages, allocator) = (self.pages(medium), self.allocator()?);
        let (space, mut met, mut entries) = (allocator.space, Census::default(), 0);
        let stored: Space = pages.load(Space::at(self.shape, self.seal))?;
        if self.mode == Mode::Direct
            && (Reader(medium).get::<Root>(0)? != self.root() || stored != space)
        {
            return Err(Error::damaged("the root has changed under its owner", DATA));
        }
        pages.walk(self.top, |Visit { page, leaf, .. }| {
            met.add(page);
            match leaf {
                Some(path) => {
                    entries += pages.entries(page)?;
                    pages.check_leaf(path, &mut met)?;
                    progress(entries);
                }
                None if L::SMALL => pages.verify_inner(page)?,
                None => pages.check_directory(&pages.open_verified(page, false)?)?,
            }
            match pages.birth(page, leaf.is_some())?
                < space.birth + u64::from(self.mode != Mode::Direct)
            {
                true => Ok(()),
                false => Err(pages.damaged("a page is younger than the tree", page)),
            }
        })?;
        if entries != self.len {
            return Err(Error::damaged("the tree does not hold as many entries as it says", DATA));
        }

        let mut place = space.head;
        for _ in 0..space.queued.min(space.high) {
            let (page, spent) = pages.dequeue(&mut place)?;
            [page].into_iter().chain(spent).for_each(|page| met.add(page));
        }
        let last =
            [place.chunk, if space.tail.chunk == place.chunk { NIL } else { space.tail.chunk }];
        last.into_iter().filter(|&page| page != NIL).for_each(|page| met.add(page));
        let mut all = Census::default();
        (self.shape.first()..space.high).for_each(|page| all.add(page));
        // A transaction has pages in hand until its commit.
        match met == all || self.mode != Mode::Direct {
            true => Ok(()),
            false if met.count < all.count => Err(Error::damaged(LEAK, self.shape.start)),
            false => Err(Error::damaged(
                "space has leaked, or a page is in two places",
                self.shape.start,
            )),
        }
    }
}
