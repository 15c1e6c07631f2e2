//! Snapshots of a served pool.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use mtx_backend_rdma::wire::{Action, Chain, Refusal, Reply, Request};
use mtx_backend_rdma::{Agent, Fabric, InProcess, Policy, RemoteOptions};
use mtx_core::{Error, Options, Persist, Pool, Tree};
use mtx_verify::Sim;
use mtx_verify::maps::{Small, Specimen};
use rand::Rng;

use super::{OLD, Served, TCP, VERBS, client, connect};
use crate::support::rng;

fn with_snapshots(size: u64, keys: u64) -> Sim {
    let mut memory = Sim::new(size);
    let options = Options::from(Tree::BTree).snapshots(true);
    let mut map = Pool::<_, Small>::create(&mut memory, options).unwrap();
    (0..keys).for_each(|key| assert_eq!(map.insert(key, 0), Ok(None)));
    drop(map);
    memory
}

fn serve(memory: &mut Sim, policy: Policy) -> Served<'_> {
    RefCell::new(Agent::new(memory, policy).with_snapshots())
}

fn entries<P: Persist<Error = std::io::Error>>(map: &Pool<P, Small>) -> Vec<(u64, u64)> {
    map.iter().unwrap().map(Result::unwrap).collect()
}

/// The writers' caches must show each pin, also one that was taken under their own guard.
#[test]
fn snapshots_of_many_clients_never_change() {
    let mut memory = with_snapshots(1 << 19, 0);
    let agent = serve(&mut memory, Policy::default().max_clients(4));
    let fuse = Cell::new(u64::MAX);
    let mut clients =
        [(TCP, 1 << 20), (VERBS, 1 << 20), (TCP, 2048), (VERBS, 0)].map(|(way, bytes)| {
            client::<Small>(&agent, way, RemoteOptions::new().cache_bytes(bytes), &fuse).unwrap()
        });
    let mut rng = rng(5);
    let mut model = BTreeMap::new();
    let mut held = Vec::new();
    for turn in 0..300 {
        if rng.random_ratio(1, 4) {
            let snapshot = clients[rng.random_range(0..4)].snapshot(|| false).unwrap();
            held.push((snapshot, model.clone()));
        }
        let mut map = clients[rng.random_range(0..4)].write(|| false).unwrap();
        assert_eq!(map.pins().unwrap().count(), held.len());
        for _ in 0..10 {
            let key = rng.random_range(0..300);
            match rng.random_ratio(2, 3) {
                true => assert_eq!(map.insert(key, turn).unwrap(), model.insert(key, turn)),
                false => assert_eq!(map.remove(&key).unwrap(), model.remove(&key)),
            }
            if rng.random_ratio(1, 40) {
                held.push((map.snapshot().unwrap(), model.clone()));
            }
            if !held.is_empty() && rng.random_ratio(1, 15) {
                let (snapshot, then) = held.swap_remove(rng.random_range(0..held.len()));
                assert!(entries(&snapshot) == Vec::from_iter(then), "at turn {turn}");
            }
        }
    }
    drop(held);
    let map = clients[0].read(|| false).unwrap();
    map.check().unwrap();
    assert_eq!(Small::contents(&map).unwrap(), Vec::from_iter(model));
}

#[test]
fn a_fenced_holder_gets_errors_and_its_space_comes_back() {
    let mut memory = with_snapshots(1 << 15, 300);
    let agent = serve(&mut memory, Policy::default());
    let [mut holder, mut writer] = [(); 2].map(|()| connect(&agent, RemoteOptions::new(), false));
    let snapshot = holder.snapshot(|| false).unwrap();
    drop(holder);
    let mut map = writer.write(|| false).unwrap();
    let mut keys = 0..;
    let refusal = keys.find_map(|key| map.insert(key, 1).err()).unwrap();
    assert!(matches!(refusal, Error::HeldBySnapshots), "{refusal}");
    assert_eq!(snapshot.get(&7).unwrap(), Some(0));

    agent.borrow_mut().fenced(1);
    keys.take(100).for_each(|key| assert!(map.insert(key, 1).is_ok()));
    assert!(snapshot.get(&7).is_err() && snapshot.get(&299).is_err());
    map.check().unwrap();
}

#[test]
fn a_pool_with_snapshots_costs_no_more_round_trips_while_there_are_none() {
    let mut memory = with_snapshots(1 << 16, 100);
    let agent = serve(&mut memory, Policy::default());
    let mut shared = connect(&agent, RemoteOptions::new(), false);
    let mut overwrite = |value| {
        shared.write(|| false).unwrap().insert(1, value).unwrap();
        shared.backend().traffic().round_trips
    };
    let before = overwrite(7);
    assert_eq!((8..28).map(overwrite).max(), Some(before + 2 * 20));
}

#[test]
fn a_client_that_cannot_have_a_snapshot_is_told_why() {
    let mut memory = with_snapshots(1 << 15, 3);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let fuse = Cell::new(u64::MAX);
    for (way, read_only, why) in
        [(TCP, false, "keeps no snapshots"), (OLD, false, "too old"), (TCP, true, "read-only")]
    {
        let options = RemoteOptions::new().read_only(read_only);
        let mut shared = client::<Small>(&agent, way, options, &fuse).unwrap();
        let refusal = shared.snapshot(|| false).unwrap_err().to_string();
        assert!(refusal.contains(why), "{refusal}");
        assert_eq!(shared.read(|| false).unwrap().len().unwrap(), 3);
    }
}

#[test]
fn a_pin_needs_write_access_the_lock_and_a_place_in_the_pool() {
    let mut memory = with_snapshots(1 << 15, 3);
    let agent = serve(&mut memory, Policy::default());
    let request = |action| Request { action, writes: Vec::new() };
    let lock = Action::Lock { write: false };
    for (read_only, first, table, refusal) in [
        (true, lock, 4096, Refusal::Forbidden),
        (false, Action::Nothing, 4096, Refusal::Forbidden),
        (false, lock, 0, Refusal::OutOfRange),
        (false, lock, 4100, Refusal::OutOfRange),
        (false, lock, (1 << 15) - 64, Refusal::OutOfRange),
    ] {
        let mut fabric = InProcess::connect(&agent, false).unwrap();
        fabric.call(&request(Action::Hello { read_only, token: b"" }).encode()).unwrap();
        let requests = vec![request(first), request(Action::Pin { table, birth: 1, process: 0 })];
        let answer = fabric.call(&Chain { quiet: false, requests }.encode()).unwrap();
        assert_eq!(Reply::decode(&answer), Ok(Reply::Refused(refusal)));
    }
}
