//! Building slotted inner pages.

use core::ops::Range;

use bytemuck::cast;

use super::build::{Filled, Items, Tally, fill, open_sources, pointer_to};
use super::output::Output;
use super::page::{
    HEADER, Header, ITEM_HEADER, Item, ItemHeader, Outline, POINTER, PREFIX, Page, Status, UNIT,
    capacity, weight,
};
use super::search::Start;
use crate::btree::format::{Branches, Built, Separator};
use crate::btree::page::{BAD_PAGE, Extent, Kind, NIL, Pages, Piece, link_to};
use crate::btree::space::Builder;
use crate::index::Side;
use crate::medium::{Done, Found, Outcome};

fn item_of(separator: Separator) -> Item<'static> {
    let header = ItemHeader { key_sum: separator.sum, ..ItemHeader::default() };
    Item { header, key: Piece::Far(separator.key), payload: Piece::Near(&[]), whole: None }
}

/// The separator to the right of a child.
fn separator_in(page: &Page<'_>, index: usize) -> Outcome<Separator> {
    let pointer = page.pointer(index)?;
    let at = page.window.start + (pointer.offset() + ITEM_HEADER) as u64;
    let key = Extent { at, len: pointer.key_len(page.shape) };
    Ok(Separator { key, sum: page.item(pointer)?.header.key_sum, ..Separator::default() })
}

/// Verifies a page's header, its directory and its separators.
pub fn verified(pages: Pages<'_>, page: u32) -> Outcome<Page<'_>> {
    let page = Page::verified(pages, page, Kind::Inner)?;
    for index in 0..page.header().count() {
        page.verify_key(page.pointer(index)?)?;
    }
    Ok(page)
}

/// The weight of the separators of one page's branches.
pub fn load_of(page: &Page<'_>, branches: &Branches) -> Outcome<usize> {
    let gained = branches.new.second.map_or(0, |(separator, _)| weight(separator.key.len, 0));
    let lost = if branches.removed > 1 {
        weight(page.pointer(branches.at)?.key_len(page.shape), 0)
    } else {
        0
    };
    Ok((page.header().load() + gained).saturating_sub(lost))
}

/// The separators of some branches. Each has the place of the child behind it.
struct Separators<'a> {
    branches: &'a Branches<'a>,
    pages: [Outline; 2],
    middle: Separator,
}

impl Separators<'_> {
    /// Which of the two pages had the child that is at `place` now, and at which index.
    fn origin(&self, place: usize) -> (usize, usize) {
        let Branches { left, at, removed, new, .. } = *self.branches;
        let index = if place <= at { place } else { place + removed - new.pages() };
        if index < left.ways { (0, index) } else { (1, index - left.ways) }
    }

    fn separator(&self, sources: &[Page<'_>; 2], place: usize) -> Outcome<Separator> {
        match (self.branches.new.second, self.origin(place)) {
            (Some((separator, _)), _) if place == self.branches.at + 1 => Ok(separator),
            (_, (_, 0)) => Ok(self.middle),
            (_, (page, index)) => separator_in(&sources[page], index - 1),
        }
    }

    fn link(&self, pages: Pages<'_>, place: usize) -> Outcome<u64> {
        let child = match self.branches.new.second {
            _ if place == self.branches.at => self.branches.new.first,
            Some((_, second)) if place == self.branches.at + 1 => second,
            _ => {
                let (page, index) = self.origin(place);
                Page::again(pages, &self.pages[page]).child(pages, index)?
            }
        };
        Ok(link_to(child, 0))
    }

    fn tally(&self, builder: &Builder, places: Range<usize>) -> Outcome<Tally> {
        let sources = open_sources(builder, self);
        let mut tally = Tally::default();
        for place in places {
            tally.add(weight(self.separator(&sources, place)?.key.len, 0));
        }
        Ok(tally)
    }

    /// Writes a page for some of the children.
    fn build(&self, builder: &mut Builder, children: Range<usize>) -> Outcome<u32> {
        let places = children.start + 1..children.end;
        let tally = self.tally(builder, places.clone())?;
        let page = fill(builder, Kind::Inner, self, places, tally)?;
        let mut links =
            Output::new(builder.shape.at(page.page) + page.header.link_offset(0) as u64);
        for place in children {
            let link = self.link(builder.pages(), place)?;
            links.write_word(builder.logger, link)?;
        }
        links.finish(builder.logger)?;
        let check = page.header.link_check();
        page.finish(builder, check)
    }

    /// The child at which the second of two pages begins, so that both weigh about half of `total`.
    fn middle_place(&self, builder: &Builder, total: usize) -> Outcome<usize> {
        let sources = open_sources(builder, self);
        let last = self.branches.len() - 2;
        let mut left = 0;
        for place in 1..last {
            left += weight(self.separator(&sources, place)?.key.len, 0);
            if place >= 2 && 2 * left > total {
                return Ok(place);
            }
        }
        Ok(last)
    }
}

impl Items for Separators<'_> {
    fn sources(&self) -> &[Outline; 2] {
        &self.pages
    }

    fn get<'a>(&'a self, sources: &[Page<'a>; 2], place: usize) -> Found<Item<'a>> {
        self.separator(sources, place).map(|separator| Some(item_of(separator)))
    }
}

