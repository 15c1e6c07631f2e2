//! The tree as the choice of a state sees it: the medium under the draft, and the way back up.
//!
//! Nothing here fails. The first fault is noted in the [`Nodes`], reads then give zeros, and the
//! planner throws the state away. So the states read plainly, and are compiled once for all backends.

use core::cell::Cell;
use core::cmp::Ordering;

use super::Draft;
use crate::binary::cell::array::{BAD_LINK, Cells, UNBALANCED, field};
use crate::binary::cell::link::{NIL, Side, Slot, follow};
use crate::binary::cell::root::Field;
use crate::binary::search::descent::trace_stored;
use crate::binary::search::path::{Path, TOO_DEEP};
use crate::entry::Sizes;
use crate::{Error, Layout, Persist, Result};

pub const MISPLACED: &str = "a node is not where its key belongs";

/// The medium, whatever its backend and layout.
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
pub struct StoredNodes<'a, P: Persist, L> {
    cells: Cells<'a, P, L>,
    error: Cell<Option<Error<P::Error>>>,
    pub failed: Cell<bool>,
}

impl<'a, P: Persist, L: Layout> StoredNodes<'a, P, L> {
    #[inline]
    pub fn new(cells: Cells<'a, P, L>) -> Self {
        Self { cells, error: Cell::new(None), failed: Cell::new(false) }
    }

    #[inline]
    pub fn into_error(self) -> Option<Error<P::Error>> {
        self.error.into_inner()
    }

    #[inline]
    fn or<T>(&self, fallback: T, result: Result<T, P::Error>) -> T {
        match result {
            Ok(value) => value,
            Err(error) => {
                self.note(error);
                fallback
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn note(&self, error: Error<P::Error>) {
        if !self.failed.replace(true) {
            self.error.set(Some(error));
        }
    }
}

impl<P: Persist, L: Layout> Nodes for StoredNodes<'_, P, L> {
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
        self.or(
            NIL,
            trace_stored(Cells { top: draft.root.top(), ..self.cells }, probe, path, &amend),
        )
    }
    fn verify(&self, node: u32) {
        self.or((), self.cells.verify_key(node));
    }
    fn sum(&self, node: u32, keyed: u32) -> u32 {
        self.or(0, self.cells.sum(node, keyed))
    }
    fn key_difference(&self, node: u32, keyed: u32, from: u32) -> Option<(u32, u32)> {
        (from..L::KEY_BYTES as u32).step_by(4).find_map(|at| {
            let load = |node| self.or(0, self.cells.load(node, field::ENTRY + u64::from(at)));
            // The key's last word may end in the value.
            let of_key = !u32::MAX.unbounded_shl(8 * (L::KEY_BYTES as u32 - at));
            let differences: u32 = (load(node) ^ load(keyed)) & of_key;
            (differences != 0).then(|| (at, load(node) ^ differences))
        })
    }
    #[cold]
    fn damaged(&self, what: &'static str, node: u32) {
        self.note(self.cells.damaged(what, node));
    }
    #[cold]
    fn forgive_damage(&self) -> bool {
        let kept = self.error.take().filter(|error| !matches!(error, Error::Damaged(_)));
        self.failed.set(kept.is_some());
        self.error.set(kept);
        !self.failed.get()
    }
}

pub struct Overlay<'a> {
    pub nodes: &'a dyn Nodes,
    /// Whether the nodes has noted a fault.
    pub failed: &'a Cell<bool>,
    pub draft: &'a mut Draft,
    pub path: &'a mut Path,
    /// What hangs at the path's end, if a search for the key in hand left it there.
    pub located: &'a mut Option<u32>,
}

