//! Damage stays local, whatever is written afterwards.

use std::borrow::Borrow;
use std::cell::Cell;

use mtx_core::admin::{Compaction, Salvage};
use mtx_core::{Bytes, Error, Persist, Pool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Action, Large, Op, Small, Specimen, perform};
use mtx_verify::{Config, Explorer, Sim, ensure};
use rand::Rng;
use rand::rngs::SmallRng;

use crate::samples::places_of;
use crate::support::{Numbers, create, filled, rng};

const KEYS: u64 = 60;

/// A pool with freed cells and a client's result, and where its last byte is.
fn lived_in<L: Specimen>(tree: Tree) -> (Sim, u64) {
    let mut memory = filled::<L>(1 << 17, tree, shuffled(KEYS, 1));
    let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
    (0..10).for_each(|key| assert!(L::set(&mut pool, Some((1, key + 1)), 6 * key, None).unwrap()));
    drop(pool);
    let end = memory.to_bytes().iter().rposition(|&byte| byte != 0).unwrap() as u64;
    (memory, end)
}

/// Flips a bit, replaces a byte, or zeroes a line. Says whether it was a bit.
fn damage(memory: &mut Sim, end: u64, rng: &mut SmallRng) -> bool {
    let (at, kind) = (rng.random_range(0..=end), rng.random_range(0..3));
    match kind {
        0 => memory.flip_bit(8 * at + rng.random_range(0..8)),
        1 => memory.write(at, &[rng.random()]).unwrap(),
        _ => memory.write(at / 64 * 64, &[0; 64]).unwrap(),
    }
    *memory = memory.with(Config::default());
    kind == 0
}

/// Single updates and batches, some of them tagged, and the keys that they name.
fn updates(rng: &mut SmallRng) -> (Vec<Op>, Vec<u64>) {
    let (mut ops, mut keys) = (Vec::new(), Vec::new());
    for _ in 0..rng.random_range(1..6) {
        let item = |_| (rng.random_range(0..KEYS + 5), rng.random::<bool>().then_some(1));
        let mut items: Vec<_> = (0..6).map(item).collect();
        items.truncate(rng.random_range(0..7).max(1));
        keys.extend(items.iter().map(|item| item.0));
        let action = match items[..] {
            [(key, value)] => Action::Set(key, value),
            _ => Action::Batch(items),
        };
        ops.push(Op { action, client: rng.random_ratio(1, 3).then_some(0) });
    }
    (ops, keys)
}

fn run<L: Specimen>(memory: &mut Sim, ops: &[Op]) {
    let Ok(mut pool) = Pool::<_, L>::open(memory) else { return };
    for (sequence, op) in (1..).zip(ops) {
        let _ = perform(&mut pool, op, sequence);
    }
}

fn campaign<L: Specimen>(cases: impl IntoIterator<Item = u64>) {
    let pools: Vec<_> = Tree::EVERY.iter().map(|&tree| lived_in::<L>(tree)).collect();
    for case in cases {
        let (good, end) = &pools[case as usize % pools.len()];
        let (mut memory, rng) = (good.clone(), &mut rng(case));
        let is_bit = damage(&mut memory, *end, rng);
        let Ok(before) = Pool::<_, L>::open(memory.clone()) else { continue };
        let ((ops, touched), mut whole) = (updates(rng), memory.clone());
        run::<L>(&mut whole, &ops);
        memory.stop_after(rng.random_range(0..=whole.counters().events()));
        run::<L>(&mut memory, &ops);
        let cut = memory.power_cut();
        for image in [whole, memory.kill(0), cut.image(&cut.sample(case))] {
            let after = Pool::<_, L>::open(image).unwrap_or_else(|why| panic!("{case}: {why}"));
            for key in (0..KEYS).filter(|key| !touched.contains(key)) {
                let (was, is) = (L::get(&before, key).ok(), L::get(&after, key).ok());
                // A `get` can pass a damaged link by luck, and `contains_key` cannot.
                let sound = was.is_some() && before.contains_key(L::key(key).borrow()) == Ok(true);
                // More than a bit can cut a subtree off unseen. What is read is never wrong.
                assert!(!is_bit || !sound || was == is, "{case}: key {key} is lost");
                assert!(is.flatten().is_none_or(|value| value == key), "{case}: key {key}");
            }
        }
    }
}

/// `MTX_DAMAGE` sets how many cases each layout gets.
#[test]
fn a_damaged_pool_that_opened_before_updates_and_a_crash_opens_after() {
    let cases = std::env::var("MTX_DAMAGE").map_or(1500, |cases| cases.parse().unwrap());
    campaign::<Small>(0..cases);
    campaign::<Large>(0..cases);
    campaign::<Bytes>(0..cases);
}

/// The cases in which a split or a move changes how a search meets a damaged inner page.
#[test]
fn a_key_below_a_damaged_separator_stays_in_reach() {
    campaign::<Large>([29_831, 31_131, 32_539, 90_423]);
}

