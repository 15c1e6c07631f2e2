//! Damaged and foreign bytes give errors that name the cause: no panic, hang or wrong value.

use std::borrow::Borrow;

use mtx_core::format::{LOG, STATE_LINE};
use mtx_core::{Bytes, BytesMap, Error, Map, Persist, Pool, Tree, inspect};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Action, Large, Small, Specimen, perform};
use mtx_verify::{Explorer, Sim, SimError, Tear};
use rand::Rng;

use crate::support::{Numbers, explore, filled, rng};

/// Where the cells begin, behind three clients of a u64 pool.
const CELLS: u64 = 768;

fn refusal(bytes: &[u8]) -> Error<SimError> {
    let mut memory = Sim::from_bytes(bytes);
    let error = Numbers::open(&mut memory).unwrap_err();
    assert_eq!(memory.counters().events(), 0, "{error} wrote");
    error
}

#[test]
fn each_kind_of_wrong_file_has_its_own_error_and_is_not_written_to() {
    let mut memory = filled::<Small>(4096, Tree::Avl, 0..9);
    let good = memory.to_bytes();
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    assert_eq!(refusal(b""), Error::Empty);
    assert_eq!(refusal(b"key,value\n"), Error::NotAPool);
    assert_eq!(refusal(&[0; 4096]), Error::NotAPool);
    assert_eq!(refusal(&good[..100]), Error::Truncated { expected: 576, actual: 100 });
    assert_eq!(refusal(&good[..4000]), Error::Truncated { expected: 4096, actual: 4000 });
    assert!(matches!(refusal(&with(8, 2)), Error::NewerFormat { version: 2, .. }));
    assert!(matches!(refusal(&with(1, b'M')), Error::Damaged(_)));
    assert!(matches!(refusal(&with(3, 0)), Error::Damaged(_)));
    assert!(matches!(refusal(&with(30, 1)), Error::Damaged(_)));

    assert_eq!(Map::<_, i64, u64>::open(&mut memory).err(), Some(Error::WrongType));
    assert_eq!(Pool::<_, Large>::open(&mut memory).err(), Some(Error::WrongType));
    assert_eq!(BytesMap::open(&mut memory).err(), Some(Error::WrongType));
    assert_eq!(Numbers::create(&mut memory, Tree::Avl).err(), Some(Error::AlreadyExists));

    // A pool that grew, was never closed, and was then cut back to its first size.
    let mut map = Numbers::open(&mut memory).unwrap();
    map.grow(8192).unwrap();
    std::mem::forget(map);
    assert_eq!(
        refusal(&memory.to_bytes()[..4096]),
        Error::Truncated { expected: 8192, actual: 4096 }
    );
}

#[test]
fn a_rotted_newest_record_is_not_taken_for_a_torn_one() {
    let mut memory = filled::<Small>(4096, Tree::RedBlack, 0..9);
    let mut map = Numbers::open(&mut memory).unwrap();
    map.insert(1, 7).unwrap();
    std::mem::forget(map);
    let rot = |slot: u64| {
        let mut memory = memory.with(mtx_verify::Config::default());
        memory.flip_bit(8 * (LOG.start + 64 * slot + 9));
        Numbers::open(&mut memory).and_then(|map| map.get(&1))
    };
    let results = [rot(0), rot(1)];
    assert!(
        results.contains(&Ok(Some(7)))
            && results.iter().any(|result| matches!(result, Err(Error::Damaged(_)))),
        "{results:?}"
    );
}

#[test]
fn a_settled_pool_needs_neither_record() {
    let mut memory = filled::<Small>(4096, Tree::RedBlack, 0..9);
    [LOG.start, LOG.start + 64].into_iter().for_each(|slot| memory.flip_bit(8 * slot));
    explore::<Small>(
        Explorer::new(),
        &memory,
        Tear::Eight,
        vec![Action::Set(20, Some(1)).into(); 4],
        1,
    );
}

#[test]
fn damage_refuses_a_batch_before_it_can_strand_it() {
    let good = filled::<Small>(4096, Tree::RedBlack, 1..=15);
    for (link, key) in (0..30).flat_map(|link| (1..=15).map(move |key| (link, key))) {
        let mut memory = good.clone();
        memory.flip_bit(8 * (CELLS + link / 2 * 32 + link % 2 * 4));
        let op = Action::Batch(vec![(0, Some(0)), (key, None)]).into();
        let _ = perform(&mut Numbers::open(&mut memory).unwrap(), &op, 1);
        assert!(Numbers::open(&mut memory).is_ok(), "link {link}, key {key}");
    }
}

#[test]
fn a_flipped_link_cannot_reach_the_remains_of_a_refused_load() {
    let mut memory = filled::<Small>(4096, Tree::RedBlack, []);
    let mut map = Numbers::open(&mut memory).unwrap();
    assert!(map.load_sorted(Vec::from_iter((1..=20).chain([0]).map(|key| (key, 666)))).is_err());
    map.insert(1, 1).unwrap();
    drop(map);
    memory.flip_bit(8 * (CELLS + 4) + 3);
    assert!(matches!(Numbers::open(&mut memory).unwrap().get(&8), Err(Error::Damaged(_))));
}

