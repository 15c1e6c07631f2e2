//! Caches that outlive other writers, the order of turns, and growth.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io::ErrorKind;

use mtx_backend_rdma::wire::{Action, Chain, Reply, Request};
use mtx_backend_rdma::{Agent, Fabric, InProcess, Policy, RemoteOptions};
use mtx_core::lock::Mode;
use mtx_core::{Bytes, Error, Persist, Share, Tree};
use mtx_verify::maps::{Small, Specimen};
use mtx_verify::{Config, Sim, conformance};
use rand::Rng;

use super::{OLD, OLD_VERBS, TCP, VERBS, client, connect};
use crate::support::{filled, rng};

/// Some turns are long enough to be named without their bytes, and some to overflow the history.
fn many_clients<L: Specimen>(tree: Tree) {
    let mut memory = filled::<L>(1 << 20, tree, []);
    let (agent, fuse) =
        (RefCell::new(Agent::new(&mut memory, Policy::default())), Cell::new(u64::MAX));
    let mut clients = [
        (TCP, 1 << 20),
        (VERBS, 1 << 20),
        (TCP, 5000),
        (TCP, 1024),
        (VERBS, 0),
        (OLD, 1 << 20),
        (OLD_VERBS, 1 << 20),
    ]
    .map(|(way, bytes)| {
        client::<L>(&agent, way, RemoteOptions::new().cache_bytes(bytes), &fuse).unwrap()
    });
    let (mut rng, mut model) = (rng(3), BTreeMap::new());
    for turn in 0..300 {
        let mut map = clients[rng.random_range(0..clients.len())].write(|| false).unwrap();
        assert!(
            L::contents(&map).unwrap() == Vec::from_iter(model.clone()),
            "{tree} at turn {turn}"
        );
        for _ in 0..if turn % 100 == 50 { 4100 } else { [1, 3, 200][turn % 3] } {
            let (key, value) =
                (rng.random_range(0..600), rng.random_ratio(2, 3).then(|| rng.random()));
            let old = match value {
                Some(value) => model.insert(key, value),
                None => model.remove(&key),
            };
            assert_eq!(L::set(&mut map, None, key, value).unwrap(), old.is_some());
        }
    }
}

#[test]
fn clients_of_both_versions_see_each_others_writes() {
    for tree in [Tree::RedBlack, Tree::BTree] {
        many_clients::<Small>(tree);
        many_clients::<Bytes>(tree);
    }
}

#[test]
fn a_put_that_was_never_announced_empties_every_cache() {
    let mut memory = Sim::new(1 << 16);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let mut survivor =
        RemoteOptions::new().over(InProcess::connect(&agent, false).unwrap()).unwrap();
    let mut look = || {
        let mut byte = [9];
        survivor.lock(Mode::Read, &mut || false).unwrap();
        survivor.read(40_000, &mut byte).unwrap();
        survivor.unlock().unwrap();
        byte
    };
    assert_eq!(look(), [0]);
    let mut doomed = greeted(&agent, true);
    assert!(ask(&mut doomed, Action::Lock { write: true }));
    doomed.put(&[(40_000, &[1])]).unwrap();
    drop(doomed);
    assert_eq!(look(), [1]);
}

fn greeted<'a, 'b>(agent: &'a super::Served<'b>, one_sided: bool) -> InProcess<'a, &'b mut Sim> {
    let mut fabric = InProcess::connect(agent, one_sided).unwrap();
    fabric
        .call(
            &Request { action: Action::Hello { read_only: false, token: b"" }, writes: Vec::new() }
                .encode(),
        )
        .unwrap();
    fabric
}

fn ask(fabric: &mut impl Fabric, action: Action<'_>) -> bool {
    let chain = Chain { quiet: false, requests: vec![Request { action, writes: Vec::new() }] };
    match Reply::decode(&fabric.call(&chain.encode()).unwrap()) {
        Ok(Reply::Done { word, .. }) => word == 1,
        other => panic!("{other:?}"),
    }
}

