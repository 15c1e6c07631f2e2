//! A ticket dispenser that relies on what a killed process never flushed.

use mtx_core::Persist;
use mtx_verify::{Sim, Verdict, ensure};

use crate::{Example, Twin, load};

pub const EXAMPLE: Example = Example { memory, life };

/// The last ticket that was issued, and the last that was served.
const ISSUED: u64 = 0;
const SERVED: u64 = 64;

/// It takes what it reads to be durable. After a kill, that may still be in the cache.
fn open<P: Persist>(memory: &mut P) -> Result<u64, P::Error> {
    load(memory, ISSUED)
}

/// A `persist` flushes only what its own process wrote, so it writes the word again.
fn open_mended<P: Persist>(memory: &mut P) -> Result<u64, P::Error> {
    let issued = load(memory, ISSUED)?;
    memory.write(ISSUED, &issued.to_le_bytes())?;
    memory.persist()?;
    Ok(issued)
}

fn issue<P: Persist>(memory: &mut P, ticket: u64) -> Result<(), P::Error> {
    memory.write(ISSUED, &ticket.to_le_bytes())?;
    memory.persist()
}

fn serve<P: Persist>(memory: &mut P, ticket: u64) -> Result<(), P::Error> {
    memory.write(SERVED, &ticket.to_le_bytes())?;
    memory.persist()
}

fn memory() -> Sim {
    let mut memory = Sim::new(128);
    memory.name_region("issued", ISSUED..ISSUED + 8);
    memory.name_region("served", SERVED..SERVED + 8);
    memory
}

fn life(memory: &mut Sim, served: &mut u64, twin: Twin) -> Verdict {
    let issued = match twin {
        Twin::Buggy => open(memory)?,
        Twin::Mended => open_mended(memory)?,
    };
    ensure!(*served <= issued, "ticket {served} was served, and will be issued again");
    ensure!(*served <= load(memory, SERVED)?, "ticket {served} will be served again");

    serve(memory, issued)?;
    *served = issued;
    Ok(issue(memory, issued + 1)?)
}
