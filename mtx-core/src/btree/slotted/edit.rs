//! Updating slotted pages.

use bytemuck::{bytes_of, cast};

use super::Slotted;
use super::build::{copy, pointer_to};
use super::directory::{self, NewPointer};
use super::inner::{self, build_inner, load_of};
use super::leaves::{LeafItems, Split, build_leaves};
use super::output::Output;
use super::overflow::{Chain, chain_len, write_chain};
use super::page::{
    Item, ItemHeader, Outline, Page, Pending, Pointer, REMOVED, STATUS, UNIT, capacity, leaf_patch,
    max_key, patch_offset, payload_len, weight,
};
use crate::MAX_KEY_BYTES;
use crate::btree::format::{Branches, Built, Change, Format, Put, Rest};
use crate::btree::page::{
    Extent, Kind, NIL, Pages, Patch, Piece, Shape, UNBOUNDED, digest, link_to,
};
use crate::btree::path::{ASTRAY, Spot, Top, Turn};
use crate::btree::record::Edit;
use crate::btree::reserve::admit;
use crate::btree::space::Builder;
use crate::index::{Hit, Side};
use crate::medium::{Done, Fault, Found, Medium, Outcome};

fn weight_of(shape: &Shape, hit: &Hit) -> usize {
    let key = hit.key_len as usize;
    weight(key, payload_len(shape.bytes(), key, hit.value_len as usize))
}

impl Slotted<'_> {
    /// Stages a put in the free space of a leaf, if that has room and the key has its prefix. `load` is
    /// what the leaf will weigh.
    fn put_in_place(
        &self,
        to: &mut Builder,
        spot: &Spot,
        leaf: &Outline,
        key: &[u8],
        item: &Item<'_>,
        load: usize,
    ) -> Found<Change> {
        let mut header = leaf.header;
        let offset = header.heap().saturating_sub(item.size());
        let has_room = offset >= header.offset(2, 0)
            && header.count() + usize::from(!spot.found) <= header.room.into();
        let (true, Ok(head)) = (has_room, self.head(&header, key)) else { return Ok(None) };

        let mut output = Output::new(to.shape.at(leaf.page) + offset as u64);
        output.write_item(to.logger, item)?;
        output.finish(to.logger)?;
        header.status.heap = (offset / UNIT) as u16;
        header.status.load = (load / UNIT) as u16;
        let pointer = pointer_to(to.shape, head, offset, key.len());
        let new = NewPointer { index: spot.index, pointer, replaces: spot.found };
        directory::change(to, leaf, header, new, &mut output).map(Some)
    }

    /// Whether a leaf that an overwrite rebuilds should be split although it has room. Otherwise a counter
    /// in a full leaf would have that leaf rebuilt by every commit.
    fn needs_elbow_room(
        &self,
        to: &mut Builder,
        spot: &Spot,
        key: &[u8],
        load: usize,
    ) -> Outcome<bool> {
        let is_tight = 8 * load > 7 * capacity(to.shape.bytes());
        let has_plenty = 8 * u64::from(to.allocator.free(to.end)) > to.end.into() && to.pinned == 0;
        if to.patches.is_none()
            || !is_tight
            || !has_plenty
            || !to.allocator.has_rebuilt_for(digest(0, key) as u32)
        {
            return Ok(false);
        }
        match admit(self, to, &spot.path, 0, true) {
            Err(Fault::Full | Fault::NeverFits) => Ok(false),
            admitted => admitted.map(|()| true),
        }
    }
}

