//! Writing entries into free cells, before a record names them.

use super::cell::array::{CellLayout, Cells, Geometry};
use super::cell::link::link_to;
use super::cell::space::{Item, Space, Stage};
use super::entry::stage_entry;
use super::search::descent::trace_stored;
use super::search::path::Path;
use crate::engine::{Journal, Reader};
use crate::entry::Sizes;
use crate::{Error, Layout, Persist, Result};

/// Writes entries into free cells. They stay free until a state records the new `space`.
pub struct Stager<'a, P: Persist, L: Layout> {
    pub journal: &'a mut Journal<P>,
    pub geometry: Geometry<L>,
    pub top: u32,
    pub space: &'a mut Space,
}

impl<P: Persist, L: Layout> Stage<P::Error> for Stager<'_, P, L> {
    #[inline]
    fn take(&mut self) -> Result<u32, P::Error> {
        let mut space = *self.space;
        let (cell, fresh) = space.take(self.cells())?;
        *self.space = space;
        // A fixed-size entry has its checksum where a free cell has its link. A string has not.
        if !fresh && !L::FIXED && is_in_tree(self.cells(), cell)? {
            return Err(self.cells().damaged("the free list leads to an entry", cell));
        }
        if fresh {
            self.write(cell, L::CHAIN, &link_to(cell + 1).to_le_bytes())?;
        }
        Ok(cell)
    }

    #[inline]
    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Result<(), P::Error> {
        self.journal.stage(self.geometry.at(cell, field), data)
    }
}

impl<P: Persist, L: Layout> Stager<'_, P, L> {
    #[inline]
    pub fn cells(&self) -> Cells<'_, P, L> {
        Cells { reader: Reader(&self.journal.backend), geometry: self.geometry, top: self.top }
    }

    /// Stages a put, or a remove if there is no value, and returns its first cell.
    ///
    /// The checksum's own field may be the free list's link, so it waits in the mark.
    pub fn item(&mut self, key: &L::Key, value: Option<&L::Value>) -> Result<u32, P::Error> {
        let (item, sum) = stage_entry::<_, L>(self, key, value)?;
        self.write(
            item,
            0,
            bytemuck::bytes_of(&Item { removes: value.is_none().into(), pad: 0, sum }),
        )?;
        Ok(item)
    }
}

/// Whether `cell` starts an entry, and a search for its key ends there.
#[inline(never)]
fn is_in_tree<P: Persist, L: Layout>(cells: Cells<'_, P, L>, cell: u32) -> Result<bool, P::Error> {
    let search = |()| trace_stored(cells, cell, &mut Path::new(), &|_, links| links);
    match cells.verify_key(cell).and_then(search).map(|node| node == cell) {
        Err(Error::Damaged(_)) => Ok(false),
        result => result,
    }
}
