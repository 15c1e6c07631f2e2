//! The allocator: one list of free cells, which ends by naming the first cell never used.
//!
//! An entry of many cells is a chain, linked through the same field as the list. Taking the first
//! n free cells therefore writes no link, and giving a chain back writes one, so either is part of
//! a single state. Any free cell serves any entry: there is no fragmentation.

use bytemuck::{Pod, Zeroable};

use crate::binary::cell::array::{Cells, NIL, Side, Slot, field, link_to};
use crate::binary::cell::root::Field;
use crate::binary::draft::Draft;
use crate::binary::draft::overlay::Overlay;
use crate::binary::machine::TreeEngine;
use crate::binary::search::path::Path;
use crate::{Error, Layout, Persist, Result};

/// The allocator's state.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Space {
    /// The first free cell. It is `high + 1` when the list is empty.
    pub free: u32,
    pub high: u32,
    pub used: u32,
}

impl Space {
    pub const UNUSED: Self = Self { free: 1, high: 0, used: 0 };

    #[inline]
    pub fn apply(self, draft: &mut Draft) {
        draft.field(Field::Free, link_to(self.free));
        draft.field(Field::High, self.high);
        draft.field(Field::Used, self.used);
    }

    /// Refuses unless `needed` cells are free with `spare` to spare.
    #[inline]
    pub fn admit<E>(self, count: u32, needed: u32, spare: u32) -> Result<(), E> {
        if needed + spare > count {
            return Err(Error::NeverFits);
        }
        if needed + spare > count - self.used { Err(Error::Full) } else { Ok(()) }
    }

    /// Takes the first free cell, in this copy of the state only. Says too if it is a new one.
    #[inline]
    pub fn take<P: Persist, L: Layout>(
        &mut self,
        cells: Cells<'_, P, L>,
    ) -> Result<(u32, bool), P::Error> {
        let cell = self.free;
        let fresh = cell > self.high;
        // The list holds exactly the cells up to `high` that are not used.
        if fresh != (self.used == self.high) || cell > self.high + 1 {
            return Err(cells.damaged("the free list has the wrong length", cell));
        }
        let free = if fresh { cell + 1 } else { self.after(cells, cell)? };
        *self = Self { free, high: self.high + u32::from(fresh), used: self.used + 1 };
        Ok((cell, fresh))
    }

    /// What follows `cell` in the list, which ends exactly with the last cell that is not used.
    #[inline]
    fn after<P: Persist, L: Layout>(
        self,
        cells: Cells<'_, P, L>,
        cell: u32,
    ) -> Result<u32, P::Error> {
        let next = cells.chained(cell)?;
        if next == cell
            || next > self.high + 1
            || (next > self.high) != (self.used + 1 == self.high)
        {
            return Err(cells.damaged("the free list has the wrong length", cell));
        }
        // A fixed-size entry has its checksum where a free cell has its link. A string has not.
        if L::CHAIN != field::SUM && is_in_tree(cells, cell)? {
            return Err(cells.damaged("the free list leads to an entry", cell));
        }
        Ok(next)
    }
}

/// Whether `cell` starts an entry, and a search for its key ends there.
#[inline(never)]
fn is_in_tree<P: Persist, L: Layout>(cells: Cells<'_, P, L>, cell: u32) -> Result<bool, P::Error> {
    let search = || {
        L::verify_key(cells, cell)?;
        let (mut node, mut path) = (cells.top, Path::new());
        while node != NIL && node != cell {
            let side = Side::right_if(L::compare_stored(cells, cell, node)?.is_gt());
            node = path.enter(cells, Slot::new(node, side))?;
        }
        Ok(node == cell)
    };
    match search() {
        Err(Error::Damaged(_)) => Ok(false),
        result => result,
    }
}

/// An entry's cells on their way to the free list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Chain {
    pub head: u32,
    pub tail: u32,
    /// The free list as it was.
    pub rest: u32,
    /// The count of used cells without these.
    pub used: u32,
}

impl Chain {
    #[inline]
    pub fn of(overlay: &Overlay<'_>, head: u32) -> Self {
        let ((tail, span), space) = (overlay.nodes.extent(head), overlay.draft.root.space());
        if head == NIL || head.max(tail) > space.high || span > space.used {
            overlay.fault("an entry reaches into free space", head);
        }
        Self { head, tail, rest: space.free, used: space.used.wrapping_sub(span) }
    }

    /// Writes nothing in the cells but the tail's link, so the next operation can stage in them.
    #[inline]
    pub fn release(self, draft: &mut Draft) {
        draft.chain(self.tail, self.rest);
        draft.field(Field::Free, link_to(self.head));
        draft.field(Field::Used, self.used);
    }
}

/// The last cell of the entry in `node`, and how many it has.
#[inline]
pub fn extent<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    node: u32,
) -> Result<(u32, u32), P::Error> {
    let span = L::span(cells, node)?;
    Ok(((1..span).try_fold(node, |cell, _| cells.chained(cell))?, span))
}

/// Writes entries into free cells. They stay free until a state records the new `space`.
pub struct Stager<'a, P: Persist, L: Layout> {
    pub engine: &'a mut TreeEngine<P, L>,
    pub space: &'a mut Space,
}

/// What a layout needs of a [`Stager`].
pub trait Stage<E> {
    /// The next free cell, linked to the one after it. The caller has checked that there is one.
    fn take(&mut self) -> Result<u32, E>;

    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Result<(), E>;
}

impl<P: Persist, L: Layout> Stage<P::Error> for Stager<'_, P, L> {
    #[inline]
    fn take(&mut self) -> Result<u32, P::Error> {
        let (cell, fresh) = self.space.take(self.engine.cells()?)?;
        if fresh {
            self.write(cell, L::CHAIN, &link_to(cell + 1).to_le_bytes())?;
        }
        Ok(cell)
    }

    #[inline]
    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Result<(), P::Error> {
        self.engine.journal.stage(self.engine.machine.geometry.at(cell, field), data)
    }
}

impl<P: Persist, L: Layout> Stager<'_, P, L> {
    /// Stages a put, or a remove if there is no value, and returns its first cell.
    ///
    /// The checksum's own field may be the free list's link, so it waits in the mark.
    pub fn item(&mut self, key: &L::Key, value: Option<&L::Value>) -> Result<u32, P::Error> {
        let (item, sum) = L::stage(self, key, value)?;
        self.write(
            item,
            0,
            bytemuck::bytes_of(&Item { removes: value.is_none().into(), _pad: 0, sum }),
        )?;
        Ok(item)
    }
}

/// What a staged item keeps in place of its children and mark.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Item {
    pub removes: u32,
    _pad: u32,
    pub sum: u32,
}
