//! Scanning and checking slotted pages, and taking a damaged entry out.

use bytemuck::{bytes_of, bytes_of_mut, pod_read_unaligned};

use super::Slotted;
use super::leaves::{LeafItems, Split, build_leaves};
use super::overflow::{Chain, read_value};
use super::page::{
    Header, ItemHeader, Outline, POINTER, PREFIX, Page, Pointer, has_possible_lengths, hit_of,
};
use super::search::{Start, separator};
use crate::btree::format::{Audit, Browse, DISORDER, Entered, Put};
use crate::btree::page::{Extent, Kind, NIL, Pages, Piece, Shape, UNBOUNDED, digest};
use crate::btree::path::{ASTRAY, Path, Spot, Turn};
use crate::btree::scan::towards;
use crate::btree::space::Builder;
use crate::census::Census;
use crate::entry::BAD_ENTRY;
use crate::index::{Hit, Side};
use crate::medium::{Done, Found, Outcome, Source, load, sound};

/// How many items a scan fetches ahead.
const AHEAD: usize = 8;

/// A scan's notes of a leaf are its outline.
#[inline(always)]
fn outline_of(entered: &Entered) -> Outline {
    pod_read_unaligned(&bytes_of(&entered.notes)[..size_of::<Outline>()])
}

#[inline(always)]
fn fetch_item<S: Source + ?Sized>(source: &S, start: u64, header: &Header, index: usize) {
    if index < header.count()
        && let Ok(pointer) = load::<Pointer>(source, start + header.pointer_offset(index) as u64)
    {
        let at = start + pointer.offset() as u64;
        source.prefetch_each(&[at, at + 64, at + 127]);
    }
}

/// The entry at a place of a leaf that a scan is in, unless it was removed. This is compiled with each
/// backend, as it is most of a scan.
#[inline(always)]
pub fn entry_in<S: Source + ?Sized>(
    source: &S,
    shape: &Shape,
    entered: &Entered,
    place: usize,
    side: Side,
) -> Found<Hit> {
    let Outline { header, page, pending, .. } = outline_of(entered);
    let start = shape.at(page);
    fetch_item(source, start, &header, place.wrapping_add(towards(side, AHEAD)));
    let offset = header.pointer_offset(place) as u64;
    let pointer = if offset == pending.offset.into() {
        pending.pointer
    } else {
        load(source, start + offset)?
    };
    if !pointer.is_live() {
        return Ok(None);
    }
    let item: ItemHeader = load(source, start + pointer.offset() as u64)?;
    let hit = hit_of(start, pointer, shape, item);
    let key = Extent { at: hit.at, len: hit.key_len as usize };
    let key_sum = match source.lend(key.at, key.len) {
        Some(key) => digest(item.value_len.into(), key),
        None => key.digest(source.erased(), item.value_len.into())?,
    };
    if key_sum as u32 != item.key_sum || !has_possible_lengths(shape, &hit) {
        return Err(source.damaged(BAD_ENTRY, hit.at));
    }
    Ok(Some(hit))
}

impl Browse for Slotted<'_> {
    fn route(&self, pages: Pages<'_>, page: u32, key: &[u8]) -> Outcome<(Turn, u32)> {
        self.turn(pages, page, key, 2)
    }

    fn fetch_leaves(&self, pages: Pages<'_>, leaves: &[u32]) {
        let leaves = leaves.iter().filter(|&&leaf| leaf != NIL);
        for leaf in leaves.filter_map(|&leaf| Page::leaf(pages, leaf).ok()) {
            let header = leaf.header();
            let start = leaf.window.start;
            let lines = (POINTER * header.count()).div_ceil(64).min(32) + 1;
            pages.source.prefetch(start + header.pointer_offset(0) as u64, lines);
            pages.source.prefetch((start + header.heap() as u64).wrapping_sub(129), 3);
        }
    }

    fn leaves_ahead(&self) -> usize {
        1
    }

    fn enter(&self, pages: Pages<'_>, leaf: u32, entered: &mut Entered) -> Done {
        let outline = Page::verified(pages, leaf, Kind::Leaf)?.outline;
        entered.len = outline.header.count();
        entered.bounds = outline.header.bounds;
        bytes_of_mut(&mut entered.notes)[..size_of::<Outline>()]
            .copy_from_slice(bytes_of(&outline));
        Ok(())
    }

    fn fetch_entries(&self, pages: Pages<'_>, entered: &Entered, place: usize, side: Side) {
        let leaf = Page::again(pages, &outline_of(entered));
        let mut places = [0; 3 * (AHEAD + 1)];
        let mut len = 0;
        for distance in 0..=AHEAD {
            let index = place.wrapping_add(towards(side, distance));
            if index < entered.len
                && let Ok(pointer) = leaf.stored_pointer(index)
            {
                let at = leaf.window.start + pointer.offset() as u64;
                places[len..][..3].copy_from_slice(&[at, at + 64, at + 127]);
                len += 3;
            }
        }
        pages.source.prefetch_each(&places[..len]);
    }

    fn seek(
        &self,
        pages: Pages<'_>,
        path: &Path,
        entered: &Entered,
        key: &[u8],
        behind: bool,
    ) -> Outcome<usize> {
        let leaf = Page::again(pages, &outline_of(entered));
        let position = self.position(&leaf, key)?;
        self.prove_absent(pages, &leaf, key, path, position.before)?;
        Ok(position.before + usize::from(position.is_equal && behind))
    }

    fn edge(&self, pages: Pages<'_>, spot: &Spot, _: &[u8]) -> Found<Side> {
        let count = Page::leaf(pages, spot.path.leaf)?.header().count();
        Ok(spot.path.edge(spot.index == 0, spot.index == count))
    }
}

