//! All that the descent, the climb, scans, transactions and checks ask of a format of page.
//!
//! It comes in several traits, so that a firmware which never scans or checks carries no code for that.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

use super::page::{Extent, Kind, NIL, Pages, Patch, Shape};
use super::path::{Path, Spot, Top, Turn};
use super::record::Edit;
use super::space::Builder;
use crate::census::Census;
use crate::entry::Inline;
use crate::index::{Hit, Side};
use crate::medium::{Done, Found, Medium, Outcome};
#[cfg(feature = "alloc")]
use crate::rescue::Place;

/// A key that parts two subtrees: it is above all keys on its left, and not above any on its right. It
/// lies in the medium and has a checksum, or travels `inline`, as its format likes.
#[derive(Clone, Copy, Default)]
pub struct Separator {
    pub key: Extent,
    pub sum: u32,
    pub inline: Inline,
}

/// One new page, or two and the separator between them.
#[derive(Clone, Copy)]
pub struct Built {
    pub first: u32,
    pub second: Option<(Separator, u32)>,
}

impl Built {
    pub fn one(first: u32) -> Self {
        Self { first, second: None }
    }

    #[inline]
    pub fn pages(&self) -> usize {
        1 + usize::from(self.second.is_some())
    }
}

/// An inner page, and how many children it has.
#[derive(Clone, Copy, Default)]
pub struct Parent {
    pub page: u32,
    pub ways: usize,
}

/// The children of one inner page or of two neighbours, with some of them replaced.
pub struct Branches<'a> {
    /// For a new top, this is no page with one child.
    pub left: Parent,
    /// It has no children if there is only one page.
    pub right: Parent,
    /// The page and the index of the separator between the two.
    pub middle: (u32, usize),
    /// `removed` children from `at` on, counted through both pages, give way to `new`.
    pub at: usize,
    pub removed: usize,
    pub new: &'a Built,
}

impl Branches<'_> {
    #[inline]
    pub fn len(&self) -> usize {
        self.left.ways + self.right.ways + self.new.pages() - self.removed
    }
}

/// A change to one page that stays where it is.
#[derive(Clone, Copy)]
pub enum Change {
    Edit(Edit),
    /// Only a transaction makes this.
    Patch(Patch),
}

/// What a put has staged.
pub enum Put {
    InPlace(Change),
    /// Pages that take the leaf's place, and the end of the tree at which the key lies.
    Replace(Built, Option<Side>),
}

/// What a remove leaves of its leaf.
#[derive(Clone, Copy)]
pub struct Rest {
    /// In the format's own units.
    pub load: usize,
    /// Whether that is so little that the leaf should merge.
    pub is_light: bool,
}

