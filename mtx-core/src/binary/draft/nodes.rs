//! The medium behind one trait that cannot fail, so that the states are compiled once for all
//! layouts. The first fault is noted, reads then give zeros, and the planner throws its work away.

use core::cell::Cell;
use core::cmp::Ordering;

use super::Draft;
use crate::Layout;
use crate::binary::cell::{Cells, NIL, field};
use crate::binary::search::Path;
use crate::entry::Sizes;
use crate::medium::{Fault, Outcome};

/// The cells, whatever their layout.
pub trait Nodes {
    /// A node's two links, the left in the low half, and its mark. This pair travels in registers.
    fn fields(&self, node: u32) -> (u64, u32);
    /// What follows a cell in its chain.
    fn chained(&self, cell: u32) -> u32;
    /// The last cell of an entry, and how many it has.
    fn extent(&self, node: u32) -> (u32, u32);
    /// Compares the keys in two nodes.
    fn compare(&self, one: u32, other: u32) -> Ordering;
    /// Searches for the key in `probe`, in the tree as `draft` leaves it.
    fn search(&self, probe: u32, draft: &Draft, path: &mut Path) -> u32;
    /// Checks the checksum that covers the key.
    fn verify(&self, node: u32);
    /// The checksum of the entry in `node`, if it had the key in `keyed`.
    fn sum(&self, node: u32, keyed: u32) -> u32;
    /// The first word from `from` on in which the equal keys in two nodes differ: its place in the
    /// entry, and what it must be for `node` to have the key in `keyed`.
    fn key_difference(&self, node: u32, keyed: u32, from: u32) -> Option<(u32, u32)>;
    fn damaged(&self, what: &'static str, node: u32);
    /// Forgets the fault if it is damage and not the backend's, and says whether it was.
    fn forgive_damage(&self) -> bool;
}

/// Cells that remember their first error.
pub struct StoredNodes<'a, L> {
    cells: Cells<'a, L>,
    error: Cell<Option<Fault>>,
    pub failed: Cell<bool>,
}

impl<'a, L: Layout> StoredNodes<'a, L> {
    #[inline]
    pub fn new(cells: Cells<'a, L>) -> Self {
        Self { cells, error: Cell::new(None), failed: Cell::new(false) }
    }

    #[inline]
    pub fn into_error(self) -> Option<Fault> {
        self.error.into_inner()
    }

    #[inline]
    fn or<T>(&self, fallback: T, result: Outcome<T>) -> T {
        result.map_err(|error| self.note(error)).unwrap_or(fallback)
    }

    #[cold]
    #[inline(never)]
    fn note(&self, error: Fault) {
        if !self.failed.replace(true) {
            self.error.set(Some(error));
        }
    }
}

impl<L: Layout> Nodes for StoredNodes<'_, L> {
    fn fields(&self, node: u32) -> (u64, u32) {
        let fields = || Ok((self.cells.links(node)?, self.cells.load(node, field::MARK)?));
        self.or((0, 0), fields())
    }
    fn chained(&self, cell: u32) -> u32 {
        self.or(NIL, self.cells.chained(cell))
    }
    fn extent(&self, node: u32) -> (u32, u32) {
        self.or((node, 1), self.cells.extent(node))
    }
    fn compare(&self, one: u32, other: u32) -> Ordering {
        self.or(Ordering::Equal, self.cells.compare(one, other))
    }
    fn search(&self, probe: u32, draft: &Draft, path: &mut Path) -> u32 {
        let amend = |node, links: u64| {
            let [left, right, _] = draft.amend(node, [links as u32, (links >> 32) as u32, 0]);
            u64::from(left) | u64::from(right) << 32
        };
        self.or(NIL, self.cells.under(draft.root.top()).trace_stored(probe, path, &amend))
    }
    fn verify(&self, node: u32) {
        self.or((), self.cells.verify_key(node));
    }
    fn sum(&self, node: u32, keyed: u32) -> u32 {
        self.or(0, self.cells.sum(node, keyed))
    }
    fn key_difference(&self, node: u32, keyed: u32, from: u32) -> Option<(u32, u32)> {
        let len = self.cells.array.layout.key_bytes() as u32;
        (from..len).step_by(4).find_map(|at| {
            let load = |node| self.or(0, self.cells.load(node, field::ENTRY + u64::from(at)));
            // The key's last word may end in the value.
            let of_key = !u32::MAX.unbounded_shl(8 * (len - at));
            let differences: u32 = (load(node) ^ load(keyed)) & of_key;
            (differences != 0).then(|| (at, load(node) ^ differences))
        })
    }
    #[cold]
    fn damaged(&self, what: &'static str, node: u32) {
        if !self.failed.get() {
            self.note(self.cells.damaged(what, node));
        }
    }
    #[cold]
    fn forgive_damage(&self) -> bool {
        let kept = self.error.take().filter(|error| *error != Fault::Damaged);
        self.failed.set(kept.is_some());
        self.error.set(kept);
        !self.failed.get()
    }
}
