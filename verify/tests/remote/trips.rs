//! How many round trips an operation takes.

use std::cell::{Cell, RefCell};

use mtx_backend_rdma::{Agent, Fabric, Policy, Remote, RemoteOptions};
use mtx_core::{Bytes, BytesMap, Layout, Map, Options, SharedPool, Tree};
use mtx_verify::Sim;
use mtx_verify::bench::{self, shuffled};
use mtx_verify::maps::Small;

use super::{OLD, TCP, client, connect};
use crate::support::filled;

fn trips<F: Fabric, L: Layout>(shared: &SharedPool<Remote<F>, L>) -> u64 {
    shared.backend().traffic().round_trips
}

#[test]
fn a_lone_client_on_the_papers_workload() {
    for (tree, one_sided, holding, locking) in [
        (Tree::RedBlack, false, 1.25, 2.25),
        (Tree::RedBlack, true, 1.25, 2.25),
        (Tree::BTree, false, 1.02, 2.02),
        (Tree::BTree, true, 1.02, 2.02),
    ] {
        let mut memory = filled::<Small>(1 << 16, tree, []);
        let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
        let mut shared = connect(&agent, RemoteOptions::new(), one_sided);
        let counters =
            |remote: &Remote<_>| [remote.traffic().persists, remote.traffic().round_trips];
        let [insert, get, _] =
            bench::run(&mut shared.write(|| false).unwrap(), 1000, counters, |_| ()).unwrap();
        assert!(
            insert.per_op[0] <= 1.25 && insert.per_op[1] <= holding && get.per_op == [0.0; 2],
            "{insert:?}"
        );
        let [insert, get, _] =
            bench::run_locking_each(&mut shared, || || false, 1000, counters, |_| ()).unwrap();
        assert!(insert.per_op[1] <= locking && get.per_op[1] == 1.0, "{insert:?} {get:?}");
    }
}

#[test]
fn version_1_is_no_slower_than_it_was() {
    let mut memory = filled::<Small>(1 << 16, Tree::RedBlack, []);
    let (agent, fuse) =
        (RefCell::new(Agent::new(&mut memory, Policy::default())), Cell::new(u64::MAX));
    let mut shared = client(&agent, OLD, RemoteOptions::new(), &fuse).unwrap();
    let counter = |remote: &Remote<_>| [remote.traffic().round_trips];
    let [insert, ..] =
        bench::run_locking_each(&mut shared, || || false, 1000, counter, |_| ()).unwrap();
    assert!(insert.per_op[0] <= 6.3, "{insert:?}");
}

/// A B+-tree of the even keys below twice `count`, put in at random.
fn evens(count: u64) -> Sim {
    let mut memory = Sim::new((1 << 20) + 40 * count);
    let mut map = Map::<_, u64, u64>::create(&mut memory, Tree::BTree).unwrap();
    shuffled(count, 1).into_iter().for_each(|key| assert_eq!(map.insert(2 * key, key), Ok(None)));
    map.close().unwrap();
    memory
}

#[test]
fn two_clients_take_turns_on_100_000_keys() {
    let mut memory = evens(100_000);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let mut both = [(); 2].map(|()| connect(&agent, RemoteOptions::new(), false));
    let mut keys = shuffled(100_000, 2).into_iter();
    // From empty caches, and then with warm ones.
    for (count, most) in [(200, 4.0), (1000, 3.0), (8000, 2.2), (1000, 2.02)] {
        let before: u64 = both.iter().map(trips).sum();
        for (turn, key) in keys.by_ref().take(count).enumerate() {
            assert_eq!(
                both[turn % 2].write(|| false).unwrap().insert(2 * key + 1, 0).unwrap(),
                None
            );
        }
        let each = (both.iter().map(trips).sum::<u64>() - before) as f64 / count as f64;
        assert!(each <= most, "{each} for each of {count}");
    }
    both[0].read(|| false).unwrap().check().unwrap();
}

#[test]
fn a_cold_cache_among_a_million_keys() {
    let mut memory = evens(1_000_000);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    for key in (0..1_000_000).step_by(9973) {
        let mut shared = connect(&agent, RemoteOptions::new(), key % 2 == 0);
        let before = trips(&shared);
        assert_eq!(shared.read(|| false).unwrap().get(&(2 * key)).unwrap(), Some(key));
        assert!(trips(&shared) - before <= 7, "{}", trips(&shared) - before);
    }
    let mut shared = connect(&agent, RemoteOptions::new(), false);
    assert_eq!(shared.read(|| false).unwrap().range(1000..21_000).unwrap().count(), 10_000);
    assert!(trips(&shared) <= 200, "{} for some 1,200 leaves", trips(&shared));
}

#[test]
fn a_page_is_one_request_and_leaves_come_together() {
    for page_bytes in [4096, 16_384] {
        let mut memory = Sim::new(16 << 20);
        let mut map =
            BytesMap::create(&mut memory, Options::from(Tree::BTree).page_bytes(page_bytes))
                .unwrap();
        shuffled(20_000, 1)
            .into_iter()
            .for_each(|key| assert_eq!(map.insert(&key.to_be_bytes(), &[7; 100]), Ok(false)));
        let pages = (16 << 20) / u64::from(page_bytes)
            - map.stats().unwrap().free_bytes / u64::from(page_bytes);
        map.close().unwrap();
        let (agent, fuse) =
            (RefCell::new(Agent::new(&mut memory, Policy::default())), Cell::new(u64::MAX));
        let mut shared = client::<Bytes>(&agent, TCP, RemoteOptions::new(), &fuse).unwrap();
        let map = shared.read(|| false).unwrap();
        let before = map.backend().traffic().round_trips;
        assert_eq!(map.get(&77_u64.to_be_bytes(), &mut [0; 100]).unwrap(), Some(&[7; 100][..]));
        assert!(
            map.backend().traffic().round_trips - before <= 3,
            "there are at most three levels"
        );
        assert_eq!(map.iter().unwrap().count(), 20_000);
        let (trips, together) =
            (map.backend().traffic().round_trips, 65_536 / u64::from(page_bytes));
        assert!(trips <= 20 + 3 * pages / together / 2, "{trips} for {pages} pages");
    }
}
