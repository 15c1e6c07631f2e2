//! Updating small pages.

use core::cmp::Ordering;

use super::inner::{self, Children, capacity, link_offset};
use super::leaf::{self, SLOTS, Slot, bound, padded_key, slot_offset};
use super::{Small, contents, open, patch, start_of};
use crate::Layout;
use crate::btree::format::{Branches, Built, Change, Format, Put, Rest, Separator};
use crate::btree::page::{
    BAD_LINK, BAD_PAGE, Kind, NIL, Pages, Patch, Shape, UNBOUNDED, page_mask, short_link_to,
};
use crate::btree::path::{ASTRAY, Spot, Top, Turn};
use crate::btree::record::Edit;
use crate::btree::reserve::admit;
use crate::btree::space::Builder;
use crate::entry::{BAD_ENTRY, Inline, Sizes};
use crate::index::{Hit, Side};
use crate::medium::{Done, Found, Medium, Outcome};

/// What is left of a leaf without the spot's entry.
#[inline]
fn rest(spot: &Spot) -> Rest {
    let load = spot.taken.count_ones() as usize - 1;
    Rest { load, is_light: 3 * load <= SLOTS }
}

/// The slot to which an update writes, if that is all it does. It `puts`, or removes a key that was found.
#[inline]
pub fn in_place(spot: &Spot, puts: bool) -> Option<u8> {
    let stays =
        if puts { spot.path.leaf != NIL && spot.index < SLOTS } else { !rest(spot).is_light };
    stays.then_some(spot.index as u8)
}

/// Fills a slot, or empties it.
#[cfg_attr(target_pointer_width = "64", inline(always))]
pub fn write_slot(
    to: &mut (impl Medium + ?Sized),
    leaf: u32,
    slot: u8,
    entry: Option<Inline>,
) -> Done {
    let bytes = entry.map_or(Slot::default(), Slot::new).stored(leaf);
    to.write(start_of(leaf) + slot_offset(slot.into()) as u64, &bytes)
}

impl<L: Layout> Small<L> {
    /// Appends the `slots` of a leaf to `sorted` from `start` on, in order. Returns the new length, and
    /// the leaf's bounds.
    fn gather(
        self,
        pages: Pages<'_>,
        leaf: u32,
        slots: u32,
        sorted: &mut [Slot; 32],
        start: usize,
    ) -> Outcome<(usize, [u32; 2])> {
        let copy = &mut None;
        let leaf = self.leaf(&pages, leaf, copy)?;
        let count = leaf.rank::<false>(slots, |rank, slot| sorted[(start + rank) % 32] = slot);
        Ok((start + count.unwrap_or(0), leaf.bounds()))
    }

    /// Builds two leaves of a full one, which the search has verified, and a new entry.
    fn split(self, to: &mut Builder, spot: &Spot, key: &[u8], new: Slot) -> Outcome<Put> {
        let mut sorted = [Slot::default(); 32];
        let (_, bounds) = self.gather(to.pages(), spot.path.leaf, spot.taken, &mut sorted, 0)?;
        let key = L::stored_key_in(key);
        let is_below = |slot: &&Slot| self.0.compare_small(key, &slot.entry).is_gt();
        let at = sorted[..SLOTS].iter().filter(is_below).count();
        super::shift::copy_within(&mut sorted, at..SLOTS, at + 1);
        sorted[at] = new;

        // At an edge the inner leaf stays full, as keys that come in order will never go there.
        let edge = spot.path.edge(at == 0, at == SLOTS);
        let (left, right) = sorted[..=SLOTS].split_at(match edge {
            Some(Side::Left) => 1,
            Some(Side::Right) => SLOTS,
            None => SLOTS / 2,
        });
        let separator =
            Separator { inline: padded_key(self.0, &right[0].entry), ..Separator::default() };
        let middle = bound(self.0, &separator.inline);
        let first = leaf::build(to, left, [bounds[0], middle])?;
        let second = leaf::build(to, right, [middle, bounds[1]])?;
        Ok(Put::Replace(Built { first, second: Some((separator, second)) }, edge))
    }

