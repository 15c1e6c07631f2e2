//! Building a slotted page from a run of items, or as a copy of another.

use core::ops::Range;

use bytemuck::{bytes_of, cast};

use super::output::Output;
use super::page::{
    HEADER, Header, ITEM_HEADER, Item, Outline, POINTER, PREFIX, Page, Pointer, Status, UNIT,
    capacity, patch_offset,
};
use super::search::word_at;
use crate::btree::page::{Extent, Kind, Piece, Shape, page_mask};
use crate::btree::space::Builder;
use crate::medium::{Found, Outcome, Source};

/// Items in key order, which come from up to two pages and from the caller.
pub trait Items {
    fn sources(&self) -> &[Outline; 2];
    /// `None` is a place whose item is gone.
    fn get<'a>(&'a self, sources: &[Page<'a>; 2], place: usize) -> Found<Item<'a>>;
}

#[inline]
pub fn open_sources<'a>(builder: &'a Builder, items: &impl Items) -> [Page<'a>; 2] {
    let [first, second] = items.sources();
    [Page::again(builder.pages(), first), Page::again(builder.pages(), second)]
}

/// A number of items, and their weight.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: usize,
    pub load: usize,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, weight: usize) {
        self.count += 1;
        self.load += weight;
    }

    pub fn without(self, part: Self) -> Self {
        Self { count: self.count - part.count, load: self.load - part.load }
    }
}

/// A page whose items and directory are written, and whose header is not.
pub struct Filled {
    pub page: u32,
    pub header: Header,
    pub directory: u64,
    /// Its first and its last key.
    pub keys: [Extent; 2],
}

impl Filled {
    /// Writes the header.
    pub fn finish(mut self, builder: &mut Builder, bounds: [u32; 2]) -> Outcome<u32> {
        self.header.bounds = bounds;
        self.header.status.sum = self.header.sum(self.page, self.directory);
        builder.logger.stage(builder.shape.at(self.page), bytes_of(&self.header))?;
        Ok(self.page)
    }
}

/// The pointer to an item at `offset`.
#[inline]
pub fn pointer_to(shape: &Shape, head: u32, offset: usize, key_len: usize) -> Pointer {
    let key_len = if shape.fixed.is_some() { 0 } else { key_len as u16 };
    Pointer { head, item: (offset / UNIT) as u16, key_len }
}

/// The head of a key that has a prefix of this length.
#[inline(always)]
fn head_of(source: &dyn Source, key: Piece<'_>, prefix: usize) -> Outcome<u32> {
    let word = match key {
        Piece::Near(key) => word_at(key, prefix),
        Piece::Far(_) => word_at(key.part(source, prefix, &mut [0; 4])?, 0),
    };
    Ok((word >> 32) as u32)
}

/// The header of a page for the items at `places`, but for its checksum and its bounds.
fn header_for(
    builder: &Builder,
    kind: Kind,
    items: &impl Items,
    places: Range<usize>,
    tally: Tally,
) -> Outcome<Header> {
    let shape = builder.shape;
    let source = &builder.logger.medium;
    let Some(free) = capacity(shape.bytes()).checked_sub(tally.load) else {
        return Err(source.damaged("a page holds more than it can", shape.start));
    };
    let is_leaf = kind == Kind::Leaf;
    let heap = shape.bytes() - (tally.load - tally.count * 2 * POINTER);
    // A leaf's free space is shared out as if the coming items were like the present ones.
    let more = if is_leaf { free * tally.count / tally.load.max(1) } else { 1 };
    let mut header = Header {
        birth: builder.stamp(),
        status: Status {
            count: tally.count as u16,
            heap: (heap / UNIT) as u16,
            load: (tally.load / UNIT) as u16,
            ..Status::default()
        },
        room: (tally.count + more) as u16,
        leaf: is_leaf.into(),
        ..Header::default()
    };

    let sources = open_sources(builder, items);
    let mut live = places.filter_map(|place| items.get(&sources, place).transpose());
    if shape.fixed.is_none()
        && let Some(first) = live.next().transpose()?
    {
        let last = live.next_back().transpose()?.unwrap_or(first);
        // With a byte less, a leaf can take more keys beyond its present ones.
        let len = first.key.common(source, last.key)?.0.saturating_sub(is_leaf.into()).min(PREFIX);
        header.prefix_len = first.key.part(source, 0, &mut header.prefix[..len])?.len() as u8;
    }
    Ok(header)
}

