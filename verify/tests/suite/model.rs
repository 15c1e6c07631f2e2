//! Maps agree with `BTreeMap`, and pass `check` after every operation.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};

use bytemuck::{Pod, Zeroable};
use mtx_core::{BytesMap, Entry, Error, Map, Plain, Tree};
use mtx_verify::Sim;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::create;

#[derive(Clone, Debug)]
enum Op<K, V> {
    Insert(K, V),
    Remove(K),
    Update(K, Option<V>),
    Pop(bool),
    /// With the end that each step takes from.
    Range(Bound<K>, Bound<K>, Vec<bool>),
    Batch(Vec<(K, Option<V>)>, bool),
    Reload,
}

fn for_scripts<K: Clone + Debug + 'static, V: Clone + Debug + 'static>(
    key: impl Strategy<Value = K> + Clone + 'static,
    value: impl Strategy<Value = V> + Clone + 'static,
    test: impl Fn(Tree, Vec<Op<K, V>>),
) {
    let bound = || {
        prop_oneof![
            Just(Bound::Unbounded),
            key.clone().prop_map(Bound::Included),
            key.clone().prop_map(Bound::Excluded)
        ]
    };
    let item = || (key.clone(), proptest::option::of(value.clone()));
    let op = prop_oneof![
        30 => (key.clone(), value.clone()).prop_map(|(key, value)| Op::Insert(key, value)),
        15 => key.clone().prop_map(Op::Remove),
        5 => item().prop_map(|(key, value)| Op::Update(key, value)),
        3 => any::<bool>().prop_map(Op::Pop),
        8 => (bound(), bound(), vec(any::<bool>(), 0..40)).prop_map(|(start, end, ends)| Op::Range(start, end, ends)),
        3 => (vec(item(), 0..12), any::<bool>()).prop_map(|(items, commit)| Op::Batch(items, commit)),
        1 => Just(Op::Reload),
    ];
    let config = Config {
        cases: 24,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    };
    let run = |script: Vec<_>| {
        Tree::EVERY.iter().for_each(|&tree| test(tree, script.clone()));
        Ok(())
    };
    TestRunner::new(config).run(&vec(op, 1..400), run).unwrap();
}

fn set<K: Ord, V>(model: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => model.insert(key, value),
        None => model.remove(&key),
    };
}

fn same_from_both_ends<K: Ord + Clone + Debug, V: PartialEq + Clone + Debug>(
    mut found: impl DoubleEndedIterator<Item = (K, V)>,
    model: &BTreeMap<K, V>,
    within: impl Fn(&K) -> bool,
    ends: &[bool],
) {
    let mut expected = model.clone().into_iter().filter(|(key, _)| within(key));
    for &back in ends {
        match back {
            true => assert_eq!(found.next_back(), expected.next_back()),
            false => assert_eq!(found.next(), expected.next()),
        }
    }
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
}

fn fixed<K: Plain + Ord + Debug, V: Plain + PartialEq + Debug>(tree: Tree, script: Vec<Op<K, V>>) {
    let mut memory = Sim::new(1 << 17);
    let (mut map, mut model): (Map<_, K, V>, _) = (create(&mut memory, tree), BTreeMap::new());
    for op in script {
        match op {
            Op::Insert(key, value) => {
                assert_eq!(map.insert(key, value).unwrap(), model.insert(key, value))
            }
            Op::Remove(key) => {
                assert_eq!(map.get(&key).unwrap().as_ref(), model.get(&key));
                assert_eq!(map.contains_key(&key).unwrap(), model.contains_key(&key));
                assert_eq!(map.remove(&key).unwrap(), model.remove(&key));
                if tree == Tree::WeightBalanced {
                    let rank = map.rank(&key).unwrap();
                    assert_eq!(rank as usize, model.range(..key).count());
                    assert_eq!(
                        map.select(rank).unwrap(),
                        model.range(key..).next().map(|(&k, &v)| (k, v))
                    );
                }
            }
            Op::Update(key, new) => {
                let change = |old: Option<V>| {
                    assert_eq!(old.as_ref(), model.get(&key));
                    new
                };
                assert_eq!(map.update(key, change).unwrap(), new);
                set(&mut model, key, new);
            }
            Op::Pop(true) => assert_eq!(map.pop_last().unwrap(), model.pop_last()),
            Op::Pop(false) => assert_eq!(map.pop_first().unwrap(), model.pop_first()),
            Op::Range(start, end, ends) => {
                let found = map.range((start, end)).unwrap().map(Result::unwrap);
                same_from_both_ends(found, &model, |key| (start, end).contains(key), &ends);
            }
            Op::Batch(items, commit) => {
                let mut batch = map.batch().unwrap();
                for (key, value) in &items {
                    match value {
                        Some(value) => batch.insert(key, value).unwrap(),
                        None => batch.remove(key).unwrap(),
                    }
                }
                if commit {
                    batch.commit().unwrap();
                    items.into_iter().for_each(|(key, value)| set(&mut model, key, value));
                }
            }
            Op::Reload => {
                while map.pop_first().unwrap().is_some() {}
                map.load_sorted(&model).unwrap();
                drop(map);
                map = Map::open(&mut memory).unwrap();
            }
        }
        map.check().unwrap();
        assert_eq!(map.len().unwrap(), model.len() as u64);
    }
    same_from_both_ends(map.iter().unwrap().map(Result::unwrap), &model, |_| true, &[]);
}

