//! Transactions, growth, and the updates of many entries.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use mtx_core::{Bytes, BytesMap, Error, Fixed, Pool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Large, Medium, Small, Specimen};
use mtx_verify::{Config, Explorer, Sim, SimError, Tear, Verdict, ensure};
use rand::Rng;

use crate::support::{Numbers, create, filled, rng};

type Contents = BTreeMap<u64, u64>;

/// What the pool may hold, and which transaction is next.
#[derive(Clone)]
struct Model {
    certain: Contents,
    possible: Option<Contents>,
    next: u64,
}

fn contents<P: Medium, L: Specimen>(pool: &Pool<P, L>) -> Verdict<Contents> {
    Ok(L::contents(pool)?.into_iter().collect())
}

/// Recovers, and runs seeded transactions. Some are tagged, some roll back, and some run out of
/// space and commit what fitted. Returns how many updates were refused.
fn life<L: Specimen>(
    memory: &mut Sim,
    model: &mut Model,
    transactions: u64,
    longest: usize,
) -> Verdict<u32> {
    let (mut pool, mut refused) = (Pool::<_, L>::open(memory)?, 0);
    pool.check()?;
    let found = contents(&pool)?;
    let arrived = model.possible.take().is_some_and(|possible| possible == found);
    ensure!(arrived || found == model.certain, "the pool is neither before nor after");
    model.certain = found;
    for _ in 0..transactions {
        let (number, mut draft) = (model.next, model.certain.clone());
        let (rng, tagged) = (&mut rng(number), number % 3 == 0);
        let done = pool.last_sequence(0)? == number;
        let transaction = if tagged {
            pool.once(0, number).transaction(b"name")?
        } else {
            Some(pool.transaction()?)
        };
        ensure!(transaction.is_none() == done, "a retry was not recognised");
        model.next += u64::from(!tagged || done);
        let Some(mut transaction) = transaction else { continue };
        let puts = if number / 40 % 2 == 0 { 0.8 } else { 0.2 };
        for _ in 0..rng.random_range(0..longest) {
            let (key, value) = (
                rng.random_range(0..20 * longest as u64),
                rng.random_bool(puts).then(|| rng.random()),
            );
            match L::set(&mut transaction, None, key, value) {
                Err(Error::Full) => refused += 1,
                existed => {
                    let old =
                        value.map_or(draft.get(&key).copied(), |value| draft.insert(key, value));
                    ensure!(existed? == old.is_some(), "key {key}");
                    draft.retain(|&other, _| other != key || value.is_some());
                }
            }
            ensure!(
                L::get(&transaction, key)? == draft.get(&key).copied(),
                "key {key} reads wrongly"
            );
        }
        ensure!(transaction.len()? == draft.len() as u64, "the count is wrong");
        if tagged || rng.random_ratio(3, 4) {
            model.possible = Some(draft.clone());
            transaction.commit()?;
            (model.certain, model.possible, model.next) = (draft, None, number + 1);
        }
    }
    Ok(refused)
}

fn start<L: Specimen>(size: u64, limit: u64, keys: u64) -> (Sim, Model) {
    let memory = filled::<L>(size, Tree::BTree, 0..keys).with(Config::default().grow_up_to(limit));
    (memory, Model { certain: (0..keys).map(|key| (key, key)).collect(), possible: None, next: 1 })
}

#[test]
fn seeded_transactions_agree_with_the_model_and_leak_nothing() {
    fn run<L: Specimen>(limit: u64) {
        let ((mut memory, mut model), mut refused) = (start::<L>(limit / 4, limit, 0), 0);
        for round in 0..400 {
            memory.stop_after(if round % 4 == 0 {
                rng(round).random_range(0..600)
            } else {
                u64::MAX
            });
            let lived = life::<L>(&mut memory, &mut model, 2, 60);
            refused += if memory.has_crashed() { 0 } else { lived.unwrap() };
            let cut = memory.power_cut();
            memory = cut.image(&cut.sample(round));
        }
        assert!(refused > 0 && memory.to_bytes().len() as u64 == limit);
    }
    run::<Small>(1 << 14);
    run::<Large>(1 << 15);
    run::<Fixed<u64, [u64; 80]>>(1 << 17);
    run::<Bytes>(1 << 16);
}