/// Writes the items at `places`, which have this `tally`, and their directory to a new page.
pub fn fill(
    builder: &mut Builder,
    kind: Kind,
    items: &impl Items,
    mut places: Range<usize>,
    tally: Tally,
) -> Outcome<Filled> {
    let shape = builder.shape;
    let header = header_for(builder, kind, items, places.clone(), tally)?;
    let page = builder.take()?;
    let start = shape.at(page);
    let mut offset = header.heap();
    let mut heap = Output::new(start + offset as u64);
    let mut directory = Output::digesting(start + HEADER as u64);
    let mut keys = [Extent::default(); 2];
    // How much of the item at the first of the places is in the buffer or beyond.
    let mut copied = 0;

    while !places.is_empty() {
        let source = &builder.logger.medium;
        let sources = open_sources(builder, items);
        while !places.is_empty() && !heap.is_full() && !directory.is_full() {
            let Some(item) = items.get(&sources, places.start)? else {
                places.start += 1;
                continue;
            };
            if copied == 0 {
                let head = match shape.fixed {
                    Some(_) => 0,
                    None => head_of(source, item.key, header.prefix_len.into())?,
                };
                directory.push_word(cast(pointer_to(shape, head, offset, item.key.len())));
                keys[1] = Extent { at: start + (offset + ITEM_HEADER) as u64, len: item.key.len() };
                if offset == header.heap() {
                    keys[0] = keys[1];
                }
            }
            copied = heap.push_item(source, &item, copied)?;
            if copied == item.size() {
                offset += copied;
                copied = 0;
                places.start += 1;
            }
        }
        heap.drain(builder.logger)?;
        directory.drain(builder.logger)?;
    }
    heap.finish(builder.logger)?;
    Ok(Filled { page, header, directory: directory.finish(builder.logger)?, keys })
}

/// Copies a page with its patches. Of a leaf, which the search for it has verified, it copies only what
/// is in use.
pub fn copy(builder: &mut Builder, page: u32, kind: Kind) -> Outcome<u32> {
    let shape = builder.shape;
    let copy = builder.take()?;
    let old = match kind {
        Kind::Leaf => Page::leaf(builder.pages(), page)?.outline,
        Kind::Inner => Page::stored(builder.pages(), page)?.outline,
    };
    let mut header = old.header;
    let mut parts = [HEADER..shape.bytes(), 0..0];
    if kind == Kind::Leaf {
        parts = [
            header.pointer_offset(0)..header.pointer_offset(header.count()),
            header.heap()..shape.bytes(),
        ];
    }
    let mut output = Output::new(0);
    for part in parts {
        output.restart(shape.at(copy) + part.start as u64, false);
        output.write_extent(
            builder.logger,
            Extent { at: shape.at(page) + part.start as u64, len: part.len() },
        )?;
        output.finish(builder.logger)?;
    }

    if old.pending.offset != 0 {
        builder.logger.stage(
            shape.at(copy) + u64::from(old.pending.offset),
            bytes_of(&old.pending.pointer),
        )?;
    }
    // The patches of an inner page, in the order of their places.
    let mut done = 0;
    loop {
        let mut next: Option<(usize, [u8; 20])> = None;
        builder.pages().each_patch(page, Kind::Inner, |patch| {
            let offset = patch_offset(patch);
            if offset > done && next.is_none_or(|(least, _)| offset < least) {
                next = Some((offset, patch.bytes));
            }
        })?;
        let Some((offset, link)) = next.filter(|_| kind == Kind::Inner) else { break };
        builder.logger.stage(shape.at(copy) + offset as u64, &link[..8])?;
        done = offset;
    }
    header.birth = builder.stamp();
    header.status.sum ^= page_mask(page) ^ page_mask(copy);
    builder.logger.stage(shape.at(copy), bytes_of(&header))?;
    Ok(copy)
}
