//! Red-black trees: the top is black, a red node has no red child, and every way down passes
//! equally many black nodes. In the diagrams, `(x)` is red, `[x]` is black, and a bare `x` is either.

use super::rotation::{Double, Single};
use super::{Diagram, Scheme};
use crate::binary::cell::{LEAF, NIL, Slot, UNBALANCED};
use crate::binary::draft::{Draft, Overlay};

pub const RED: u32 = LEAF;
const BLACK: u32 = 2;

crate::steps! {
    pub enum Repair {
        /// A red node at the top, or in a black node's place, turns black.
        Blacken { node: u32 } = 32,
        /// ```text
        ///       [grand]               (grand)      and on from grand
        ///       /     \       =>      /     \
        ///  (parent) (uncle)      [parent] [uncle]
        /// ```
        Recolor { grand: u32, parent: u32, uncle: u32 } = 33,
        /// ```text
        ///        [top]           [pivot]
        ///        /        =>     /     \
        ///    (pivot)           (x)    (top)
        ///     /
        ///   (x)
        /// ```
        Rotate { turn: Single } = 34,
        /// ```text
        ///        [top]             [pivot]
        ///        /         =>      /     \
        ///   (middle)          (middle)  (top)
        ///        \
        ///       (pivot)
        /// ```
        RotateTwice { turn: Double } = 35,
        /// One side of `top` is short of a black node, and the sibling is red.
        /// ```text
        ///        [top]            [pivot]
        ///        /   \      =>         \
        ///   (pivot)  short            (top)     and on, with a black sibling
        ///        \                    /   \
        ///       [inner]         [inner]  short
        /// ```
        LiftSibling { turn: Single } = 36,
        /// The black sibling has no red child, and turns red. Now all of `parent` is short.
        Demote { parent: u32, sibling: u32 } = 37,
        /// The same under a red parent, which turns black and so makes up for it.
        SwapColors { parent: u32, sibling: u32 } = 38,
        /// ```text
        ///         top               pivot      in top's color
        ///        /   \      =>      /   \
        ///   [pivot]  short       [far]  [top]
        ///     /                            \
        ///  (far)                          short
        /// ```
        Borrow { color: u8, far: u32, turn: Single } = 39,
        /// ```text
        ///         top                pivot     in top's color
        ///        /   \      =>       /   \
        ///  [middle]  short     [middle]  [top]
        ///        \                          \
        ///       (pivot)                    short
        /// ```
        BorrowTwice { color: u8, turn: Double } = 40,
    }
}

/// The red `node` hangs in `slot`, perhaps under a red parent.
#[inline]
fn red_in(overlay: &mut Overlay<'_>, slot: Slot, node: u32) -> Option<Repair> {
    let parent = slot.node();
    if parent == NIL {
        return Some(Repair::Blacken { node });
    }
    if overlay.mark(parent) != RED {
        return None;
    }
    let upper = overlay.above(parent);
    if upper == Slot::TOP {
        overlay.fault(UNBALANCED, parent);
        return None;
    }
    let uncle = overlay.child(upper.other());
    Some(if overlay.mark(uncle) == RED {
        Repair::Recolor { grand: upper.node(), parent, uncle }
    } else if slot.side() == upper.side() {
        Repair::Rotate { turn: overlay.single(upper) }
    } else {
        Repair::RotateTwice { turn: overlay.double(upper) }
    })
}

/// Every way down through `slot` is short of one black node.
#[inline]
fn short_in(overlay: &mut Overlay<'_>, slot: Slot) -> Option<Repair> {
    if slot == Slot::TOP {
        return None;
    }
    let (parent, top) = (slot.node(), slot.other());
    let sibling = overlay.occupant(top);
    if overlay.mark(sibling) == RED {
        return Some(Repair::LiftSibling { turn: overlay.single(top) });
    }
    let color = overlay.mark(parent) as u8;
    let far = overlay.child(Slot::new(sibling, top.side()));
    Some(if overlay.mark(far) == RED {
        Repair::Borrow { color, far, turn: overlay.single(top) }
    } else if overlay.mark(overlay.child(Slot::new(sibling, slot.side()))) == RED {
        Repair::BorrowTwice { color, turn: overlay.double(top) }
    } else if color == RED as u8 {
        Repair::SwapColors { parent, sibling }
    } else {
        Repair::Demote { parent, sibling }
    })
}

