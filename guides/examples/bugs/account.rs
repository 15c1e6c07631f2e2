//! An account with a redo log, whose recovery cannot be repeated.

use mtx_core::Persist;
use mtx_verify::{Sim, SimError, Verdict, ensure};

use crate::{Example, Twin, load};

pub const EXAMPLE: Example = Example { memory, life };

const BALANCE: u64 = 0;
/// The deposit under way, or 0.
const LOG: u64 = 64;

/// The log holds the amount. Adding it a second time is not the same as adding it once.
fn redo(memory: &mut Sim) -> Result<(), SimError> {
    let sum = load(memory, BALANCE)? + load(memory, LOG)?;
    memory.write(BALANCE, &sum.to_le_bytes())?;
    clear_log(memory)
}

fn deposit(memory: &mut Sim, amount: u64) -> Result<(), SimError> {
    log(memory, amount)?;
    redo(memory)
}

/// The log holds the new balance, which can be stored any number of times.
fn redo_mended(memory: &mut Sim) -> Result<(), SimError> {
    let balance = load(memory, LOG)?;
    memory.write(BALANCE, &balance.to_le_bytes())?;
    clear_log(memory)
}

fn deposit_mended(memory: &mut Sim, amount: u64) -> Result<(), SimError> {
    log(memory, load(memory, BALANCE)? + amount)?;
    redo_mended(memory)
}

fn log(memory: &mut Sim, entry: u64) -> Result<(), SimError> {
    memory.write(LOG, &entry.to_le_bytes())?;
    memory.persist()
}

fn clear_log(memory: &mut Sim) -> Result<(), SimError> {
    memory.persist()?;
    log(memory, 0)
}

fn memory() -> Sim {
    let mut memory = Sim::new(128);
    memory.name_region("balance", BALANCE..BALANCE + 8);
    memory.name_region("log", LOG..LOG + 8);
    memory
}

fn life(memory: &mut Sim, known: &mut u64, twin: Twin) -> Verdict {
    if load(memory, LOG)? != 0 {
        match twin {
            Twin::Buggy => redo(memory)?,
            Twin::Mended => redo_mended(memory)?,
        }
    }
    let balance = load(memory, BALANCE)?;
    ensure!([*known, *known + 10].contains(&balance), "a deposit of 10 took {known} to {balance}");
    *known = balance;

    match twin {
        Twin::Buggy => deposit(memory, 10)?,
        Twin::Mended => deposit_mended(memory, 10)?,
    }
    *known += 10;
    Ok(())
}
