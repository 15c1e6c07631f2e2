//! Chooses the edit for a put or a remove, and stages what it needs.

use bytemuck::bytes_of;

use super::build::{Cells, Item};
use super::page::{
    Cell, CellHeader, Chain, NIL, Piece, SLOTS, Shape, Sorted, UNBOUNDED, cell_weight, digest,
};
use super::record::Edit;
use super::restructure::Replacement;
use super::search::{ASTRAY, Path, Spot};
use super::space::Builder;
use crate::entry::{Inline, Sizes};
use crate::index::{Done, Found, Side};
use crate::{Error, Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES, Persist, Result};

impl<L: Layout> Shape<L> {
    /// The free pages that puts must leave, so that a full tree of this height can still remove,
    /// also in a transaction over two keys, and overwrite a fixed-size entry.
    pub fn reserve(self, height: u32, end: u32) -> u32 {
        let value = match L::FIXED {
            true => self.overflow_pages(self.layout.key_bytes(), self.layout.value_bytes()),
            false => self.overflow_pages(0, MAX_VALUE_BYTES).min(end),
        };
        let paths = if L::SMALL { 2 * height + 3 } else { 3 * height + 4 };
        // The list of a freed value's pages is still in use while the next one is written.
        paths + (2 * value).div_ceil(self.chunk_len()) + if L::FIXED { value } else { 0 }
    }

    /// Whether a leaf with this load is light enough to look for a merge.
    #[inline]
    pub fn is_light(self, load: usize) -> bool {
        3 * load <= if L::SMALL { SLOTS } else { self.capacity() }
    }
}

impl Spot {
    /// The edit of a small leaf, if that is all that an update needs.
    #[inline(always)]
    pub fn in_place<L: Layout>(&self, shape: Shape<L>, entry: Option<Inline>) -> Option<Edit> {
        let (leaf, slot) = (self.path.leaf, self.index as u8);
        match entry {
            _ if !L::SMALL || leaf == NIL => None,
            Some(entry) => (self.index < SLOTS).then_some(Edit::Put { leaf, slot, entry }),
            None => (!shape.is_light(self.count - 1)).then_some(Edit::Clear { leaf, slot }),
        }
    }
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    /// Refuses a put that takes `needed` pages, and more if it `splits` its leaf, from the reserve.
    fn admit(&self, path: &Path, mut needed: u32, splits: bool) -> Done<P> {
        let (free, mut height) = (self.allocator.free(self.end), path.turns().len() as u32);
        if needed == 0 && !splits
            || needed + height + 2 + self.shape.reserve(height + 1, self.end) <= free
        {
            return Ok(());
        }
        if needed + self.shape.reserve(0, self.end) + u32::from(path.leaf != NIL)
            > self.end - self.shape.first()
        {
            return Err(Error::NeverFits);
        }
        for above in path.turns().iter().rev().map(Some).chain([None]).filter(|_| splits) {
            needed += 1;
            let Some(turn) = above else {
                (needed, height) = (needed + 1, height + 1);
                break;
            };
            let longest = if L::FIXED {
                self.shape.layout.key_bytes()
            } else {
                MAX_KEY_BYTES.min(self.shape.max_key())
            };
            let load = if L::SMALL {
                turn.ways.into()
            } else {
                self.pages().open(turn.page)?.load() + cell_weight(longest, 0)
            };
            if load <= self.shape.inner_capacity() {
                break;
            }
        }
        if needed + self.shape.reserve(height, self.end) <= free {
            Ok(())
        } else {
            Err(Error::Full)
        }
    }

    /// The path's leaf gives way.
    pub fn replace_leaf(
        &mut self,
        path: &Path,
        replacement: Replacement,
    ) -> Result<Edit, P::Error> {
        if path.leaf != NIL {
            self.retire(path.leaf, true)?;
        }
        self.climb(path.turns(), replacement)
    }

    /// A put for which a small leaf has no slot.
    pub fn put_small(
        &mut self,
        spot: &Spot,
        key: &L::Key,
        entry: Inline,
    ) -> Result<Edit, P::Error> {
        let (pages, leaf) = (self.pages(), spot.path.leaf);
        self.admit(&spot.path, (leaf == NIL).into(), leaf != NIL)?;
        let (mut entries, mut sorted) = ([entry; SLOTS + 1], Sorted::default());
        let (len, bounds) = match leaf {
            NIL => (0, UNBOUNDED),
            _ => (pages.sorted(leaf, 0, &mut sorted)?, pages.bounds(leaf)?),
        };
        let at = sorted[..len]
            .iter()
            .filter(|stored| self.shape.layout.compare_small(key, *stored).is_gt())
            .count();
        entries[..at].copy_from_slice(&sorted[..at]);
        entries[at + 1..=len].copy_from_slice(&sorted[at..len]);
        let edge = if at == 0 || at == len { pages.edge(key, spot)? } else { None };
        let new = self.small_leaves(&entries[..=len], bounds, edge)?;
        self.replace_leaf(&spot.path, Replacement { sibling: None, new, edge })
    }

