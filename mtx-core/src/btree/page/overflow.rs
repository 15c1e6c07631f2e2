//! Values that are too long for a leaf. Each of their pages starts with a link to the next.

use super::extent::{Extent, Piece, digest};
use super::link::{BAD_LINK, follow};
use super::shape::{Pages, Shape};
use super::slotted::Cell;
use crate::entry::Sizes;
use crate::index::{Done, Found};
use crate::{Error, Layout, Persist, Result};

const LINK: usize = size_of::<u64>();

impl<L: Layout> Shape<L> {
    /// How much of a value one overflow page holds.
    pub fn overflow_bytes(self) -> usize {
        self.bytes() - LINK
    }

    #[inline]
    pub fn overflow_pages(self, key: usize, value: usize) -> u32 {
        match !L::SMALL && self.overflows(key, value) {
            true => value.div_ceil(self.overflow_bytes()) as u32,
            false => 0,
        }
    }
}

/// A place in a chain of overflow pages. A link's check covers how many pages are left.
pub struct Chain {
    link: u64,
    pages: u32,
    bytes: usize,
}

impl Chain {
    /// The chain of a verified cell. It is empty if the value is in the cell.
    pub fn of<L: Layout>(cell: &Cell, shape: Shape<L>) -> Self {
        let pages = shape.overflow_pages(cell.key.len, cell.value_len());
        Self { link: cell.payload(shape).at, pages, bytes: cell.value_len() }
    }

    /// The next page, and its part of the value.
    pub fn next<P: Persist, L: Layout>(
        &mut self,
        pages: Pages<'_, P, L>,
    ) -> Found<(u32, Extent), P> {
        if self.pages == 0 {
            return Ok(None);
        }
        let page = follow(pages.load(self.link)?, self.pages)
            .ok_or(Error::damaged(BAD_LINK, self.link))?;
        let (link, len) = (pages.shape.at(page), self.bytes.min(pages.shape.overflow_bytes()));
        *self = Self { link, pages: self.pages - 1, bytes: self.bytes - len };
        Ok(Some((page, Extent { at: link + LINK as u64, len })))
    }
}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// Verifies the value of a verified cell, and reads it if there is a buffer, of its length.
    #[inline]
    pub fn read_value(self, cell: &Cell, buffer: Option<&mut [u8]>) -> Done<P> {
        let sum = match self.shape.overflows(cell.key.len, cell.value_len()) {
            true => self.read_overflow(cell, buffer)?,
            false => self.read_part(0, cell.payload(self.shape), buffer)?,
        };
        match sum as u32 == cell.header.value_sum {
            true => Ok(()),
            false => Err(Error::damaged("a value fails its checksum", cell.key.at)),
        }
    }

    /// Whether a verified cell has this value, which is as long.
    pub fn has_value(self, cell: &Cell, mut value: &[u8]) -> Result<bool, P::Error> {
        let mut chain = Chain::of(cell, self.shape);
        let mut whole = (chain.pages == 0).then(|| cell.payload(self.shape));
        while let Some(part) = chain.next(self)?.map(|next| next.1).or(whole.take()) {
            let ours = value.split_off(..part.len).unwrap_or_default();
            if self.common(Piece::Given(ours), Piece::Stored(part))?.1.is_ne() {
                return Ok(false);
            }
        }
        self.read_value(cell, None).map(|()| true)
    }

    #[inline]
    fn read_part(
        self,
        seed: u64,
        part: Extent,
        buffer: Option<&mut [u8]>,
    ) -> Result<u64, P::Error> {
        let Some(buffer) = buffer else { return self.digest(seed, Piece::Stored(part)) };
        self.read(part.at, buffer)?;
        // Loading from the buffer would wait for the stores to it.
        Ok(digest(seed, self.medium.lend(part.at, part.len).unwrap_or(buffer)))
    }

    #[inline(never)]
    fn read_overflow(self, cell: &Cell, mut buffer: Option<&mut [u8]>) -> Result<u64, P::Error> {
        let (mut chain, mut sum) = (Chain::of(cell, self.shape), 0);
        while let Some((_, part)) = chain.next(self)? {
            let place = buffer.as_mut().and_then(|rest| rest.split_off_mut(..part.len));
            sum = self.read_part(sum, part, place)?;
        }
        Ok(sum)
    }
}