#[test]
fn a_batch_that_cannot_be_finished_leaves_a_pool_that_opens_and_says_so() {
    let (good, end) = lived_in::<Small>(Tree::RedBlack);
    let is_unfinished = |memory: &Sim| {
        Pool::<_, Small>::open(memory.clone())
            .is_ok_and(|map| map.stats().unwrap().unfinished_batch)
    };
    let stranded = (0..).filter_map(|case| {
        let (mut memory, rng) = (good.clone(), &mut rng(case));
        damage(&mut memory, end, rng);
        let (ops, mut after) = (updates(rng).0, memory.clone());
        run::<Small>(&mut after, &ops[..1]);
        assert!(case < 500_000, "no batch was stranded");
        is_unfinished(&after).then(|| (memory, ops[0].clone()))
    });
    for (memory, op) in stranded.take(3) {
        let result = perform(&mut Pool::<_, Small>::open(memory.clone()).unwrap(), &op, 1);
        assert!(result.unwrap_err().to_string().contains("not finished"));
        let reported = Cell::new(false);
        let life = |memory: &mut Sim, tried: &mut bool| {
            let mut map = Pool::<_, Small>::open(memory)?;
            if map.stats()?.unfinished_batch {
                ensure!(matches!(map.check(), Err(Error::Damaged(_))), "`check` says nothing");
                reported.set(true);
            }
            if !std::mem::replace(tried, true) {
                let _ = perform(&mut map, &op, 1);
            }
            Ok(())
        };
        Explorer::new().first(usize::MAX, 6).depth(1).explore(&memory, &false, life).unwrap();
        assert!(reported.get());
    }
}

#[test]
fn a_flipped_bit_in_the_newest_patches_is_reported_and_salvage_gets_the_rest() {
    const MARK: u64 = 0x5151_5151_0000;
    // Three patches lie before the first page. Of 30, the last 18 are in a list.
    for changed in [3, 30] {
        let mut good = filled::<Small>(1 << 16, Tree::BTree, 0..400);
        let mut map = Numbers::open(&mut good).unwrap();
        let mut transaction = map.transaction().unwrap();
        let keys = (0..changed).map(|index| 13 * index);
        keys.clone().for_each(|key| assert_eq!(transaction.insert(key, MARK + key), Ok(Some(key))));
        // Until the commit, only the list has a new value.
        let listed = |key| places_of(transaction.backend().medium(), &u64::to_le_bytes(MARK + key));
        let listed = Vec::from_iter(keys.clone().map(listed));
        assert_eq!(listed.concat().len() as u64, changed.saturating_sub(12));
        transaction.commit().unwrap();
        std::mem::forget(map);

        for (key, listed) in keys.zip(listed) {
            let places = places_of(&good, &(MARK + key).to_le_bytes());
            assert_eq!(places.len(), 2, "a patch and a leaf have the value");
            let mut memory = good.with(Config::default());
            memory.flip_bit(8 * listed.first().unwrap_or(&places[0]) + key % 64);
            let error = Numbers::open(&mut memory).unwrap_err();
            assert!(
                matches!(error, Error::Damaged(damage) if damage.what.contains("patches")),
                "{error}"
            );
            assert_eq!(memory.counters().events(), 0);

            let salvage = Salvage::search(&memory, &mut |_| ()).unwrap();
            assert!(salvage.findings().unrecovered);
            let mut saved = Sim::new(0);
            salvage.save(&mut saved, Compaction::default(), &mut |_| ()).unwrap();
            let value = |key| if key % 13 == 0 && key < 13 * changed { MARK + key } else { key };
            assert_eq!(
                Small::contents(&Numbers::open(&mut saved).unwrap()).unwrap(),
                Vec::from_iter((0..400).map(|key| (key, value(key))))
            );
        }
    }
}

#[test]
fn inserts_beside_a_damaged_key_leave_the_sound_ones_readable() {
    let key = |number: u64| 0x5151_5151_0000 + 100 * number;
    let mut good = Sim::new(1 << 18);
    let mut map = create::<Large>(&mut good, Tree::BTree);
    map.load_sorted(Vec::from_iter((1..=7).map(|number| (key(number), [number; 6])))).unwrap();
    drop(map);
    let mut accepted = 0;
    // One flip makes the key the greatest, and the other the least.
    for (damaged, bit) in (1..=7).flat_map(|number| [(number, 56), (number, 46)]) {
        let mut memory = good.clone();
        memory.flip_bit(8 * places_of(&good, &key(damaged).to_le_bytes())[0] + bit);
        let mut map = Pool::<_, Large>::open(&mut memory).unwrap();
        let mut sound = Vec::from_iter((1..=7).filter(|&number| number != damaged).map(key));
        for new in (1..12).flat_map(|more| (0..=7).map(move |number| key(number) + more)) {
            if map.insert(new, [0; 6]).is_ok() {
                sound.push(new);
                accepted += 1;
            }
            assert!(sound.iter().all(|key| matches!(map.get(key), Ok(Some(_)))), "{damaged}");
            assert!(matches!(map.get(&key(damaged)), Err(Error::Damaged(_))));
        }
    }
    assert!(accepted > 100);
}
