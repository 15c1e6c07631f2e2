//! AVL trees: a node's subtrees differ in height by at most one. Its mark says which is taller.

use super::{Diagram, Next, Scheme};
use crate::tree::cells::{Edit, Edited, LEAF, NIL, Side, Sink, Slot};
use crate::tree::repair::{Double, Repair, Single};
use crate::{Layout, Persist};

const EVEN: u32 = LEAF;

/// The mark of a node that is taller on `side`.
#[inline(always)]
const fn leaning(side: Side) -> u32 {
    2 + side as u32
}

crate::steps! {
    pub enum Fix {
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
#[inline(always)]
fn grew<P: Persist, L: Layout>(r: &mut Repair<'_, P, L>, slot: Slot) -> Next<Fix, P> {
    let (cells, node) = (r.cells, slot.node());
    if node == NIL {
        return Ok(None);
    }
    if cells.mark(node)? != EVEN {
        // Had it leant towards `slot`, the look-ahead below would have turned it.
        return Ok(Some(Fix::Level { node }));
    }
    // Look one level ahead: a rotation there sets this node's mark anyway.
    let top = r.above(node)?;
    Ok(Some(if cells.mark(top.node())? != leaning(top.side()) {
        Fix::Taller { slot }
    } else if top.side() == slot.side() {
        Fix::Rotate { turn: r.single(top)? }
    } else {
        let turn = r.double(top)?;
        Fix::RotateTwice { lean: cells.mark(turn.pivot)? as u8, turn }
    }))
}

/// The subtree in `slot` shrank by one.
#[inline(always)]
fn shrank<P: Persist, L: Layout>(r: &mut Repair<'_, P, L>, slot: Slot) -> Next<Fix, P> {
    let (cells, node, top) = (r.cells, slot.node(), slot.other());
    if node == NIL {
        return Ok(None);
    }
    Ok(Some(match cells.mark(node)? {
        EVEN => Fix::Tilt { slot: top },
        mark if mark == leaning(slot.side()) => Fix::Shorter { node },
        _ => match cells.mark(cells.occupant(top)?)? {
            EVEN => Fix::LiftEven { turn: r.single(top)? },
            mark if mark == leaning(top.side()) => Fix::Lift { turn: r.single(top)? },
            _ => {
                let turn = r.double(top)?;
                Fix::LiftTwice { lean: cells.mark(turn.pivot)? as u8, turn }
            }
        },
    }))
}

impl Scheme for Fix {
    const NAME: &'static str = "avl";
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

    #[inline(always)]
    fn linked<P: Persist, L: Layout>(r: &mut Repair<'_, P, L>, slot: Slot, _: u32) -> Next<Fix, P> {
        grew(r, slot)
    }

    #[inline(always)]
    fn unlinked<P: Persist, L: Layout>(
        r: &mut Repair<'_, P, L>,
        slot: Slot,
        _: u32,
        _: u32,
    ) -> Next<Fix, P> {
        shrank(r, slot)
    }

    #[inline(always)]
    fn next<P: Persist, L: Layout>(self, r: &mut Repair<'_, P, L>) -> Next<Fix, P> {
        let shorter = match self {
            Self::Taller { slot } => {
                let above = r.above(slot.node())?;
                return grew(r, above);
            }
            Self::Shorter { node } => r.above(node)?,
            Self::Lift { turn } => turn.anchor,
            Self::LiftTwice { turn, .. } => turn.anchor,
            _ => return Ok(None),
        };
        shrank(r, shorter)
    }

    #[inline(always)]
    fn apply<S: Sink, L: Layout>(self, edit: &mut Edit<'_, S, L>) -> Edited<S> {
        match self {
            Self::Taller { slot } | Self::Tilt { slot } => {
                edit.mark(slot.node(), leaning(slot.side()))
            }
            Self::Level { node } | Self::Shorter { node } => edit.mark(node, EVEN),
            Self::Rotate { turn } | Self::Lift { turn } => turn.apply(edit, [EVEN, EVEN]),
            Self::LiftEven { turn } => {
                turn.apply(edit, [leaning(turn.top.side()), leaning(!turn.top.side())])
            }
            Self::RotateTwice { lean, turn } | Self::LiftTwice { lean, turn } => {
                // Whoever gets the pivot's shorter subtree leans away from it.
                let mark =
                    |side| if u32::from(lean) == leaning(side) { leaning(!side) } else { EVEN };
                turn.apply(edit, [mark(turn.top.side()), mark(!turn.top.side()), EVEN])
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
