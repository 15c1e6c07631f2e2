//! What the entries and the iterators of both kinds of map share.

use super::trees::{AnyScan, AnyTree};
use crate::entry::{Inline, Sizes};
use crate::index::{Hit, Side};
use crate::medium::reading;
use crate::{Layout, Persist, Result};

/// An entry that was found, and what it takes to read it.
pub struct Handle<'a, P, L> {
    pub backend: &'a P,
    pub tree: &'a AnyTree<L>,
    pub hit: Hit,
}

impl<P: Persist, L: Layout> Handle<'_, P, L> {
    /// Verifies and reads each part that there is a buffer for, of its length. The key is always
    /// verified.
    #[inline(always)]
    pub fn read(&self, key: Option<&mut [u8]>, value: Option<&mut [u8]>) -> Result<(), P::Error> {
        reading(
            self.backend,
            #[inline(always)]
            |source| self.tree.read(source, &self.hit, key, value),
        )
    }
}

/// A scan that ends after an error.
pub struct Fused<'a, P, L> {
    pub backend: &'a P,
    pub tree: &'a AnyTree<L>,
    pub scan: AnyScan,
    pub failed: bool,
}

impl<'a, P: Persist, L: Layout> Fused<'a, P, L> {
    /// The quickest way to the next small entry: one that the scan holds already. `None` proves nothing.
    #[inline(always)]
    pub fn step_in_leaf(&mut self, side: Side) -> Option<Inline> {
        if L::SMALL && !self.failed { self.scan.next_in_leaf::<P>(side) } else { None }
    }

    /// Moves one end towards `side`, and gives what `read` makes of the entry that it passes.
    #[inline(always)]
    pub fn step<T>(
        &mut self,
        side: Side,
        read: impl FnOnce(Handle<'a, P, L>) -> Result<T, P::Error>,
    ) -> Option<Result<T, P::Error>> {
        if self.failed {
            return None;
        }
        let Self { backend, tree, .. } = *self;
        let hit = reading(
            backend,
            #[inline(always)]
            |source| tree.advance(source, &mut self.scan, side),
        );
        let item = hit.transpose()?.and_then(|hit| read(Handle { backend, tree, hit }));
        self.failed = item.is_err();
        Some(item)
    }
}
