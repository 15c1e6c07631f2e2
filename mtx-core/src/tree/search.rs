//! The read-only descent: the look-ahead that keeps searching out of the log.

use core::cmp::Ordering;
use core::hint::select_unpredictable;

use super::cells::{Cells, NIL, Side, Slot};
use super::path::{MAX_DEPTH, Path, too_deep};
use crate::{Layout, Persist, Result};

/// Where a descent stopped.
struct Stop {
    /// The node with the key, or [`NIL`].
    node: u32,
    depth: usize,
    /// The last nodes passed that have a smaller and a greater key.
    neighbours: [u32; 2],
}

#[inline(always)]
fn descend<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    mut compare: impl FnMut(u32) -> Result<Ordering, P::Error>,
    mut pass: impl FnMut(usize, Slot),
) -> Result<Stop, P::Error> {
    let mut node = cells.child(Slot::TOP)?;
    let (mut below, mut above) = (NIL, NIL);
    for depth in 0..MAX_DEPTH {
        if node == NIL {
            return Ok(Stop { node, depth, neighbours: [below, above] });
        }
        let links = cells.links(node)?;
        let order = compare(node)?;
        if order.is_eq() {
            return Ok(Stop { node, depth, neighbours: [NIL; 2] });
        }
        // The direction is a coin toss, so no branch depends on it.
        let right = order.is_gt();
        pass(depth, Slot::new(node, Side::right_if(right)));
        below = select_unpredictable(right, node, below);
        above = select_unpredictable(right, above, node);
        let link = select_unpredictable(right, (links >> 32) as u32, links as u32);
        node = Cells::<P, L>::follow(link, cells.grid.count, cells.grid.at(node, 0))?;
    }
    Err(too_deep(cells, node))
}

/// A damaged key sends a search the wrong way once and the other way ever after, so it ends as a
/// neighbour of the gap. Two checksums therefore prove that a key is absent.
#[inline(always)]
fn conclude<P: Persist, L: Layout>(cells: Cells<'_, P, L>, stop: &Stop) -> Result<u32, P::Error> {
    if stop.node == NIL {
        for neighbour in stop.neighbours {
            if neighbour != NIL {
                L::verify_key(cells, neighbour)?;
            }
        }
    }
    Ok(stop.node)
}

/// The node with `key`, which the caller must verify, or [`NIL`].
#[inline(always)]
pub fn find<P: Persist, L: Layout>(cells: Cells<'_, P, L>, key: &L::Key) -> Result<u32, P::Error> {
    conclude(cells, &descend(cells, |node| L::compare(cells, key, node), |_, _| ())?)
}

/// As [`find`], and `path` ends at the slot where the key is or belongs.
#[inline(always)]
pub fn trace<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    key: &L::Key,
    path: &mut Path,
) -> Result<u32, P::Error> {
    let compare = |node| L::compare(cells, key, node);
    let stop = descend(cells, compare, |depth, slot| path.slots[depth] = slot)?;
    path.len = stop.depth;
    conclude(cells, &stop)
}

/// As [`trace`], for the key that is stored in the cell `probe`.
#[inline(never)]
pub fn retrace<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    probe: u32,
    path: &mut Path,
) -> Result<u32, P::Error> {
    let compare = |node| L::compare_stored(cells, probe, node);
    let stop = descend(cells, compare, |depth, slot| path.slots[depth] = slot)?;
    path.len = stop.depth;
    Ok(stop.node)
}
