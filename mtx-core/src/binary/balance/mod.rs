//! The balancing schemes. Each is one module: its repair record, and the rule that it keeps.

pub(crate) mod avl;
pub(crate) mod red_black;
pub mod rotation;
pub(crate) mod weight;

use crate::binary::cell::array::Slot;
use crate::binary::draft::Draft;
use crate::binary::draft::overlay::Overlay;
use crate::binary::machine::record::State;
use crate::format::TypeName;

/// Each state, and the states that can follow it. See [`crate::binary::machine::edit::DIAGRAM`].
pub(crate) type Diagram = &'static [(&'static str, &'static [&'static str])];

/// A scheme, implemented by its enum of repair record. Repairs run from the bottom up, and
/// `None` means that the tree is in balance.
pub(crate) trait Scheme: Sized {
    const NAME: &'static str;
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

/// How a map keeps its balance. It is chosen at creation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Tree {
    /// Red-black: the fewest writes.
    #[default]
    RedBlack,
    /// AVL: the shortest paths.
    Avl,
    /// Weight-balanced: more writes, and it answers `rank` and `select`.
    WeightBalanced,
}

/// Evaluates `$body` with `$repair` as the tree's scheme and `$wrap` as its kind of state.
macro_rules! with_scheme {
    ($tree:expr, $repair:ident, $wrap:pat => $body:expr) => {
        match $tree {
            Tree::RedBlack => with_scheme!(red_black, RedBlack, $repair, $wrap => $body),
            Tree::Avl => with_scheme!(avl, Avl, $repair, $wrap => $body),
            Tree::WeightBalanced => with_scheme!(weight, Weight, $repair, $wrap => $body),
        }
    };
    ($module:ident, $variant:ident, $repair:ident, $wrap:pat => $body:expr) => {{
        type $repair = $module::Repair;
        let $wrap = State::$variant;
        $body
    }};
}

impl Tree {
    /// Every scheme.
    pub const ALL: &'static [Self] = &[Self::RedBlack, Self::Avl, Self::WeightBalanced];

    /// `"rb"`, `"avl"` or `"wb"`.
    pub const fn name(self) -> &'static str {
        with_scheme!(self, Repair, _ => Repair::NAME)
    }

    /// The scheme with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|tree| tree.name() == name)
    }

    pub(crate) fn structure(self) -> TypeName {
        with_scheme!(self, Repair, _ => const { TypeName::new(Repair::NAME, 0) })
    }

    pub(crate) fn diagram(self) -> Diagram {
        with_scheme!(self, Repair, _ => Repair::DIAGRAM)
    }

    #[inline]
    pub(crate) fn linked(self, overlay: &mut Overlay<'_>, slot: Slot, node: u32) -> Option<State> {
        with_scheme!(self, Repair, wrap => Repair::linked(overlay, slot, node).map(wrap))
    }

    #[inline]
    pub(crate) fn unlinked(
        self,
        overlay: &mut Overlay<'_>,
        slot: Slot,
        child: u32,
        gone: u32,
    ) -> Option<State> {
        with_scheme!(self, Repair, wrap => Repair::unlinked(overlay, slot, child, gone).map(wrap))
    }

    pub(crate) fn verify(self, mark: u32, children: [u32; 2], top: bool) -> Option<u32> {
        with_scheme!(self, Repair, _ => Repair::verify(mark, children, top))
    }

    pub(crate) fn built(self, sizes: [u32; 2], lowest: bool) -> u32 {
        with_scheme!(self, Repair, _ => Repair::built(sizes, lowest))
    }
}

impl core::fmt::Display for Tree {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.pad(self.name())
    }
}
