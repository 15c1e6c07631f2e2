//! Walks the nodes of a range in key order, from either end.

use core::ops::Bound;

use super::path::Path;
use crate::binary::cell::{Cells, NIL, Slot};
use crate::binary::entry::Node;
use crate::index::{Advance, Bounds, Done, Found, Side};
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
        let (ends, budget) = ([Cursor::new(), Cursor::new()], cells.array.count);
        let mut scan = Self { cells, ends, budget, done: true };
        let [first, last] = &mut scan.ends;
        cells.seek(first, start, Side::Right)?;
        cells.seek(last, end, Side::Left)?;
        if first.node != NIL && last.node != NIL {
            cells.verify_key(first.node)?;
            cells.verify_key(last.node)?;
            scan.done = cells.compare(last.node, first.node)?.is_lt();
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
            self.cells.step(cursor, side)?;
        }
        Node::new(self.cells, node)
    }
}

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    /// Goes to the first node within `bound`, as met when moving towards `side`.
    pub fn seek(self, cursor: &mut Cursor, bound: Bound<&L::Key>, side: Side) -> Done<P> {
        let (Bound::Included(key) | Bound::Excluded(key)) = bound else {
            cursor.path.len = 0;
            cursor.node = self.slide(&mut cursor.path, self.top, !side)?;
            return Ok(());
        };
        cursor.node = self.trace(key, &mut cursor.path)?;
        if cursor.node == NIL {
            cursor.climb(side);
            return Ok(());
        }
        self.verify_key(cursor.node)?;
        match bound {
            Bound::Excluded(_) => self.step(cursor, side),
            _ => Ok(()),
        }
    }

    #[inline]
    fn step(self, cursor: &mut Cursor, side: Side) -> Done<P> {
        let mut node = self.enter(&mut cursor.path, Slot::new(cursor.node, side))?;
        while node != NIL {
            self.links(node)?; // starts fetching the subtree that comes after this node
            node = self.enter(&mut cursor.path, Slot::new(node, !side))?;
        }
        cursor.climb(side);
        Ok(())
    }
}
