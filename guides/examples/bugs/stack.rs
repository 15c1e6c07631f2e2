//! A linked stack with two writes in the wrong order.

use mtx_core::Persist;
use mtx_verify::{Sim, Verdict, ensure};

use crate::{Example, Twin, load};

pub const EXAMPLE: Example = Example { memory, life };

/// The offset of the top node, or 0. A node is a value and the offset of the node below.
const TOP: u64 = 0;
const NODES: u64 = 64;
const NODE_BYTES: u64 = 16;

fn open<P: Persist>(memory: &mut P) -> Result<u64, P::Error> {
    let top = load(memory, TOP)?;
    memory.write(TOP, &top.to_le_bytes())?;
    memory.persist()?;
    Ok(top)
}

fn above(top: u64) -> u64 {
    if top == 0 { NODES } else { top + NODE_BYTES }
}

/// It links the node before it fills it. No number of fences mends that.
fn push<P: Persist>(memory: &mut P, top: u64, value: u64) -> Result<(), P::Error> {
    memory.write(TOP, &above(top).to_le_bytes())?;
    memory.persist()?;
    memory.write(above(top), [value, top].map(u64::to_le_bytes).as_flattened())?;
    memory.persist()
}

fn push_mended<P: Persist>(memory: &mut P, top: u64, value: u64) -> Result<(), P::Error> {
    memory.write(above(top), [value, top].map(u64::to_le_bytes).as_flattened())?;
    memory.persist()?;
    memory.write(TOP, &above(top).to_le_bytes())?;
    memory.persist()
}

fn memory() -> Sim {
    let mut memory = Sim::new(256);
    memory.name_region("top", TOP..TOP + 8);
    memory.name_array("nodes", NODES..256, NODE_BYTES);
    memory
}

fn life(memory: &mut Sim, pushed: &mut u64, twin: Twin) -> Verdict {
    let top = open(memory)?;
    let mut values = Vec::new();
    let mut node = top;
    while node != 0 {
        values.push(load(memory, node)?);
        node = load(memory, node + 8)?;
    }
    let len = values.len() as u64;
    ensure!((*pushed..=*pushed + 1).contains(&len), "{len} values, not {pushed}");
    ensure!(values.iter().copied().eq((1..=len).rev()), "the stack holds {values:?}");
    *pushed = len;

    match twin {
        Twin::Buggy => push(memory, top, len + 1)?,
        Twin::Mended => push_mended(memory, top, len + 1)?,
    }
    *pushed += 1;
    Ok(())
}