    pub(super) fn edge_of(self, pages: Pages<'_>, spot: &Spot, key: &[u8]) -> Found<Side> {
        let copy = &mut None;
        let below =
            self.leaf(&pages, spot.path.leaf, copy)?.select(spot.taken, key, Ordering::is_gt);
        Ok(spot.path.edge(below == 0, below == spot.taken))
    }
}

impl<L: Layout> Format for Small<L> {
    fn locate(&self, pages: Pages<'_>, top: Top, key: &[u8], spot: &mut Spot) -> Found<Hit> {
        let entry = self.search(pages, top, key, spot)?;
        Ok(entry.map(|inline| Hit { inline, ..Hit::default() }))
    }

    fn ways(&self, pages: Pages<'_>, page: u32) -> Outcome<usize> {
        Ok(self.inner(&pages, page, &mut None)?.ways())
    }

    #[inline]
    fn child(&self, pages: Pages<'_>, page: u32, index: usize) -> Outcome<u32> {
        self.inner(&pages, page, &mut None)?
            .child(index)
            .ok_or_else(|| pages.damaged(BAD_LINK, page))
    }

    fn verify_inner(&self, pages: Pages<'_>, page: u32) -> Done {
        match self.inner(&pages, page, &mut None)?.is_sound() {
            true => Ok(()),
            false => Err(pages.damaged(BAD_PAGE, page)),
        }
    }

    fn entries(&self, pages: Pages<'_>, leaf: u32) -> Outcome<u64> {
        let copy = &mut None;
        let leaf = self.leaf(&pages, leaf, copy)?;
        let taken = leaf.taken();
        match leaf.are_sound(taken) {
            true => Ok(taken.count_ones().into()),
            false => Err(pages.damaged(BAD_ENTRY, leaf.page)),
        }
    }

    fn put(&self, to: &mut Builder, spot: &Spot, key: &[u8], value: &[u8]) -> Outcome<Put> {
        let leaf = spot.path.leaf;
        let entry = self.0.inline(key, value).unwrap_or_default();
        if let Some(slot) = in_place(spot, true) {
            return Ok(Put::InPlace(Change::Edit(Edit::Put { leaf, slot, entry })));
        }
        admit(self, to, &spot.path, (leaf == NIL).into(), leaf != NIL)?;
        if leaf == NIL {
            let first = leaf::build(to, &[Slot::new(entry)], UNBOUNDED)?;
            return Ok(Put::Replace(Built::one(first), None));
        }
        self.split(to, spot, key, Slot::new(entry))
    }

    fn release(&self, _: &mut Builder, spot: &Spot) -> Outcome<Rest> {
        Ok(rest(spot))
    }

    fn remove(&self, _: &mut Builder, spot: &Spot, _: Rest) -> Outcome<Change> {
        Ok(Change::Edit(Edit::Clear { leaf: spot.path.leaf, slot: spot.index as u8 }))
    }

    fn merge(&self, to: &mut Builder, spot: &Spot, rest: Rest, leaves: [u32; 2]) -> Found<Built> {
        let pages = to.pages();
        let sibling = if leaves[0] == spot.path.leaf { leaves[1] } else { leaves[0] };
        let theirs = self.leaf(&pages, sibling, &mut None)?.taken();
        if rest.load + theirs.count_ones() as usize > SLOTS {
            return Ok(None);
        }
        let ours = spot.taken & !(1 << spot.index);
        let mut sorted = [Slot::default(); 32];
        let mut bounds = [[0; 2]; 2];
        let mut len = 0;
        for (leaf, bounds) in leaves.into_iter().zip(&mut bounds) {
            // A damaged key must not reach a user's `Ord`, or spoil the other leaf's proofs.
            let slots = if leaf == sibling { theirs } else { ours };
            if !self.leaf(&pages, leaf, &mut None)?.each_is_sound(slots) {
                return Err(pages.damaged(BAD_ENTRY, leaf));
            }
            (len, *bounds) = self.gather(pages, leaf, slots, &mut sorted, len)?;
        }
        let [[low, middle], [next, high]] = bounds;
        if middle != next || leaves[0] == leaves[1] {
            return Err(pages.damaged(ASTRAY, sibling));
        }
        leaf::build(to, &sorted[..len], [low, high]).map(|first| Some(Built::one(first)))
    }

