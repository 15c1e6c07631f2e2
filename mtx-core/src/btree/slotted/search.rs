//! Finding a key in slotted pages.

use core::cmp::Ordering;
use core::hint::select_unpredictable;

use bytemuck::pod_read_unaligned;

use super::Slotted;
use super::page::{Header, ITEM_HEADER, MAY_HAVE_PATCH, POINTER, PREFIX, Page, Pointer};
use crate::btree::descent::descend;
use crate::btree::page::{Kind, NIL, Pages, Piece, UNBOUNDED};
use crate::btree::path::{ASTRAY, Path, Spot, Top, Turn};
use crate::index::{Hit, Side};
use crate::medium::{Done, Found, Outcome};

/// The eight bytes of `key` from `from` on, padded with zeros, as a number that sorts like them.
#[inline(always)]
pub fn word_at(key: &[u8], from: usize) -> u64 {
    let rest = key.get(from..).unwrap_or_default();
    if let Some(bytes) = rest.first_chunk() {
        u64::from_be_bytes(*bytes)
    } else if let Some(bytes) = key.last_chunk() {
        u64::from_be_bytes(*bytes).unbounded_shl(8 * (8 - rest.len() as u32))
    } else {
        rest.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56)
    }
}

/// The start of a byte string, padded with zeros: all that a page's prefix and heads can tell of it.
pub struct Start {
    bytes: [u8; PREFIX + 8],
    len: usize,
}

impl Start {
    #[inline(always)]
    pub fn of(key: &[u8]) -> Self {
        let mut bytes = [0; _];
        let words = bytes.as_chunks_mut().0;
        // Whole words, so that a load need not wait for several stores.
        words[0] = word_at(key, 0).to_be_bytes();
        words[1] = word_at(key, 8).to_be_bytes();
        if key.len() > 16 {
            let len = key.len().min(bytes.len());
            bytes[16..len].copy_from_slice(&key[16..len]);
        }
        Self { bytes, len: key.len() }
    }

    /// The head that the key has in a page. If it lacks the page's prefix, the side on which it lies of
    /// all keys that have it.
    #[inline(always)]
    pub fn head_in(&self, header: &Header) -> Result<u32, Side> {
        let len = header.prefix().len();
        let mut from = 0;
        while from < len {
            let ours = u64::from_be_bytes(pod_read_unaligned(&self.bytes[from..from + 8]));
            let theirs = u64::from_be_bytes(header.prefix.as_chunks().0[from / 8]);
            // They may differ behind the prefix.
            if ours != theirs && from + (ours ^ theirs).leading_zeros() as usize / 8 < len {
                return Err(Side::right_if(ours > theirs));
            }
            from += 8;
        }
        if self.len < len {
            return Err(Side::Left);
        }
        Ok(u32::from_be_bytes(pod_read_unaligned(&self.bytes[len..len + 4])))
    }
}

/// Where a key lies among the pointers of a page.
#[derive(Clone, Copy)]
pub struct Position {
    /// How many lead to a smaller key.
    pub before: usize,
    /// Whether the next leads to that key.
    pub is_equal: bool,
}

