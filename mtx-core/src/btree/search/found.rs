//! An entry that a search or a scan has found.

use crate::btree::page::{Cell, Extent, Open, Pages, Slot};
use crate::entry::{BAD_ENTRY, Inline, Sizes};
use crate::index::{Done, Found, Handle};
use crate::{Error, Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES, Persist, Result};

/// A small entry, verified, or a cell whose key is.
pub struct Hit<'a, P, L> {
    pages: Pages<'a, P, L>,
    small: Inline,
    cell: Cell,
}

impl<'a, P: Persist, L: Layout> Hit<'a, P, L> {
    #[inline(always)]
    pub fn small(pages: Pages<'a, P, L>, small: Inline) -> Self {
        Self { pages, small, cell: Cell::default() }
    }

    #[inline(always)]
    pub fn slotted(pages: Pages<'a, P, L>, open: &Open, slot: Slot) -> Result<Self, P::Error> {
        let cell = pages.cell_in(open, slot)?;
        pages.verify_key(&cell)?;
        // Only a forged checksum gets past the first test.
        match if L::FIXED {
            cell.value_len() == pages.shape.layout.value_bytes()
        } else {
            cell.key.len <= MAX_KEY_BYTES && cell.value_len() <= MAX_VALUE_BYTES
        } {
            true => Ok(Self { pages, small: Inline::default(), cell }),
            false => Err(Error::damaged(BAD_ENTRY, cell.key.at)),
        }
    }
}

impl<'a, P: Persist, L: Layout> Handle<'a, P> for Hit<'a, P, L> {
    #[inline(always)]
    fn lengths(&self) -> [usize; 2] {
        [self.cell.key.len, self.cell.value_len()]
    }

    #[inline(always)]
    fn read(&self, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Done<P> {
        if L::SMALL {
            self.pages.shape.layout.split(&self.small, key, value);
            return Ok(());
        }
        key.map_or(Ok(()), |key| self.pages.read(self.cell.key.at, key))?;
        if value.is_some() { self.pages.read_value(&self.cell, value) } else { Ok(()) }
    }

    #[inline(always)]
    fn lend_value(&self) -> Found<&'a [u8], P> {
        let Extent { at, len } = self.cell.payload(self.pages.shape);
        let in_place = !self.pages.shape.overflows(self.cell.key.len, self.cell.value_len());
        let lent = self.pages.medium.lend(at, len).filter(|_| in_place);
        lent.map(|value| self.pages.read_value(&self.cell, None).map(|()| value)).transpose()
    }
}
