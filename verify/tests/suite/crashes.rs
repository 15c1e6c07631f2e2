//! Every write path under the explorer.

use std::collections::{BTreeSet, VecDeque};

use mtx_core::{Bytes, Error, Tree, inspect};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Action, Large, Op, Small, Specimen, random_script};
use mtx_verify::{Campaign, Config, Explorer, Report, Sim, Tear, ensure};
use rand::{Rng, RngCore};

use crate::support::{Numbers, explore, filled, rng};

/// For each node in key order, the places of its children and its color.
type Shape = Vec<([Option<usize>; 2], bool)>;

/// The pool's shape and its keys.
fn shape(memory: &Sim) -> (Shape, Vec<u64>) {
    let mut memory = memory.clone();
    let map = Numbers::open(&mut memory).unwrap();
    let nodes: Vec<_> = inspect::nodes(&map).unwrap().map(Result::unwrap).collect();
    let place = |id: Option<u32>| nodes.iter().position(|node| Some(node.id) == id);
    let keys = map.iter().unwrap().map(|entry| entry.unwrap().0).collect();
    (nodes.iter().map(|node| (node.children.map(place), node.red)).collect(), keys)
}

/// Returns how many shapes it explored. Each test expects all the valid trees that there are.
fn every_shape(tree: Tree) -> usize {
    let mut queue = VecDeque::from([filled::<Small>(4096, tree, [])]);
    let (mut seen, mut total, mut case) = (BTreeSet::new(), Report::default(), 0);
    while let Some(memory) = queue.pop_front() {
        let (shape, keys) = shape(&memory);
        // Some small shapes are reached only by removing keys from larger ones.
        if keys.len() > 11 || !seen.insert(shape) {
            continue;
        }
        let fences: Vec<u64> =
            [0].into_iter().chain(keys.iter().copied()).chain([1 << 62]).collect();
        let inserts = fences.windows(2).map(|pair| (pair[0].midpoint(pair[1]), Some(1)));
        for (key, value) in
            inserts.chain(keys.iter().flat_map(|&key| [(key, Some(2)), (key, None)]))
        {
            // Later lives go on with other operations.
            let script = [(key, value), (5, Some(3)), (key, None)]
                .map(|(key, value)| Action::Set(key, value).into());
            if keys.len() <= 8 {
                case += 1;
                let explorer = Explorer::new().seed(case).first(usize::MAX, 6).later(1, 1).depth(1);
                total += explore::<Small>(
                    explorer,
                    &memory,
                    Tear::ALL[case as usize % Tear::ALL.len()],
                    script.into(),
                    1,
                );
            }

            let mut next = memory.clone();
            Numbers::open(&mut next).unwrap().update(key, |_| value).unwrap();
            queue.push_back(next);
        }
    }
    assert_eq!(total.skipped_points, 0);
    println!("{tree}: {case} operations, {total}");
    seen.iter().filter(|shape| shape.len() <= 8).count()
}

#[test]
fn every_red_black_shape_up_to_8_keys() {
    assert_eq!(every_shape(Tree::RedBlack), 1 + 1 + 2 + 2 + 4 + 8 + 16 + 33 + 56);
}

#[test]
fn every_avl_shape_up_to_8_keys() {
    assert_eq!(every_shape(Tree::Avl), 1 + 1 + 2 + 1 + 4 + 6 + 4 + 17 + 32);
}

#[test]
fn every_weight_balanced_shape_up_to_8_keys() {
    assert_eq!(every_shape(Tree::WeightBalanced), 1 + 1 + 2 + 5 + 4 + 14 + 28 + 69 + 96);
}

