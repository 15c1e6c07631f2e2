//! Power cuts at the server, and clients that are cut off.

use std::cell::{Cell, RefCell};

use mtx_backend_rdma::{Agent, InProcess, Policy, RemoteOptions};
use mtx_core::admin::Private;
use mtx_core::{Bytes, Fixed, Pool, SharedPool, Tree};
use mtx_verify::maps::{Action, Model, Op, Small, Specimen, advance, judge, random_script};
use mtx_verify::{Config, Explorer, Sim, Tear, Verdict, ensure};

use super::{OLD, OLD_VERBS, TCP, VERBS, Way, client};
use crate::support::{filled, rng};

type Huge = Fixed<u64, [u64; 520]>;

/// One life of the server. A client loses its connection after `fuse` half messages, which is also
/// how its death looks. A second client, whose cache is warm, then takes over.
fn life<L: Specimen>(
    memory: &mut Sim,
    model: &mut Model,
    ways: [Way; 2],
    fuse: &Cell<u64>,
) -> Verdict {
    let (agent, lasting) =
        (RefCell::new(Agent::new(memory, Policy::default()).growing()), Cell::new(u64::MAX));
    let mut survivor = client::<L>(&agent, ways[0], RemoteOptions::new(), &lasting)?;
    judge(&*survivor.read(|| false)?, model)?;
    let doomed = client::<L>(&agent, ways[1], RemoteOptions::new().cache_bytes(4096), fuse)
        .and_then(|mut doomed| {
            let mut guard = doomed.write(|| false)?;
            advance(&mut guard, model)?;
            Ok(guard.release()?)
        });
    ensure!(doomed.is_ok() || fuse.get() == 0, "{doomed:?}");
    if fuse.get() == 0 && ways[1].one_sided != ways[1].old {
        // What a reader shows must last too, though it recovers only in its own memory.
        let reader =
            RemoteOptions::new().read_only(true).over(InProcess::connect(&agent, false)?)?;
        judge(&*SharedPool::<_, L>::open(Private::new(reader)?)?.read(|| false)?, model)?;
    }
    judge(&*survivor.read(|| false)?, model)?;
    let mut guard = survivor.write(|| false)?;
    advance(&mut guard, model)?;
    judge(&guard, model)?;
    Ok(guard.release()?)
}

fn every_message<L: Specimen>(tree: Tree, script: Vec<Op>, ways: [Way; 2]) {
    let large = size_of::<L::OwnedValue>() > 4096;
    let size = if large {
        1 << 17
    } else if tree == Tree::BTree {
        1 << 15
    } else {
        8192
    };
    let memory = filled::<L>(size, tree, 0..5);
    let model = Model::new(&Pool::<_, L>::open(&mut memory.clone()).unwrap(), script, 2).unwrap();
    let fuse = Cell::new(u64::MAX);
    life::<L>(&mut memory.clone(), &mut model.clone(), ways, &fuse).unwrap();
    let halves = u64::MAX - fuse.get();
    for cut in 0..=halves {
        // With the connection whole, the server loses power at every point, and otherwise at some.
        let explorer = Explorer::new()
            .seed(cut)
            .depth(1)
            .first(if cut == halves { usize::MAX } else { 8 }, 4)
            .later(1, 1);
        let memory = memory.with(Config::default().tear(Tear::ALL[cut as usize % Tear::ALL.len()]));
        explorer
            .explore(&memory, &model, |memory, model| {
                life::<L>(memory, model, ways, &Cell::new(cut))
            })
            .unwrap();
    }
}

#[test]
fn power_cuts_lost_connections_and_deaths_at_every_message() {
    let tagged = |action| Op { action, client: Some(1) };
    let scripts = [
        [tagged(Action::Set(5, Some(9))), Action::Set(1, None).into()],
        [
            tagged(Action::Batch(vec![(7, Some(60)), (2, None), (0, Some(1))])),
            tagged(Action::Set(3, None)),
        ],
        [Action::Clear.into(), Action::Load((0..5).map(|key| (key, 50)).collect()).into()],
    ];
    // The survivor's way, and the doomed client's.
    let ways = [[TCP, TCP], [VERBS, VERBS], [TCP, OLD], [OLD_VERBS, VERBS]];
    for (script, (index, ways)) in
        scripts.iter().flat_map(|script| ways.into_iter().enumerate().map(move |way| (script, way)))
    {
        let script = [&script[..], &random_script(&mut rng(1), 6, 8, false)].concat();
        for tree in [Tree::ALL[index % 3], Tree::BTree] {
            every_message::<Small>(tree, script.clone(), ways);
            every_message::<Bytes>(tree, script.clone(), ways);
        }
    }
}

/// Its entries are so large that they are put.
#[test]
fn deaths_between_a_put_and_its_message() {
    let script = vec![
        Action::Set(5, Some(9)).into(),
        Action::Set(1, Some(2)).into(),
        Action::Set(6, Some(3)).into(),
    ];
    for (tree, doomed) in [(Tree::RedBlack, VERBS), (Tree::BTree, OLD_VERBS), (Tree::BTree, VERBS)]
    {
        every_message::<Huge>(tree, script.clone(), [TCP, doomed]);
    }
}

#[test]
fn growth_at_every_message() {
    let script = vec![
        Action::Grow(5000).into(),
        Action::Set(5, Some(9)).into(),
        Action::Grow(100).into(),
        Action::Set(6, Some(1)).into(),
    ];
    for (tree, way) in [(Tree::Avl, TCP), (Tree::BTree, VERBS)] {
        every_message::<Small>(tree, script.clone(), [way; 2]);
    }
}