impl Slotted<'_> {
    #[inline(always)]
    pub(super) fn head(&self, header: &Header, key: &[u8]) -> Result<u32, Side> {
        if self.0.is_some() { Ok(0) } else { Start::of(key).head_in(header) }
    }

    #[inline(always)]
    pub(super) fn position(&self, page: &Page<'_>, key: &[u8]) -> Outcome<Position> {
        let header = page.header();
        let count = header.count();
        let head = match self.head(header, key) {
            Ok(head) => head,
            Err(Side::Left) => return Ok(Position { before: 0, is_equal: false }),
            Err(Side::Right) => return Ok(Position { before: count, is_equal: false }),
        };
        let mut low = 0;
        let mut high = count;
        // Most heads are unlike all others. They settle the matter, where they can be read in place.
        let directory = page.window.lent(header.pointer_offset(0) as u64, POINTER * count);
        if let Some(directory) = directory.filter(|_| self.0.is_none()) {
            let head_of = |&[a, b, c, d, ..]: &[u8; POINTER]| u32::from_le_bytes([a, b, c, d]);
            let pointers = directory.as_chunks().0;
            low = pointers.partition_point(|pointer| head_of(pointer) < head);
            let has_head =
                |index: usize| pointers.get(index).is_some_and(|pointer| head_of(pointer) == head);
            if !has_head(low) {
                high = low;
            } else if !has_head(low + 1) {
                high = low + 1;
            }
        }
        while low < high {
            let middle = (low + high) / 2;
            let pointer = page.stored_pointer(middle)?;
            let mut above = head > pointer.head;
            if head == pointer.head {
                match self.compare(page.window.source, Piece::Near(key), page.key(pointer))? {
                    Ordering::Equal => return Ok(Position { before: middle, is_equal: true }),
                    order => above = order.is_gt(),
                }
            }
            low = select_unpredictable(above, middle + 1, low);
            high = select_unpredictable(above, high, middle);
        }
        Ok(Position { before: low, is_equal: false })
    }

    /// The turn that `key` takes in an inner page, and the child there. The pages near the top stay in a
    /// CPU's cache, so only those that have few `levels` below them fetch ahead.
    #[inline(always)]
    pub(super) fn turn(
        &self,
        pages: Pages<'_>,
        page: u32,
        key: &[u8],
        levels: usize,
    ) -> Outcome<(Turn, u32)> {
        let opened = Page::inner(pages, page)?;
        let count = opened.header().count();
        if levels == 1 {
            let fetched = 64 * usize::from(pages.shape.sizes.fetched_lines);
            let lines = opened.header().link_offset(count + 1).saturating_sub(fetched).div_ceil(64);
            pages.source.prefetch(opened.window.start + fetched as u64, lines.min(16));
        }
        let position = self.position(&opened, key)?;
        let index = position.before + usize::from(position.is_equal);
        let child = opened.child(pages, index)?;
        if levels <= 2 {
            pages.prefetch(child);
        }
        Ok((Turn { page, index: index as u16, ways: (count + 1) as u16 }, child))
    }

    /// Finds `key`, or proves that it is absent. The spot's index is how many pointers lead to a smaller
    /// key. For an `update` it fetches what that will need.
    #[inline(never)]
    pub(super) fn search_anywhere(
        &self,
        pages: Pages<'_>,
        top: Top,
        key: &[u8],
        spot: &mut Spot,
        update: bool,
    ) -> Found<Hit> {
        spot.taken = MAY_HAVE_PATCH;
        spot.found = false;
        spot.index = 0;
        descend(
            top,
            &mut spot.path,
            #[inline(always)]
            |page, levels| self.turn(pages, page, key, levels),
        )?;
        if top.page == NIL {
            return Ok(None);
        }
        if update {
            fetch_separators(pages, &spot.path);
        }
        let leaf = Page::leaf(pages, spot.path.leaf)?;
        if update {
            // The place for a new item.
            let heap = leaf.window.start + leaf.header().heap() as u64;
            pages.source.prefetch(heap.wrapping_sub(129), 3);
        }
        // The search comes first, so that the item is on its way while the directory is verified.
        let position = self.position(&leaf, key);
        leaf.verify(Kind::Leaf)?;
        let position = position?;
        spot.index = position.before;
        if position.is_equal {
            let pointer = leaf.pointer(position.before)?;
            if pointer.is_live() {
                spot.found = true;
                return leaf.hit(pointer).map(Some);
            }
        }
        self.prove_absent(pages, &leaf, key, &spot.path, position.before)?;
        Ok(None)
    }

    /// A damaged key sends a search the wrong way once and the other way ever after, so it ends as
    /// a neighbour of the `gap`. Only keys with the same head were looked at.
    #[inline(never)]
    pub(super) fn prove_absent(
        &self,
        pages: Pages<'_>,
        leaf: &Page<'_>,
        key: &[u8],
        path: &Path,
        gap: usize,
    ) -> Done {
        let head = self.head(leaf.header(), key);
        for index in gap.saturating_sub(1)..leaf.header().count().min(gap + 1) {
            let pointer = leaf.stored_pointer(index)?;
            if head == Ok(pointer.head) {
                leaf.verify_key(pointer)?;
            }
        }
        for side in [Side::Left, Side::Right] {
            let bound = leaf.header().bounds[side as usize];
            let inside = match separator(pages, path, side)? {
                None => bound == UNBOUNDED[side as usize],
                Some(separator) => {
                    bound == separator.digest(pages.source, 0)? as u32
                        && self.compare(pages.source, Piece::Near(key), separator)?.is_lt()
                            == (side == Side::Right)
                }
            };
            if !inside {
                return Err(leaf.damaged(ASTRAY));
            }
        }
        Ok(())
    }
}

/// The separator on one side of the path's leaf.
#[inline(always)]
pub fn separator<'a>(pages: Pages<'a>, path: &Path, side: Side) -> Found<Piece<'a>> {
    let Some((page, index)) = path.separator(side) else { return Ok(None) };
    let page = Page::stored(pages, page)?;
    Ok(Some(page.key(page.stored_pointer(index)?)))
}

/// Starts fetching the separators that the leaf's parent has beside it.
#[inline(never)]
fn fetch_separators(pages: Pages<'_>, path: &Path) {
    let Some(turn) = path.turns().last() else { return };
    let start = pages.shape.at(turn.page);
    let first = super::page::HEADER + POINTER * usize::from(turn.index).saturating_sub(1);
    if let Some(bytes) = pages.source.lend(start + first as u64, 2 * POINTER) {
        let pointers: [Pointer; 2] = pod_read_unaligned(bytes);
        pages.source.prefetch_each(
            &pointers.map(|pointer| start + (pointer.offset() + ITEM_HEADER) as u64),
        );
    }
}
