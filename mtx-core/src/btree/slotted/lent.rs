//! The quick search for a byte string, in pages that the backend lends.
//!
//! It verifies all that the [general one](super::search) does, and reads everything in place. Where a page
//! is not lent or anything is amiss it gives up with `None`, and leaves it to that one to name the cause.

use core::cmp::Ordering;

use bytemuck::{pod_read_unaligned, try_cast_slice, try_from_bytes};

use super::Slotted;
use super::page::{
    HEADER, Header, ITEM_HEADER, ItemHeader, MAY_HAVE_PATCH, POINTER, Page, Pointer, REMOVED,
    has_possible_lengths, hit_of, patch_offset,
};
use super::search::{Position, Start, word_at};
use crate::btree::page::{Kind, NIL, Pages, Shape, UNBOUNDED, digest, follow};
use crate::btree::path::{Path, Spot, Top, Turn};
use crate::index::{Hit, Side};
use crate::medium::Found;

/// A page, with the header that it has on the medium.
#[derive(Clone, Copy)]
struct Lent<'a> {
    bytes: &'a [u8],
    header: &'a Header,
}

impl<'a> Lent<'a> {
    #[inline(always)]
    fn open(pages: &Pages<'a>, page: u32) -> Option<Self> {
        let bytes = pages.source.lend(pages.shape.at(page), pages.shape.bytes())?;
        Some(Self { bytes, header: try_from_bytes(bytes.get(..HEADER)?).ok()? })
    }

    /// The directory that `header` has in use.
    #[inline(always)]
    fn directory(self, header: &Header) -> Option<&'a [Pointer]> {
        let start = header.pointer_offset(0);
        try_cast_slice(self.bytes.get(start..start + POINTER * header.count())?).ok()
    }

    #[inline(always)]
    fn key(self, pointer: Pointer) -> Option<&'a [u8]> {
        let start = pointer.offset() + ITEM_HEADER;
        self.bytes.get(start..start + usize::from(pointer.key_len & !REMOVED))
    }

    /// The header of an item whose key passes its checksum.
    #[inline(always)]
    fn sound_item(self, pointer: Pointer) -> Option<ItemHeader> {
        let key = self.key(pointer)?;
        let item: ItemHeader = pod_read_unaligned(&self.bytes[pointer.offset()..][..ITEM_HEADER]);
        (digest(item.value_len.into(), key) as u32 == item.key_sum).then_some(item)
    }

    #[inline(always)]
    fn position(
        self,
        pointers: &[Pointer],
        key: &[u8],
        head: Result<u32, Side>,
    ) -> Option<Position> {
        let before = |before| Some(Position { before, is_equal: false });
        let head = match head {
            Ok(head) => head,
            Err(Side::Left) => return before(0),
            Err(Side::Right) => return before(pointers.len()),
        };
        let first = pointers.partition_point(|pointer| pointer.head < head);
        match pointers.get(first) {
            Some(&pointer) if pointer.head == head => match is_same(key, self.key(pointer)?) {
                true => Some(Position { before: first, is_equal: true }),
                false => self.among_equal_heads(pointers, first, key),
            },
            _ => before(first),
        }
    }

    /// Goes on from the `first` pointer that has the head of `key`. Most are the only one.
    #[inline(never)]
    fn among_equal_heads(self, pointers: &[Pointer], first: usize, key: &[u8]) -> Option<Position> {
        let head = pointers.get(first)?.head;
        let is_alone = pointers.get(first + 1).is_none_or(|next| next.head != head);
        let mut low = first;
        let mut high = if is_alone { first + 1 } else { pointers.len() };
        while low < high {
            let middle = (low + high) / 2;
            let pointer = *pointers.get(middle)?;
            let order = match head.cmp(&pointer.head) {
                Ordering::Equal => compare(key, self.key(pointer)?),
                order => order,
            };
            match order {
                Ordering::Less => high = middle,
                Ordering::Greater => low = middle + 1,
                Ordering::Equal => return Some(Position { before: middle, is_equal: true }),
            }
        }
        Some(Position { before: low, is_equal: false })
    }
}

