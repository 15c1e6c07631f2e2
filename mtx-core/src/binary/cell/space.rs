//! The allocator: one list of free cells, which ends by naming the first cell never used.
//!
//! An entry of many cells is a chain, linked through the same field as the list. Taking the first
//! n free cells therefore writes no link, and giving a chain back writes one, so either is part of
//! a single state. Any free cell serves any entry: there is no fragmentation.

use bytemuck::{Pod, Zeroable};

use super::array::Cells;
use crate::Layout;
use crate::medium::{Done, Fault, Outcome};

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

    /// Refuses unless `needed` cells are free with `spare` to spare.
    #[inline]
    pub fn admit(self, count: u32, needed: u32, spare: u32) -> Done {
        if needed + spare > count {
            return Err(Fault::NeverFits);
        }
        if needed + spare > count - self.used { Err(Fault::Full) } else { Ok(()) }
    }
}

/// Writes into free cells.
pub trait Stage {
    /// The next free cell, linked to the one after it. The caller has checked that there is one.
    fn take(&mut self) -> Outcome<u32>;

    fn write(&mut self, cell: u32, field: u64, data: &[u8]) -> Done;
}

/// What a staged item keeps in place of its children and mark.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Item {
    pub removes: u32,
    pub pad: u32,
    pub sum: u32,
}

impl<L: Layout> Cells<'_, L> {
    /// Takes the first free cell, in this copy of the state only. Says too if it is a new one.
    #[inline]
    pub fn take(&self, space: &mut Space) -> Outcome<(u32, bool)> {
        let cell = space.free;
        let fresh = cell > space.high;
        // The list holds exactly the cells up to `high` that are not used.
        if fresh != (space.used == space.high) || cell > space.high + 1 {
            return Err(self.damaged("the free list has the wrong length", cell));
        }
        let free = if fresh { cell + 1 } else { self.after(*space, cell)? };
        *space = Space { free, high: space.high + u32::from(fresh), used: space.used + 1 };
        Ok((cell, fresh))
    }

    /// What follows `cell` in the list, which ends exactly with the last cell that is not used.
    #[inline]
    fn after(&self, space: Space, cell: u32) -> Outcome<u32> {
        let next = self.chained(cell)?;
        if next == cell
            || next > space.high + 1
            || (next > space.high) != (space.used + 1 == space.high)
        {
            return Err(self.damaged("the free list has the wrong length", cell));
        }
        Ok(next)
    }
}
