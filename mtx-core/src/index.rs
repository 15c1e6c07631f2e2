//! The seam between a map and its tree.

use core::borrow::Borrow;
use core::ops::Bound;

use crate::clients::Tag;
use crate::engine::Journal;
use crate::entry::Inline;
use crate::format::{DATA, Header};
use crate::{Error, Layout, Persist, Result, Tree};

/// A direction in key order, or one of a node's two children.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    #[inline]
    pub fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }
}

impl core::ops::Not for Side {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// Which entry is sought.
pub enum Target<'a, K: ?Sized> {
    Key(&'a K),
    /// The first or the last.
    End(Side),
    /// The one that has so many before it.
    Rank(u64),
}

/// The start and the end of a range.
pub type Bounds<'a, L> = [Bound<&'a <L as Layout>::Key>; 2];
/// A key with its new value, or with none to remove it.
pub type Update<'a, L> = (&'a <L as Layout>::Key, Option<&'a <L as Layout>::Value>);
/// Hands out the next entry of a bulk load.
pub type Feed<'a, L, E> =
    dyn FnMut(&mut dyn FnMut(Update<'_, L>) -> Result<(), E>) -> Result<(), E> + 'a;

/// How many lookups run side by side.
pub const GROUP: usize = 16;

pub const UNSORTED: &str = "a bulk load needs its keys in strictly ascending order";
pub const NO_TRANSACTIONS: &str =
    "transactions need a B+-tree: create the pool with `Tree::BTree`, or `--tree btree`";
pub const LEAK: &str = "space has leaked; compacting the pool gets it back";
pub const NO_RANKS: &str = "rank and select need a weight-balanced tree";

pub fn misplaced<E>() -> Error<E> {
    Error::damaged("an entry is not where its key belongs", DATA)
}

pub fn unfinished<E>() -> Error<E> {
    Error::damaged("an accepted batch or update met damage, and was not finished", DATA)
}

/// A pool's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The kind of tree.
    pub tree: Tree,
    /// The number of entries.
    pub len: u64,
    /// The pool's size.
    pub size_bytes: u64,
    /// The bytes of the cells or pages that new entries can take.
    pub free_bytes: u64,
    /// The size of a cell, of which a fixed-size entry takes one, or of a B+-tree's page.
    pub cell_bytes: u64,
    /// The size of the redo log.
    pub log_bytes: u64,
    /// The number of client ids.
    pub clients: u16,
    /// The version of the format.
    pub format_version: u32,
    /// Whether damage has ever cut an accepted batch short, so that only its first items are in.
    pub unfinished_batch: bool,
}

/// A kind of tree in the medium `P`. The map has checked that the journal is sound, and writable
/// where that is needed, and that entries are within their limits.
pub trait Index<P: Persist, L: Layout>: Sized {
    type Entry<'a>: Handle<'a, P>
    where
        P: 'a,
        Self: 'a;
    type Scan<'a>: Advance<P, Entry = Self::Entry<'a>>
    where
        P: 'a,
        Self: 'a;
    /// A batch before its commit. Dropping it changes nothing.
    type Batch;

    /// Writes `header` and an empty tree, whose space begins at `start`.
    fn create(
        journal: &mut Journal<P>,
        header: &Header,
        layout: L,
        start: u64,
        page_bytes: Option<u32>,
    ) -> Result<Self, P::Error>;
    /// The tree that `header` names. It must be refreshed before use.
    fn attach(header: &Header, layout: L, start: u64) -> Result<Self, P::Error>;
    /// Takes up the pool as someone else left it, and finishes their operation.
    fn refresh(&mut self, journal: &mut Journal<P>, may_write: bool) -> Result<(), P::Error>;
    /// Takes in the medium up to `size`. If that is allowed, `enlarge` makes the medium so large.
    fn grow(
        &mut self,
        journal: &mut Journal<P>,
        size: u64,
        enlarge: impl FnOnce(&mut P) -> Done<P>,
    ) -> Done<P>;

    fn stats(&self, medium: &P, clients: u16) -> Stats;
    fn check(&self, medium: &P, progress: &mut dyn FnMut(u64)) -> Result<(), P::Error>;
    /// The quickest way to a small entry. `None` proves nothing.
    fn lookup(&self, medium: &P, key: &L::Key) -> Option<Inline>;
    /// The same for up to [`GROUP`] keys.
    fn lookup_many<K: Borrow<L::Key>>(
        &self,
        medium: &P,
        keys: &[K],
        found: &mut [Option<Inline>; GROUP],
    ) {
        found
            .iter_mut()
            .zip(keys)
            .for_each(|(found, key)| *found = self.lookup(medium, key.borrow()));
    }
    fn find<'a>(&'a self, medium: &'a P, target: Target<'_, L::Key>) -> Found<Self::Entry<'a>, P>;
    fn scan<'a>(&'a self, medium: &'a P, bounds: Bounds<'_, L>)
    -> Result<Self::Scan<'a>, P::Error>;
    fn rank(&self, medium: &P, key: &L::Key) -> Result<u64, P::Error>;

    /// Says whether `key` is there, and reads a fixed-size value into `old`.
    fn locate(
        &mut self,
        medium: &P,
        key: &L::Key,
        old: Option<&mut [u8]>,
    ) -> Result<bool, P::Error>;
    /// Whether the key that was just found has this byte string as its value. A damaged one is no value.
    fn holds(&self, medium: &P, value: &[u8]) -> Result<bool, P::Error>;
    /// Updates the key that was just located, and records `tag` in the same step.
    fn update(&mut self, journal: &mut Journal<P>, tag: Tag, update: Update<'_, L>) -> Done<P>;
    /// Deals with a damaged entry that keeps `key` from being removed: takes it out, or restores it.
    /// Says whether there was one.
    fn excise(&mut self, journal: &mut Journal<P>, key: &L::Key) -> Result<bool, P::Error>;
    fn batch(&self, medium: &P) -> Self::Batch;
    fn add(
        &mut self,
        journal: &mut Journal<P>,
        to: &mut Self::Batch,
        item: Update<'_, L>,
    ) -> Done<P>;
    fn commit(&mut self, journal: &mut Journal<P>, tag: Tag, batch: Self::Batch) -> Done<P>;
    /// Fills an empty tree with `len` entries, all or none.
    fn load(&mut self, journal: &mut Journal<P>, len: u64, feed: &mut Feed<L, P::Error>)
    -> Done<P>;

    /// Empties the tree in one step, if it can, and says whether it did.
    fn clear(&mut self, _: &mut Journal<P>) -> Result<bool, P::Error> {
        Ok(false)
    }
    /// A copy whose updates are only staged, until this tree [adopts](Self::adopt) it.
    fn fork(&self, _: &P) -> Result<Self, P::Error> {
        Err(Error::Invalid(NO_TRANSACTIONS))
    }
    fn adopt(&mut self, _: &mut Journal<P>, _: Tag, _fork: &Self) -> Done<P> {
        Err(Error::Invalid(NO_TRANSACTIONS))
    }
}

