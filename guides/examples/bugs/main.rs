//! Five small structures, each with a common bug and a mended twin, and the explorer's reports.

mod account;
mod position;
mod queue;
mod stack;
#[cfg(test)]
mod tests;
mod tickets;

use mtx_core::Persist;
use mtx_verify::{Explorer, Failure, Report, Sim, Verdict};

#[derive(Clone, Copy, PartialEq)]
enum Twin {
    Buggy,
    Mended,
}

/// A structure's memory, and one life of a program that uses it. Each model is one number.
struct Example {
    memory: fn() -> Sim,
    life: fn(&mut Sim, &mut u64, Twin) -> Verdict,
}

impl Example {
    fn explore(&self, explorer: Explorer, twin: Twin) -> Result<Report, Failure> {
        explorer.explore(&(self.memory)(), &0, |memory, model| (self.life)(memory, model, twin))
    }
}

fn load<P: Persist>(memory: &P, offset: u64) -> Result<u64, P::Error> {
    let mut word = [0; 8];
    memory.read(offset, &mut word)?;
    Ok(u64::from_le_bytes(word))
}

fn main() {
    for (name, example) in [
        ("queue", queue::EXAMPLE),
        ("stack", stack::EXAMPLE),
        ("position", position::EXAMPLE),
        ("account", account::EXAMPLE),
        ("tickets", tickets::EXAMPLE),
    ] {
        for (adjective, twin) in [("buggy", Twin::Buggy), ("mended", Twin::Mended)] {
            println!("== The {adjective} {name}");
            match example.explore(Explorer::new(), twin) {
                Ok(report) => println!("no failure in {} crash images\n", report.images),
                Err(failure) => println!("{failure}\n"),
            }
        }
    }
}