/// Puts `branches` in one page, or in two.
pub fn build_inner(
    builder: &mut Builder,
    branches: &Branches,
    edge: Option<Side>,
) -> Outcome<Built> {
    if branches.left.page != NIL
        && branches.right.page == NIL
        && let Some(page) = splice(builder, branches)?
    {
        return Ok(Built::one(page));
    }
    let pages = builder.pages();
    let mut separators =
        Separators { branches, pages: Default::default(), middle: Separator::default() };
    for (outline, parent) in separators.pages.iter_mut().zip([branches.left, branches.right]) {
        if parent.page != NIL {
            *outline = verified(pages, parent.page)?.outline;
        }
    }
    if branches.right.page != NIL {
        let (page, index) = branches.middle;
        separators.middle = separator_in(&Page::stored(pages, page)?, index)?;
    }

    let len = branches.len();
    let total = separators.tally(builder, 1..len)?.load;
    if total <= capacity(builder.shape.bytes()) {
        return separators.build(builder, 0..len).map(Built::one);
    }
    if len < 4 {
        return Err(pages.damaged(BAD_PAGE, branches.left.page));
    }
    // The separator before this child goes up.
    let split = match edge {
        Some(Side::Left) => 2,
        Some(Side::Right) => len - 2,
        None => separators.middle_place(builder, total)?,
    };
    let first = separators.build(builder, 0..split)?;
    let second = separators.build(builder, split..len)?;
    let separator = separators.separator(&open_sources(builder, &separators), split)?;
    Ok(Built { first, second: Some((separator, second)) })
}

/// The quick way for a page that gains or loses one separator and then needs no split or join: its
/// items are copied as one block, and none is looked at. A lost one stays as a gap.
fn splice(builder: &mut Builder, branches: &Branches) -> Found<u32> {
    let shape = builder.shape;
    let pages = builder.pages();
    let old = Page::verified(pages, branches.left.page, Kind::Inner)?;
    let count = branches.len() - 1;
    let load = load_of(&old, branches)?;
    let gained = branches.new.second.map(|(separator, _)| item_of(separator));
    let heap = old.header().heap().saturating_sub(gained.map_or(0, |item| item.size()));
    let is_light = branches.removed > 1 && 3 * load < capacity(shape.bytes());
    if is_light || load > capacity(shape.bytes()) || HEADER + 2 * POINTER * (count + 1) > heap {
        return Ok(None);
    }
    let mut head = Ok(0);
    if let Some(item) = gained.filter(|_| shape.fixed.is_none()) {
        head =
            Start::of(item.key.part(pages.source, 0, &mut [0; PREFIX + 4])?).head_in(old.header());
    }
    let Ok(head) = head else { return Ok(None) };

    let old = old.outline;
    let status = Status {
        count: count as u16,
        heap: (heap / UNIT) as u16,
        load: (load / UNIT) as u16,
        ..Status::default()
    };
    let header = Header { birth: builder.stamp(), status, room: count as u16 + 1, ..old.header };
    let page = builder.take()?;
    let start = shape.at(page);
    let part = |from: usize, to: usize| Extent {
        at: shape.at(old.page) + from as u64,
        len: to.saturating_sub(from),
    };
    let Branches { at, removed, new, .. } = *branches;

    let mut output = Output::new(start + heap as u64);
    if let Some(item) = &gained {
        output.write_item(builder.logger, item)?;
    }
    output.write_extent(builder.logger, part(old.header.heap(), shape.bytes()))?;
    output.finish(builder.logger)?;

    output.restart(start + header.link_offset(0) as u64, false);
    write_links(builder, &mut output, &old, 0..at)?;
    output.write_word(builder.logger, link_to(new.first, 0))?;
    if let Some((_, second)) = new.second {
        output.write_word(builder.logger, link_to(second, 0))?;
    }
    write_links(builder, &mut output, &old, at + removed..old.header.count() + 1)?;
    output.finish(builder.logger)?;

    output.restart(start + HEADER as u64, true);
    output.write_extent(builder.logger, part(HEADER, old.header.offset(0, at)))?;
    if let Some(item) = gained {
        output.write_word(builder.logger, cast(pointer_to(shape, head, heap, item.key.len())))?;
    }
    let rest =
        part(old.header.offset(0, at + removed - 1), old.header.offset(0, old.header.count()));
    output.write_extent(builder.logger, rest)?;
    let directory = output.finish(builder.logger)?;
    Filled { page, header, directory, keys: Default::default() }
        .finish(builder, header.link_check())
        .map(Some)
}

/// Copies the links to some children, as a block if none has a patch.
fn write_links(
    builder: &mut Builder,
    output: &mut Output,
    old: &Outline,
    children: Range<usize>,
) -> Done {
    let mut is_patched = false;
    builder.pages().each_patch(old.page, Kind::Inner, |_| is_patched = true)?;
    if !is_patched {
        let at = builder.shape.at(old.page) + old.header.link_offset(children.start) as u64;
        return output
            .write_extent(builder.logger, Extent { at, len: size_of::<u64>() * children.len() });
    }
    for index in children {
        let link = Page::again(builder.pages(), old).link(builder.pages(), index)?;
        output.write_word(builder.logger, link)?;
    }
    Ok(())
}