/// Checks a page's keys, and that its header and its pointers agree with them.
fn check_directory(page: &Page<'_>) -> Done {
    let header = page.header();
    let mut load = 0;
    let mut agrees = header.offset(2, 0) <= header.heap() && header.count() <= header.room.into();
    for index in 0..header.count() {
        let pointer = page.pointer(index)?;
        page.verify_key(pointer)?;
        let item = page.item(pointer)?;
        let head =
            Start::of(item.key.part(page.window.source, 0, &mut [0; PREFIX + 4])?).head_in(header);
        agrees &= (page.shape.fixed.is_some() || head == Ok(pointer.head))
            && header.heap() <= pointer.offset()
            && pointer.offset() + item.size() <= page.shape.bytes();
        if pointer.is_live() {
            load += item.weight();
        }
    }
    if agrees && load == header.load() {
        return Ok(());
    }
    Err(page.damaged("a page's directory disagrees with its items"))
}

impl Audit for Slotted<'_> {
    fn check_leaf(&self, pages: Pages<'_>, path: &Path, met: &mut Census) -> Done {
        let source = pages.source;
        let leaf = Page::verified(pages, path.leaf, Kind::Leaf)?;
        let low = separator(pages, path, Side::Left)?;
        let high = separator(pages, path, Side::Right)?;
        for ((separator, stored), unbounded) in
            [low, high].iter().zip(leaf.header().bounds).zip(UNBOUNDED)
        {
            let expected = separator.map(|separator| separator.digest(source, 0)).transpose()?;
            if stored != expected.map_or(unbounded, |sum| sum as u32) {
                return Err(leaf.damaged(ASTRAY));
            }
        }
        check_directory(&leaf)?;

        let is_below = |one, other| self.compare(source, one, other).map(|order| order.is_lt());
        let mut ordered = true;
        if let Some((low, high)) = low.zip(high) {
            ordered &= is_below(low, high)?;
        }
        let mut previous = None;
        for index in 0..leaf.header().count() {
            let pointer = leaf.pointer(index)?;
            let key = leaf.key(pointer);
            ordered &= match (previous.replace(key), low) {
                (Some(previous), _) => is_below(previous, key)?,
                (None, Some(low)) => !is_below(key, low)?,
                (None, None) => true,
            };
            if pointer.is_live() {
                let hit = leaf.unverified_hit(pointer)?;
                read_value(source, pages.shape, &hit, None)?;
                let mut chain = Chain::of(pages.shape, &hit);
                while let Some((page, _)) = chain.next(source, pages.shape)? {
                    met.add(page);
                }
            }
        }
        if let Some((last, high)) = previous.zip(high) {
            ordered &= is_below(last, high)?;
        }
        if ordered || self.0.is_some_and(|order| !order.is_known()) {
            return Ok(());
        }
        Err(leaf.damaged(DISORDER))
    }

    fn check_inner(&self, pages: Pages<'_>, page: u32) -> Done {
        check_directory(&Page::verified(pages, page, Kind::Inner)?)
    }

    /// Marking the entry as removed would leave its key in the way of searches.
    fn excise(&self, to: &mut Builder, leaf: u32, key: &[u8]) -> Found<Put> {
        let source = to.pages().source;
        let leaf = Page::verified(to.pages(), leaf, Kind::Leaf)?;
        for at in 0..leaf.header().count() {
            let pointer = leaf.pointer(at)?;
            let item = leaf.item(pointer)?;
            let mended = super::page::Item { key: Piece::Near(key), ..item };
            let is_ours = pointer.is_live()
                && (item.key.compare(source, mended.key)?.is_eq()
                    || mended.has_sound_key(source)?);
            if !is_ours {
                continue;
            }
            let hit = leaf.unverified_hit(pointer)?;
            if item.has_sound_key(source)?
                && sound(read_value(source, to.shape, &hit, None))?.is_some()
            {
                return Ok(None);
            }
            let outline = leaf.outline;
            // The pages behind a link that fails its check leak.
            sound(Chain::of(to.shape, &hit).free(to))?;
            let items =
                LeafItems { leaves: [outline, Outline::default()], at, removes: true, new: None };
            let new = build_leaves(to, &items, outline.header.bounds, Split::IfFull)?;
            return Ok(Some(Put::Replace(new, None)));
        }
        Ok(None)
    }

    fn release_all(&self, to: &mut Builder, leaf: u32) -> Done {
        let outline = Page::verified(to.pages(), leaf, Kind::Leaf)?.outline;
        for index in 0..outline.header.count() {
            let leaf = Page::again(to.pages(), &outline);
            let pointer = leaf.pointer(index)?;
            if pointer.is_live() {
                Chain::of(to.shape, &leaf.hit(pointer)?).free(to)?;
            }
        }
        Ok(())
    }
}
