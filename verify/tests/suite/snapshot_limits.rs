//! What snapshots cost, when they are refused, and how they meet damage.

use std::borrow::Borrow;

use mtx_core::admin::{AnyPool, Compaction};
use mtx_core::{Bytes, BytesMap, Error, Layout, Options, Pool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Large, Small};
use mtx_verify::{Sim, Verdict};

use crate::samples::{Outcome, Sample, places_of};
use crate::snapshots::loaded;
use crate::support::{Numbers, create};

fn with_snapshots<L: Layout>(memory: &mut Sim) -> Pool<&mut Sim, L> {
    Pool::create(memory, Options::from(Tree::BTree).snapshots(true)).unwrap()
}

/// Gives these keys their values of a round.
type Replace<L> = fn(&mut Pool<&mut Sim, L>, &[u64], u64) -> Outcome;

/// Holds a snapshot while `replace` gives each group of keys new values, 20 times over. If `short_ones`,
/// another is held during each call.
fn twenty_rounds<L: Layout>(
    size: u64,
    groups: &[&[u64]],
    short_ones: bool,
    replace: Replace<L>,
) -> Verdict {
    let mut memory = Sim::new(size);
    let mut pool = with_snapshots::<L>(&mut memory);
    let room = pool.stats()?.free_bytes;
    let used = |pool: &Pool<&mut Sim, L>| room - pool.stats().unwrap().free_bytes;
    groups.iter().try_for_each(|keys| replace(&mut pool, keys, 0))?;
    let before = used(&pool);

    let old = pool.snapshot()?;
    for round in 1..=20 {
        for keys in groups {
            let _short = short_ones.then(|| pool.snapshot()).transpose()?;
            replace(&mut pool, keys, round)?;
            let now = used(&pool);
            assert!(2 * now < 5 * before, "round {round}: {before} bytes have become {now}");
        }
    }
    assert!(4 * pool.stats()?.pinned_bytes > 3 * before);
    old.check()?;

    drop(old);
    assert_eq!(pool.stats()?.pinned_bytes, 0);
    let after = used(&pool);
    assert!(10 * after < 11 * before, "{before} bytes have become {after}");
    // It is there to be used, and not only counted.
    let free = pool.stats()?.free_bytes;
    let refusal = (1 << 32..).try_for_each(|key| replace(&mut pool, &[key], 0));
    assert_eq!(refusal, Err(Error::Full));
    assert!(pool.stats()?.free_bytes < free / 8);
    Ok(pool.check()?)
}

/// One key is a plain update, and more are a transaction.
fn replace<L: Sample>(pool: &mut Pool<&mut Sim, L>, keys: &[u64], round: u64) -> Outcome {
    // Byte strings keep their lengths.
    let item = |key| (key, Some(key + round * 5 * 97 * 1499));
    if let [key] = *keys {
        return L::put(pool, item(key));
    }
    let mut transaction = pool.transaction()?;
    keys.iter().try_for_each(|&key| L::put(&mut transaction, item(key)))?;
    transaction.commit()
}

#[test]
fn an_old_snapshot_costs_one_copy_of_each_page() -> Verdict {
    let keys = shuffled(500, 1);
    for (group, short_ones) in [(1, false), (100, false), (1, true), (3, true)] {
        let groups = Vec::from_iter(keys.chunks(group));
        twenty_rounds::<Small>(60_000, &groups, short_ones, replace)?;
        twenty_rounds::<Bytes>(700_000, &groups, short_ones, replace)?;
    }
    Ok(())
}

#[test]
fn an_old_snapshot_costs_one_copy_of_each_long_value() -> Verdict {
    let replace = |map: &mut BytesMap<&mut Sim>, keys: &[u64], round: u64| {
        map.insert(&keys[0].to_be_bytes(), &vec![round as u8; 100_000]).map(drop)
    };
    let keys = shuffled(12, 1);
    let groups = Vec::from_iter(keys.chunks(1));
    twenty_rounds::<Bytes>(4 << 20, &groups, false, replace)?;
    twenty_rounds::<Bytes>(4 << 20, &groups, true, replace)
}

#[test]
fn whatever_a_snapshot_has_refused_says_so_and_works_without_it() -> Verdict {
    fn at_each_size<L: Sample>() -> Verdict {
        let mut memory = Sim::new(20_000);
        let mut pool = with_snapshots::<L>(&mut memory);
        let mut refused = 0;
        for key in 0.. {
            let snapshot = pool.snapshot()?;
            let Err(error) = L::put(&mut pool, (key, Some(key))) else { continue };
            assert_eq!(pool.len()?, key);
            drop(snapshot);
            match L::put(&mut pool, (key, Some(key))) {
                Err(Error::Full) => break,
                put => put?,
            }
            assert_eq!(error, Error::HeldBySnapshots);
            refused += 1;
        }
        assert!(refused > 0);
        Ok(pool.check()?)
    }
    at_each_size::<Small>()?;
    at_each_size::<Large>()?;
    at_each_size::<Bytes>()
}

