//! Weight-balanced trees: a node's mark is the size of its subtree, and its weight is that plus
//! one. No subtree weighs more than three times its sibling. With (3, 2), the only integer
//! parameters that work, one single or double rotation at each level restores this.

use super::rotation::{Double, Single};
use super::{Diagram, Scheme};
use crate::Layout;
use crate::binary::cell::{Cells, NIL, Slot, UNBALANCED};
use crate::binary::draft::{Draft, Overlay};
use crate::binary::search::{MAX_DEPTH, Path, TOO_DEEP};
use crate::index::Side;
use crate::medium::Outcome;

crate::steps! {
    pub enum Repair {
        /// A node in balance gets its new size.
        Resize { node: u32, size: u32 } = 64,
        /// The heavy child rises, as its outer subtree has enough of its weight.
        Rotate { sizes: [u32; 2], turn: Single } = 65,
        /// The heavy child's inner subtree weighs twice its outer one or more, and rises.
        RotateTwice { sizes: [u32; 3], turn: Double } = 66,
    }
}

fn outweighs(heavy: u32, light: u32) -> bool {
    u64::from(heavy) + 1 > 3 * (u64::from(light) + 1)
}

/// The size of a node over two subtrees. Damaged sizes wrap, and `check` finds them.
fn joined(one: u32, other: u32) -> u32 {
    one.wrapping_add(other).wrapping_add(1)
}

fn size_in(overlay: &Overlay<'_>, slot: Slot) -> u32 {
    overlay.mark(overlay.child(slot))
}

/// The subtree in `slot` gained or lost a node.
fn changed(overlay: &mut Overlay<'_>, slot: Slot) -> Option<Repair> {
    let node = slot.node();
    if node == NIL {
        return None;
    }
    let (here, there) = (size_in(overlay, slot), size_in(overlay, slot.other()));
    let size = joined(here, there);
    let (top, light) = match () {
        () if outweighs(here, there) => (slot, there),
        () if outweighs(there, here) => (slot.other(), here),
        () => return Some(Repair::Resize { node, size }),
    };
    let outward = Slot::new(overlay.occupant(top), top.side());
    let (outer, inner) = (size_in(overlay, outward), size_in(overlay, outward.other()));
    Some(if u64::from(inner) + 1 < 2 * (u64::from(outer) + 1) {
        Repair::Rotate { sizes: [joined(inner, light), size], turn: overlay.single(top) }
    } else {
        let turn = overlay.double(top);
        let [near, far] = [overlay.mark(turn.inner[0]), overlay.mark(turn.inner[1])];
        Repair::RotateTwice { sizes: [joined(far, light), joined(outer, near), size], turn }
    })
}

impl Scheme for Repair {
    const DIAGRAM: Diagram = &[
        ("linked", &["done", "Resize"]),
        ("unlinked", &["Resize", "Rotate", "RotateTwice"]),
        ("Unlink", &["done"]),
        ("Resize", &["done", "Resize", "Rotate", "RotateTwice"]),
        ("Rotate", &["done", "Resize", "Rotate", "RotateTwice"]),
        ("RotateTwice", &["done", "Resize", "Rotate", "RotateTwice"]),
    ];

    fn linked(overlay: &mut Overlay<'_>, slot: Slot, _: u32) -> Option<Repair> {
        changed(overlay, slot)
    }

    fn unlinked(overlay: &mut Overlay<'_>, slot: Slot, _: u32, _: u32) -> Option<Repair> {
        changed(overlay, slot)
    }

    fn next(&self, overlay: &mut Overlay<'_>) -> Option<Repair> {
        let slot = match *self {
            Self::Resize { node, .. } => overlay.above(node),
            Self::Rotate { turn, .. } => turn.anchor,
            Self::RotateTwice { turn, .. } => turn.anchor,
        };
        changed(overlay, slot)
    }

    #[inline]
    fn apply(&self, draft: &mut Draft) {
        match *self {
            Self::Resize { node, size } => draft.mark(node, size),
            Self::Rotate { sizes, turn } => turn.apply(draft, sizes),
            Self::RotateTwice { sizes, turn } => turn.apply(draft, sizes),
        }
    }

    /// The summary is the size.
    fn verify(mark: u32, [left, right]: [u32; 2], _: bool) -> Option<u32> {
        let balanced = !outweighs(left, right) && !outweighs(right, left);
        (balanced && mark == joined(left, right)).then_some(mark)
    }

    fn built([left, right]: [u32; 2], _: bool) -> u32 {
        joined(left, right)
    }
}

impl<L: Layout> Cells<'_, L> {
    /// The size of the left subtree of `node`, after checking that the sizes around it add up.
    fn before(&self, node: u32) -> Outcome<u64> {
        let size = |side| self.mark(self.child(Slot::new(node, side))?);
        let left = size(Side::Left)?;
        match self.mark(node)? == joined(left, size(Side::Right)?) {
            true => Ok(left.into()),
            false => Err(self.damaged(UNBALANCED, node)),
        }
    }

    /// How many keys are less than `key`.
    pub fn rank(&self, key: &L::Key) -> Outcome<u64> {
        let mut path = Path::new();
        let node = self.trace(key, &mut path)?;
        let mut rank =
            if node == NIL { 0 } else { self.verify_key(node).and(self.before(node))? };
        for slot in path.slots[..path.len].iter().filter(|slot| slot.side() == Side::Right) {
            rank += self.before(slot.node())? + 1;
        }
        Ok(rank)
    }

    /// The node that has `rank` nodes before it, or [`NIL`].
    pub fn select(&self, mut rank: u64) -> Outcome<u32> {
        let mut node = self.top;
        for _ in 0..MAX_DEPTH {
            if node == NIL {
                return Ok(NIL);
            }
            let left = self.before(node)?;
            if rank == left {
                return Ok(node);
            }
            node = self.child(Slot::new(node, Side::right_if(rank > left)))?;
            rank = rank.checked_sub(left + 1).unwrap_or(rank);
        }
        Err(self.damaged(TOO_DEEP, node))
    }
}
