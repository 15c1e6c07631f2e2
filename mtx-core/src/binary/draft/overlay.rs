//! The tree as the choice of a state sees it: the medium under the draft, and the way back up.

use core::cell::Cell;
use core::cmp::Ordering;

use super::Draft;
use super::nodes::Nodes;
use crate::binary::cell::{BAD_LINK, Field, NIL, Slot, UNBALANCED, follow};
use crate::binary::search::{Path, TOO_DEEP};
use crate::index::Side;

pub const MISPLACED: &str = "a node is not where its key belongs";

/// The tree as it will be once the draft is written. Nothing here fails: see [`Nodes`].
pub struct Overlay<'a> {
    pub nodes: &'a dyn Nodes,
    /// Whether the nodes has noted a fault.
    pub failed: &'a Cell<bool>,
    pub draft: &'a mut Draft,
    pub path: &'a mut Path,
    /// What hangs at the path's end, if a search for the key in hand left it there.
    pub located: Option<u32>,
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