#[test]
fn waiters_get_the_lock_in_the_order_in_which_they_came() {
    let mut memory = Sim::new(4096);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let (mut rng, mut clients) = (rng(4), [(); 8].map(|()| greeted(&agent, false)));
    let (mut waiting, mut holding, mut turns) =
        (Vec::<(usize, bool)>::new(), Vec::<(usize, bool)>::new(), 0);
    for _ in 0..50_000 {
        let me = rng.random_range(0..clients.len());
        let place = waiting.iter().position(|waiter| waiter.0 == me);
        if holding.iter().any(|holder| holder.0 == me) || rng.random_ratio(1, 30) {
            // It gives up its turn or its place, or it dies.
            match rng.random_ratio(1, 4) {
                true => clients[me] = greeted(&agent, false),
                false => assert!(!ask(&mut clients[me], Action::Unlock)),
            }
            [&mut waiting, &mut holding]
                .into_iter()
                .for_each(|list| list.retain(|other| other.0 != me));
            continue;
        }
        let write = place.map_or(rng.random(), |place| waiting[place].1);
        let (first, free) =
            (place.unwrap_or(waiting.len()) == 0, holding.iter().all(|holder| !holder.1 && !write));
        assert_eq!(
            ask(&mut clients[me], Action::Lock { write }),
            first && free,
            "{me} {waiting:?} {holding:?}"
        );
        if first && free {
            waiting.retain(|other| other.0 != me);
            holding.push((me, write));
            turns += 1;
        } else if place.is_none() {
            waiting.push((me, write));
        }
    }
    assert!(turns > 2000);
}

#[test]
fn a_client_that_gives_up_or_panics_leaves_the_queue() {
    let mut memory = filled::<Small>(4096, Tree::Avl, 0..4);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let [mut holder, mut other, mut third] =
        [(); 3].map(|()| connect(&agent, RemoteOptions::new(), false));
    let guard = holder.read(|| false).unwrap();
    assert!(matches!(other.write(|| false), Err(Error::TimedOut)));
    third.read(|| false).unwrap();
    let panics = std::panic::AssertUnwindSafe(|| {
        drop(other.write(|| std::panic::resume_unwind(Box::new(()))))
    });
    assert!(std::panic::catch_unwind(panics).is_err());
    drop(guard);
    third.write(|| false).unwrap();
}

#[test]
fn a_served_pool_conforms() {
    for (one_sided, cache_bytes) in [(false, 0), (false, 1 << 20), (true, 2048)] {
        let mut memory = Sim::new(1 << 16);
        let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
        let fabric = InProcess::connect(&agent, one_sided).unwrap();
        let mut remote = RemoteOptions::new().cache_bytes(cache_bytes).over(fabric).unwrap();
        remote.lock(Mode::Write, &mut || false).unwrap();
        conformance::check(&mut remote).unwrap();
    }
}

#[test]
fn a_pool_grows_under_its_clients() {
    let mut memory =
        filled::<Small>(8192, Tree::BTree, 0..4).with(Config::default().grow_up_to(1 << 17));
    let (agent, fuse) =
        (RefCell::new(Agent::new(&mut memory, Policy::default()).growing()), Cell::new(u64::MAX));
    let join = |way| client::<Small>(&agent, way, RemoteOptions::new(), &fuse).unwrap();
    let [mut grower, mut other, mut old] = [VERBS, VERBS, OLD].map(join);
    other.read(|| false).unwrap().check().unwrap();
    grower.write(|| false).unwrap().grow(10_000).unwrap();
    assert_eq!(other.read(|| false).unwrap().stats().unwrap().size_bytes, 10_000);

    let mut map = grower.write(|| false).unwrap();
    let full = (4..).find(|&key| map.insert(key, key).is_err()).unwrap();
    assert!(
        matches!(map.insert(full, 0), Err(Error::Full))
            && map.stats().unwrap().size_bytes == 1 << 17
    );
    drop(map);
    assert_eq!(
        Small::contents(&other.read(|| false).unwrap()).unwrap(),
        Vec::from_iter((0..full).zip(0..))
    );
    // Version 1 learns the size only in a welcome.
    assert!(
        matches!(old.read(|| false), Err(Error::Backend(error)) if error.kind() == ErrorKind::ConnectionReset)
    );
    assert_eq!(join(OLD).read(|| false).unwrap().len().unwrap(), full);
}

#[test]
fn an_agent_that_cannot_grow_says_so_and_goes_on() {
    let mut memory = filled::<Small>(8192, Tree::Avl, 0..4);
    let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
    let mut shared = connect(&agent, RemoteOptions::new(), false);
    let mut map = shared.write(|| false).unwrap();
    assert!(map.grow(10_000).unwrap_err().to_string().contains("cannot grow"));
    assert_eq!((map.insert(9, 9).unwrap(), map.stats().unwrap().size_bytes), (None, 8192));
}
