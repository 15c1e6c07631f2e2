//! Building slotted pages, and staging an update of one.

use core::ops::Range;

use bytemuck::{Zeroable, bytes_of, cast};

use super::output::{Built, Output};
use crate::btree::page::{
    CELL_HEADER, Cell, CellHeader, DEAD, Extent, NIL, Open, PREFIX, PageHeader, Pages, Piece,
    SLOT_PAIR, Separator, Slot, Status, UNIT, cell_size, cell_weight, digest, head_of, link_to,
};
use crate::btree::record::Edit;
use crate::btree::space::Builder;
use crate::entry::Sizes;
use crate::index::{Done, Found, Side};
use crate::{Error, Layout, Persist, Result};

/// A cell on its way to a page.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub header: CellHeader,
    pub key: Piece<'a>,
    pub payload: Piece<'a>,
    /// Where the whole cell lies, if it only has to be copied.
    pub stored: Option<u64>,
}

impl Item<'_> {
    #[inline]
    pub fn weight(&self) -> usize {
        cell_weight(self.key.len(), self.payload.len())
    }

    #[inline]
    pub fn slot<L: Layout>(&self, head: u32, offset: usize) -> u64 {
        let key_len = if L::FIXED { 0 } else { self.key.len() as u16 };
        cast(Slot { head, cell: (offset / UNIT) as u16, key_len })
    }
}

impl From<Separator> for Item<'_> {
    #[inline]
    fn from(separator: Separator) -> Self {
        let header = CellHeader { key_sum: separator.sum, ..CellHeader::default() };
        Self { header, key: Piece::Stored(separator.key), payload: Piece::Given(&[]), stored: None }
    }
}

/// The cells of up to two neighbouring leaves, with one taken out, or one put in, or both.
pub struct Cells<'a> {
    pub leaves: &'a [Open],
    /// Counted through both leaves.
    pub at: usize,
    pub removes: bool,
    pub new: Option<Item<'a>>,
}

impl<'a> Cells<'a> {
    fn len(&self) -> usize {
        self.leaves.iter().map(Open::count).sum::<usize>() + usize::from(self.new.is_some())
    }

    /// `None` is a place whose cell is gone.
    #[inline(always)]
    fn get<P: Persist, L: Layout>(
        &self,
        pages: Pages<'_, P, L>,
        index: usize,
    ) -> Found<Item<'a>, P> {
        let mut index = match self.new {
            Some(new) if index == self.at => return Ok(Some(new)),
            new => index - usize::from(new.is_some() && index > self.at),
        };
        let gone = self.removes && index == self.at;
        let Some(open) = self
            .leaves
            .iter()
            .find(|open| index.checked_sub(open.count()).map(|rest| index = rest).is_none())
        else {
            return Ok(None);
        };
        let slot = pages.slot(open, index)?;
        if gone || slot.key_len & DEAD != 0 {
            return Ok(None);
        }
        let cell = pages.cell_in(open, slot)?;
        let payload = Piece::Stored(cell.payload(pages.shape));
        Ok(Some(Item {
            header: cell.header,
            key: Piece::Stored(cell.key),
            payload,
            stored: Some(cell.key.at - CELL_HEADER as u64),
        }))
    }
}

/// A page whose cells are written, and whose header is not.
pub struct Unsealed {
    pub open: Open,
    pub directory: u64,
    /// Its first and its last key.
    pub keys: [Extent; 2],
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    #[inline]
    pub fn push_cell(&mut self, output: &mut Output, item: &Item<'_>) -> Done<P> {
        if let Some(at) = item.stored {
            return self.push(output, Piece::Stored(Extent { at, len: cell_size(item.weight()) }));
        }
        let padding = cell_size(item.weight()) - CELL_HEADER - item.key.len() - item.payload.len();
        let pieces = [
            Piece::Given(bytes_of(&item.header)),
            item.key,
            item.payload,
            Piece::Given(&[0; UNIT][..padding]),
        ];
        pieces.into_iter().try_for_each(|piece| self.push(output, piece))
    }