    fn has_room(&self, _: Pages<'_>, turn: Turn) -> Outcome<bool> {
        Ok(usize::from(turn.ways) <= capacity(self.0))
    }

    fn is_light(&self, _: Pages<'_>, branches: &Branches) -> Outcome<bool> {
        Ok(3 * (branches.len() - 1) < capacity(self.0))
    }

    fn build_inner(
        &self,
        to: &mut Builder,
        branches: &Branches,
        edge: Option<Side>,
    ) -> Outcome<Built> {
        let pages = to.pages();
        let mut children = Children::new(self.0, usize::from(branches.left.page == NIL));
        let mut middle = Inline::default();
        if branches.right.page != NIL {
            let (page, index) = branches.middle;
            middle = padded_key(self.0, self.inner(&pages, page, &mut None)?.separator(index));
        }
        for page in [branches.left.page, branches.right.page] {
            if page != NIL {
                let copy = &mut None;
                let inner = self.inner(&pages, page, copy)?;
                if !inner.is_sound() {
                    return Err(pages.damaged(BAD_PAGE, page));
                }
                children.append(&middle, inner);
            }
        }
        if children.ways < branches.at + branches.removed || branches.len() < 2 {
            return Err(pages.damaged(BAD_PAGE, branches.left.page));
        }
        children.replace(branches.at, branches.removed, branches.new);

        let ways = children.ways;
        if ways <= capacity(self.0) + 1 {
            return children.build(to, 0, ways).map(Built::one);
        }
        let split = match edge {
            Some(Side::Left) => 2,
            Some(Side::Right) => ways - 2,
            None => ways.div_ceil(2),
        };
        let first = children.build(to, 0, split)?;
        let second = children.build(to, split, ways - split)?;
        Ok(Built { first, second: Some((children.separator_before(split), second)) })
    }

    fn link(&self, _: Pages<'_>, turn: Turn, child: u32) -> Outcome<Edit> {
        Ok(Edit::Link { page: turn.page, at: link_offset(self.0, turn.index.into()) as u32, child })
    }

    fn copy(&self, to: &mut Builder, page: u32, kind: Kind) -> Outcome<u32> {
        copy(to, page, kind)
    }

    fn write_edit(&self, to: &mut dyn Medium, shape: &Shape, edit: &Edit) -> Done {
        match edit {
            Edit::Put { .. } | Edit::Clear { .. } | Edit::Link { .. } => {
                self.write_patch(to, shape, &patch_for(edit))
            }
            _ => Ok(()),
        }
    }

    fn patch_for(&self, edit: &Edit) -> Patch {
        patch_for(edit)
    }

    fn write_patch(&self, to: &mut dyn Medium, _: &Shape, patch: &Patch) -> Done {
        let (offset, bytes) = contents(patch);
        to.write(start_of(patch.page) + offset as u64, bytes)
    }
}

fn patch_for(edit: &Edit) -> Patch {
    match *edit {
        Edit::Put { leaf, slot, entry } => {
            patch(leaf, slot_offset(slot.into()), &Slot::new(entry).stored(leaf))
        }
        Edit::Clear { leaf, slot } => {
            patch(leaf, slot_offset(slot.into()), &Slot::default().stored(leaf))
        }
        Edit::Link { page, at, child } => patch(page, at as usize, &short_link_to(child)),
        _ => Patch::default(),
    }
}

fn copy(to: &mut Builder, page: u32, kind: Kind) -> Outcome<u32> {
    let copy = to.take()?;
    let mut bytes = *open(&to.pages(), page, kind, &mut None)?;
    let mask = (page_mask(page) ^ page_mask(copy)).to_le_bytes();
    let mut remask = |at: usize| {
        bytes[at..].iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
    };
    match kind {
        Kind::Leaf => leaf::sum_offsets().for_each(remask),
        Kind::Inner => remask(inner::SUM),
    }
    let birth = if kind == Kind::Leaf { leaf::BIRTH } else { inner::BIRTH };
    bytes[birth..][..8].copy_from_slice(&to.stamp().to_le_bytes());
    to.logger.stage(start_of(copy), &bytes)?;
    Ok(copy)
}
