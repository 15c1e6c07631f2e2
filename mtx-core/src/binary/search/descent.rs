//! The read-only descent: the look-ahead that keeps searching out of the log.
//!
//! Which way a descent turns is a coin toss, so no branch depends on it.

use core::cmp::Ordering;
use core::hint::select_unpredictable;

use super::path::{Path, TOO_DEEP};
use crate::Layout;
use crate::binary::cell::{BAD_LINK, Cells, NIL, Slot, field, follow};
use crate::index::Side;
use crate::medium::{Outcome, Source};

type Visit = Outcome<(Ordering, u64)>;

impl<L: Layout> Cells<'_, L> {
    /// The node with `key`, which the caller must verify, or [`NIL`]. `path` ends at the slot where the
    /// key is or belongs.
    #[inline(never)]
    pub fn trace(&self, key: &L::Key, path: &mut Path) -> Outcome<u32> {
        self.trace_with(self.source(), key, path)
    }

    /// The same, for a caller that knows the type of the cells' `source`, whose hints then need no call.
    #[inline(always)]
    pub fn trace_with(
        &self,
        source: &(impl Source + ?Sized),
        key: &L::Key,
        path: &mut Path,
    ) -> Outcome<u32> {
        self.descend(source, path, &|node| self.visit(key, node))
    }

    /// As [`trace`], for the key in the cell `probe`. `amend` gets each node and its links, and may know
    /// newer ones.
    #[inline(never)]
    pub fn trace_stored(
        &self,
        probe: u32,
        path: &mut Path,
        amend: &dyn Fn(u32, u64) -> u64,
    ) -> Outcome<u32> {
        let links = |node| self.load(node, field::CHILDREN).map(|links| amend(node, links));
        self.descend(self.source(), path, &|node| Ok((self.compare(probe, node)?, links(node)?)))
    }

    /// `visit` compares the key that is sought with a node's, and gives the node's links.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    #[cfg_attr(not(target_pointer_width = "64"), inline(never))]
    fn descend(
        &self,
        source: &(impl Source + ?Sized),
        path: &mut Path,
        #[cfg(target_pointer_width = "64")] visit: &impl Fn(u32) -> Visit,
        // A small CPU gains more from one copy of the code.
        #[cfg(not(target_pointer_width = "64"))] visit: &dyn Fn(u32) -> Visit,
    ) -> Outcome<u32> {
        let (mut node, mut depth) = (self.top, 0);
        // The last nodes passed that have a smaller and a greater key.
        let (mut below, mut above) = (NIL, NIL);
        while node != NIL {
            let (order, links) = visit(node)?;
            // A repair will want the child that is not taken.
            self.array.prefetch(source, links);
            if order.is_eq() {
                path.len = depth;
                return Ok(node);
            }
            let slot = path.slots.get_mut(depth).ok_or_else(|| self.damaged(TOO_DEEP, node))?;
            (*slot, depth) = (Slot::new(node, Side::right_if(order.is_gt())), depth + 1);
            below = select_unpredictable(order.is_gt(), node, below);
            above = select_unpredictable(order.is_gt(), above, node);
            let link = select_unpredictable(order.is_gt(), links >> 32, links) as u32;
            node = follow(link, self.array.count).ok_or_else(|| self.damaged(BAD_LINK, node))?;
        }
        path.len = depth;
        // A damaged key sends a search the wrong way once and the other way ever after, so it ends as
        // a neighbour of the gap. Two checksums therefore prove that a key is absent.
        for neighbour in [below, above] {
            if neighbour != NIL {
                self.verify_key(neighbour)?;
            }
        }
        Ok(NIL)
    }
}
