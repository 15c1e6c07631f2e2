//! Pools of format version 1, which every later release must open whole. Never regenerate them.

use std::path::PathBuf;

use mtx_core::{Bytes, Pool, Tree};
use mtx_verify::Sim;
use mtx_verify::maps::{Action, Large, Op, Small, Specimen, perform};

use crate::support::filled;

fn path(tree: Tree, kind: &str, state: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "golden", &format!("v1-{tree}-{kind}{state}.mtx")]
        .iter()
        .collect()
}

/// Client 1's eighth operation, which the crashed pools have accepted and not finished.
fn batch() -> Op {
    Op {
        action: Action::Batch(vec![(3, None), (20, Some(2000)), (21, Some(2100)), (5, Some(500))]),
        client: Some(1),
    }
}

fn opens<L: Specimen>(kind: &str) {
    for (&tree, crashed) in Tree::ALL.iter().flat_map(|tree| [(tree, false), (tree, true)]) {
        let mut memory = Sim::from_bytes(
            &std::fs::read(path(tree, kind, if crashed { "-crashed" } else { "" })).unwrap(),
        );
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        assert_eq!(
            (pool.backend().counters().fences > 3, pool.stats().unwrap().tree),
            (crashed, tree)
        );
        pool.check().unwrap();
        assert_eq!(pool.last_sequence(1).unwrap(), if crashed { 8 } else { 7 });
        // A retry of each finds the stored result, or runs for the first time.
        assert!(crashed || L::set(&mut pool, Some((1, 7)), 4, None).unwrap());
        perform(&mut pool, &batch(), 8).unwrap();
        let kept = (0..12)
            .filter(|key| ![3, 4].contains(key))
            .map(|key| (key, if key == 5 { 500 } else { key }));
        assert_eq!(
            L::contents(&pool).unwrap(),
            kept.chain([(20, 2000), (21, 2100)]).collect::<Vec<_>>()
        );
        pool.check().unwrap();
    }
}

#[test]
fn version_1_pools_open_whole() {
    opens::<Small>("u64");
    opens::<Large>("large");
    opens::<Bytes>("bytes");
}

fn rewrites<L: Specimen>(kind: &str) {
    for &tree in Tree::ALL {
        let mut memory = filled::<L>(4096, tree, (0..12).map(|key| key * 5 % 12));
        L::set(&mut Pool::open(&mut memory).unwrap(), Some((1, 7)), 4, None).unwrap();
        let run = |events| {
            let mut memory = memory.kill(0);
            memory.stop_after(events);
            let _ = perform(&mut Pool::<_, L>::open(&mut memory).unwrap(), &batch(), 8);
            memory
        };
        let cut = run(run(u64::MAX).counters().events() * 2 / 3).power_cut();
        let halves: Vec<_> = cut
            .doubts()
            .iter()
            .enumerate()
            .map(|(index, doubt)| index % 2 * doubt.visible)
            .collect();
        for (state, image) in [("", memory.to_bytes()), ("-crashed", cut.image(&halves).to_bytes())]
        {
            let path = path(tree, kind, state);
            if std::env::var_os("MTX_WRITE_GOLDEN").is_some() && !path.exists() {
                std::fs::write(&path, &image).unwrap();
            }
            assert!(
                std::fs::read(&path).unwrap() == image,
                "{path:?}: the bytes written have changed"
            );
        }
    }
}

/// How the images were made. While the format stays the same, so must the bytes.
#[test]
fn this_release_writes_the_same_bytes() {
    rewrites::<Small>("u64");
    rewrites::<Large>("large");
    rewrites::<Bytes>("bytes");
}

/// A B+-tree of several levels, with freed pages and removed entries. The crashed one has accepted
/// a tagged batch, and not applied its record.
fn b_tree<L: Specimen>(kind: &str, keys: u64) {
    let mut memory = filled::<L>(1 << 16, Tree::BTree, (0..keys).map(|key| key * 7 % keys));
    L::set(&mut Pool::open(&mut memory).unwrap(), Some((1, 7)), 4, None).unwrap();
    let run = |events| {
        let mut memory = memory.kill(0);
        memory.stop_after(events);
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        let _ = perform(&mut pool, &batch(), 8);
        std::mem::forget(pool);
        memory
    };
    let crashed = run(run(u64::MAX).counters().events() - 3).power_cut().image(&[]);
    for (state, image) in [("", &memory), ("-crashed", &crashed)] {
        let path = path(Tree::BTree, kind, state);
        if std::env::var_os("MTX_WRITE_GOLDEN").is_some() && !path.exists() {
            std::fs::write(&path, image.to_bytes()).unwrap();
        }
        let golden = std::fs::read(&path).unwrap();
        // The golden batches in slotted pages copied their leaves, and today's patch them.
        let is_same_way = state.is_empty() || kind == "u64";
        assert_eq!(
            golden == image.to_bytes(),
            is_same_way,
            "{path:?}: the bytes written have changed"
        );

        let mut pool = Pool::<_, L>::open(Sim::from_bytes(&golden)).unwrap();
        assert_eq!(pool.last_sequence(1), Ok(if state.is_empty() { 7 } else { 8 }));
        perform(&mut pool, &batch(), 8).unwrap();
        let value = |key| if [5, 20, 21].contains(&key) { key * 100 } else { key };
        let kept = (0..keys).filter(|key| ![3, 4].contains(key)).map(|key| (key, value(key)));
        assert_eq!((L::contents(&pool).unwrap(), pool.check()), (kept.collect(), Ok(())));
    }
}

#[test]
fn b_trees_open_whole_and_are_written_the_same() {
    b_tree::<Small>("u64", 300);
    b_tree::<Large>("large", 60);
    b_tree::<mtx_core::Fixed<u64, [u64; 80]>>("overflow", 22);
    b_tree::<Bytes>("bytes", 40);
}
