//! Writing entries into free cells, before a record names them.

use super::cell::{CellLayout, Cells, Item, Space, Stage, link_to};
use super::entry::{cells_for, stage_bytes, stage_fixed};
use super::machine::TreeMachine;
use super::search::Path;
use crate::Layout;
use crate::engine::Logger;
use crate::entry::Sizes;
use crate::index::Update;
use crate::medium::{Done, Fault, Outcome};

/// Writes entries into free cells. They stay free until a state records the new `space`.
pub struct Stager<'a, 'm, L> {
    pub logger: &'a mut Logger<'m>,
    pub tree: &'a mut TreeMachine<L>,
    pub space: Space,
}

impl<L: Layout> Stage for Stager<'_, '_, L> {
    #[inline]
    fn take(&mut self) -> Outcome<u32> {
        let (cell, fresh) = self.tree.cells(&self.logger.medium).take(&mut self.space)?;
        // A fixed-size entry has its checksum where a free cell has its link. A string has not.
        if !fresh && !L::FIXED && is_in_tree(&self.cells(), cell)? {
            return Err(self.cells().damaged("the free list leads to an entry", cell));
        }
        if fresh {
            self.write(cell, L::CHAIN, &link_to(cell + 1).to_le_bytes())?;
        }
        Ok(cell)
    }

    #[inline]
    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Done {
        self.logger.stage(self.tree.array.at(cell, field), data)
    }
}

impl<L: Layout> Stager<'_, '_, L> {
    #[inline]
    pub fn cells(&self) -> Cells<'_, L> {
        self.tree.cells(&self.logger.medium)
    }

    /// Stages an entry if there is room for it and `spare` cells. Returns its first cell, and the
    /// checksum for that cell's `SUM` field.
    pub fn entry(&mut self, (key, value): Update<'_>, spare: u32) -> Outcome<(u32, u32)> {
        let raw = [key, value.unwrap_or_default()];
        let needed = if L::FIXED { 1 } else { cells_for(raw[0].len(), raw[1].len()) };
        self.space.admit(self.tree.array.count, needed, spare)?;
        if L::FIXED {
            stage_fixed(self, self.tree.array.layout, (key, value))
        } else {
            stage_bytes(self, raw[0], raw[1])
        }
    }

    /// Stages a put or a remove, and returns its first cell.
    ///
    /// The checksum's own field may be the free list's link, so it waits in the mark.
    pub fn item(&mut self, update: Update<'_>, spare: u32) -> Outcome<u32> {
        let (item, sum) = self.entry(update, spare)?;
        let fields = Item { removes: update.1.is_none().into(), pad: 0, sum };
        self.write(item, 0, bytemuck::bytes_of(&fields)).map(|()| item)
    }
}

/// Whether `cell` starts an entry, and a search for its key ends there.
#[inline(never)]
fn is_in_tree<L: Layout>(cells: &Cells<'_, L>, cell: u32) -> Outcome<bool> {
    let search = |()| cells.trace_stored(cell, &mut Path::new(), &|_, links| links);
    match cells.verify_key(cell).and_then(search).map(|node| node == cell) {
        Err(Fault::Damaged) => Ok(false),
        result => result,
    }
}
