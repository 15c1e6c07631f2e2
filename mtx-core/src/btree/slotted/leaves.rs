//! Building leaves anew: to get their space back, to split one, or to merge two.

use super::build::{Items, Tally, fill, open_sources};
use super::page::{Item, Outline, Page, capacity};
use crate::btree::format::{Built, Separator};
use crate::btree::page::{Kind, Piece};
use crate::btree::space::Builder;
use crate::entry::BAD_ENTRY;
use crate::index::Side;
use crate::medium::{Found, Outcome};

/// The items of up to two neighbouring leaves, with one taken out, or one put in, or both. A leaf that
/// is not there has an outline of zeros.
pub struct LeafItems<'a> {
    pub leaves: [Outline; 2],
    /// Counted through both leaves.
    pub at: usize,
    pub removes: bool,
    pub new: Option<Item<'a>>,
}

impl LeafItems<'_> {
    fn places(&self) -> usize {
        self.leaves[0].header.count()
            + self.leaves[1].header.count()
            + usize::from(self.new.is_some())
    }
}

impl Items for LeafItems<'_> {
    #[inline]
    fn sources(&self) -> &[Outline; 2] {
        &self.leaves
    }

    #[inline(always)]
    fn get<'a>(&'a self, [left, right]: &[Page<'a>; 2], place: usize) -> Found<Item<'a>> {
        let mut index = place;
        if place >= self.at {
            if self.new.is_some() && place == self.at {
                return Ok(self.new);
            }
            index -= usize::from(self.new.is_some());
            if self.removes && index == self.at {
                return Ok(None);
            }
        }
        let (leaf, index) = match index.checked_sub(left.header().count()) {
            Some(index) => (right, index),
            None => (left, index),
        };
        let pointer = leaf.pointer(index)?;
        if pointer.is_live() { leaf.item(pointer).map(Some) } else { Ok(None) }
    }
}

/// How the items of a leaf are shared out if they get two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Split {
    /// Evenly, if they do not fit in one.
    IfFull,
    /// Evenly, even if they do.
    Always,
    /// If they do not fit, the item at this end of the tree gets a leaf of its own.
    AtEdge(Side),
}

/// Verifies and counts the items. Heads and separators are made from keys, so a damaged one would hide
/// others.
fn verified_tally(builder: &Builder, items: &LeafItems<'_>) -> Outcome<Tally> {
    let source = &builder.logger.medium;
    let sources = open_sources(builder, items);
    for leaf in sources.iter().filter(|leaf| leaf.header().count() > 0) {
        let heap = leaf.header().heap();
        source.prefetch(
            leaf.window.start + heap as u64,
            builder.shape.bytes().saturating_sub(heap) / 64 + 1,
        );
    }
    let mut tally = Tally::default();
    for place in 0..items.places() {
        let Some(item) = items.get(&sources, place)? else { continue };
        if !item.has_sound_key(source)? {
            let in_second =
                place >= items.leaves[0].header.count() && items.leaves[1].header.count() > 0;
            return Err(sources[usize::from(in_second)].damaged(BAD_ENTRY));
        }
        tally.add(item.weight());
    }
    Ok(tally)
}

/// The place at which the second leaf begins, and the tally of the first.
fn split_place(
    builder: &Builder,
    items: &LeafItems<'_>,
    total: Tally,
    split: Split,
) -> Outcome<(usize, Tally)> {
    let sources = open_sources(builder, items);
    let mut left = Tally::default();
    for place in 0..items.places() {
        let Some(item) = items.get(&sources, place)? else { continue };
        let goes_right = match split {
            Split::AtEdge(Side::Left) => left.count == 1,
            Split::AtEdge(Side::Right) => left.count + 1 == total.count,
            // The item across the middle goes to the side that has more of it.
            _ => 2 * left.load + item.weight() >= total.load,
        };
        if goes_right {
            return Ok((place, left));
        }
        left.add(item.weight());
    }
    Ok((items.places(), left))
}

/// Puts `items` in one leaf, or in two.
pub fn build_leaves(
    builder: &mut Builder,
    items: &LeafItems<'_>,
    bounds: [u32; 2],
    split: Split,
) -> Outcome<Built> {
    let total = verified_tally(builder, items)?;
    let fits = total.load <= capacity(builder.shape.bytes());
    if fits && (split != Split::Always || total.count < 2) {
        let leaf = fill(builder, Kind::Leaf, items, 0..items.places(), total)?;
        return leaf.finish(builder, bounds).map(Built::one);
    }
    let (place, tally) = split_place(builder, items, total, split)?;
    let left = fill(builder, Kind::Leaf, items, 0..place, tally)?;
    let right = fill(builder, Kind::Leaf, items, place..items.places(), total.without(tally))?;

    let source = &builder.logger.medium;
    let mut key = right.keys[0];
    if builder.shape.fixed.is_none() {
        // The shortest start of that key which is above the one before it.
        key.len = key.len.min(Piece::Far(left.keys[1]).common(source, Piece::Far(key))?.0 + 1);
    }
    let sum = key.digest(source, 0)? as u32;
    let first = left.finish(builder, [bounds[0], sum])?;
    let second = right.finish(builder, [sum, bounds[1]])?;
    Ok(Built { first, second: Some((Separator { key, sum, ..Separator::default() }, second)) })
}