    pub fn put_slotted(
        &mut self,
        spot: &Spot,
        key: &L::Key,
        value: &L::Value,
    ) -> Result<Edit, P::Error> {
        let (pages, shape, [key_bytes, value]) =
            (self.pages(), self.shape, L::raw(key, Some(value)));
        let open = (spot.path.leaf != NIL).then(|| pages.open(spot.path.leaf)).transpose()?;
        let old =
            open.filter(|_| spot.found).map(|open| pages.cell(&open, spot.index)).transpose()?;
        let replaced = old.map(|cell| cell.weight(shape));
        let weight = cell_weight(key_bytes.len(), shape.payload(key_bytes.len(), value.len()));
        let splits = open
            .is_some_and(|open| open.load() + weight > shape.capacity() + replaced.unwrap_or(0));
        let overflow = shape.overflow_pages(key_bytes.len(), value.len());
        let needed = if L::FIXED && spot.found { 0 } else { overflow + u32::from(open.is_none()) };
        self.admit(&spot.path, needed, splits)?;

        // The stored key stays, as in a `BTreeMap`.
        let key_piece = old.map_or(Piece::Given(key_bytes), |cell| Piece::Stored(cell.key));
        let key_sum = pages.key_sum(key_piece, value.len() as u32)?;
        old.map_or(Ok(()), |cell| self.free_overflow(&cell))?;
        let (link, value_sum) =
            if overflow > 0 { self.overflow(value)? } else { (0, digest(0, value)) };
        let header =
            CellHeader { key_sum, value_sum: value_sum as u32, value_len: value.len() as u32 };
        let item = Item {
            header,
            key: key_piece,
            payload: Piece::Given(if overflow > 0 { bytes_of(&link) } else { value }),
            stored: None,
        };
        if let Some(open) = open.as_ref().filter(|_| !splits)
            && let Ok(head) = open.head::<L>(key)
            && let Some(flip) = self.stage_put(open, spot.index, replaced, head, &item)?
        {
            return Ok(flip);
        }
        let at = if open.is_some() { spot.index } else { 0 };
        let cells = Cells { leaves: open.as_slice(), at, removes: spot.found, new: Some(item) };
        let edge = if spot.found { None } else { self.pages().edge(key, spot)? };
        let new =
            self.slotted_leaves(&cells, open.map_or(UNBOUNDED, |open| open.header.bounds), edge)?;
        self.replace_leaf(&spot.path, Replacement { sibling: None, new, edge })
    }

    pub fn free_overflow(&mut self, cell: &Cell) -> Done<P> {
        let mut chain = Chain::of(cell, self.shape);
        while let Some((page, _)) = chain.next(self.pages())? {
            self.give(page)?;
        }
        Ok(())
    }

    pub fn remove(&mut self, spot: &Spot) -> Result<Edit, P::Error> {
        let leaf = spot.path.leaf;
        let (load, plain) = if L::SMALL {
            (spot.count - 1, Edit::Clear { leaf, slot: spot.index as u8 })
        } else {
            let open = self.pages().open(leaf)?;
            let cell = self.pages().cell(&open, spot.index)?;
            let weight = cell.weight(self.shape);
            self.free_overflow(&cell)?;
            (open.load().saturating_sub(weight), self.strike(&open, spot.index, weight)?)
        };
        if !self.shape.is_light(load) {
            return Ok(plain);
        }
        // A remove must work without the room for a merge, and beside damage.
        let before = self.allocator;
        match self.merge(spot, load) {
            Ok(None) | Err(Error::Full | Error::Damaged(_)) => {
                self.allocator = before;
                Ok(plain)
            }
            merged => merged.map(|edit| edit.unwrap_or(plain)),
        }
    }

    /// Removes the entry by merging what is left of its leaf, which has this load, with a sibling.
    fn merge(&mut self, spot: &Spot, load: usize) -> Found<Edit, P> {
        let (pages, leaf) = (self.pages(), spot.path.leaf);
        let Some(&parent) = spot.path.turns().last() else {
            let empty = || self.retire(leaf, true).map(|()| Edit::Crown { top: NIL, height: 0 });
            return (load == 0).then(empty).transpose();
        };
        let side = parent.sibling();
        let Some(index) = parent.beside(side) else { return Ok(None) };
        let sibling = pages.child(parent.page, index)?;
        pages.prefetch(sibling);
        let fits = match L::SMALL {
            true => load + pages.small(sibling, &mut None)?.live().1 <= SLOTS,
            false => load + pages.open(sibling)?.load() <= self.shape.capacity(),
        };
        if !fits {
            return Ok(None);
        }
        let [left, right] = if side == Side::Left { [sibling, leaf] } else { [leaf, sibling] };
        let ([low, middle], [next, high]) = (pages.bounds(left)?, pages.bounds(right)?);
        if middle != next {
            return Err(pages.damaged(ASTRAY, sibling));
        }
        let new = if L::SMALL {
            let (mut entries, mut sorted, mut len) =
                ([Inline::default(); 2 * SLOTS], Sorted::default(), 0);
            for page in [left, right] {
                let count =
                    pages.sorted(page, u32::from(page == leaf) << spot.index, &mut sorted)?;
                entries[len..][..SLOTS].copy_from_slice(&sorted[..SLOTS]);
                len += count;
            }
            self.small_leaves(&entries[..len], [low, high], None)?
        } else {
            let leaves = [pages.open_verified(left, true)?, pages.open_verified(right, true)?];
            let at = spot.index + if side == Side::Left { leaves[0].count() } else { 0 };
            self.slotted_leaves(
                &Cells { leaves: &leaves, at, removes: true, new: None },
                [low, high],
                None,
            )?
        };
        self.retire(sibling, true)?;
        self.replace_leaf(&spot.path, Replacement { sibling: Some(side), new, edge: None })
            .map(Some)
    }
}
