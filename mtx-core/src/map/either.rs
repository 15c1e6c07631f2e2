//! One of two trees, chosen by a pool's header.

use core::borrow::Borrow;

use crate::clients::Tag;
use crate::engine::Journal;
use crate::entry::Inline;
use crate::format::Header;
use crate::index::{
    Advance, Bounds, Done, Feed, Found, GROUP, Handle, Index, NO_TRANSACTIONS, Side, Target, Update,
};
#[cfg(feature = "alloc")]
use crate::rescue::{Finds, Place, Rescue};
use crate::{Error, Layout, Persist, Result, Stats, Tree};

pub enum Either<A, B> {
    Binary(A),
    BTree(B),
}

/// Whether a map on `P` can be a B+-tree, or can be a binary one. No other is ever made.
#[inline(always)]
fn carries<P: Persist>(btree: bool) -> bool {
    P::only_tree().is_none_or(|only| (only == Tree::BTree) == btree)
}

/// Evaluates `$body` with `$inner` bound to what `$either` holds, and `$wrap` to its variant.
macro_rules! forward {
    ($either:expr, $inner:ident => $body:expr) => {
        match $either {
            Either::Binary($inner) if carries::<P>(false) => $body,
            Either::BTree($inner) if carries::<P>(true) => $body,
            _ => unreachable!(),
        }
    };
    ($either:expr, $inner:ident, $wrap:ident => $body:expr) => {
        match $either {
            Either::Binary($inner) if carries::<P>(false) => {
                let $wrap = Either::Binary;
                $body
            }
            Either::BTree($inner) if carries::<P>(true) => {
                let $wrap = Either::BTree;
                $body
            }
            _ => unreachable!(),
        }
    };
}

const MISMATCH: &str = "the batch belongs to another tree";

impl<P: Persist, L: Layout, A: Index<P, L>, B: Index<P, L>> Index<P, L> for Either<A, B> {
    type Entry<'a>
        = Either<A::Entry<'a>, B::Entry<'a>>
    where
        P: 'a,
        Self: 'a;
    type Scan<'a>
        = Either<A::Scan<'a>, B::Scan<'a>>
    where
        P: 'a,
        Self: 'a;
    type Batch = Either<A::Batch, B::Batch>;

    fn create(
        journal: &mut Journal<P>,
        header: &Header,
        layout: L,
        start: u64,
        page_bytes: Option<u32>,
    ) -> Result<Self, P::Error> {
        match header.names(Tree::BTree.name()) {
            btree if !carries::<P>(btree) => Err(Error::WrongType),
            false => A::create(journal, header, layout, start, page_bytes).map(Self::Binary),
            true => B::create(journal, header, layout, start, page_bytes).map(Self::BTree),
        }
    }

    fn attach(header: &Header, layout: L, start: u64) -> Result<Self, P::Error> {
        match header.names(Tree::BTree.name()) {
            btree if !carries::<P>(btree) => Err(Error::WrongType),
            false => A::attach(header, layout, start).map(Self::Binary),
            true => B::attach(header, layout, start).map(Self::BTree),
        }
    }

    fn refresh(&mut self, journal: &mut Journal<P>, may_write: bool) -> Done<P> {
        forward!(self, tree => tree.refresh(journal, may_write))
    }

    fn grow(
        &mut self,
        journal: &mut Journal<P>,
        size: u64,
        enlarge: impl FnOnce(&mut P) -> Done<P>,
    ) -> Done<P> {
        forward!(self, tree => tree.grow(journal, size, enlarge))
    }

    #[inline(always)]
    fn stats(&self, medium: &P, clients: u16) -> Stats {
        forward!(self, tree => tree.stats(medium, clients))
    }

    fn check(&self, medium: &P, progress: &mut dyn FnMut(u64)) -> Done<P> {
        forward!(self, tree => tree.check(medium, progress))
    }

    #[inline(always)]
    fn lookup(&self, medium: &P, key: &L::Key) -> Option<Inline> {
        forward!(self, tree => tree.lookup(medium, key))
    }

    #[inline]
    fn lookup_many<K: Borrow<L::Key>>(
        &self,
        medium: &P,
        keys: &[K],
        found: &mut [Option<Inline>; GROUP],
    ) {
        forward!(self, tree => tree.lookup_many(medium, keys, found));
    }