/// Finding and updating. In a transaction, `put` and `remove` may change what it has staged before, and
/// do so last, when nothing can refuse them.
pub trait Format {
    /// Finds `key`, or proves that it is absent, for an update.
    fn locate(&self, pages: Pages<'_>, top: Top, key: &[u8], spot: &mut Spot) -> Found<Hit>;
    /// How many children an inner page has. It is at least 1, and may be unverified.
    fn ways(&self, pages: Pages<'_>, page: u32) -> Outcome<usize>;
    fn child(&self, pages: Pages<'_>, page: u32, index: usize) -> Outcome<u32>;
    /// Verifies the count and the separators of an inner page, which a descent does not.
    fn verify_inner(&self, pages: Pages<'_>, page: u32) -> Done;
    /// Verifies a leaf, and counts its entries.
    fn entries(&self, pages: Pages<'_>, leaf: u32) -> Outcome<u64>;

    fn put(&self, to: &mut Builder, spot: &Spot, key: &[u8], value: &[u8]) -> Outcome<Put>;
    /// Begins a remove: frees the pages that the entry has beside its leaf.
    fn release(&self, to: &mut Builder, spot: &Spot) -> Outcome<Rest>;
    /// Ends it in place.
    fn remove(&self, to: &mut Builder, spot: &Spot, rest: Rest) -> Outcome<Change>;
    /// Ends it by building one leaf of two neighbours, one of which is the spot's, if they fit.
    fn merge(&self, to: &mut Builder, spot: &Spot, rest: Rest, leaves: [u32; 2]) -> Found<Built>;

    /// Whether an inner page surely has room for another child.
    fn has_room(&self, pages: Pages<'_>, turn: Turn) -> Outcome<bool>;
    /// Whether the children of one page are so few that it should take in a neighbour's.
    fn is_light(&self, pages: Pages<'_>, branches: &Branches) -> Outcome<bool>;
    /// Verifies the old pages, and puts `branches` in one new page or in two, each with two children or
    /// more. At an `edge` of the tree the outer one gets just two.
    fn build_inner(
        &self,
        to: &mut Builder,
        branches: &Branches,
        edge: Option<Side>,
    ) -> Outcome<Built>;
    /// The edit that turns the link which a path has taken.
    fn link(&self, pages: Pages<'_>, turn: Turn, child: u32) -> Outcome<Edit>;
    /// Copies a page with its patches to free space. It verifies nothing.
    fn copy(&self, to: &mut Builder, page: u32, kind: Kind) -> Outcome<u32>;

    /// Makes the writes of an edit to a page. Any other edit has none.
    fn write_edit(&self, to: &mut dyn Medium, shape: &Shape, edit: &Edit) -> Done;
    /// The patch that makes the same writes.
    fn patch_for(&self, edit: &Edit) -> Patch;
    fn write_patch(&self, to: &mut dyn Medium, shape: &Shape, patch: &Patch) -> Done;
}

/// A leaf that a scan is in.
#[derive(Clone, Copy, Default)]
pub struct Entered {
    /// How many places it has, in key order. A place may have no entry.
    pub len: usize,
    /// The checksums of the separators on both its sides.
    pub bounds: [u32; 2],
    /// What its format wants to remember. The length spares the checks of an index.
    pub notes: [Inline; 16],
}

impl Entered {
    /// The notes of a small leaf are its entries, verified and in order.
    #[inline(always)]
    pub fn small_entry(&self, place: usize) -> Inline {
        self.notes[place % self.notes.len()]
    }
}

/// Scanning and looking ahead.
pub trait Browse: Format {
    /// The turn that `key` takes in an inner page, and the child there, which it starts to fetch.
    fn route(&self, pages: Pages<'_>, page: u32, key: &[u8]) -> Outcome<(Turn, u32)>;
    /// Takes all `keys` one level down from their `places`. One that meets damage gets no page.
    fn route_all(&self, pages: Pages<'_>, keys: &[&[u8]], places: &mut [u32]) {
        for (page, key) in places.iter_mut().zip(keys) {
            if *page != NIL {
                *page = self.route(pages, *page, key).map_or(NIL, |(_, child)| child);
            }
        }
    }
    /// Starts fetching more of some leaves, whose starts are on their way.
    fn fetch_leaves(&self, _: Pages<'_>, _leaves: &[u32]) {}
    /// How many leaves a scan should fetch ahead.
    fn leaves_ahead(&self) -> usize;
    /// Verifies a leaf.
    fn enter(&self, pages: Pages<'_>, leaf: u32, entered: &mut Entered) -> Done;
    /// Starts fetching the entries from a place on, towards `side`.
    fn fetch_entries(&self, _: Pages<'_>, _: &Entered, _place: usize, _: Side) {}
    /// How many places of the leaf that `path` leads to lie before `key`, or with `behind` not after it.
    /// Fails unless that is the leaf for `key`.
    fn seek(
        &self,
        pages: Pages<'_>,
        path: &Path,
        entered: &Entered,
        key: &[u8],
        behind: bool,
    ) -> Outcome<usize>;
    /// The end of the whole tree at which `key`, which is absent from its spot, would be put.
    fn edge(&self, pages: Pages<'_>, spot: &Spot, key: &[u8]) -> Found<Side>;
}

/// Checking and mending.
pub trait Audit: Browse {
    /// Checks a leaf against the separators around it, and counts the pages of its values.
    fn check_leaf(&self, pages: Pages<'_>, path: &Path, met: &mut Census) -> Done;
    fn check_inner(&self, pages: Pages<'_>, page: u32) -> Done;
    /// Stages a leaf without the damaged entry that has `key`, or whose checksum shows that it had.
    fn excise(&self, to: &mut Builder, leaf: u32, key: &[u8]) -> Found<Put>;
    /// Frees the pages of all the values in a leaf.
    fn release_all(&self, _: &mut Builder, _leaf: u32) -> Done {
        Ok(())
    }
}

pub const DISORDER: &str = "keys are out of order";

/// Finding entries where the structure cannot be trusted.
#[cfg(feature = "alloc")]
pub trait Recover: Audit {
    /// Whether a leaf gives its entries in key order.
    fn is_sorted(&self) -> bool;
    fn hit_at(&self, pages: Pages<'_>, place: Place) -> Outcome<Hit>;
    /// Appends a leaf's live entries, which may be damaged, and says whether it could tell them.
    fn live_entries(&self, pages: Pages<'_>, leaf: u32, places: &mut Vec<Place>) -> Outcome<bool>;
    /// Whether a page whose entries cannot be told claims to be a leaf.
    fn seems_a_leaf(&self, _: Pages<'_>, _page: u32) -> Outcome<bool> {
        Ok(false)
    }
    /// The entries that are surely live in such a leaf. `live` is their number, if that is known.
    fn sure_entries(&self, _: Pages<'_>, _leaf: u32, _live: Option<u64>) -> Outcome<Vec<Place>> {
        Ok(Vec::new())
    }
    /// All its entries whose keys pass their checksums, live or not, the newest last.
    fn all_entries(&self, _: Pages<'_>, _leaf: u32) -> Outcome<Vec<Place>> {
        Ok(Vec::new())
    }
}