impl Overlay<'_> {
    /// The links and the mark of `node`. [`NIL`] has zeros.
    #[inline]
    pub fn fields(&self, node: u32) -> [u32; 3] {
        if node == NIL {
            return [0; 3];
        }
        let (links, mark) = self.nodes.fields(node);
        self.draft.amend(node, [links as u32, (links >> 32) as u32, mark])
    }

    #[inline]
    pub fn mark(&self, node: u32) -> u32 {
        self.fields(node)[2]
    }

    /// The index in a link that `node` holds.
    #[inline]
    pub fn follow(&self, link: u32, node: u32) -> u32 {
        follow(link, self.draft.root[Field::High]).unwrap_or_else(|| self.fault(BAD_LINK, node))
    }

    /// The child in a slot other than the top.
    #[inline]
    pub fn child(&self, slot: Slot) -> u32 {
        self.follow(self.fields(slot.node())[slot.side() as usize], slot.node())
    }

    /// The child in a slot that the tree's balance says cannot be empty, verified.
    #[inline]
    pub fn occupant(&self, slot: Slot) -> u32 {
        match self.child(slot) {
            NIL => self.fault(UNBALANCED, slot.node()),
            node => self.sound(node),
        }
    }

    /// Verifies a node that a state will lift or write to. A damaged key above sound ones would put
    /// them out of reach, and a damaged link can lead to any cell.
    #[inline]
    pub fn sound(&self, node: u32) -> u32 {
        if !self.draft.is_new(node) {
            self.nodes.verify(node);
        }
        node
    }

    /// Checks that the keys of `nodes` run towards `side`, within the bounds that the path sets. A
    /// damaged link can lead to a sound node that belongs elsewhere.
    pub fn check_order(&self, side: Side, nodes: &[u32]) {
        let slots = &self.path.slots[..self.path.len];
        let bound = |side| slots.iter().rfind(|slot| slot.side() == side).map(|slot| slot.node());
        let expected = if side == Side::Right { Ordering::Less } else { Ordering::Greater };
        let mut before = bound(side).unwrap_or(NIL);
        for node in
            nodes.iter().copied().chain(bound(!side)).filter(|&node| !self.draft.is_new(node))
        {
            if before != NIL && self.nodes.compare(before, node) != expected {
                self.fault(MISPLACED, node);
            }
            before = node;
        }
    }

    #[cold]
    pub fn fault(&self, what: &'static str, node: u32) -> u32 {
        self.nodes.damaged(what, node);
        NIL
    }

    /// Extends the path by `slot`, and returns what hangs there.
    #[inline]
    pub fn enter(&mut self, slot: Slot) -> u32 {
        if self.path.push(slot) { self.child(slot) } else { self.fault(TOO_DEEP, slot.node()) }
    }

    /// The node that has the key stored in the cell `probe`, or [`NIL`]. The path then ends at the
    /// slot where it is or belongs.
    #[inline]
    pub fn locate(&mut self, probe: u32) -> u32 {
        self.located.take().unwrap_or_else(|| self.search(probe))
    }

    /// Makes the path end at the slot that holds `node`.
    #[inline]
    pub fn reach(&mut self, node: u32) {
        if self.locate(node) != node {
            self.fault(MISPLACED, node);
        }
    }

    fn search(&mut self, probe: u32) -> u32 {
        self.nodes.search(probe, self.draft, self.path)
    }

    /// The slot that holds `node`. The path then ends one slot below it.
    #[inline]
    pub fn above(&mut self, node: u32) -> Slot {
        match self.path.slots[..self.path.len].iter().rposition(|slot| slot.node() == node) {
            Some(depth) => {
                self.path.len = depth + 1;
                self.path.end_of(depth)
            }
            None => self.find_again(node),
        }
    }

    /// The path was lost in a crash, or cut by a rotation. The node's key leads back to it.
    #[cold]
    fn find_again(&mut self, node: u32) -> Slot {
        if node == NIL || self.search(node) != node {
            self.fault(MISPLACED, node);
            return Slot::TOP;
        }
        let slot = self.path.end();
        self.enter(Slot::new(node, Side::Left));
        slot
    }
}
