//! Real processes, killed and stopped.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mtx_backend_local::FileOptions;
use mtx_core::Map;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rustix::process::Signal;

use crate::support::{Folder, adds, counters};

/// Finer than sleeping.
pub fn pause(rng: &mut SmallRng, most_micros: u64) {
    let end = Instant::now() + Duration::from_micros(rng.random_range(0..most_micros));
    while Instant::now() < end {
        std::thread::yield_now();
    }
}

/// Set `MTX_KILLS` for a longer campaign.
#[test]
fn every_acknowledged_write_survives_sigkill() {
    let kills: usize = std::env::var("MTX_KILLS").map_or(300, |kills| kills.parse().unwrap());
    let method = if cfg!(target_arch = "x86_64") { "clflush" } else { "none" };
    let (mut rng, mut unacknowledged) = (SmallRng::seed_from_u64(1), 0);
    for tree in ["rb", "avl", "wb"] {
        let (folder, mut model) =
            (Folder::with_pool(&format!("--type u64 --size 64K --tree {tree}")), BTreeMap::new());
        let mut killed = 0;
        while killed < kills.div_ceil(3) {
            let ops: Vec<(u64, Option<u64>)> = (0..3000)
                .map(|_| (rng.random_range(0..500), rng.random::<bool>().then(|| rng.random())))
                .collect();
            let line = |&(key, value): &(u64, Option<u64>)| {
                value.map_or(format!("del {key}\n"), |value| format!("put {key} {value}\n"))
            };
            folder.write("script", ops.iter().map(line).collect::<String>());
            let mut apply = folder.spawn(&format!("apply p script --persist {method}"));
            assert_eq!(apply.line().unwrap(), "1");
            pause(&mut rng, 1500);
            apply.signal(Signal::KILL);
            let acknowledged = apply.last_number().unwrap_or(1);
            killed += usize::from(apply.status().is_none());

            // Opening alone also shows that the dead process left nothing locked.
            let map = Map::<_, u64, u64>::open(FileOptions::new().open(folder.path("p")).unwrap())
                .unwrap();
            map.check().unwrap();
            let found: BTreeMap<u64, u64> = map.iter().unwrap().map(Result::unwrap).collect();
            for (index, &(key, value)) in ops.iter().enumerate().take(acknowledged + 1) {
                if index < acknowledged || found != model {
                    unacknowledged += usize::from(index == acknowledged);
                    model.remove(&key);
                    model.extend(value.map(|value| (key, value)));
                }
            }
            assert_eq!(found, model);
        }
    }
    println!("{kills} kills; in {unacknowledged}, the operation in flight was already accepted");
    assert!(unacknowledged > 0, "no kill fell inside an operation");
}

/// Runs four clients' scripts on `pool` at once, each killed and rerun until it gets through.
pub fn four_clients(folder: &Folder, pool: &str, lines: usize, kills: usize) {
    std::thread::scope(|scope| {
        for client in 0..4 {
            scope.spawn(move || {
                let mut rng = SmallRng::seed_from_u64(client);
                folder.write(
                    &format!("script{client}"),
                    adds(lines, 10, 10_usize.pow(client as u32)),
                );
                let command = format!("apply {pool} script{client} --client {client}");
                for round in 0..kills {
                    let mut apply = folder.spawn(&command);
                    let target = round * lines / kills + rng.random_range(1..lines / kills);
                    (0..target).for_each(|_| assert!(apply.line().is_some()));
                    pause(&mut rng, 300);
                }
                assert_eq!(folder.ok(&command).lines().count(), lines);
            });
        }
    });
    assert_eq!(folder.ok(&format!("scan {pool}")), counters(10, 1111 * lines / 10));
    assert_eq!(folder.ok(&format!("status {pool} --client 3")), format!("{lines}\n"));
    folder.ok(&format!("check {pool}"));
}

#[test]
fn four_killed_and_rerun_clients_count_exactly() {
    four_clients(&Folder::with_pool("--type u64 --size 64K"), "p", 20_000, 12);
}

#[test]
fn a_stopped_writer_keeps_its_lock_and_a_dead_one_does_not() {
    let folder = Folder::with_pool("--type u64 --size 64K");
    let writer = folder.stopped_writer("p", " --client 0");
    folder.fails("put p 1 1 --timeout 0.2", 4, "busy");

    let mut waiter = folder.spawn("get p 0");
    writer.signal(Signal::KILL);
    let sum = waiter.line().unwrap();
    assert_eq!(format!("{sum}\n"), folder.ok("status p --client 0"));
}