#[test]
fn there_are_64_at_once() -> Verdict {
    let mut memory = Sim::new(1 << 16);
    let mut map = with_snapshots::<Small>(&mut memory);
    let mut snapshots = Vec::new();
    for value in 0..64 {
        map.insert(0, value)?;
        snapshots.push(map.snapshot()?);
    }
    assert_eq!(map.snapshot().err(), Some(Error::TooManySnapshots));
    assert_eq!(map.pins()?.count(), 64);
    map.clear()?;
    for (value, snapshot) in (0..).zip(&snapshots) {
        assert_eq!(snapshot.get(&0)?, Some(value));
    }
    snapshots.swap_remove(17);
    assert_eq!(map.snapshot()?.get(&0)?, None);
    Ok(())
}

#[test]
fn a_pool_without_them_says_how_to_get_them() -> Verdict {
    for &tree in Tree::EVERY {
        let mut memory = Sim::new(1 << 16);
        let map = create::<Small>(&mut memory, tree);
        assert!(!map.stats()?.snapshots && map.pins()?.count() == 0);
        let error = map.snapshot().unwrap_err();
        assert!(matches!(error, Error::Invalid(what) if what.contains("mtx compact --snapshots")));
    }
    for &tree in Tree::ALL {
        let mut memory = Sim::new(1 << 16);
        let created = Numbers::create(&mut memory, Options::from(tree).snapshots(true));
        assert!(matches!(created, Err(Error::Invalid(_))));
    }
    Ok(())
}

#[test]
fn taking_one_writes_nothing_and_it_can_go_to_another_thread() -> Verdict {
    let mut memory = Sim::new(1 << 16);
    let mut map = with_snapshots::<Small>(&mut memory);
    map.insert(1, 2)?;
    let events = map.backend().counters().events();
    let snapshot = map.snapshot()?;
    assert_eq!(map.backend().counters().events(), events);
    map.insert(1, 3)?;
    assert_eq!(std::thread::spawn(move || snapshot.get(&1)).join().unwrap(), Ok(Some(2)));
    Ok(())
}

#[test]
fn a_backup_of_one_has_the_entries_and_receipts_of_its_commit() -> Verdict {
    let mut memory = Sim::new(1 << 16);
    with_snapshots::<Small>(&mut memory).once(3, 7).insert(1, 2)?;
    let snapshot = AnyPool::open(&mut memory)?.snapshot()?;
    Numbers::open(&mut memory)?.once(3, 8).insert(1, 3)?;

    let mut copy = Sim::new(0);
    snapshot.compact(&mut copy, Compaction::default(), &mut |_| ())?;
    let copy = Numbers::open(&mut copy)?;
    assert_eq!((copy.get(&1)?, copy.last_sequence(3)?), (Some(2), 7));
    assert!(copy.stats()?.snapshots);
    Ok(())
}

#[test]
fn discarding_a_damaged_entry_leaves_a_snapshot_the_sound_ones() -> Verdict {
    fn discard<L: Sample>() -> Verdict {
        const MARK: u64 = 0x5151_5151_5100;
        let (mut memory, _) = loaded::<L>(1 << 16, 40);
        L::put(&mut Pool::open(&mut memory)?, (20, Some(MARK)))?;
        for at in places_of(&memory, &MARK.to_le_bytes()) {
            memory.flip_bit(8 * at);
        }

        let mut pool = Pool::<_, L>::open(&mut memory)?;
        let snapshot = pool.snapshot()?;
        assert!(pool.discard(L::key(20).borrow())?);
        (0..40).try_for_each(|key| L::put(&mut pool, (key, Some(5))))?;
        pool.check()?;
        assert!(matches!(L::read(&snapshot, 20), Err(Error::Damaged(_))));
        for key in (0..40).filter(|&key| key != 20) {
            assert_eq!(L::read(&snapshot, key)?, Some(key));
        }
        Ok(())
    }
    discard::<Small>()?;
    discard::<Large>()?;
    discard::<Bytes>()
}

#[test]
fn damage_to_the_record_of_free_space_stops_no_reader() -> Verdict {
    let (good, _) = loaded::<Small>(1 << 16, 40);
    let mut cases = 0;
    for at in (0..1024).step_by(8) {
        let mut memory = good.clone();
        memory.flip_bit(8 * at);
        let Ok(mut map) = Numbers::open(&mut memory) else { continue };
        if matches!(map.check(), Err(Error::Damaged(damage)) if damage.what.contains("free space"))
        {
            let snapshot = map.snapshot()?;
            assert!(matches!(map.insert(1, 7), Err(Error::Damaged(_))));
            assert!(matches!(map.clear(), Err(Error::Damaged(_))));
            assert_eq!(Small::scan(&snapshot)?, Vec::from_iter((0..40).zip(0..40)));
            cases += 1;
        }
    }
    assert!(cases > 0);
    Ok(())
}