fn whole_operations<L: Specimen>() {
    let set = |key, value| Action::Set(key, value);
    let batch = Action::Batch(vec![
        (1, Some(50)),
        (9, Some(96)),
        (2, None),
        (8, None),
        (9, None),
        (2, Some(3)),
    ]);
    let load = Action::Load((0..6).map(|key| (key, key * 30)).collect());
    let scripts = [
        vec![set(7, Some(90)), set(3, None), set(7, Some(1))],
        vec![batch, set(4, Some(70))],
        vec![Action::Clear, load],
        vec![Action::Grow(5000), set(7, Some(7))],
    ];
    for (index, &tear) in Tear::ALL.iter().chain(&[Tear::Byte, Tear::Eight]).enumerate() {
        let (size, tree) =
            if index < 5 { (4096, Tree::ALL[index % 3]) } else { (1 << 15, Tree::BTree) };
        let memory = filled::<L>(size, tree, 0..5);
        for (script, client) in
            scripts.iter().flat_map(|script| [(script, None), (script, Some(1))])
        {
            let tag = |action: &Action| {
                let client =
                    client.filter(|_| matches!(action, Action::Set(..) | Action::Batch(_)));
                Op { action: action.clone(), client }
            };
            let ops = script
                .iter()
                .map(tag)
                .chain(random_script(&mut rng(index as u64), 4, 8, false))
                .collect();
            let report = explore::<L>(
                Explorer::new().first(usize::MAX, 5).later(1, 1).depth(2),
                &memory,
                tear,
                ops,
                script.len(),
            );
            assert_eq!(report.skipped_points, 0);
        }
    }
}

#[test]
fn batches_bulk_loads_and_growth_of_small_entries_at_every_unit() {
    whole_operations::<Small>();
}

#[test]
fn batches_bulk_loads_and_growth_of_large_entries_at_every_unit() {
    whole_operations::<Large>();
}

#[test]
fn batches_bulk_loads_and_growth_of_byte_strings_at_every_unit() {
    whole_operations::<Bytes>();
}

#[test]
fn creation_leaves_no_pool_or_a_whole_one() {
    let mut noise = vec![0; 2560];
    rng(1).fill_bytes(&mut noise);
    for (&tear, bytes) in Tear::ALL.iter().flat_map(|tear| [(tear, &noise[..]), (tear, &[0; 2560])])
    {
        let tree = if tear == Tear::Byte { Tree::BTree } else { Tree::Avl };
        // The model: whether the pool is known to exist, and whether key 1 is known to be in it.
        let life = |memory: &mut Sim, (exists, inserted): &mut (bool, bool)| {
            let absent = matches!(mtx_core::format::Header::read(memory), Err(Error::NotAPool));
            ensure!(!absent || !*exists, "the pool is gone");
            let mut map = Numbers::open_or_create(memory, tree)?;
            map.check()?;
            *exists = true;
            ensure!(
                map.len()? == map.get(&1)?.map_or(0, |_| 1) && (map.len()? == 1 || !*inserted),
                "wrong contents"
            );
            map.insert(1, 1)?;
            *inserted = true;
            Ok(map.close()?)
        };
        let memory = Sim::from_bytes(bytes).with(Config::default().tear(tear));
        Explorer::new()
            .later(2, 2)
            .depth(2)
            .first(usize::MAX, 24)
            .explore(&memory, &(false, false), life)
            .unwrap();
    }
}

#[test]
fn sampled_crashes_in_trees_of_100_000_keys() {
    for &tree in Tree::EVERY {
        let memory =
            filled::<Small>(4 << 20, tree, shuffled(100_000, 1).into_iter().map(|key| key * 2));
        let mut rng = rng(2);
        let script = (0..24).map(|_| {
            Action::Set(rng.random_range(0..200_000), rng.random::<bool>().then_some(1)).into()
        });
        let report = explore::<Small>(
            Explorer::new().first(12, 3).later(1, 1).depth(1),
            &memory,
            Tear::Eight,
            script.collect(),
            6,
        );
        assert!(report.images >= 60 && report.skipped_points > 0, "{report}");
    }
}

#[test]
fn a_short_campaign_is_exact_and_repeats() {
    let run = || Campaign::new(None, 3).run(60_001, |_| ()).unwrap();
    let report = run();
    assert_eq!((report, report.images), (run(), 60_001));
    assert!(
        report.kills > 0
            && report.nested > 0
            && report.exhaustive_points > 0
            && report.sampled_points > 0
    );
}
