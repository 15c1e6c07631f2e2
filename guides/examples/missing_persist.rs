//! Finds a missing `persist` in an append-only list that uses nothing of mtx but the trait.

use mtx_core::Persist;
use mtx_verify::{Explorer, Failure, Report, Sim, ensure};

/// The count is at byte 0, and the items start in the next cache line.
fn append<P: Persist>(memory: &mut P, count: u8, item: u8, fixed: bool) -> Result<(), P::Error> {
    memory.write(64 + u64::from(count), &[item])?;
    if fixed {
        memory.persist()?; // Without this, the count can reach the medium before the item.
    }
    memory.write(0, &[count + 1])?;
    memory.persist()
}

fn explore(fixed: bool) -> Result<Report, Failure> {
    // The model is the number of items that were acknowledged, or seen after a crash.
    let life = |memory: &mut Sim, known: &mut u8| {
        let mut bytes = [0; 128];
        memory.read(0, &mut bytes)?;
        let count = bytes[0];
        ensure!((*known..=*known + 1).contains(&count), "{count} items, and not {known}");
        for (index, &item) in (0..count).zip(&bytes[64..]) {
            ensure!(item == 100 + index, "item {index} is {item}");
        }
        // After a kill, what is visible may not be durable yet. Recovery must make it so.
        memory.write(0, &[count])?;
        memory.persist()?;
        *known = count;

        append(memory, count, 100 + count, fixed)?;
        *known += 1;
        Ok(())
    };
    Explorer::new().later(usize::MAX, 4).depth(2).explore(&Sim::new(128), &0, life)
}

fn main() {
    for fixed in [false, true] {
        match explore(fixed) {
            Ok(report) => println!("With the persist: no failure in {report}"),
            Err(failure) => println!("Without the persist:\n{failure}\n"),
        }
    }
}

#[test]
fn the_explorer_tells_the_two_apart() {
    assert_eq!(explore(false).unwrap_err().message, "item 0 is 0");
    assert!(explore(true).unwrap().images > 1000);
}
