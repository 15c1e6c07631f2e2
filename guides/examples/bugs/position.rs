//! A saved position of two words, with a write that can tear.

use mtx_core::Persist;
use mtx_verify::{Sim, Verdict, ensure};

use crate::{Example, Twin, load};

pub const EXAMPLE: Example = Example { memory, life };

/// Which of the two copies counts.
const CURRENT: u64 = 0;
const COPIES: u64 = 64;

fn copy(index: u64) -> u64 {
    COPIES + 16 * index
}

fn open<P: Persist>(memory: &mut P) -> Result<[u64; 2], P::Error> {
    let current = load(memory, CURRENT)?;
    memory.write(CURRENT, &current.to_le_bytes())?;
    memory.persist()?;
    Ok([load(memory, copy(current))?, load(memory, copy(current) + 8)?])
}

/// One call is not one store: only 8 aligned bytes reach the medium together.
fn save<P: Persist>(memory: &mut P, position: [u64; 2]) -> Result<(), P::Error> {
    memory.write(copy(0), position.map(u64::to_le_bytes).as_flattened())?;
    memory.persist()
}

/// It fills the spare copy, and switches to it with one word.
fn save_mended<P: Persist>(memory: &mut P, position: [u64; 2]) -> Result<(), P::Error> {
    let spare = 1 - load(memory, CURRENT)?;
    memory.write(copy(spare), position.map(u64::to_le_bytes).as_flattened())?;
    memory.persist()?;
    memory.write(CURRENT, &spare.to_le_bytes())?;
    memory.persist()
}

fn memory() -> Sim {
    let mut memory = Sim::new(128);
    memory.name_region("current", CURRENT..CURRENT + 8);
    memory.name_array("copies", copy(0)..copy(2), 16);
    memory
}

/// The position moves along the diagonal.
fn life(memory: &mut Sim, acknowledged: &mut u64, twin: Twin) -> Verdict {
    let [x, y] = open(memory)?;
    ensure!(x == y, "({x}, {y}) was never saved");
    ensure!(x >= *acknowledged, "({x}, {y}) is out of date");

    match twin {
        Twin::Buggy => save(memory, [x + 1, y + 1])?,
        Twin::Mended => save_mended(memory, [x + 1, y + 1])?,
    }
    *acknowledged = x + 1;
    Ok(())
}
