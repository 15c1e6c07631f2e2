//! Writing entries into free cells, before a record names them.

use super::cell::{CellLayout, Cells, Item, Space, Stage, link_to};
use super::entry::{cells_for, stage_bytes, stage_fixed};
use super::machine::TreeMachine;
use super::search::Path;
use crate::engine::Journal;
use crate::entry::Sizes;
use crate::index::{Done, Update};
use crate::{Error, Layout, Persist, Result};

/// Writes entries into free cells. They stay free until a state records the new `space`.
pub struct Stager<'a, P: Persist, L> {
    pub journal: &'a mut Journal<P>,
    pub tree: &'a mut TreeMachine<L>,
    pub space: Space,
}

impl<P: Persist, L: Layout> Stage<P::Error> for Stager<'_, P, L> {
    #[inline]
    fn take(&mut self) -> Result<u32, P::Error> {
        let (cell, fresh) = self.tree.cells(&self.journal.backend).take(&mut self.space)?;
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
    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Done<P> {
        self.journal.stage(self.tree.array.at(cell, field), data)
    }
}

impl<P: Persist, L: Layout> Stager<'_, P, L> {
    #[inline]
    pub fn cells(&self) -> Cells<'_, P, L> {
        self.tree.cells(&self.journal.backend)
    }

    /// Stages an entry if there is room for it and `spare` cells. Returns its first cell, and the
    /// checksum for that cell's `SUM` field.
    pub fn entry(
        &mut self,
        (key, value): Update<'_, L>,
        spare: u32,
    ) -> Result<(u32, u32), P::Error> {
        let raw = L::raw(key, value);
        let needed = if L::FIXED { 1 } else { cells_for(raw[0].len(), raw[1].len()) };
        self.space.admit(self.tree.array.count, needed, spare)?;
        if L::FIXED {
            stage_fixed::<_, L>(self, key, value)
        } else {
            stage_bytes(self, raw[0], raw[1])
        }
    }

    /// Stages a put or a remove, and returns its first cell.
    ///
    /// The checksum's own field may be the free list's link, so it waits in the mark.
    pub fn item(&mut self, update: Update<'_, L>, spare: u32) -> Result<u32, P::Error> {
        let (item, sum) = self.entry(update, spare)?;
        let fields = Item { removes: update.1.is_none().into(), pad: 0, sum };
        self.write(item, 0, bytemuck::bytes_of(&fields)).map(|()| item)
    }
}

/// Whether `cell` starts an entry, and a search for its key ends there.
#[inline(never)]
fn is_in_tree<P: Persist, L: Layout>(cells: Cells<'_, P, L>, cell: u32) -> Result<bool, P::Error> {
    let search = |()| cells.trace_stored(cell, &mut Path::new(), &|_, links| links);
    match cells.verify_key(cell).and_then(search).map(|node| node == cell) {
        Err(Error::Damaged(_)) => Ok(false),
        result => result,
    }
}
