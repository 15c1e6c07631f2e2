//! Single updates: look ahead, refuse what cannot be done, and choose the state that accepts.

use super::once::Ticket;
use super::pool::Pool;
use crate::binary::cell::array::{CellLayout, field};
use crate::binary::cell::link::NIL;
use crate::binary::check::check_chain;
use crate::binary::entry::cells_for;
use crate::binary::machine::edit::{Edit, FRESH};
use crate::binary::machine::planner::First;
use crate::entry::Sizes;
use crate::{Layout, Persist, Result};

impl<P: Persist, L: Layout> Pool<P, L> {
    /// The node with `key`, or [`NIL`]. `old` gets its value, if that has a fixed size.
    #[inline]
    pub(super) fn locate(&mut self, key: &L::Key, old: &mut [u8]) -> Result<u32, P::Error> {
        let node = self.engine.locate(key)?;
        if self.engine.root()?.top() == NIL {
            // A key on which comparisons panic must not become the one that all others meet.
            let _ = key.cmp(key);
        }
        if node != NIL {
            let cells = self.engine.cells()?;
            if L::FIXED {
                crate::binary::entry::fixed::read(cells, node, None, Some(old))?
            } else {
                cells.verify_key(node)?
            }
            check_chain(self.engine.cells()?, self.engine.root()?.space(), node)?;
        }
        Ok(node)
    }

    /// Gives the key that was just located at `node` this value.
    #[inline]
    pub(super) fn store(
        &mut self,
        receipt: Option<Edit>,
        node: u32,
        key: &L::Key,
        value: &L::Value,
    ) -> Result<(), P::Error> {
        let (cells, mut space) = (self.engine.cells()?, self.engine.root()?.space());
        let first = match L::inline(key, value) {
            Some(entry) if node == NIL => {
                space.admit(cells.geometry.count, 1, 0)?;
                let (cell, fresh) = space.take(cells)?;
                let (slot, node) =
                    (self.engine.machine.path.end(), cell | if fresh { FRESH } else { 0 });
                Edit::Insert { slot, node, rest: space.free, len: space.used, entry }
            }
            Some(mut entry) => {
                // The stored key stays, as in a `BTreeMap`.
                let key = &mut entry[..L::KEY_BYTES];
                cells.reader.load_into(cells.geometry.at(node, field::ENTRY), key)?;
                Edit::Overwrite { node, entry }
            }
            None => {
                let spare = if node == NIL { L::SPARE } else { 0 };
                space.admit(
                    cells.geometry.count,
                    {
                        L::check_limits(key, Some(value))?;
                        cells_for::<L>(key, Some(value))
                    },
                    spare,
                )?;
                let mut stager = self.engine.stager(&mut space);
                Edit::Claim { item: stager.item(key, Some(value))?, space }
            }
        };
        self.engine.accept(receipt, First::State(first))
    }

    /// Removes the key that was just located at `node`, if it is there.
    #[inline]
    pub(super) fn delete(&mut self, receipt: Option<Edit>, node: u32) -> Result<(), P::Error> {
        match (node, receipt) {
            (NIL, None) => Ok(()),
            (NIL, Some(receipt)) => self.engine.accept(None, First::State(receipt)),
            _ => self.engine.accept(receipt, First::Remove(node)),
        }
    }

    /// Puts `value`, or removes the key, and says whether there was an `old` value.
    #[inline]
    pub(super) fn set(
        &mut self,
        ticket: Option<Ticket>,
        key: &L::Key,
        value: Option<&L::Value>,
        old: &mut [u8],
    ) -> Result<bool, P::Error> {
        let node = self.locate(key, old)?;
        let receipt = self.issue(ticket, (node != NIL).then_some(old))?;
        match value {
            Some(value) => self.store(receipt, node, key, value)?,
            None => self.delete(receipt, node)?,
        }
        Ok(node != NIL)
    }
}