#[test]
fn small_entries() {
    for_scripts((0..150_u64).prop_map(|key| key.wrapping_mul(u64::MAX / 101)), any::<u64>(), fixed);
}

#[test]
fn entries_of_odd_sizes() {
    for_scripts(any::<u8>(), Just(()), fixed);
    for_scripts(
        any::<[u8; 3]>().prop_map(|key| key.map(|byte| byte % 7)),
        any::<[u8; 13]>(),
        fixed,
    );
    for_scripts((0..300_u128).prop_map(|key| key << 100), Just(()), fixed);
}

/// Its order is neither that of its bytes nor that of its first field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
struct Reading {
    sensor: i16,
    minute: i16,
}

impl Ord for Reading {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (other.minute, self.sensor).cmp(&(self.minute, other.sensor))
    }
}

impl PartialOrd for Reading {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Plain for Reading {
    const NAME: &'static str = "Reading";
}

#[test]
fn a_users_key_and_a_large_value() {
    let key = (-5..5_i16, -5..5_i16).prop_map(|(sensor, minute)| Reading { sensor, minute });
    for_scripts(key, any::<[u8; 29]>(), fixed);
}

fn pair(entry: Entry<'_, &mut Sim>) -> (Vec<u8>, Vec<u8>) {
    (entry.key(&mut [0; 1024]).unwrap().to_vec(), entry.value(&mut [0; 5000]).unwrap().to_vec())
}

fn strings(tree: Tree, script: Vec<Op<Vec<u8>, Vec<u8>>>) {
    let mut memory = Sim::new(1 << 21);
    let (mut map, mut model): (BytesMap<_>, _) = (create(&mut memory, tree), BTreeMap::new());
    for op in script {
        match op {
            Op::Insert(key, value) => {
                assert_eq!(map.insert(&key, &value).unwrap(), model.insert(key, value).is_some())
            }
            Op::Remove(key) => {
                assert_eq!(
                    map.get(&key, &mut [0; 5000]).unwrap(),
                    model.get(&key).map(Vec::as_slice)
                );
                assert_eq!(map.remove(&key).unwrap(), model.remove(&key).is_some());
                if tree == Tree::WeightBalanced {
                    let next =
                        map.select(map.rank(&key).unwrap()).unwrap().map(|entry| pair(entry).0);
                    assert_eq!(next.as_ref(), model.range(key..).next().map(|entry| entry.0));
                }
            }
            Op::Update(prefix, _) => {
                let found = map.prefix(&prefix).unwrap().map(|entry| pair(entry.unwrap()));
                same_from_both_ends(found, &model, |key| key.starts_with(&prefix), &[true]);
            }
            Op::Pop(_) => {
                assert_eq!(map.first().unwrap().map(pair), model.clone().pop_first());
                assert_eq!(map.last().unwrap().map(pair), model.clone().pop_last());
            }
            Op::Range(start, end, ends) => {
                let bounds = (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice));
                let found = map.range(bounds).unwrap().map(|entry| pair(entry.unwrap()));
                same_from_both_ends(
                    found,
                    &model,
                    |key| RangeBounds::<&[u8]>::contains(&bounds, &&key[..]),
                    &ends,
                );
            }
            Op::Batch(items, _) => {
                let mut batch = map.batch().unwrap();
                for (key, value) in items {
                    match &value {
                        Some(value) => batch.insert(&key, value).unwrap(),
                        None => batch.remove(&key).unwrap(),
                    }
                    set(&mut model, key, value);
                }
                batch.commit().unwrap();
            }
            Op::Reload => {
                model.keys().for_each(|key| assert!(map.remove(key).unwrap()));
                map.load_sorted(model.clone()).unwrap();
            }
        }
        map.check().unwrap();
    }
    same_from_both_ends(
        map.iter().unwrap().map(|entry| pair(entry.unwrap())),
        &model,
        |_| true,
        &[],
    );
}

#[test]
fn byte_strings() {
    // Keys are prefixes of each other, and end around where a comparison changes its method or cell.
    let lengths = proptest::sample::select(&[0, 14, 25, 77, 1021][..]);
    let ending = vec(proptest::sample::select(&[0, 7, 0xff][..]), 0..4);
    let key = (lengths, ending).prop_map(|(len, ending)| [vec![7; len], ending].concat());
    let length = prop_oneof![8 => 0..300_usize, 1 => 0..5000_usize];
    let value = (length, any::<u8>())
        .prop_map(|(len, first)| (0..len).map(|at| first ^ (at % 251) as u8).collect());
    for_scripts(key, value, strings);
}

#[test]
fn a_bulk_load_of_any_size_is_balanced_and_bad_ones_change_nothing() {
    for (&tree, len) in Tree::EVERY.iter().flat_map(|tree| (0..130_u32).map(move |len| (tree, len)))
    {
        let mut memory = Sim::new(8192);
        let mut map: Map<_, u64, u64> = create(&mut memory, tree);
        assert!(matches!(map.load_sorted([(1, 1), (3, 3), (3, 4)]), Err(Error::Invalid(_))));
        assert_eq!(map.load_sorted((0..999_u32).map(|key| (u64::from(key), 0))), Err(Error::Full));
        map.load_sorted((0..len).map(|key| (u64::from(key), 1))).unwrap();
        map.check().unwrap();
        assert!(map.iter().unwrap().map(|entry| entry.unwrap().0).eq(0..len.into()));
        assert_eq!(map.load_sorted([(500, 1)]).is_ok(), len == 0);
    }
}