#[test]
fn commit_rollback_running_full_growth_and_tags_survive_every_crash() {
    fn run<L: Specimen>(size: u64, keys: u64) {
        for (limit, tear) in [(0, Tear::Byte), (1 << 16, Tear::Eight)] {
            let (memory, model) = start::<L>(size, limit, keys);
            let memory = memory.with(Config::default().tear(tear).grow_up_to(limit));
            let mut whole = memory.clone();
            let refused = life::<L>(&mut whole, &mut model.clone(), 4, 10).unwrap();
            assert_eq!(
                (refused > 0, whole.to_bytes().len() as u64 > size),
                (limit == 0, limit > 0)
            );
            let life =
                |memory: &mut Sim, model: &mut Model| life::<L>(memory, model, 4, 10).map(drop);
            let explorer =
                Explorer::new().first(usize::MAX, 4).later(1, 1).depth(2).panics(limit > 0);
            explorer.explore(&memory, &model, life).unwrap();
        }
    }
    run::<Small>(3840, 24);
    run::<Large>(7168, 8);
    run::<Bytes>(7680, 5);
}

#[test]
fn a_commit_costs_two_fences_at_any_size_and_an_empty_one_none() {
    let mut memory = filled::<Small>(4 << 20, Tree::BTree, (0..500).map(|key| 100 * key));
    let mut map = Numbers::open(&mut memory).unwrap();
    for (len, fences) in [(0, 0), (1, 2), (50_000, 2)] {
        let before = map.backend().counters().fences;
        let mut transaction = map.transaction().unwrap();
        assert_eq!(
            (transaction.remove(&7_777_777), transaction.get(&100)),
            (Ok(None), Ok(Some(100)))
        );
        shuffled(len, 1).into_iter().for_each(|key| assert!(transaction.insert(key, !key).is_ok()));
        transaction.commit().unwrap();
        assert_eq!(map.backend().counters().fences - before, fences);
    }
    map.check().unwrap();
}

#[test]
fn a_forgotten_transaction_changes_nothing_and_none_can_be_nested() {
    let mut memory = filled::<Small>(1 << 14, Tree::BTree, 0..40);
    let mut map = Numbers::open(&mut memory).unwrap();
    let mut transaction = map.transaction().unwrap();
    transaction.clear().unwrap();
    assert!(matches!(transaction.transaction(), Err(Error::Invalid(_))));
    assert!(matches!(transaction.batch(), Err(Error::Invalid(_))));
    assert!(matches!(transaction.once(0, 1).insert(1, 1), Err(Error::Invalid(_))));
    assert!(matches!(transaction.load_sorted([(1, 1)]), Err(Error::Invalid(_))));
    transaction.grow(1 << 15).unwrap();
    std::mem::forget(transaction);
    assert_eq!((map.insert(50, 1), map.len(), map.check()), (Ok(None), Ok(41), Ok(())));
    for &tree in Tree::ALL {
        let mut memory = Sim::new(4096);
        assert!(
            create::<Small>(&mut memory, tree)
                .transaction()
                .unwrap_err()
                .to_string()
                .contains("Tree::BTree")
        );
    }
}

#[test]
fn every_tree_grows_by_itself_if_its_backend_may() {
    fn run<L: Specimen>(tree: Tree) {
        let memory = filled::<L>(8192, tree, []).with(Config::default().grow_up_to(1 << 20));
        let entries =
            |keys: std::ops::Range<u32>| keys.map(|key| (L::key(key.into()), L::value(key.into())));
        let life = |memory: &mut Sim, _: &mut ()| {
            let mut pool = Pool::<_, L>::open(memory)?;
            pool.check()?;
            ensure!(matches!(pool.len()?, 0 | 400 | 900..), "a part of an update is there");
            if pool.is_empty()? {
                pool.load_sorted(entries(0..400))?;
            }
            let mut batch = pool.batch()?;
            entries(400..900)
                .try_for_each(|(key, value)| batch.insert(key.borrow(), value.borrow()))?;
            batch.commit()?;
            (900..2000).try_for_each(|key| L::set(&mut pool, None, key, Some(key)).map(drop))?;
            ensure!(
                contents(&pool)?.into_iter().eq((0..2000).map(|key| (key, key))),
                "wrong contents"
            );
            Ok(())
        };
        Explorer::new().first(12, 2).depth(0).explore(&memory, &(), life).unwrap();
    }
    for &tree in Tree::EVERY {
        run::<Small>(tree);
        run::<Bytes>(tree);
    }
}

