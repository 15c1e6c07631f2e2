//! Red-black trees: the top is black, a red node has no red child, and every way down passes
//! equally many black nodes. In the diagrams, `(x)` is red, `[x]` is black, and a bare `x` is either.

use super::{Diagram, Scheme};
use crate::binary::balance::rotation::{Double, Single};
use crate::binary::cell::array::{LEAF, NIL, Slot, UNBALANCED};
use crate::binary::draft::Sketch;
use crate::binary::draft::overlay::View;

pub const RED: u32 = LEAF;
const BLACK: u32 = 2;

crate::steps! {
    pub enum Fix {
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
fn red_in(view: &mut View<'_>, slot: Slot, node: u32) -> Option<Fix> {
    let parent = slot.node();
    if parent == NIL {
        return Some(Fix::Blacken { node });
    }
    if view.mark(parent) != RED {
        return None;
    }
    let upper = view.above(parent);
    if upper == Slot::TOP {
        view.fault(UNBALANCED, parent);
        return None;
    }
    let uncle = view.child(upper.other());
    Some(if view.mark(uncle) == RED {
        Fix::Recolor { grand: upper.node(), parent, uncle }
    } else if slot.side() == upper.side() {
        Fix::Rotate { turn: view.single(upper) }
    } else {
        Fix::RotateTwice { turn: view.double(upper) }
    })
}

/// Every way down through `slot` is short of one black node.
#[inline]
fn short_in(view: &mut View<'_>, slot: Slot) -> Option<Fix> {
    if slot == Slot::TOP {
        return None;
    }
    let (parent, top) = (slot.node(), slot.other());
    let sibling = view.occupant(top);
    if view.mark(sibling) == RED {
        return Some(Fix::LiftSibling { turn: view.single(top) });
    }
    let color = view.mark(parent) as u8;
    let far = view.child(Slot::new(sibling, top.side()));
    Some(if view.mark(far) == RED {
        Fix::Borrow { color, far, turn: view.single(top) }
    } else if view.mark(view.child(Slot::new(sibling, slot.side()))) == RED {
        Fix::BorrowTwice { color, turn: view.double(top) }
    } else if color == RED as u8 {
        Fix::SwapColors { parent, sibling }
    } else {
        Fix::Demote { parent, sibling }
    })
}

impl Scheme for Fix {
    const NAME: &'static str = "rb";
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
    fn linked(view: &mut View<'_>, slot: Slot, node: u32) -> Option<Fix> {
        red_in(view, slot, node)
    }

    #[inline]
    fn unlinked(view: &mut View<'_>, slot: Slot, child: u32, gone: u32) -> Option<Fix> {
        match (gone, child) {
            (RED, _) => None,
            (_, NIL) => short_in(view, slot),
            // An only child is red.
            (_, node) => Some(Self::Blacken { node: view.sound(node) }),
        }
    }

    #[inline]
    fn next(&self, view: &mut View<'_>) -> Option<Fix> {
        let short = match *self {
            Self::Recolor { grand, .. } => {
                let slot = view.above(grand);
                return red_in(view, slot, grand);
            }
            Self::Demote { parent, .. } => view.above(parent),
            Self::LiftSibling { turn } => turn.top.other(),
            _ => return None,
        };
        short_in(view, short)
    }

    #[inline]
    fn apply(&self, edit: &mut Sketch) {
        match *self {
            Self::Blacken { node } => edit.mark(node, BLACK),
            Self::Recolor { grand, parent, uncle } => {
                edit.mark(parent, BLACK);
                edit.mark(uncle, BLACK);
                edit.mark(grand, RED);
            }
            Self::Rotate { turn } | Self::LiftSibling { turn } => turn.apply(edit, [RED, BLACK]),
            Self::RotateTwice { turn } => turn.apply(edit, [RED, RED, BLACK]),
            Self::Demote { sibling, .. } => edit.mark(sibling, RED),
            Self::SwapColors { parent, sibling } => {
                edit.mark(sibling, RED);
                edit.mark(parent, BLACK);
            }
            Self::Borrow { color, far, turn } => {
                edit.mark(far, BLACK);
                turn.apply(edit, [BLACK, color.into()]);
            }
            Self::BorrowTwice { color, turn } => turn.apply(edit, [BLACK, BLACK, color.into()]),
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