/// Whether two keys are equal.
#[inline(always)]
fn is_same(one: &[u8], other: &[u8]) -> bool {
    if one.len() != other.len() || !(8..=16).contains(&one.len()) {
        return one == other;
    }
    one.first_chunk::<8>() == other.first_chunk() && one.last_chunk::<8>() == other.last_chunk()
}

/// The order of two keys. Two words settle it for most, with no call.
#[inline(always)]
fn compare(one: &[u8], other: &[u8]) -> Ordering {
    for from in [0, 8] {
        let order = word_at(one, from).cmp(&word_at(other, from));
        if order.is_ne() {
            return order;
        }
    }
    one.cmp(other)
}

/// Leads `path` to the leaf for `key`. For an `update` it fetches the separators beside that leaf.
#[inline(always)]
fn descend(
    pages: &Pages<'_>,
    top: Top,
    (key, start): (&[u8], &Start),
    path: &mut Path,
    update: bool,
) -> Option<()> {
    let mut page = top.page;
    let turns = path.restart(top.height);
    let mut levels = turns.len();
    for turn in turns {
        let inner = Lent::open(pages, page)?;
        let header = inner.header;
        if header.bounds != header.link_check() {
            return None;
        }
        let pointers = inner.directory(header)?;
        if levels == 1 {
            let fetched = 64 * usize::from(pages.shape.sizes.fetched_lines);
            fetch(pages, page, fetched, header.link_offset(pointers.len() + 1));
        }
        let position = inner.position(pointers, key, start.head_in(header))?;
        let index = position.before + usize::from(position.is_equal);
        *turn = Turn { page, index: index as u16, ways: (pointers.len() + 1) as u16 };

        let offset = header.link_offset(index);
        let mut link = pod_read_unaligned(inner.bytes.get(offset..offset + 8)?);
        if pages.patches_of(page, Kind::Inner).is_some() {
            link = patched_link(pages, page, offset, link)?;
        }
        let child = follow(link, 0)?;
        // The pages near the top stay in a CPU's cache.
        if levels == 2 {
            pages.prefetch(child);
        } else if levels == 1 {
            pages.source.prefetch(pages.shape.at(child), leaf_lines(pages.shape));
        }
        if levels == 1 && update {
            let at = pages.shape.at(page);
            let key_at = |index: usize| pointers.get(index).map_or(0, |pointer| pointer.offset());
            let beside = [index.wrapping_sub(1), index];
            pages
                .source
                .prefetch_each(&beside.map(|index| at + (key_at(index) + ITEM_HEADER) as u64));
        }
        page = child;
        levels -= 1;
    }
    path.leaf = page;
    Some(())
}

#[inline(never)]
fn patched_link(pages: &Pages<'_>, page: u32, offset: usize, mut link: u64) -> Option<u64> {
    let patched = pages.each_patch(page, Kind::Inner, |patch| {
        if patch_offset(patch) == offset {
            link = pod_read_unaligned(&patch.bytes[..8]);
        }
    });
    patched.ok().map(|()| link)
}

/// How many lines the header and both directories take in a usual leaf, which is two thirds full.
#[inline(always)]
fn leaf_lines(shape: &Shape) -> usize {
    (2 + 3 * usize::from(shape.usual_entries) / 8).clamp(8, 24)
}

/// Starts fetching the bytes of a page from `start` to `end`.
#[inline(always)]
fn fetch(pages: &Pages<'_>, page: u32, start: usize, end: usize) {
    if start < end {
        let lines = end.div_ceil(64) - start / 64;
        pages.source.prefetch(pages.shape.at(page) + start as u64, lines.min(16));
    }
}

