//! Finds a missing `persist` in an append-only list that uses nothing of mtx but the trait.

use mtx_core::Persist;
use mtx_verify::{Explorer, Sim, SimError, Verdict, ensure};

const COUNT: u64 = 0;
const ITEMS: u64 = 64;

fn append(memory: &mut Sim, count: u64, item: u64) -> Result<(), SimError> {
    memory.write(ITEMS + 8 * count, &item.to_le_bytes())?;
    memory.write(COUNT, &(count + 1).to_le_bytes())?;
    memory.persist()
}

fn append_mended(memory: &mut Sim, count: u64, item: u64) -> Result<(), SimError> {
    memory.write(ITEMS + 8 * count, &item.to_le_bytes())?;
    memory.persist()?; // The item is durable before the count says that it is there.
    memory.write(COUNT, &(count + 1).to_le_bytes())?;
    memory.persist()
}

type Append = fn(&mut Sim, u64, u64) -> Result<(), SimError>;

fn load(memory: &Sim, offset: u64) -> Result<u64, SimError> {
    let mut word = [0; 8];
    memory.read(offset, &mut word)?;
    Ok(u64::from_le_bytes(word))
}

/// The model, `known`, is the number of items that were acknowledged, or seen after a crash.
fn life(memory: &mut Sim, known: &mut u64, append: Append) -> Verdict {
    let count = load(memory, COUNT)?;
    ensure!((*known..=*known + 1).contains(&count), "{count} items, and not {known}");
    for index in 0..count {
        let item = load(memory, ITEMS + 8 * index)?;
        ensure!(item == 100 + index, "item {index} is {item}");
    }
    // After a kill, what is visible may not be durable yet. Recovery must make it so.
    memory.write(COUNT, &count.to_le_bytes())?;
    memory.persist()?;
    *known = count;

    append(memory, count, 100 + count)?;
    *known += 1;
    Ok(())
}

/// The report of a failure, or else of the waste.
fn explore(append: Append) -> Result<String, String> {
    let mut memory = Sim::new(128);
    memory.name_region("count", COUNT..COUNT + 8);
    memory.name_array("items", ITEMS..128, 8);
    let waste = Explorer::new().waste(&memory, &0, |memory, known| life(memory, known, append));
    waste.map(|waste| waste.to_string()).map_err(|failure| failure.to_string())
}

fn main() {
    for (title, append) in [("Without", append as Append), ("With", append_mended)] {
        let (Ok(report) | Err(report)) = explore(append);
        println!("== {title} the persist\n{report}\n");
    }
}

#[test]
fn the_manual_shows_this_code_and_its_reports() {
    let manual = include_str!("../../docs/crash-testing.md").replace('\r', "");
    for report in [explore(append).unwrap_err(), explore(append_mended).unwrap()] {
        let block = format!("```text\n{}\n```", report.replace('\\', "/"));
        assert!(manual.contains(&block), "the manual should show\n{block}");
    }
    let source = include_str!("missing_persist.rs").replace('\r', "");
    for function in source.split("\n\n").filter(|item| item.starts_with("fn append")) {
        assert!(manual.contains(function), "the manual should show\n{function}");
    }
}
