//! Taking out an entry that fails its checksum.

use super::cell::{CellLayout, Cells, Field, NIL, field, follow};
use super::entry::{cells_for, stage_key};
use super::machine::{Chain, Edit, First, Progress, TreeMachine};
use crate::Layout;
use crate::engine::Logger;
use crate::entry::Sizes;
use crate::medium::{Fault, Outcome};

impl<L: Layout> Cells<'_, L> {
    /// Whether `node` holds a damaged entry. A zeroed cell or a freed one is none: unlinking that would
    /// hide a subtree for good, or free it twice.
    fn is_damaged_entry(&self, node: u32) -> Outcome<bool> {
        let link = follow(self.load(node, field::SUM)?, self.array.count + 1);
        let freed = L::CHAIN == field::SUM && link.is_some_and(|next| next != NIL);
        match self.verify(node) {
            Err(Fault::Damaged) => Ok(!freed && self.mark(node)? != 0),
            verified => verified.map(|()| false),
        }
    }
}

impl<L: Layout> TreeMachine<L> {
    pub fn take_out_damaged(&mut self, logger: &mut Logger<'_>, key: &L::Key) -> Outcome<bool> {
        let (cells, space) = (self.cells(&logger.medium), self.root.space());
        self.path.len = 0;
        let node = match cells.trace(key, &mut self.path) {
            Err(Fault::Damaged) => return self.restore_key(logger, L::key_as_bytes(key)),
            node => node?,
        };
        if node == NIL || node > space.high || !cells.is_damaged_entry(node)? {
            return Ok(false);
        }
        // The search has vouched for the links within the key, and nothing for those behind it.
        let span = if L::FIXED { 1 } else { cells_for(L::raw(key, None)[0].len(), 0) };
        let tail = (1..span).try_fold(node, |cell, _| cells.chained(cell))?;
        let Some(used) = space.used.checked_sub(span).filter(|_| tail <= space.high) else {
            return Ok(false);
        };
        let chain = Chain { head: node, tail, rest: space.free, used };
        let len = self.root[Field::Len].wrapping_sub(1);
        self.progress = Progress::Located(node);
        self.accept(logger, &None, First::State(Edit::RemoveChain { chain, len })).map(|()| true)
    }

    /// Looks along the last search for an entry whose checksum shows that it had `key`, and writes
    /// that back. A crash in that leaves it whole, or damaged as before.
    fn restore_key(&mut self, logger: &mut Logger<'_>, key: &[u8]) -> Outcome<bool> {
        for node in self.path.slots[..self.path.len].iter().map(|slot| slot.node()) {
            let cells = self.cells(&logger.medium);
            if cells.is_damaged_entry(node)?
                && cells.verify_key(node).is_err()
                && cells.load::<u32>(node, field::SUM)? == cells.sum_with(node, key)?
            {
                stage_key(logger, self.array, node, key)?;
                return self.cells(&logger.medium).verify_key(node).map(|()| true);
            }
        }
        Ok(false)
    }
}
