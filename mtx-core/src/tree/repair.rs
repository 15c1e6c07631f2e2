//! What a balancing scheme works with: the way up the tree, and the two rotations.

use bytemuck::{Pod, Zeroable};

use super::cells::{Cells, Edit, Edited, NIL, Sink, Slot};
use super::path::Path;
use super::search::retrace;
use crate::{Layout, Persist, Result};

pub struct Repair<'a, P, L> {
    pub cells: Cells<'a, P, L>,
    pub path: &'a mut Path,
}

impl<P: Persist, L: Layout> Repair<'_, P, L> {
    /// The slot that holds `node`. The path then ends one slot below it.
    #[inline(always)]
    pub fn above(&mut self, node: u32) -> Result<Slot, P::Error> {
        match self.path.slots[..self.path.len].iter().rposition(|slot| slot.node() == node) {
            Some(depth) => {
                self.path.len = depth + 1;
                Ok(self.path.end_of(depth))
            }
            None => self.find_again(node),
        }
    }

    /// The path was lost in a crash, or cut by a rotation. The node's key leads back to it.
    #[cold]
    #[inline(never)]
    fn find_again(&mut self, node: u32) -> Result<Slot, P::Error> {
        if node == NIL || retrace(self.cells, node, self.path)? != node {
            return Err(self.cells.damaged("a node is not where its key belongs", node));
        }
        let slot = self.path.end();
        self.path.enter(self.cells, Slot::new(node, slot.side()))?;
        Ok(slot)
    }

    /// The slot that holds `node`, whose subtree is about to turn. The path then ends there.
    #[inline(always)]
    fn anchor(&mut self, node: u32) -> Result<Slot, P::Error> {
        let anchor = self.above(node)?;
        self.path.len -= 1;
        Ok(anchor)
    }

    /// The rotation that lifts the child in `top`.
    #[inline(always)]
    pub fn single(&mut self, top: Slot) -> Result<Single, P::Error> {
        let pivot = self.cells.occupant(top)?;
        let inner = self.cells.child(Slot::new(pivot, !top.side()))?;
        Ok(Single { anchor: self.anchor(top.node())?, top, pivot, inner })
    }

    /// The rotation that lifts the inner child of the child in `top`.
    #[inline(always)]
    pub fn double(&mut self, top: Slot) -> Result<Double, P::Error> {
        let middle = self.cells.occupant(top)?;
        let pivot = self.cells.occupant(Slot::new(middle, !top.side()))?;
        let near = Slot::new(pivot, top.side());
        let inner = [self.cells.child(near)?, self.cells.child(near.other())?];
        Ok(Double { anchor: self.anchor(top.node())?, top, middle, pivot, inner })
    }
}

/// ```text
///       anchor            anchor
///         |                 |
///        top              pivot
///        / \      =>       / \
///    pivot  c             a   top
///     / \                     / \
///    a  inner             inner  c
/// ```
/// `top` names the node and the side of the pivot. The subtrees come last, because at the bottom of
/// the tree they are empty and then take no room in the record.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Single {
    pub anchor: Slot,
    pub top: Slot,
    pub pivot: u32,
    pub inner: u32,
}

impl Single {
    /// Turns the links, and sets the marks of top and pivot.
    #[inline(always)]
    pub fn apply<S: Sink, L: Layout>(
        self,
        edit: &mut Edit<'_, S, L>,
        marks: [u32; 2],
    ) -> Edited<S> {
        let Self { anchor, top, pivot, inner } = self;
        edit.child(top, inner)?;
        edit.mark(top.node(), marks[0])?;
        edit.child(Slot::new(pivot, !top.side()), top.node())?;
        edit.mark(pivot, marks[1])?;
        edit.child(anchor, pivot)
    }
}

/// ```text
///        anchor                  anchor
///          |                       |
///         top                    pivot
///         / \                   /     \
///    middle  c       =>    middle     top
///     / \                   / \       / \
///    a  pivot              a   0     1   c
///        / \
///       0   1   (inner)
/// ```
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Double {
    pub anchor: Slot,
    pub top: Slot,
    pub middle: u32,
    pub pivot: u32,
    pub inner: [u32; 2],
}

impl Double {
    /// Turns the links, and sets the marks of top, middle and pivot.
    #[inline(always)]
    pub fn apply<S: Sink, L: Layout>(
        self,
        edit: &mut Edit<'_, S, L>,
        marks: [u32; 3],
    ) -> Edited<S> {
        let Self { anchor, top, middle, pivot, inner } = self;
        edit.child(top, inner[1])?;
        edit.mark(top.node(), marks[0])?;
        edit.child(Slot::new(middle, !top.side()), inner[0])?;
        edit.mark(middle, marks[1])?;
        edit.child(Slot::new(pivot, top.side()), middle)?;
        edit.child(Slot::new(pivot, !top.side()), top.node())?;
        edit.mark(pivot, marks[2])?;
        edit.child(anchor, pivot)
    }
}
