//! The seam between a map and its tree. Keys and values cross it as their bytes.

use core::ops::Bound;

use crate::clients::Tag;
use crate::engine::Logger;
use crate::entry::Inline;
use crate::format::DATA;
use crate::medium::{Done, Fault, Found, Outcome, Source};
use crate::{Error, Tree};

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
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Key(&'a [u8]),
    /// The first or the last.
    End(Side),
    /// The one that has so many before it.
    Rank(u64),
}

/// An entry that was found. A byte string's key has been verified, and a small entry may have been.
#[derive(Clone, Copy, Default)]
pub struct Hit {
    /// Where it lies, in its tree's own terms.
    pub at: u64,
    pub key_len: u32,
    pub value_len: u32,
    /// The checksum that its value must have.
    pub value_sum: u32,
    /// A small entry of a B+-tree.
    pub inline: Inline,
}

/// The start and the end of a range.
pub type Bounds<'a> = [Bound<&'a [u8]>; 2];
/// A key with its new value, or with none to remove it.
pub type Update<'a> = (&'a [u8], Option<&'a [u8]>);
/// Hands out the next entry of a bulk load.
pub type Feed<'a> = dyn FnMut(&mut dyn FnMut(Update<'_>) -> Done) -> Done + 'a;

pub const UNSORTED: &str = "a bulk load needs its keys in strictly ascending order";
pub const NO_TRANSACTIONS: &str =
    "transactions need a B+-tree: create the pool with `Tree::BTree`, or `--tree btree`";
pub const SNAPSHOTS_NEED_PAGES: &str =
    "snapshots need a B+-tree: create the pool with `Tree::BTree`, or `--tree btree`";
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
    /// Whether the pool can have [snapshots](crate::Pool::snapshot).
    pub snapshots: bool,
    /// The bytes of old pages that are kept for the snapshots which are held now. They do not count as
    /// free.
    pub pinned_bytes: u64,
}

/// What is chosen for a new tree beside its kind and its entries.
#[derive(Clone, Copy, Debug, Default)]
pub struct Choices {
    pub page_bytes: Option<u32>,
    pub snapshots: bool,
}

/// A kind of tree. The map has checked that the journal is sound, and writable where that is needed, and
/// that entries are within their limits.
pub trait Index {
    /// The entries of a range that are still to come.
    type Scan;
    /// A batch before its commit. Dropping it changes nothing.
    type Batch;

    /// Takes up the pool as someone else left it, and finishes their operation.
    fn refresh(&mut self, logger: &mut Logger<'_>, may_write: bool) -> Done;
    /// Refuses a size that this tree cannot have.
    fn admit_size(&self, size: u64) -> crate::Result<(), core::convert::Infallible>;
    /// Takes in the medium up to `size`, which was admitted.
    fn grow(&mut self, logger: &mut Logger<'_>, size: u64) -> Done;
    /// Finds space for an update that was refused with `lack`, or fails with that or its cause.
    fn make_room(&mut self, logger: &mut Logger<'_>, lack: Fault) -> Done;

    fn len(&self) -> u64;
    fn stats(&self, source: &dyn Source, clients: u16) -> Outcome<Stats>;
    fn check(&self, source: &dyn Source, progress: &mut dyn FnMut(u64)) -> Done;

    fn find(&self, source: &dyn Source, target: Target<'_>) -> Found<Hit>;
    /// Verifies and reads each part of an entry that there is a buffer for, of its length. The key is
    /// always verified.
    fn read(
        &self,
        source: &dyn Source,
        hit: &Hit,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done;
    fn scan(&self, source: &dyn Source, bounds: Bounds<'_>) -> Outcome<Self::Scan>;
    /// Takes the entry at one end of a scan, and moves that end towards `side`.
    fn advance(&self, source: &dyn Source, scan: &mut Self::Scan, side: Side) -> Found<Hit>;
    fn rank(&self, source: &dyn Source, key: &[u8]) -> Outcome<u64>;

    /// Says whether `key` is there, and reads a fixed-size value into `old`.
    fn locate(&mut self, source: &dyn Source, key: &[u8], old: Option<&mut [u8]>) -> Outcome<bool>;
    /// Whether the key that was just found has this byte string as its value. A damaged one is no value.
    fn holds(&self, source: &dyn Source, value: &[u8]) -> Outcome<bool>;
    /// Updates the key that was just located, and records `tag` in the same step.
    fn update(&mut self, logger: &mut Logger<'_>, tag: &Tag, update: Update<'_>) -> Done;
    /// Deals with a damaged entry that keeps `key` from being removed: takes it out, or restores it.
    /// Says whether there was one.
    fn excise(&mut self, logger: &mut Logger<'_>, key: &[u8]) -> Outcome<bool>;

    fn batch(&mut self, logger: &mut Logger<'_>) -> Outcome<Self::Batch>;
    /// Adds an item, and makes room for it if it has to.
    fn add(&mut self, logger: &mut Logger<'_>, to: &mut Self::Batch, item: Update<'_>) -> Done;
    fn commit(&mut self, logger: &mut Logger<'_>, tag: &Tag, batch: &mut Self::Batch) -> Done;
    /// Fills an empty tree with `len` entries, all or none.
    fn load(&mut self, logger: &mut Logger<'_>, len: u64, feed: &mut Feed<'_>) -> Done;
}

/// Enlarges a pool of `size` bytes if its backend grows by itself, and otherwise fails with `lack`.
#[inline]
pub fn enlarge(tree: &mut impl Index, logger: &mut Logger<'_>, size: u64, lack: Fault) -> Done {
    if !logger.medium.outgrow(size)? {
        return Err(lack);
    }
    let size = logger.medium.size();
    tree.admit_size(size).or(Err(lack))?;
    tree.grow(logger, size)
}

/// Repeats `attempt` for as long as it lacks space and the tree can find some.
#[inline]
pub fn with_room<T: Index + ?Sized, R>(
    tree: &mut T,
    logger: &mut Logger<'_>,
    mut attempt: impl FnMut(&mut T, &mut Logger<'_>) -> Outcome<R>,
) -> Outcome<R> {
    loop {
        match attempt(tree, logger) {
            Err(lack @ (Fault::Full | Fault::NeverFits)) => tree.make_room(logger, lack)?,
            outcome => return outcome,
        }
    }
}
