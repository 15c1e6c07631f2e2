//! The two rotations, which every balancing scheme uses.

use bytemuck::{Pod, Zeroable};

use crate::binary::cell::Slot;
use crate::binary::draft::{Draft, Overlay};

impl Overlay<'_> {
    /// The slot that holds `node`, whose subtree is about to turn. The path then ends there.
    #[inline]
    fn anchor(&mut self, node: u32) -> Slot {
        let anchor = self.above(node);
        self.path.pop();
        anchor
    }

    /// The rotation that lifts the child in `top`.
    pub fn single(&mut self, top: Slot) -> Single {
        let pivot = self.occupant(top);
        let inner = self.child(Slot::new(pivot, !top.side()));
        let anchor = self.anchor(top.node());
        self.check_order(top.side(), &[top.node(), pivot]);
        Single { anchor, top, pivot, inner }
    }

    /// The rotation that lifts the inner child of the child in `top`.
    pub fn double(&mut self, top: Slot) -> Double {
        let middle = self.occupant(top);
        let pivot = self.occupant(Slot::new(middle, !top.side()));
        let near = Slot::new(pivot, top.side());
        let inner = [self.child(near), self.child(near.other())];
        let anchor = self.anchor(top.node());
        self.check_order(top.side(), &[top.node(), pivot, middle]);
        Double { anchor, top, middle, pivot, inner }
    }
}

/// ```text
///       anchor            anchor
///         |                 |
///        top              pivot
///        / \      =>       / \
///    pivot  c             a   top
///     / \                     / \
///    a  inner             inner  c
/// ```
/// `top` names the node and the side of the pivot. The subtrees come last, because at the bottom of
/// the tree they are empty and then take no room in the record.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Single {
    pub anchor: Slot,
    pub top: Slot,
    pub pivot: u32,
    pub inner: u32,
}

impl Single {
    /// Turns the links, and sets the marks of top and pivot.
    #[inline]
    pub fn apply(self, draft: &mut Draft, marks: [u32; 2]) {
        let Self { anchor, top, pivot, inner } = self;
        draft.child(top, inner);
        draft.mark(top.node(), marks[0]);
        draft.child(Slot::new(pivot, !top.side()), top.node());
        draft.mark(pivot, marks[1]);
        draft.child(anchor, pivot);
    }
}

/// ```text
///        anchor                  anchor
///          |                       |
///         top                    pivot
///         / \                   /     \
///    middle  c       =>    middle     top
///     / \                   / \       / \
///    a  pivot              a   0     1   c
///        / \
///       0   1   (inner)
/// ```
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Double {
    pub anchor: Slot,
    pub top: Slot,
    pub middle: u32,
    pub pivot: u32,
    pub inner: [u32; 2],
}

impl Double {
    /// Turns the links, and sets the marks of top, middle and pivot.
    #[inline]
    pub fn apply(self, draft: &mut Draft, marks: [u32; 3]) {
        let Self { anchor, top, middle, pivot, inner } = self;
        draft.child(top, inner[1]);
        draft.mark(top.node(), marks[0]);
        draft.child(Slot::new(middle, !top.side()), inner[0]);
        draft.mark(middle, marks[1]);
        draft.child(Slot::new(pivot, top.side()), middle);
        draft.child(Slot::new(pivot, !top.side()), top.node());
        draft.mark(pivot, marks[2]);
        draft.child(anchor, pivot);
    }
}
