//! AVL trees: a node's subtrees differ in height by at most one. Its mark says which is taller.

use super::rotation::{Double, Single};
use super::{Diagram, Scheme};
use crate::binary::cell::{LEAF, NIL, Slot};
use crate::binary::draft::{Draft, Overlay};
use crate::index::Side;

const EVEN: u32 = LEAF;

/// The mark of a node that is taller on `side`.
#[inline]
const fn leaning(side: Side) -> u32 {
    2 + side as u32
}

crate::steps! {
    pub enum Repair {
        /// An even node's subtree in `slot` grew. It leans that way, and is taller itself.
        Taller { slot: Slot } = 48,
        /// A leaning node's other subtree grew. It is even, and as tall as before.
        Level { node: u32 } = 49,
        /// ```text
        ///        top                 pivot
        ///        / \                 /   \
        ///    pivot  h       =>     h+1   top        as tall as before the insert
        ///     / \                        / \
        ///   h+1  h                      h   h
        /// ```
        Rotate { turn: Single } = 50,
        /// ```text
        ///        top                   pivot
        ///        / \                  /     \
        ///   middle  h       =>   middle     top     as tall as before the insert
        ///     / \                  / \      / \
        ///    h  pivot             h   0    1   h
        /// ```
        /// `lean` was the pivot's mark: it says which of its subtrees is only h-1 tall.
        RotateTwice { lean: u8, turn: Double } = 51,
        /// A leaning node's taller subtree shrank. It is even, and shorter itself.
        Shorter { node: u32 } = 52,
        /// An even node's subtree shrank. It leans to `slot`, and is as tall as before.
        Tilt { slot: Slot } = 53,
        /// `Rotate` after a removal, which leaves the subtree shorter.
        Lift { turn: Single } = 54,
        /// ```text
        ///        top                 pivot
        ///        / \                 /   \
        ///    pivot  h       =>     h+1   top        as tall as before the removal
        ///     / \                        / \
        ///   h+1 h+1                    h+1  h
        /// ```
        LiftEven { turn: Single } = 55,
        /// `RotateTwice` after a removal, which leaves the subtree shorter.
        LiftTwice { lean: u8, turn: Double } = 56,
    }
}

/// The subtree in `slot` grew by one.
#[inline]
fn grew(overlay: &mut Overlay<'_>, slot: Slot) -> Option<Repair> {
    let node = slot.node();
    if node == NIL {
        return None;
    }
    if overlay.mark(node) != EVEN {
        // Had it leant towards `slot`, the look-ahead below would have turned it.
        return Some(Repair::Level { node });
    }
    // Look one level ahead: a rotation there sets this node's mark anyway.
    let top = overlay.above(node);
    Some(if overlay.mark(top.node()) != leaning(top.side()) {
        Repair::Taller { slot }
    } else if top.side() == slot.side() {
        Repair::Rotate { turn: overlay.single(top) }
    } else {
        let turn = overlay.double(top);
        Repair::RotateTwice { lean: overlay.mark(turn.pivot) as u8, turn }
    })
}

/// The subtree in `slot` shrank by one.
#[inline]
fn shrank(overlay: &mut Overlay<'_>, slot: Slot) -> Option<Repair> {
    let (node, top) = (slot.node(), slot.other());
    if node == NIL {
        return None;
    }
    Some(match overlay.mark(node) {
        EVEN => Repair::Tilt { slot: top },
        mark if mark == leaning(slot.side()) => Repair::Shorter { node },
        _ => match overlay.mark(overlay.occupant(top)) {
            EVEN => Repair::LiftEven { turn: overlay.single(top) },
            mark if mark == leaning(top.side()) => Repair::Lift { turn: overlay.single(top) },
            _ => {
                let turn = overlay.double(top);
                Repair::LiftTwice { lean: overlay.mark(turn.pivot) as u8, turn }
            }
        },
    })
}

impl Scheme for Repair {
    const DIAGRAM: Diagram = &[
        ("linked", &["done", "Taller", "Level", "Rotate", "RotateTwice"]),
        ("Taller", &["done", "Taller", "Level", "Rotate", "RotateTwice"]),
        ("unlinked", &["Shorter", "Tilt", "Lift", "LiftEven", "LiftTwice"]),
        ("Unlink", &["done"]),
        ("Shorter", &["done", "Shorter", "Tilt", "Lift", "LiftEven", "LiftTwice"]),
        ("Lift", &["done", "Shorter", "Tilt", "Lift", "LiftEven", "LiftTwice"]),
        ("LiftTwice", &["done", "Shorter", "Tilt", "Lift", "LiftEven", "LiftTwice"]),
        ("Level", &["done"]),
        ("Rotate", &["done"]),
        ("RotateTwice", &["done"]),
        ("Tilt", &["done"]),
        ("LiftEven", &["done"]),
    ];

    #[inline]
    fn linked(overlay: &mut Overlay<'_>, slot: Slot, _: u32) -> Option<Repair> {
        grew(overlay, slot)
    }

    #[inline]
    fn unlinked(overlay: &mut Overlay<'_>, slot: Slot, _: u32, _: u32) -> Option<Repair> {
        shrank(overlay, slot)
    }

    #[inline]
    fn next(&self, overlay: &mut Overlay<'_>) -> Option<Repair> {
        let shorter = match *self {
            Self::Taller { slot } => {
                let above = overlay.above(slot.node());
                return grew(overlay, above);
            }
            Self::Shorter { node } => overlay.above(node),
            Self::Lift { turn } => turn.anchor,
            Self::LiftTwice { turn, .. } => turn.anchor,
            _ => return None,
        };
        shrank(overlay, shorter)
    }

    #[inline]
    fn apply(&self, draft: &mut Draft) {
        match *self {
            Self::Taller { slot } | Self::Tilt { slot } => {
                draft.mark(slot.node(), leaning(slot.side()))
            }
            Self::Level { node } | Self::Shorter { node } => draft.mark(node, EVEN),
            Self::Rotate { turn } | Self::Lift { turn } => turn.apply(draft, [EVEN, EVEN]),
            Self::LiftEven { turn } => {
                turn.apply(draft, [leaning(turn.top.side()), leaning(!turn.top.side())])
            }
            Self::RotateTwice { lean, turn } | Self::LiftTwice { lean, turn } => {
                // Whoever gets the pivot's shorter subtree leans away from it.
                let mark =
                    |side| if u32::from(lean) == leaning(side) { leaning(!side) } else { EVEN };
                turn.apply(draft, [mark(turn.top.side()), mark(!turn.top.side()), EVEN])
            }
        }
    }

    /// The summary is the height.
    fn verify(mark: u32, [left, right]: [u32; 2], _: bool) -> Option<u32> {
        let expected = if left == right { EVEN } else { leaning(Side::right_if(right > left)) };
        (left.abs_diff(right) <= 1 && mark == expected).then(|| left.max(right) + 1)
    }

    fn built([left, right]: [u32; 2], _: bool) -> u32 {
        if left.leading_zeros() == right.leading_zeros() { EVEN } else { leaning(Side::Left) }
    }
}
