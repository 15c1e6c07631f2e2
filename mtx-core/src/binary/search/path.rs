//! The slots from the top of the tree down to some place in it. A path is volatile.

use crate::Layout;
use crate::binary::cell::{Cells, NIL, Slot};
use crate::index::Side;
use crate::medium::Outcome;

/// More than any balanced tree of 2^31 nodes needs: a weight-balanced one has at most 75 levels.
/// A walk that goes deeper has met a cycle.
pub const MAX_DEPTH: usize = 80;

pub const TOO_DEEP: &str = "the links form a cycle, or a path is too long";

/// [`Slot::TOP`] is implied before the first slot.
#[derive(Clone)]
pub struct Path {
    pub slots: [Slot; MAX_DEPTH],
    pub len: usize,
}

impl Path {
    pub const fn new() -> Self {
        Self { slots: [Slot::TOP; MAX_DEPTH], len: 0 }
    }

    /// The slot at which a path of `len` slots would end.
    #[inline]
    pub fn end_of(&self, len: usize) -> Slot {
        self.slots.get(len.wrapping_sub(1)).copied().unwrap_or(Slot::TOP)
    }

    #[inline]
    pub fn end(&self) -> Slot {
        self.end_of(self.len)
    }

    /// Says whether there was room.
    #[inline]
    pub fn push(&mut self, slot: Slot) -> bool {
        let Some(place) = self.slots.get_mut(self.len) else { return false };
        (*place, self.len) = (slot, self.len + 1);
        true
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Slot> {
        let slot = self.end();
        self.len = self.len.checked_sub(1)?;
        Some(slot)
    }
}

impl<L: Layout> Cells<'_, L> {
    /// Goes into `slot`, and returns what hangs there.
    #[inline]
    pub fn enter(&self, path: &mut Path, slot: Slot) -> Outcome<u32> {
        if path.push(slot) { self.child(slot) } else { Err(self.damaged(TOO_DEEP, slot.node())) }
    }

    /// From `node`, which hangs at the path's end, goes towards `side` as far as there are nodes.
    /// Returns the last; the path ends at the slot that holds it.
    pub fn slide(&self, path: &mut Path, mut node: u32, side: Side) -> Outcome<u32> {
        while node != NIL {
            match self.enter(path, Slot::new(node, side))? {
                NIL => {
                    path.len -= 1;
                    break;
                }
                child => node = child,
            }
        }
        Ok(node)
    }
}
