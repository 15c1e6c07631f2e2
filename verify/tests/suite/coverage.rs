//! Every state and transition in the diagrams is crashed in, and the machines have no others.

use std::collections::BTreeSet;

use mtx_core::format::LOG;
use mtx_core::inspect::{self, Age};
use mtx_core::{Bytes, Persist, Pool, Tree};
use mtx_verify::maps::{Action, Large, Op, Small, Specimen, options, perform, random_script};
use mtx_verify::{Explorer, Sim, SimError, Tear};
use rand::Rng;

use crate::support::{Hook, Hooked, explore, filled, rng};

type Transitions = BTreeSet<(&'static str, &'static str)>;

/// Notes the states of each record as it is written.
struct Spy(Vec<&'static str>);

impl Hook for Spy {
    fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
        memory.write(offset, data)?;
        if LOG.contains(&offset) {
            inspect::logged(memory, |age, state| {
                self.0.extend((age == Age::Newest).then_some(state))
            })
            .unwrap();
        }
        Ok(())
    }
}

/// Runs an operation, and explores its every crash point if it shows a new transition.
fn follow<L: Specimen>(memory: &mut Sim, op: Op, sequence: usize, crashed_in: &mut Transitions) {
    let (before, mut spy) = (memory.clone(), Spy(vec!["Clean"]));
    perform(&mut Pool::<_, L>::open(Hooked(memory, &mut spy)).unwrap(), &op, sequence as u64)
        .unwrap();
    // These come before the operation, as operations of their own.
    if matches!(spy.0.get(1), Some(&"Reset" | &"Keep")) {
        spy.0.insert(2, "Clean");
    }
    spy.0.push("Clean");
    let path =
        spy.0.windows(2).map(|pair| (pair[0], pair[1])).filter(|&pair| pair != ("Clean", "Clean"));
    if path.clone().any(|transition| !crashed_in.contains(&transition)) {
        // A script numbers its operations by their place, so this one needs the same place.
        let idle = std::iter::repeat_n(
            Op::from(Action::Batch(Vec::new())),
            op.client.map_or(0, |_| sequence - 1),
        );
        let script: Vec<Op> = idle.chain([op]).collect();
        let (explorer, burst) = (Explorer::new().first(usize::MAX, 4).depth(1), script.len());
        assert_eq!(explore::<L>(explorer, &before, Tear::Eight, script, burst).skipped_points, 0);
        crashed_in.extend(path);
    }
}

/// Follows many random operations.
fn hunt<L: Specimen>(tree: Tree, ops: usize, keys: u64, crashed_in: &mut Transitions) {
    let (mut memory, mut rng) = (filled::<L>(1 << 17, tree, []), rng(keys));
    for sequence in 1..=ops {
        let mut script = random_script(&mut rng, 1, keys, true);
        if keys > 50 {
            // Long repairs need a large tree, and keys that pile up at one end of it.
            let tide = sequence / 300 % 4;
            let mut set = || {
                (rng.random_range(0..keys).min(rng.random_range(0..keys)), (tide < 2).then_some(1))
            };
            let (first, second) = (set(), set());
            script = vec![
                if sequence % 2 == 0 {
                    Action::Set(first.0, first.1)
                } else {
                    Action::Batch(vec![first, second])
                }
                .into(),
            ];
        }
        for op in script {
            follow::<L>(&mut memory, op, sequence, crashed_in);
        }
    }
}

#[test]
fn every_transition_of_every_machine_is_crashed_in() {
    for &tree in Tree::ALL {
        let (mut drawn, mut crashed_in) = (Transitions::new(), Transitions::new());
        inspect::transitions(tree, |from, to| drawn.extend([(from, to)]));
        hunt::<Small>(tree, 600, 3, &mut crashed_in);
        hunt::<Small>(tree, 3000, 24, &mut crashed_in);
        hunt::<Large>(tree, 3000, 24, &mut crashed_in);
        hunt::<Bytes>(tree, 300, 8, &mut crashed_in);
        hunt::<Small>(tree, 100_000, 200, &mut crashed_in);
        hunt::<Small>(tree, 200_000, 60, &mut crashed_in);
        // Chance does not find this: without key 1, the weight-balanced tree that these keys build
        // rotates twice at 2 and then twice at 10.
        let keys = [10, 2, 30, 1, 6, 15, 32, 4, 12, 18, 31, 33, 3, 11, 13, 16, 19, 34, 14, 17, 20];
        let mut lopsided = filled::<Small>(1 << 17, tree, keys);
        follow::<Small>(&mut lopsided, Action::Set(1, None).into(), 1, &mut crashed_in);
        assert_eq!(
            crashed_in.difference(&drawn).collect::<Vec<_>>(),
            [&("", ""); 0],
            "{tree}: not in the diagram"
        );
        assert_eq!(
            drawn.difference(&crashed_in).collect::<Vec<_>>(),
            [&("", ""); 0],
            "{tree}: never crashed in"
        );
    }
}

/// A closed pool that keeps pages for a snapshot which is gone. Its keys are even and its first leaf is
/// full, since an update that needs no page sweeps nothing.
fn due_for_a_sweep() -> Sim {
    let mut memory = Sim::new(1 << 15);
    let options = options(Tree::BTree).snapshots(true);
    let mut map = Pool::<_, Small>::create(&mut memory, options).unwrap();
    map.load_sorted((0..40_u32).map(|key| (2 * u64::from(key), 0))).unwrap();
    let snapshot = map.snapshot().unwrap();
    (0..40).for_each(|key| assert_eq!(map.insert(2 * key, 1), Ok(Some(0))));
    drop(snapshot);
    map.close().unwrap();
    memory
}

#[test]
fn every_transition_of_the_b_tree_is_crashed_in() {
    let (mut drawn, mut crashed_in) = (Transitions::new(), Transitions::new());
    inspect::transitions(Tree::BTree, |from, to| drawn.extend([(from, to)]));
    hunt::<Small>(Tree::BTree, 1500, 40, &mut crashed_in);
    hunt::<Bytes>(Tree::BTree, 1500, 12, &mut crashed_in);
    follow::<Small>(&mut due_for_a_sweep(), Action::Set(1, Some(7)).into(), 1, &mut crashed_in);
    assert_eq!(crashed_in, drawn);
}

#[test]
fn a_commit_of_small_entries_is_crashed_in_with_a_list_and_without() {
    for (updates, state) in [(12, "Patch"), (13, "Commit")] {
        let mut crashed_in = Transitions::new();
        for client in [None, Some(0)] {
            let mut memory = filled::<Small>(1 << 14, Tree::BTree, 0..updates);
            let action = Action::Batch((0..updates).map(|key| (key, Some(!key))).collect());
            follow::<Small>(&mut memory, Op { action, client }, 1, &mut crashed_in);
        }
        let expected =
            [("Clean", state), ("Clean", "Receipt"), ("Receipt", state), (state, "Clean")];
        assert_eq!(crashed_in, expected.into());
    }
}
