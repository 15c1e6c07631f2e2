//! What the iterators of both kinds of map share.

use super::trees::{AnyEntry, AnyScan};
use crate::index::{Advance, Side};
use crate::{Layout, Persist, Result};

/// A scan that ends after an error.
pub struct Fused<'a, P, L> {
    pub scan: AnyScan<'a, P, L>,
    pub failed: bool,
}

impl<'a, P: Persist, L: Layout> Fused<'a, P, L> {
    #[inline(always)]
    pub fn step<T>(
        &mut self,
        side: Side,
        read: impl FnOnce(AnyEntry<'a, P, L>) -> Result<T, P::Error>,
    ) -> Option<Result<T, P::Error>> {
        let item =
            if self.failed { None } else { self.scan.advance(side).transpose() }?.and_then(read);
        self.failed = item.is_err();
        Some(item)
    }
}