    /// Writes the cells and the directory of a new page.
    pub fn fill<'a>(
        &mut self,
        leaf: bool,
        places: Range<usize>,
        item: impl Fn(Pages<'_, P, L>, usize) -> Found<Item<'a>, P>,
    ) -> Result<Unsealed, P::Error> {
        let (mut count, mut load, mut outer) = (0, 0, None::<[Piece<'_>; 2]>);
        for place in places.clone() {
            let Some(item) = item(self.pages(), place)? else { continue };
            (count, load) = (count + 1, load + item.weight());
            outer = Some([outer.map_or(item.key, |[first, _]| first), item.key]);
        }
        let Some(free) = self.shape.capacity().checked_sub(load) else {
            return Err(Error::damaged("a page holds more than it can", self.shape.start));
        };
        let page = self.take()?;
        let mut open = Open { page, at: self.shape.at(page), header: PageHeader::zeroed() };
        let mut offset = self.shape.bytes() - (load - count * SLOT_PAIR);
        let header = &mut open.header;
        // A leaf's free space is shared out as if the coming cells were like the present ones.
        header.slots = (count + if leaf { free * count / load.max(1) } else { 1 }) as u16;
        (header.birth, header.leaf) = (self.stamp(), leaf.into());
        header.status = Status {
            sum: 0,
            count: count as u16,
            heap: (offset / UNIT) as u16,
            load: (load / UNIT) as u16,
            side: 0,
        };
        if let Some([first, last]) = outer.filter(|_| !L::FIXED) {
            // With a byte less, a leaf can take more keys beyond its present ones.
            let len = self.pages().common(first, last)?.0.saturating_sub(leaf.into()).min(PREFIX);
            header.prefix_len = self.pages().part(first, 0, &mut header.prefix[..len])?.len() as u8;
        }

        let mut cells = Output::new(Some(open.at + offset as u64), false);
        let (mut directory, mut keys) =
            (Output::new(Some(open.directory().at), true), None::<[Extent; 2]>);
        for place in places {
            let Some(item) = item(self.pages(), place)? else { continue };
            let head = if L::FIXED {
                0
            } else {
                head_of(self.pages().part(item.key, open.prefix().len(), &mut [0; 4])?)
            };
            self.push_word(&mut directory, item.slot::<L>(head, offset))?;
            self.push_cell(&mut cells, &item)?;
            let key = Extent { at: open.at + (offset + CELL_HEADER) as u64, len: item.key.len() };
            keys = Some([keys.map_or(key, |[first, _]| first), key]);
            offset += cell_size(item.weight());
        }
        self.flush(&mut cells)?;
        Ok(Unsealed {
            open,
            directory: self.flush(&mut directory)?,
            keys: keys.unwrap_or_default(),
        })
    }

    pub fn seal(
        &mut self,
        Unsealed { mut open, directory, .. }: Unsealed,
        bounds: [u32; 2],
    ) -> Result<u32, P::Error> {
        open.header.bounds = bounds;
        open.header.status.sum = open.sum(directory);
        self.journal.stage(open.at, bytes_of(&open.header)).map(|()| open.page)
    }

    /// Puts `cells` in one leaf, or in two. At an `edge` of the tree, the new cell gets its own.
    pub fn slotted_leaves(
        &mut self,
        cells: &Cells<'_>,
        bounds: [u32; 2],
        edge: Option<Side>,
    ) -> Result<Built, P::Error> {
        let (len, get) = (cells.len(), |pages: Pages<'_, P, L>, place| cells.get(pages, place));
        for open in cells.leaves {
            let heap = usize::from(open.header.status.heap) * UNIT;
            (heap..self.shape.bytes())
                .step_by(64)
                .for_each(|line| self.journal.backend.prefetch(open.at + line as u64));
        }
        let mut total = 0;
        for place in 0..len {
            let Some(item) = get(self.pages(), place)? else { continue };
            // Heads and separators are made from keys, so a damaged one would hide others.
            if let Piece::Stored(key) = item.key {
                self.pages().verify_key(&Cell { header: item.header, key })?;
            }
            total += item.weight();
        }
        let split = match edge {
            _ if total <= self.shape.capacity() => {
                let leaf = self.fill(true, 0..len, get)?;
                return Ok(Built { first: self.seal(leaf, bounds)?, second: None });
            }
            Some(Side::Left) => 1,
            Some(Side::Right) => len - 1,
            None => {
                // The cell across the middle goes to the side that has more of it.
                let (mut split, mut left) = (0, 0);
                while split < len
                    && let weight = get(self.pages(), split)?.map_or(0, |item| item.weight())
                    && 2 * left + weight < total
                {
                    (split, left) = (split + 1, left + weight);
                }
                split
            }
        };
        let (left, right) = (self.fill(true, 0..split, get)?, self.fill(true, split..len, get)?);
        let mut key = right.keys[0];
        if !L::FIXED {
            // The shortest start of that key which is above the one before it.
            key.len = key
                .len
                .min(self.pages().common(Piece::Stored(left.keys[1]), Piece::Stored(key))?.0 + 1);
        }
        let sum = self.pages().bound(key)?;
        let (first, second) =
            (self.seal(left, [bounds[0], sum])?, self.seal(right, [sum, bounds[1]])?);
        Ok(Built { first, second: Some((Separator { key, sum }, second)) })
    }

    /// Stages a put in the free space of a leaf, if that has room and `head` is one. `replaced` is
    /// the weight of the cell at `at`, if it is to go.
    pub fn stage_put(
        &mut self,
        open: &Open,
        at: usize,
        replaced: Option<usize>,
        head: u32,
        item: &Item<'_>,
    ) -> Found<Edit, P> {
        let (old, mut new) = (open.header.status, *open);
        let offset = (usize::from(old.heap) * UNIT).saturating_sub(cell_size(item.weight()));
        if offset < open.offset(2, 0)
            || open.count() + usize::from(replaced.is_none()) > open.header.slots.into()
        {
            return Ok(None);
        }
        let mut cell = Output::new(Some(open.at + offset as u64), false);
        self.push_cell(&mut cell, item)?;
        self.flush(&mut cell)?;

        let load = (open.load() + item.weight()).saturating_sub(replaced.unwrap_or(0));
        new.header.status = Status {
            sum: 0,
            count: 0,
            heap: (offset / UNIT) as u16,
            load: (load / UNIT) as u16,
            side: old.side ^ 1,
        };
        let mut directory = Output::new(Some(new.directory().at), true);
        for index in 0..=open.count() {
            if index == at {
                self.push_word(&mut directory, item.slot::<L>(head, offset))?;
                new.header.status.count += 1;
            }
            let stays = index < open.count() && (index != at || replaced.is_none());
            if stays
                && let slot = self.pages().slot(open, index)?
                && slot.key_len & DEAD == 0
            {
                self.push_word(&mut directory, cast(slot))?;
                new.header.status.count += 1;
            }
        }
        new.header.status.sum = new.sum(self.flush(&mut directory)?);
        Ok(Some(Edit::Flip { leaf: open.page, status: new.header.status }))
    }

    /// The edit that removes the cell at `at`, which has this weight. It stages nothing.
    pub fn strike(&mut self, open: &Open, at: usize, weight: usize) -> Result<Edit, P::Error> {
        let (mut new, mut directory) = (*open, Output::new(None, true));
        let dead = Slot {
            key_len: self.pages().slot(open, at)?.key_len | DEAD,
            ..self.pages().slot(open, at)?
        };
        let Extent { at: start, len } = open.directory();
        let (before, behind) = (size_of::<Slot>() * at, size_of::<Slot>() * (at + 1));
        self.push(&mut directory, Piece::Stored(Extent { at: start, len: before }))?;
        self.push_word(&mut directory, cast(dead))?;
        self.push(
            &mut directory,
            Piece::Stored(Extent { at: start + behind as u64, len: len - behind }),
        )?;
        new.header.status.load = (open.load().saturating_sub(weight) / UNIT) as u16;
        new.header.status.sum = new.sum(self.flush(&mut directory)?);
        let slot = (open.offset(open.header.status.side, at) / UNIT) as u16;
        Ok(Edit::Strike { leaf: open.page, status: new.header.status, slot, key_len: dead.key_len })
    }

    /// Writes a value to overflow pages. Returns the link to the first, and its checksum.
    pub fn overflow(&mut self, value: &[u8]) -> Result<(u64, u64), P::Error> {
        let parts = value.chunks(self.shape.overflow_bytes());
        let (mut page, mut left, mut sum) = (self.take()?, parts.len() as u32, 0);
        let first = link_to(page, left);
        for part in parts {
            let at = self.shape.at(page);
            (page, left, sum) =
                (if left > 1 { self.take()? } else { NIL }, left - 1, digest(sum, part));
            self.journal.stage(at, &link_to(page, left).to_le_bytes())?;
            self.journal.stage(at + size_of::<u64>() as u64, part)?;
        }
        Ok((first, sum))
    }
}
