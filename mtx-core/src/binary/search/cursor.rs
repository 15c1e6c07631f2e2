//! Walks the nodes of a range in key order, from either end.

use core::ops::Bound;

use super::path::Path;
use crate::Layout;
use crate::binary::cell::{Cells, NIL, Slot};
use crate::index::{Bounds, Hit, Side};
use crate::medium::{Done, Found, Outcome};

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
pub struct Scan {
    ends: [Cursor; 2],
    /// Damaged links could lead to one subtree many times over.
    budget: u32,
    done: bool,
}

impl Scan {
    pub fn new<L: Layout>(cells: &Cells<'_, L>, bounds: Bounds<'_>) -> Outcome<Self> {
        let [start, end] = bounds.map(|bound| bound.map(L::stored_key_in));
        let (ends, budget) = ([Cursor::new(), Cursor::new()], cells.array.count);
        let mut scan = Self { ends, budget, done: true };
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

    #[inline]
    pub fn advance<L: Layout>(&mut self, cells: &Cells<'_, L>, side: Side) -> Found<Hit> {
        if self.done {
            return Ok(None);
        }
        self.done = self.ends[0].node == self.ends[1].node;
        let cursor = &mut self.ends[!side as usize];
        let node = cursor.node;
        if node == NIL || self.budget == 0 {
            return Err(cells.damaged("the links lead to a node twice, or past one", node));
        }
        self.budget -= 1;
        if !self.done {
            cells.step(cursor, side)?;
        }
        cells.hit(node)
    }
}

impl<L: Layout> Cells<'_, L> {
    /// Goes to the first node within `bound`, as met when moving towards `side`.
    pub fn seek(&self, cursor: &mut Cursor, bound: Bound<&L::Key>, side: Side) -> Done {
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
    fn step(&self, cursor: &mut Cursor, side: Side) -> Done {
        let mut node = self.enter(&mut cursor.path, Slot::new(cursor.node, side))?;
        while node != NIL {
            self.links(node)?; // starts fetching the subtree that comes after this node
            node = self.enter(&mut cursor.path, Slot::new(node, !side))?;
        }
        cursor.climb(side);
        Ok(())
    }
}