impl Slotted<'_> {
    /// As [`search_anywhere`](Self::search_anywhere), by the quickest way that there is.
    #[inline(never)]
    pub(super) fn search(
        &self,
        pages: Pages<'_>,
        top: Top,
        key: &[u8],
        spot: &mut Spot,
        update: bool,
    ) -> Found<Hit> {
        if cfg!(target_pointer_width = "64")
            && self.0.is_none()
            && let Some(found) = search(&pages, top, key, spot, update)
        {
            return Ok(found);
        }
        self.search_anywhere(pages, top, key, spot, update)
    }
}

#[inline(always)]
fn search(
    pages: &Pages<'_>,
    top: Top,
    key: &[u8],
    spot: &mut Spot,
    update: bool,
) -> Option<Option<Hit>> {
    if top.page == NIL {
        return None;
    }
    let key_start = Start::of(key);
    descend(pages, top, (key, &key_start), &mut spot.path, update)?;
    let page = spot.path.leaf;
    let start = pages.shape.at(page);
    let leaf = Lent::open(pages, page)?;
    let mut header = leaf.header;
    let patched;
    let mut patched_leaf = None;
    spot.taken = 0;
    if pages.patches_of(page, Kind::Leaf).is_some() {
        patched = Page::leaf(*pages, page).ok()?;
        if patched.outline.is_patched() {
            header = patched.header();
            patched_leaf = Some(&patched);
            spot.taken = MAY_HAVE_PATCH;
        }
    }
    let unfetched = header.pointer_offset(0).max(64 * leaf_lines(pages.shape));
    fetch(pages, page, unfetched, header.pointer_offset(header.count()));
    if update {
        // The place for a new item.
        pages.source.prefetch((start + header.heap() as u64).wrapping_sub(129), 3);
    }

    // The search comes first, so that the item is on its way while the directory is verified.
    let pointers = leaf.directory(header)?;
    let head = key_start.head_in(header);
    let position = leaf.position(pointers, key, head)?;
    let is_sound = match patched_leaf {
        Some(patched) => patched.verify(Kind::Leaf).is_ok(),
        None => {
            let sum = header.sum(page, digest(0, bytemuck::cast_slice(pointers)));
            header.leaf == 1 && header.status.side < 2 && header.status.sum == sum
        }
    };
    if !is_sound {
        return None;
    }
    spot.index = position.before;
    spot.found = false;
    if position.is_equal {
        let pointer = match patched_leaf {
            Some(patched) => patched.pointer(position.before).ok()?,
            None => *pointers.get(position.before)?,
        };
        if pointer.is_live() {
            let hit = hit_of(start, pointer, pages.shape, leaf.sound_item(pointer)?);
            spot.found = true;
            return has_possible_lengths(pages.shape, &hit).then_some(Some(hit));
        }
    }
    prove_absent(pages, leaf, pointers, key, head.ok(), spot).map(|()| None)
}

/// As [`Slotted::prove_absent`].
#[inline(never)]
fn prove_absent(
    pages: &Pages<'_>,
    leaf: Lent<'_>,
    pointers: &[Pointer],
    key: &[u8],
    head: Option<u32>,
    spot: &Spot,
) -> Option<()> {
    for index in [spot.index.wrapping_sub(1), spot.index] {
        if let Some(&pointer) = pointers.get(index).filter(|pointer| head == Some(pointer.head)) {
            leaf.sound_item(pointer)?;
        }
    }
    for side in [Side::Left, Side::Right] {
        let bound = leaf.header.bounds[side as usize];
        let Some((page, index)) = spot.path.separator(side) else {
            if bound != UNBOUNDED[side as usize] {
                return None;
            }
            continue;
        };
        let inner = Lent::open(pages, page)?;
        let separator = inner.key(*inner.directory(inner.header)?.get(index)?)?;
        let is_below = compare(key, separator).is_lt();
        if bound != digest(0, separator) as u32 || is_below != (side == Side::Right) {
            return None;
        }
    }
    Some(())
}
