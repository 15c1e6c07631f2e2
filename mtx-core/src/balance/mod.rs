//! The balancing schemes. Each is one module: its repair moves, and the rule that it keeps.

pub(crate) mod avl;
pub(crate) mod red_black;
pub(crate) mod weight;

use crate::format::TypeName;
use crate::tree::cells::{Edit, Edited, Sink, Slot};
use crate::tree::moves::Move;
use crate::tree::repair::Repair;
use crate::{Layout, Persist, Result};

/// The next repair, or `None` if the tree is in balance.
pub(crate) type Next<F, P> = Result<Option<F>, <P as Persist>::Error>;

/// Each state, and the states that can follow it. See [`crate::tree::change::DIAGRAM`].
pub(crate) type Diagram = &'static [(&'static str, &'static [&'static str])];

/// A scheme, implemented by its enum of repair moves. Repairs run from the bottom up.
pub(crate) trait Scheme: Sized {
    const NAME: &'static str;
    const DIAGRAM: Diagram;

    /// The first repair after the leaf `node` was linked in `slot`.
    fn linked<P: Persist, L: Layout>(
        r: &mut Repair<'_, P, L>,
        slot: Slot,
        node: u32,
    ) -> Next<Self, P>;

    /// The first repair after a node whose mark was `gone` left `slot` to `child`.
    fn unlinked<P: Persist, L: Layout>(
        r: &mut Repair<'_, P, L>,
        slot: Slot,
        child: u32,
        gone: u32,
    ) -> Next<Self, P>;

    /// The repair after this one.
    fn next<P: Persist, L: Layout>(self, r: &mut Repair<'_, P, L>) -> Next<Self, P>;

    fn apply<S: Sink, L: Layout>(self, edit: &mut Edit<'_, S, L>) -> Edited<S>;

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

/// Evaluates `$body` with `$fix` as the tree's scheme and `$wrap` as its kind of move.
macro_rules! with_scheme {
    ($tree:expr, $fix:ident, $wrap:pat => $body:expr) => {
        match $tree {
            Tree::RedBlack => with_scheme!(red_black, RedBlack, $fix, $wrap => $body),
            Tree::Avl => with_scheme!(avl, Avl, $fix, $wrap => $body),
            Tree::WeightBalanced => with_scheme!(weight, Weight, $fix, $wrap => $body),
        }
    };
    ($module:ident, $variant:ident, $fix:ident, $wrap:pat => $body:expr) => {{
        type $fix = $module::Fix;
        let $wrap = Move::$variant;
        $body
    }};
}

impl Tree {
    /// Every scheme.
    pub const ALL: &'static [Self] = &[Self::RedBlack, Self::Avl, Self::WeightBalanced];

    /// `"rb"`, `"avl"` or `"wb"`.
    pub const fn name(self) -> &'static str {
        with_scheme!(self, Fix, _ => Fix::NAME)
    }

    /// The scheme with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|tree| tree.name() == name)
    }

    pub(crate) fn structure(self) -> TypeName {
        with_scheme!(self, Fix, _ => const { TypeName::new(Fix::NAME, 0) })
    }

    pub(crate) fn diagram(self) -> Diagram {
        with_scheme!(self, Fix, _ => Fix::DIAGRAM)
    }

    #[inline(always)]
    pub(crate) fn linked<P: Persist, L: Layout>(
        self,
        r: &mut Repair<'_, P, L>,
        slot: Slot,
        node: u32,
    ) -> Next<Move, P> {
        with_scheme!(self, Fix, wrap => Ok(Fix::linked(r, slot, node)?.map(wrap)))
    }

    #[inline(always)]
    pub(crate) fn unlinked<P: Persist, L: Layout>(
        self,
        r: &mut Repair<'_, P, L>,
        slot: Slot,
        child: u32,
        gone: u32,
    ) -> Next<Move, P> {
        with_scheme!(self, Fix, wrap => Ok(Fix::unlinked(r, slot, child, gone)?.map(wrap)))
    }

    /// The repair after `fix`.
    #[inline(always)]
    pub(crate) fn after<P: Persist, L: Layout>(
        r: &mut Repair<'_, P, L>,
        fix: Move,
    ) -> Next<Move, P> {
        Ok(match fix {
            Move::Change(_) => None,
            Move::RedBlack(fix) => fix.next(r)?.map(Move::RedBlack),
            Move::Avl(fix) => fix.next(r)?.map(Move::Avl),
            Move::Weight(fix) => fix.next(r)?.map(Move::Weight),
        })
    }

    pub(crate) fn verify(self, mark: u32, children: [u32; 2], top: bool) -> Option<u32> {
        with_scheme!(self, Fix, _ => Fix::verify(mark, children, top))
    }

    pub(crate) fn built(self, sizes: [u32; 2], lowest: bool) -> u32 {
        with_scheme!(self, Fix, _ => Fix::built(sizes, lowest))
    }
}

impl core::fmt::Display for Tree {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.pad(self.name())
    }
}