    #[inline(always)]
    fn find<'a>(&'a self, medium: &'a P, target: Target<'_, L::Key>) -> Found<Self::Entry<'a>, P> {
        forward!(self, tree, wrap => Ok(tree.find(medium, target)?.map(wrap)))
    }

    #[inline]
    fn scan<'a>(
        &'a self,
        medium: &'a P,
        bounds: Bounds<'_, L>,
    ) -> Result<Self::Scan<'a>, P::Error> {
        forward!(self, tree, wrap => tree.scan(medium, bounds).map(wrap))
    }

    fn rank(&self, medium: &P, key: &L::Key) -> Result<u64, P::Error> {
        forward!(self, tree => tree.rank(medium, key))
    }

    #[inline(always)]
    fn locate(
        &mut self,
        medium: &P,
        key: &L::Key,
        old: Option<&mut [u8]>,
    ) -> Result<bool, P::Error> {
        forward!(self, tree => tree.locate(medium, key, old))
    }

    #[inline(always)]
    fn update(&mut self, journal: &mut Journal<P>, tag: Tag, update: Update<'_, L>) -> Done<P> {
        forward!(self, tree => tree.update(journal, tag, update))
    }

    fn holds(&self, medium: &P, value: &[u8]) -> Result<bool, P::Error> {
        forward!(self, tree => tree.holds(medium, value))
    }

    fn excise(&mut self, journal: &mut Journal<P>, key: &L::Key) -> Result<bool, P::Error> {
        forward!(self, tree => tree.excise(journal, key))
    }

    fn batch(&self, medium: &P) -> Self::Batch {
        forward!(self, tree, wrap => wrap(tree.batch(medium)))
    }

    fn add(
        &mut self,
        journal: &mut Journal<P>,
        to: &mut Self::Batch,
        item: Update<'_, L>,
    ) -> Done<P> {
        match (self, to) {
            (Self::Binary(tree), Either::Binary(to)) if carries::<P>(false) => {
                tree.add(journal, to, item)
            }
            (Self::BTree(tree), Either::BTree(to)) if carries::<P>(true) => {
                tree.add(journal, to, item)
            }
            _ => Err(Error::Invalid(MISMATCH)),
        }
    }

    fn commit(&mut self, journal: &mut Journal<P>, tag: Tag, batch: Self::Batch) -> Done<P> {
        match (self, batch) {
            (Self::Binary(tree), Either::Binary(batch)) if carries::<P>(false) => {
                tree.commit(journal, tag, batch)
            }
            (Self::BTree(tree), Either::BTree(batch)) if carries::<P>(true) => {
                tree.commit(journal, tag, batch)
            }
            _ => Err(Error::Invalid(MISMATCH)),
        }
    }

    fn load(
        &mut self,
        journal: &mut Journal<P>,
        len: u64,
        feed: &mut Feed<L, P::Error>,
    ) -> Done<P> {
        forward!(self, tree => tree.load(journal, len, feed))
    }

    fn clear(&mut self, journal: &mut Journal<P>) -> Result<bool, P::Error> {
        forward!(self, tree => tree.clear(journal))
    }

    fn fork(&self, medium: &P) -> Result<Self, P::Error> {
        forward!(self, tree, wrap => tree.fork(medium).map(wrap))
    }

    fn adopt(&mut self, journal: &mut Journal<P>, tag: Tag, fork: &Self) -> Done<P> {
        match (self, fork) {
            (Self::BTree(tree), Self::BTree(fork)) if carries::<P>(true) => {
                tree.adopt(journal, tag, fork)
            }
            _ => Err(Error::Invalid(NO_TRANSACTIONS)),
        }
    }
}

impl<'a, P: Persist, A: Handle<'a, P>, B: Handle<'a, P>> Handle<'a, P> for Either<A, B> {
    #[inline(always)]
    fn lengths(&self) -> [usize; 2] {
        forward!(self, entry => entry.lengths())
    }

    #[inline(always)]
    fn read(&self, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done<P> {
        forward!(self, entry => entry.read(key, value))
    }

    #[inline(always)]
    fn lend_value(&self) -> Found<&'a [u8], P> {
        forward!(self, entry => entry.lend_value())
    }
}

impl<P: Persist, A: Advance<P>, B: Advance<P>> Advance<P> for Either<A, B> {
    type Entry = Either<A::Entry, B::Entry>;

    #[inline(always)]
    fn advance(&mut self, side: Side) -> Found<Self::Entry, P> {
        forward!(self, scan, wrap => Ok(scan.advance(side)?.map(wrap)))
    }
}

#[cfg(feature = "alloc")]
impl<P: Persist, L: Layout, A: Rescue<P, L>, B: Rescue<P, L>> Rescue<P, L> for Either<A, B> {
    fn extent(&self) -> u64 {
        forward!(self, tree => tree.extent())
    }

    fn evidence(&self, medium: &P) -> Result<usize, P::Error> {
        forward!(self, tree => tree.evidence(medium))
    }

    fn force(&mut self, journal: &mut Journal<P>, forget_root: bool) -> Done<P> {
        forward!(self, tree => tree.force(journal, forget_root))
    }

    fn finds(&self, medium: &P) -> Result<Finds, P::Error> {
        forward!(self, tree => tree.finds(medium))
    }

    fn entry_at<'a>(&'a self, medium: &'a P, place: Place) -> Found<Self::Entry<'a>, P> {
        forward!(self, tree, wrap => Ok(tree.entry_at(medium, place)?.map(wrap)))
    }
}