impl Scheme for Repair {
    const DIAGRAM: Diagram = &[
        ("linked", &["done", "Blacken", "Recolor", "Rotate", "RotateTwice"]),
        ("Recolor", &["done", "Blacken", "Recolor", "Rotate", "RotateTwice"]),
        ("unlinked", &["done", "Blacken", "LiftSibling", "Demote"]),
        ("unlinked", &["SwapColors", "Borrow", "BorrowTwice"]),
        ("Demote", &["done", "LiftSibling", "Demote", "SwapColors", "Borrow", "BorrowTwice"]),
        ("LiftSibling", &["SwapColors", "Borrow", "BorrowTwice"]),
        ("Blacken", &["done"]),
        ("Rotate", &["done"]),
        ("RotateTwice", &["done"]),
        ("SwapColors", &["done"]),
        ("Borrow", &["done"]),
        ("BorrowTwice", &["done"]),
    ];

    #[inline]
    fn linked(overlay: &mut Overlay<'_>, slot: Slot, node: u32) -> Option<Repair> {
        red_in(overlay, slot, node)
    }

    #[inline]
    fn unlinked(overlay: &mut Overlay<'_>, slot: Slot, child: u32, gone: u32) -> Option<Repair> {
        match (gone, child) {
            (RED, _) => None,
            (_, NIL) => short_in(overlay, slot),
            // An only child is red.
            (_, node) => Some(Self::Blacken { node: overlay.sound(node) }),
        }
    }

    #[inline]
    fn next(&self, overlay: &mut Overlay<'_>) -> Option<Repair> {
        let short = match *self {
            Self::Recolor { grand, .. } => {
                let slot = overlay.above(grand);
                return red_in(overlay, slot, grand);
            }
            Self::Demote { parent, .. } => overlay.above(parent),
            Self::LiftSibling { turn } => turn.top.other(),
            _ => return None,
        };
        short_in(overlay, short)
    }

    #[inline]
    fn apply(&self, draft: &mut Draft) {
        match *self {
            Self::Blacken { node } => draft.mark(node, BLACK),
            Self::Recolor { grand, parent, uncle } => {
                draft.mark(parent, BLACK);
                draft.mark(uncle, BLACK);
                draft.mark(grand, RED);
            }
            Self::Rotate { turn } | Self::LiftSibling { turn } => turn.apply(draft, [RED, BLACK]),
            Self::RotateTwice { turn } => turn.apply(draft, [RED, RED, BLACK]),
            Self::Demote { sibling, .. } => draft.mark(sibling, RED),
            Self::SwapColors { parent, sibling } => {
                draft.mark(sibling, RED);
                draft.mark(parent, BLACK);
            }
            Self::Borrow { color, far, turn } => {
                draft.mark(far, BLACK);
                turn.apply(draft, [BLACK, color.into()]);
            }
            Self::BorrowTwice { color, turn } => turn.apply(draft, [BLACK, BLACK, color.into()]),
        }
    }

    /// The summary is twice the black height, plus one if the node is red.
    fn verify(mark: u32, [left, right]: [u32; 2], top: bool) -> Option<u32> {
        match mark {
            _ if left >> 1 != right >> 1 => None,
            BLACK => Some((left & !1) + 2),
            RED if !top && (left | right) & 1 == 0 => Some(left + 1),
            _ => None,
        }
    }

    fn built(_: [u32; 2], lowest: bool) -> u32 {
        if lowest { RED } else { BLACK }
    }
}
