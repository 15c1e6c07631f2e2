//! The balancing schemes. Each is one module: its repair record, and the rule that it keeps.

pub(crate) mod avl;
pub(crate) mod red_black;
pub mod rotation;
pub(crate) mod weight;

use super::cell::Slot;
use super::draft::{Draft, Overlay};
use crate::Tree;

/// Each state, and the states that can follow it. The edits have one too, which explains it.
pub(crate) type Diagram = &'static [(&'static str, &'static [&'static str])];

/// A scheme, implemented by its enum of repair record. Repairs run from the bottom up, and
/// `None` means that the tree is in balance.
pub(crate) trait Scheme: Sized {
    const DIAGRAM: Diagram;

    /// The first repair after the leaf `node` was linked in `slot`.
    fn linked(overlay: &mut Overlay<'_>, slot: Slot, node: u32) -> Option<Self>;

    /// The first repair after a node whose mark was `gone` left `slot` to `child`.
    fn unlinked(overlay: &mut Overlay<'_>, slot: Slot, child: u32, gone: u32) -> Option<Self>;

    /// The repair after this one.
    fn next(&self, overlay: &mut Overlay<'_>) -> Option<Self>;

    fn apply(&self, draft: &mut Draft);

    /// Sums up a subtree from its mark and its children's summaries (0 for none), or returns
    /// `None` if it breaks the scheme's rule.
    fn verify(mark: u32, children: [u32; 2], top: bool) -> Option<u32>;

    /// The mark of a bulk-loaded node with subtrees of these sizes. The left is as large as the
    /// right or one larger. `lowest` is set on the last level, unless that is the top.
    fn built(sizes: [u32; 2], lowest: bool) -> u32;
}

/// An item of the tree's scheme.
macro_rules! scheme {
    ($tree:expr, $($item:tt)+) => {
        match $tree {
            Tree::Avl => avl::Repair::$($item)+,
            Tree::WeightBalanced => weight::Repair::$($item)+,
            _ => red_black::Repair::$($item)+,
        }
    };
}

impl Tree {
    pub(crate) fn diagram(self) -> Diagram {
        scheme!(self, DIAGRAM)
    }

    pub(crate) fn verify(self, mark: u32, children: [u32; 2], top: bool) -> Option<u32> {
        scheme!(self, verify(mark, children, top))
    }

    pub(crate) fn built(self, sizes: [u32; 2], lowest: bool) -> u32 {
        scheme!(self, built(sizes, lowest))
    }
}