impl Format for Slotted<'_> {
    fn locate(&self, pages: Pages<'_>, top: Top, key: &[u8], spot: &mut Spot) -> Found<Hit> {
        self.search(pages, top, key, spot, true)
    }

    fn ways(&self, pages: Pages<'_>, page: u32) -> Outcome<usize> {
        Ok(Page::inner(pages, page)?.header().count() + 1)
    }

    fn child(&self, pages: Pages<'_>, page: u32, index: usize) -> Outcome<u32> {
        Page::inner(pages, page)?.child(pages, index)
    }

    fn verify_inner(&self, pages: Pages<'_>, page: u32) -> Done {
        inner::verified(pages, page).map(drop)
    }

    fn entries(&self, pages: Pages<'_>, leaf: u32) -> Outcome<u64> {
        let leaf = Page::verified(pages, leaf, Kind::Leaf)?;
        (0..leaf.header().count()).map(|index| Ok(u64::from(leaf.pointer(index)?.is_live()))).sum()
    }

    fn put(&self, to: &mut Builder, spot: &Spot, key: &[u8], value: &[u8]) -> Outcome<Put> {
        let shape = to.shape;
        let is_empty = spot.path.leaf == NIL;
        let mut leaf = Outline::default();
        let mut old = None;
        if !is_empty {
            let page = Page::at_spot(to.pages(), spot)?;
            if spot.found {
                old = Some(page.unverified_hit(page.pointer(spot.index)?)?);
            }
            leaf = page.outline;
        }
        let gained = weight(key.len(), payload_len(shape.bytes(), key.len(), value.len()));
        let load = (leaf.header.load() + gained)
            .saturating_sub(old.map_or(0, |old| weight_of(shape, &old)));
        let splits = load > capacity(shape.bytes());
        let chain = chain_len(shape.bytes(), key.len(), value.len());
        // The reserve has room for the second copy of a fixed-size value.
        let needed =
            if shape.fixed.is_some() && spot.found { 0 } else { chain + u32::from(is_empty) };
        if needed > 0 || splits {
            admit(self, to, &spot.path, needed, splits)?;
        }

        let mut stored_key = Piece::Near(key);
        if let Some(old) = &old {
            if shape.fixed.is_some() {
                // The stored key stays, as in a `BTreeMap`.
                stored_key = Piece::Far(Extent { at: old.at, len: key.len() });
            }
            Chain::of(shape, old).free(to)?;
        }
        let (link, value_sum) =
            if chain > 0 { write_chain(to, value)? } else { (0, digest(0, value)) };
        let header = ItemHeader {
            key_sum: stored_key.digest(&to.logger.medium, value.len() as u64)? as u32,
            value_sum: value_sum as u32,
            value_len: value.len() as u32,
        };
        let payload = Piece::Near(if chain > 0 { bytes_of(&link) } else { value });
        let item = Item { header, key: stored_key, payload, whole: None };
        if !is_empty
            && !splits
            && let Some(change) = self.put_in_place(to, spot, &leaf, key, &item, load)?
        {
            return Ok(Put::InPlace(change));
        }

        let mut edge = None;
        let mut split = Split::IfFull;
        if !spot.found {
            edge = spot.path.edge(spot.index == 0, spot.index == leaf.header.count());
            split = edge.map_or(split, Split::AtEdge);
        } else if !splits && self.needs_elbow_room(to, spot, key, load)? {
            split = Split::Always;
        }
        let bounds = if is_empty { UNBOUNDED } else { leaf.header.bounds };
        let items = LeafItems {
            leaves: [leaf, Outline::default()],
            at: spot.index,
            removes: spot.found,
            new: Some(item),
        };
        Ok(Put::Replace(build_leaves(to, &items, bounds, split)?, edge))
    }

    fn release(&self, to: &mut Builder, spot: &Spot) -> Outcome<Rest> {
        let leaf = Page::at_spot(to.pages(), spot)?;
        let old = leaf.unverified_hit(leaf.pointer(spot.index)?)?;
        let load = leaf.header().load().saturating_sub(weight_of(to.shape, &old));
        Chain::of(to.shape, &old).free(to)?;
        Ok(Rest { load, is_light: 3 * load <= capacity(to.shape.bytes()) })
    }

    fn remove(&self, to: &mut Builder, spot: &Spot, rest: Rest) -> Outcome<Change> {
        let leaf = Page::at_spot(to.pages(), spot)?;
        let old = leaf.pointer(spot.index)?;
        let pointer = Pointer { key_len: old.key_len | REMOVED, ..old };
        let new = NewPointer { index: spot.index, pointer, replaces: true };
        let mut header = *leaf.header();
        header.status.load = (rest.load / UNIT) as u16;
        if to.patches.is_none() {
            return directory::mark_removed(&leaf, header, new);
        }
        let outline = leaf.outline;
        directory::change(to, &outline, header, new, &mut Output::new(0))
    }

    fn merge(
        &self,
        to: &mut Builder,
        spot: &Spot,
        rest: Rest,
        [left, right]: [u32; 2],
    ) -> Found<Built> {
        let pages = to.pages();
        let sibling = if left == spot.path.leaf { right } else { left };
        if rest.load + Page::leaf(pages, sibling)?.header().load() > capacity(to.shape.bytes()) {
            return Ok(None);
        }
        let first = Page::verified(pages, left, Kind::Leaf)?.outline;
        let second = Page::verified(pages, right, Kind::Leaf)?.outline;
        if first.header.bounds[1] != second.header.bounds[0] {
            return Err(pages.damaged(ASTRAY, sibling));
        }
        let at = spot.index + if sibling == left { first.header.count() } else { 0 };
        let items = LeafItems { leaves: [first, second], at, removes: true, new: None };
        build_leaves(to, &items, [first.header.bounds[0], second.header.bounds[1]], Split::IfFull)
            .map(Some)
    }

    fn has_room(&self, pages: Pages<'_>, turn: Turn) -> Outcome<bool> {
        let bytes = pages.shape.bytes();
        let longest =
            pages.shape.fixed.map_or(MAX_KEY_BYTES.min(max_key(bytes)), |[key, _]| key as usize);
        Ok(Page::stored(pages, turn.page)?.header().load() + weight(longest, 0) <= capacity(bytes))
    }

    fn is_light(&self, pages: Pages<'_>, branches: &Branches) -> Outcome<bool> {
        let page = Page::stored(pages, branches.left.page)?;
        Ok(3 * load_of(&page, branches)? < capacity(pages.shape.bytes()))
    }

    fn build_inner(
        &self,
        to: &mut Builder,
        branches: &Branches,
        edge: Option<Side>,
    ) -> Outcome<Built> {
        build_inner(to, branches, edge)
    }

    fn link(&self, pages: Pages<'_>, turn: Turn, child: u32) -> Outcome<Edit> {
        let at = Page::inner(pages, turn.page)?.header().link_offset(turn.index.into());
        Ok(Edit::Link { page: turn.page, at: at as u32, child })
    }

    fn copy(&self, to: &mut Builder, page: u32, kind: Kind) -> Outcome<u32> {
        copy(to, page, kind)
    }

    fn write_edit(&self, to: &mut dyn Medium, shape: &Shape, edit: &Edit) -> Done {
        match *edit {
            Edit::SwitchDirectory { leaf, status } => {
                to.write(shape.at(leaf) + STATUS as u64, &status)
            }
            Edit::MarkRemoved { leaf, status, place, key_len } => {
                let offset = usize::from(place) * UNIT + core::mem::offset_of!(Pointer, key_len);
                to.write(shape.at(leaf) + offset as u64, &key_len.to_le_bytes())?;
                to.write(shape.at(leaf) + STATUS as u64, &status)
            }
            Edit::Link { page, at, child } => {
                to.write(shape.at(page) + u64::from(at), &link_to(child, 0).to_le_bytes())
            }
            _ => Ok(()),
        }
    }

    fn patch_for(&self, edit: &Edit) -> Patch {
        match *edit {
            Edit::SwitchDirectory { leaf, status } => {
                leaf_patch(leaf, cast(status), Pending::default())
            }
            Edit::Link { page, at, child } => {
                let mut bytes = [0; 20];
                bytes[..8].copy_from_slice(&link_to(child, 0).to_le_bytes());
                Patch { page, place: (at / UNIT as u32) as u16, bytes }
            }
            _ => Patch::default(),
        }
    }

    fn write_patch(&self, to: &mut dyn Medium, shape: &Shape, patch: &Patch) -> Done {
        let start = shape.at(patch.page);
        let offset = patch_offset(patch) as u64;
        if patch.place & Patch::WHOLE == 0 {
            return to.write(start + offset, &patch.bytes[..8]);
        }
        let (status, pointer) = patch.bytes.split_at(12);
        if offset != 0 {
            to.write(start + offset, pointer)?;
        }
        to.write(start + STATUS as u64, status)
    }
}