#[test]
fn a_flipped_count_starts_no_batch() {
    let mut memory = filled::<Small>(4096, Tree::RedBlack, 0..3);
    let mut map = Numbers::open(&mut memory).unwrap();
    perform(&mut map, &Action::Batch(vec![(5, Some(5))]).into(), 1).unwrap();
    (6..9).for_each(|key| drop(map.insert(key, key)));
    std::mem::forget(map);
    memory.flip_bit(8 * (STATE_LINE.end - 8));
    let map = Numbers::open(&mut memory).unwrap();
    assert!(map.iter().unwrap().count() == 7 && map.check().is_err());
}

#[test]
fn a_cycle_or_a_wild_index_is_an_error() {
    for &tree in Tree::ALL {
        let good = filled::<Small>(8192, tree, shuffled(100, 1).into_iter().map(|key| 2 * key + 1));
        let nodes: Vec<_> = inspect::nodes(&Numbers::open(&mut good.clone()).unwrap())
            .unwrap()
            .map(Result::unwrap)
            .collect();
        for (rank, node) in nodes.iter().enumerate() {
            for (side, target) in [(0, node.id), (1, node.id), (1, 1 << 30), (0, 200)] {
                // The link's parity is right, so only the bounds on each walk are left.
                let (mut memory, link) = (good.clone(), target | target.count_ones() << 31);
                memory
                    .write(CELLS + 32 * u64::from(node.id - 1) + 4 * side, &link.to_le_bytes())
                    .unwrap();
                let (mut map, beside) =
                    (Numbers::open(&mut memory).unwrap(), 2 * (rank as u64 + side));
                assert!(matches!(map.get(&beside), Err(Error::Damaged(_))));
                assert!(matches!(map.insert(beside, 0), Err(Error::Damaged(_))));
                assert!(matches!(map.check(), Err(Error::Damaged(_))));
                let scan = map.iter().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
                assert!(matches!(scan, Err(Error::Damaged(_))));
            }
        }
    }
}

/// A pool with freed cells and a client's result. Its keys are those below 40 that 4 does not divide.
fn lived_in<L: Specimen>(tree: Tree) -> Sim {
    let mut memory =
        filled::<L>(if tree == Tree::BTree { 1 << 16 } else { 12288 }, tree, shuffled(40, 1));
    let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
    (0..10).for_each(|key| assert!(L::set(&mut pool, Some((1, key + 1)), 4 * key, None).unwrap()));
    drop(pool);
    memory
}

/// Reads one key through the layout's own `get`.
trait Get: Specimen {
    fn is_right(pool: &Pool<&mut Sim, Self>, key: u64) -> Result<bool, Error<SimError>>;
}

fn expected(key: u64) -> Option<u64> {
    (key < 40 && !key.is_multiple_of(4)).then_some(key)
}

impl<V: mtx_core::Plain + PartialEq> Get for mtx_core::Fixed<u64, V> {
    fn is_right(pool: &Pool<&mut Sim, Self>, key: u64) -> Result<bool, Error<SimError>> {
        Ok(pool.get(&key)? == expected(key).map(Self::value))
    }
}

impl Get for Bytes {
    fn is_right(pool: &Pool<&mut Sim, Self>, key: u64) -> Result<bool, Error<SimError>> {
        Ok(pool.get(&Self::key(key), &mut [0; 200])? == expected(key).map(Self::value).as_deref())
    }
}

/// Returns whether the damage was reported. If it was not, nothing at all may differ.
fn survives<L: Get>(mut memory: Sim, churn: bool) -> bool {
    let Ok(mut pool) = Pool::<_, L>::open(&mut memory) else { return true };
    let reported = pool.check().is_err();
    for key in 0..42 {
        match L::is_right(&pool, key) {
            Ok(right) => assert!(right, "key {key} has a wrong value"),
            Err(error) => assert!(reported && matches!(error, Error::Damaged(_)), "{error}"),
        }
    }
    assert!(reported || L::contents(&pool).unwrap().len() == 30 && pool.last_sequence(1) == Ok(10));
    if churn {
        let mut results: Vec<_> = (0..60)
            .map(|key| L::set(&mut pool, None, key, (key % 3 > 0).then_some(1)).is_ok())
            .collect();
        let batch = pool.batch().and_then(|mut batch| {
            (0..20).try_for_each(|key| batch.remove(L::key(key).borrow()))?;
            batch.commit()
        });
        results.push(batch.is_ok() && pool.check().is_ok());
        assert!(
            reported || results.iter().all(|&fine| fine),
            "damage that `check` missed showed later"
        );
    }
    reported
}

