//! Builds a balanced tree in free space from entries in key order.

use super::cell::{CellLayout, NIL, Stage, field, link_to};
use super::stage::Stager;
use crate::Layout;
use crate::index::{Feed, UNSORTED};
use crate::medium::{Done, Fault, Outcome};

/// Stages `len` entries and returns the top node. The free list must be empty, as links are
/// written at once.
pub fn build<L: Layout>(
    stager: &mut Stager<'_, '_, L>,
    len: u32,
    feed: &mut Feed<'_>,
    make_room: impl Fn(&mut Stager<'_, '_, L>, Fault) -> Done,
) -> Outcome<u32> {
    let halves = |size: u32| [size / 2, (size - 1) / 2];
    // The subtrees under construction: their size, and their node once the left half is done.
    let mut stack = [(0, NIL); 32];
    let (mut depth, mut size, mut previous) = (0, len, NIL);
    loop {
        while size > 0 {
            stack[depth] = (size, NIL);
            (depth, size) = (depth + 1, halves(size)[0]);
        }
        let mut finished = NIL;
        while depth > 0 && stack[depth - 1].1 != NIL {
            depth -= 1;
            stager.write(stack[depth].1, field::CHILDREN + 4, &link_to(finished).to_le_bytes())?;
            finished = stack[depth].1;
        }
        if depth == 0 {
            return Ok(finished);
        }

        let (mut node, mut sum) = (NIL, 0);
        feed(&mut |entry| loop {
            match stager.entry(entry, L::SPARE) {
                Err(lack @ (Fault::Full | Fault::NeverFits)) => make_room(stager, lack)?,
                staged => return staged.map(|staged| (node, sum) = staged),
            }
        })?;
        if previous != NIL && stager.cells().compare(node, previous)?.is_le() {
            return Err(stager.logger.invalid(UNSORTED));
        }
        let sizes = halves(stack[depth - 1].0);
        let lowest = depth > 1 && depth as u32 == len.ilog2() + 1;
        let fields = [link_to(finished), NIL, stager.tree.tree.built(sizes, lowest), sum];
        stager.write(node, field::CHILDREN, bytemuck::bytes_of(&fields))?;
        (stack[depth - 1].1, size, previous) = (node, sizes[1], node);
    }
}
