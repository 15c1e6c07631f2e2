//! Walks the nodes of a range in key order, from either end.

use core::ops::Bound;

use super::descent::trace;
use super::path::Path;
use crate::binary::cell::array::Cells;
use crate::binary::cell::link::{NIL, Side, Slot};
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
            Bound::Excluded(_) => self.advance(cells, side),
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
    pub fn advance<P: Persist, L: Layout>(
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
    pub fn new(
        cells: Cells<'a, P, L>,
        start: Bound<&L::Key>,
        end: Bound<&L::Key>,
    ) -> Result<Self, P::Error> {
        let mut scan = Self {
            cells,
            ends: [Cursor::new(), Cursor::new()],
            budget: cells.geometry.count,
            done: true,
        };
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

    /// Takes the node at one end and states that end towards `side`. Nothing follows an error.
    #[inline]
    pub fn step<T>(
        &mut self,
        side: Side,
        read: impl FnOnce(Cells<'a, P, L>, u32) -> Result<T, P::Error>,
    ) -> Option<Result<T, P::Error>> {
        if self.done {
            return None;
        }
        let item = self.take(side).and_then(|node| read(self.cells, node));
        self.done |= item.is_err();
        Some(item)
    }

    #[inline]
    fn take(&mut self, side: Side) -> Result<u32, P::Error> {
        self.done = self.ends[0].node == self.ends[1].node;
        let cursor = &mut self.ends[!side as usize];
        let node = cursor.node;
        if node == NIL || self.budget == 0 {
            return Err(self.cells.damaged("the links lead to a node twice, or past one", node));
        }
        self.budget -= 1;
        if !self.done {
            cursor.advance(self.cells, side)?;
        }
        Ok(node)
    }
}

/// The first or the last node, or [`NIL`].
pub fn outermost<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    side: Side,
) -> Result<u32, P::Error> {
    Path::new().slide(cells, cells.top, side)
}