fn random_flips<L: Get>() {
    let mut rng = rng(5);
    for &tree in Tree::EVERY {
        let good = lived_in::<L>(tree);
        let used = good.to_bytes().iter().rposition(|&byte| byte != 0).unwrap() as u64;
        let trial = |_: &usize| {
            let mut memory = good.clone();
            (0..rng.random_range(1..5))
                .for_each(|_| memory.flip_bit(rng.random_range(0..8 * used)));
            survives::<L>(memory, true)
        };
        // Much of a B+-tree's bytes is free space.
        let least = if tree == Tree::BTree { 500 } else { 750 };
        assert!((0..1500).filter(trial).count() > least);
    }
}

#[test]
fn random_bit_flips_never_give_a_wrong_value() {
    random_flips::<Small>();
    random_flips::<Large>();
    random_flips::<Bytes>();
}

#[test]
fn every_flip_in_live_data_is_reported() {
    for &tree in Tree::ALL {
        let good = lived_in::<Small>(tree);
        let nodes: Vec<_> = inspect::nodes(&Numbers::open(&mut good.clone()).unwrap())
            .unwrap()
            .map(|node| node.unwrap().id)
            .collect();
        let cells = (1..=40).map(|cell| {
            let start = CELLS + 32 * u64::from(cell - 1);
            // Of a free cell, only the link lives.
            if nodes.contains(&cell) { start..start + 32 } else { start + 12..start + 16 }
        });
        let rows = (0..3).map(|client| STATE_LINE.end + 44 * client).map(|row| row..row + 20);
        let live =
            [0..128, STATE_LINE.end - 48..STATE_LINE.end].into_iter().chain(rows).chain(cells);
        for bit in live.flat_map(|bytes| 8 * bytes.start..8 * bytes.end) {
            let mut memory = good.clone();
            memory.flip_bit(bit);
            assert!(survives::<Small>(memory, false), "{tree}: byte {} bit {}", bit / 8, bit % 8);
        }
    }
}

/// Each key is read rightly or not at all, by `get` and by a scan.
fn reads_are_right_or_refused<L: Get>(mut memory: Sim) -> bool {
    let reported = survives::<L>(memory.clone(), false);
    if let Ok(pool) = Pool::<_, L>::open(&mut memory) {
        let all: Vec<_> = (0..40).filter_map(expected).map(|key| (key, key)).collect();
        assert!(L::contents(&pool).map_or(reported, |found| found == all));
    }
    reported
}

#[test]
fn every_damaged_byte_or_line_of_a_b_tree_is_reported_or_harmless() {
    fn sweep<L: Get>() {
        let good = lived_in::<L>(Tree::BTree);
        let bytes = good.to_bytes();
        let used = bytes.iter().rposition(|&byte| byte != 0).unwrap();
        let damaged = |at: usize, data: &[u8]| {
            let mut memory = good.clone();
            memory.write(at as u64, data).unwrap();
            reads_are_right_or_refused::<L>(memory)
        };
        let by_byte =
            (0..=used).filter(|&at| damaged(at, &[bytes[at] ^ (at as u8 | 1 << (at % 8))]));
        // A client's row of zeros is an unused one, so the lines begin behind their table.
        let by_line = (1024..=used).step_by(64).filter(|&at| damaged(at, &[0; 64]));
        assert!(by_byte.count() > 900 && by_line.count() > 15);
    }
    sweep::<Small>();
    sweep::<Large>();
    sweep::<Bytes>();
}

#[test]
fn a_damaged_separator_cuts_no_range_short_unseen() {
    let good =
        filled::<Small>(1 << 15, Tree::BTree, shuffled(400, 1).into_iter().map(|key| 2 * key));
    let mut inner = Vec::new();
    let map = Pool::<_, Small>::open(good.clone()).unwrap();
    inspect::pages(&map, |page| inner.extend(page.entries.is_none().then_some(page.id))).unwrap();
    assert!(inner.len() > 2);
    for bit in inner
        .into_iter()
        .flat_map(|page| (0..2048).step_by(3).map(move |bit| u64::from(page) * 2048 + bit))
    {
        let mut memory = good.clone();
        memory.flip_bit(bit);
        let map = Numbers::open(&mut memory).unwrap();
        assert!(map.check().is_err() || bit / 8 % 256 >= 144, "every key is checksummed");
        for start in (bit % 50..800).step_by(50) {
            let expected = || (start..start + 60).filter(|&key| key % 2 == 0 && key < 800);
            let keys = || Ok(map.range(start..start + 60)?.map(|entry| entry.map(|entry| entry.0)));
            let forth: Result<Vec<_>, Error<SimError>> = keys().and_then(Iterator::collect);
            let back: Result<Vec<_>, Error<SimError>> =
                keys().and_then(|keys| keys.rev().collect());
            assert!(forth.into_iter().all(|keys| expected().eq(keys)));
            assert!(back.into_iter().all(|keys| expected().rev().eq(keys)));
            assert!(
                map.get(&start)
                    .into_iter()
                    .all(|value| value == expected().next().filter(|&key| key == start))
            );
        }
    }
}