pub type Done<P> = Result<(), <P as Persist>::Error>;
pub type Found<T, P> = Result<Option<T>, <P as Persist>::Error>;

/// An entry that was found. A byte string's key has been verified.
pub trait Handle<'a, P: Persist> {
    /// The lengths of a byte string's key and value.
    fn lengths(&self) -> [usize; 2];
    /// Verifies and reads each part that there is a buffer for, of its length. The key is always
    /// verified.
    fn read(&self, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done<P>;
    /// A byte string's value, verified, if it lies in one piece and the medium lends it.
    fn lend_value(&self) -> Found<&'a [u8], P> {
        Ok(None)
    }
}

/// The entries of a range.
pub trait Advance<P: Persist> {
    type Entry;

    /// Takes the entry at one end, and moves that end towards `side`.
    fn advance(&mut self, side: Side) -> Found<Self::Entry, P>;
}

/// Enlarges a full pool, if its backend grows by itself, and says whether it did.
#[inline]
pub fn make_room<P: Persist, L: Layout>(
    tree: &mut impl Index<P, L>,
    journal: &mut Journal<P>,
) -> Result<bool, P::Error> {
    if !journal.backend.enlarge()? {
        return Ok(false);
    }
    match tree.grow(journal, journal.backend.size(), |_| Ok(())) {
        Err(Error::TooLarge { .. }) => Ok(false),
        grown => grown.map(|()| true),
    }
}

/// Repeats `attempt` for as long as it lacks space and the pool can grow.
#[inline]
pub fn with_room<P: Persist, L: Layout, T: Index<P, L>, R>(
    tree: &mut T,
    journal: &mut Journal<P>,
    mut attempt: impl FnMut(&mut T, &mut Journal<P>) -> Result<R, P::Error>,
) -> Result<R, P::Error> {
    loop {
        match attempt(tree, journal) {
            Err(Error::Full | Error::NeverFits) if make_room(tree, journal)? => {}
            result => return result,
        }
    }
}