#[test]
fn sweeps_have_stds_meanings_also_in_a_full_pool() {
    for (&tree, size) in Tree::EVERY.iter().flat_map(|tree| [(tree, 1 << 14), (tree, 1 << 17)]) {
        let mut memory = Sim::new(size);
        let mut map: Numbers = create(&mut memory, tree);
        let keys = shuffled(1000, 1).into_iter().filter(|&key| map.insert(key, key).is_ok());
        let mut model: Contents = keys.map(|key| (key, key)).collect();
        let (keep, mut calls) =
            (|key: &u64, value: &mut u64| !std::mem::replace(value, key % 2).is_multiple_of(7), 0);
        map.retain(|key, value| (calls += 1, keep(key, value)).1).unwrap();
        assert_eq!(calls, model.len());
        model.retain(keep);
        assert_eq!(map.remove_range(100..=700), Ok(model.range(100..=700).count() as u64));
        model.retain(|key, _| !(100..=700).contains(key));
        assert!(map.iter().unwrap().map(Result::unwrap).eq(model));
        assert_eq!(
            (map.check(), map.clear(), map.len(), map.check()),
            (Ok(()), Ok(()), Ok(0), Ok(()))
        );
    }
}

#[test]
fn a_sweep_is_atomic_in_a_b_tree_and_goes_in_order_elsewhere() {
    for (&tree, clears) in Tree::EVERY.iter().flat_map(|tree| [(tree, false), (tree, true)]) {
        let life = |memory: &mut Sim, _: &mut ()| {
            let mut map = Numbers::open(memory)?;
            let (first, len) = (map.first()?.map_or(30, |entry| entry.0), map.len()?);
            let whole = tree != Tree::BTree || [0, if clears { 30 } else { 20 }].contains(&first);
            ensure!(
                whole && first + len == 30 && map.check().is_ok(),
                "{len} keys from {first} on"
            );
            Ok(if clears { map.clear() } else { map.remove_range(..20).map(drop) }?)
        };
        Explorer::new()
            .first(usize::MAX, 4)
            .later(1, 1)
            .depth(1)
            .explore(&filled::<Small>(8192, tree, 0..30), &(), life)
            .unwrap();
    }
}

#[test]
fn strings_are_updated_popped_and_ranged_over_with_literals() -> Result<(), Error<SimError>> {
    for &tree in Tree::EVERY {
        let mut memory = Sim::new(1 << 16);
        let mut map: BytesMap<_> = create(&mut memory, tree);
        map.load_sorted([b"a", b"b", b"c", b"d", b"e", b"f"].map(|key| (&key[..], &b"1"[..])))?;
        assert_eq!(
            [
                map.range(b"a"..b"c")?.count(),
                map.range("b"..="cc")?.count(),
                map.range(..)?.count()
            ],
            [2, 2, 6]
        );
        assert_eq!(
            map.update(b"a", &mut [0; 4], |old| old.map(|old| [old, b"2"].concat()))?,
            Some(b"12".into())
        );
        assert_eq!(map.update(b"f", &mut [0; 4], |_| None::<&[u8]>)?, None);
        assert_eq!(
            map.pop_last(|entry| entry.value(&mut []).map(drop)),
            Err(Error::BufferTooSmall { needed: 1 })
        );
        assert_eq!(map.pop_first_vec()?, Some((b"a".into(), b"12".into())));
        for _ in 0..2 {
            assert!(map.once(0, 1).update(b"b", &mut [0; 4], |old| old.map(|old| old.repeat(2)))?);
            assert!(
                map.once(1, 1)
                    .pop_last(|entry| entry.key_vec().map(|key| assert_eq!(key, b"e")))?
            );
        }
        map.retain(|key, entry| Ok(key == b"d" || entry.value_len() == 2))?;
        assert_eq!(
            (map.remove_range(b"c"..)?, map.get_vec(b"b")?, map.len()?),
            (1, Some(b"11".into()), 1)
        );
    }
    Ok(())
}

#[test]
fn tagged_pops_drain_a_queue_exactly_once() {
    for &tree in Tree::EVERY {
        let life = |memory: &mut Sim, acknowledged: &mut u64| {
            let mut map = Numbers::open(memory)?;
            for (sequence, expected) in
                (1..).zip([Some(5), Some(7), Some(6), None]).skip(*acknowledged as usize)
            {
                let once = map.once(0, sequence);
                let popped = if sequence == 2 { once.pop_last() } else { once.pop_first() }?;
                ensure!(popped == expected, "pop {sequence} gave {popped:?}");
                *acknowledged = sequence;
            }
            ensure!(
                map.last_sequence(0)? == 4 && map.check().is_ok(),
                "the last pop left no receipt"
            );
            Ok(())
        };
        Explorer::new()
            .first(usize::MAX, 8)
            .explore(&filled::<Small>(4096, tree, 5..8), &0, life)
            .unwrap();
    }
}
