//! Walks the nodes of a range in key order, from either end.

use core::ops::Bound;

use super::descent::trace;
use super::path::Path;
use crate::binary::cell::array::Cells;
use crate::binary::cell::link::{NIL, Slot};
use crate::binary::entry::Node;
use crate::index::{Advance, Bounds, Found, Side};
use crate::{Layout, Persist, Result};

/// A node, and the path to the slot that holds it.
#[derive(Clone)]
pub struct Cursor {
    pub path: Path,
    pub node: u32,
}

impl Cursor {
    pub const fn new() -> Self {
        Self { path: Path::new(), node: NIL }
    }

    /// Goes to the first node within `bound`, as met when moving towards `side`.
    pub fn seek<P: Persist, L: Layout>(
        &mut self,
        cells: Cells<'_, P, L>,
        bound: Bound<&L::Key>,
        side: Side,
    ) -> Result<(), P::Error> {
        let (Bound::Included(key) | Bound::Excluded(key)) = bound else {
            self.path.len = 0;
            self.node = self.path.slide(cells, cells.top, !side)?;
            return Ok(());
        };
        self.node = trace(cells, key, &mut self.path)?;
        if self.node == NIL {
            self.climb(side);
            return Ok(());
        }
        cells.verify_key(self.node)?;
        match bound {
            Bound::Excluded(_) => self.step(cells, side),
            _ => Ok(()),
        }
    }

    /// Goes up to the nearest ancestor that lies towards `side`.
    fn climb(&mut self, side: Side) {
        self.node = NIL;
        while let Some(slot) = self.path.pop() {
            if slot.side() != side {
                self.node = slot.node();
                break;
            }
        }
    }

    #[inline]
    fn step<P: Persist, L: Layout>(
        &mut self,
        cells: Cells<'_, P, L>,
        side: Side,
    ) -> Result<(), P::Error> {
        let mut node = self.path.enter(cells, Slot::new(self.node, side))?;
        while node != NIL {
            cells.links(node)?; // starts fetching the subtree that comes after this node
            node = self.path.enter(cells, Slot::new(node, !side))?;
        }
        self.climb(side);
        Ok(())
    }
}

/// The first and the last node that are still to come.
pub struct Scan<'a, P, L> {
    pub cells: Cells<'a, P, L>,
    ends: [Cursor; 2],
    /// Damaged links could lead to one subtree many times over.
    budget: u32,
    done: bool,
}

impl<'a, P: Persist, L: Layout> Scan<'a, P, L> {
    pub fn new(cells: Cells<'a, P, L>, [start, end]: Bounds<'_, L>) -> Result<Self, P::Error> {
        let (ends, budget) = ([Cursor::new(), Cursor::new()], cells.geometry.count);
        let mut scan = Self { cells, ends, budget, done: true };
        let [first, last] = &mut scan.ends;
        first.seek(cells, start, Side::Right)?;
        last.seek(cells, end, Side::Left)?;
        if first.node != NIL && last.node != NIL {
            cells.verify_key(first.node)?;
            cells.verify_key(last.node)?;
            scan.done = cells.compare(first.node, last.node)?.is_gt();
        }
        Ok(scan)
    }
}

impl<'a, P: Persist, L: Layout> Advance<P> for Scan<'a, P, L> {
    type Entry = Node<'a, P, L>;

    #[inline]
    fn advance(&mut self, side: Side) -> Found<Self::Entry, P> {
        if self.done {
            return Ok(None);
        }
        self.done = self.ends[0].node == self.ends[1].node;
        let cursor = &mut self.ends[!side as usize];
        let node = cursor.node;
        if node == NIL || self.budget == 0 {
            return Err(self.cells.damaged("the links lead to a node twice, or past one", node));
        }
        self.budget -= 1;
        if !self.done {
            cursor.step(self.cells, side)?;
        }
        Node::new(self.cells, node)
    }
}
