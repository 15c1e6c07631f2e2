//! What only the B+-tree has: its states, splits and merges, its space, and its pages.

use std::collections::{BTreeMap, BTreeSet};

use mtx_core::{Bytes, BytesMap, Error, MAX_KEY_BYTES, MAX_VALUE_BYTES, Map, Options, Pool, Tree};
use mtx_core::{Fixed, Persist, inspect};
use mtx_verify::bench::{self, shuffled};
use mtx_verify::maps::{Action, Large, Op, Small, Specimen, perform};
use mtx_verify::{Explorer, Sim, Tear};
use rand::Rng;

use crate::support::{Hook, Hooked, Numbers, create, explore, filled, rng};

/// The number of pages on each level, from the top.
pub fn levels<L: Specimen>(memory: &Sim) -> Vec<usize> {
    let (mut depths, mut levels) = (BTreeMap::new(), Vec::new());
    inspect::pages(&Pool::<_, L>::open(memory.clone()).unwrap(), |page| {
        let depth = page.parent.map_or(0, |parent| depths[&parent] + 1);
        depths.insert(page.id, depth);
        levels.resize(levels.len().max(depth + 1), 0);
        levels[depth] += 1;
    })
    .unwrap();
    levels
}

/// Fills a tree until it has four levels and empties it. Each update that changes the levels in a
/// new way is explored: alone, tagged, and in a batch. Returns the ways, from the leaves up.
fn reshape<L: Specimen>(keys: u64) -> BTreeSet<Vec<isize>> {
    let (mut memory, mut seen) = (filled::<L>(1 << 20, Tree::BTree, []), BTreeSet::new());
    let puts = shuffled(keys, 1).into_iter().map(|key| (key, Some(key)));
    let mut before = Vec::new();
    for (key, value) in puts.chain(shuffled(keys, 2).into_iter().map(|key| (key, None))) {
        let start = memory.clone();
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        L::set(&mut pool, None, key, value).unwrap();
        let fences = pool.backend().counters().fences - start.counters().fences;
        drop(pool);
        let after = if fences > 1 { levels::<L>(&memory) } else { before.clone() };
        let count =
            |levels: &[usize], level| levels.iter().rev().nth(level).map_or(0, |&n| n as isize);
        let change = (0..5).map(|level| count(&after, level) - count(&before, level)).collect();
        if seen.insert(change) {
            let (set, batch) = (Action::Set(key, value), Action::Batch(vec![(key, value)]));
            for (action, client) in [(set.clone(), None), (set, Some(1)), (batch, Some(1))] {
                let script = vec![Op { action, client }, Action::Set(key + 1, Some(3)).into()];
                let tear = Tear::ALL[seen.len() % Tear::ALL.len()];
                let explorer = Explorer::new().first(usize::MAX, 3).later(1, 1).depth(1);
                assert_eq!(explore::<L>(explorer, &start, tear, script, 1).skipped_points, 0);
            }
        }
        before = after;
    }
    assert!(before.is_empty());
    seen
}

#[test]
fn splits_and_merges_of_several_levels_are_crashed_in() {
    for seen in [reshape::<Small>(2400), reshape::<Large>(500), reshape::<Bytes>(200)] {
        for change in [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0], [1, 1, 1, 0, 0], [1, 1, 1, 1, 0]] {
            let undone = change.map(|pages| -pages);
            assert!(
                seen.contains(&change[..]) && seen.contains(&undone[..]),
                "{change:?}: {seen:?}"
            );
        }
    }
}

#[test]
fn an_update_takes_few_fences_and_an_entry_few_bytes() {
    const KEYS: u64 = 50_000;
    let used =
        |map: &Numbers| map.stats().map(|stats| stats.size_bytes - stats.free_bytes).unwrap();
    let mut memory = Sim::new(4 << 20);
    let mut map: Numbers = create(&mut memory, Tree::BTree);
    let [insert, get, remove] =
        bench::run(&mut map, KEYS, |sim| [sim.counters().fences], |_| ()).unwrap();
    assert!(insert.per_op[0] <= 1.15 && remove.per_op[0] <= 1.15 && get.per_op == [0.0]);
    for (order, most) in
        [((0..KEYS).collect(), 23), ((0..KEYS).rev().collect(), 23), (shuffled(KEYS, 1), 34)]
    {
        order.into_iter().for_each(|key: u64| assert_eq!(map.insert(key, 0), Ok(None)));
        assert!(used(&map) <= most * KEYS, "{}", used(&map));
        (0..KEYS).for_each(|key| assert_eq!(map.remove(&key), Ok(Some(0))));
    }

    let mut memory = Sim::new(8 << 20);
    let mut map: BytesMap<_> = create(&mut memory, Tree::BTree);
    let start = map.backend().counters().fences;
    for key in shuffled(20_000, 1) {
        map.insert(&u128::from(key).to_be_bytes(), &[1; 100]).unwrap();
    }
    assert_eq!(map.backend().counters().fences - start, 2 * 20_000);
}

/// Each round replaces every key by a random one: in turn, or by removing all first.
fn churn<L: Specimen>(keys: usize) {
    let (mut memory, mut rng) = (Sim::new(16 << 20), rng(1));
    let mut pool = create::<L>(&mut memory, Tree::BTree);
    let (mut live, mut used) = (vec![u64::MAX; keys], Vec::new());
    for _ in 0..=20 {
        for key in &mut live {
            L::set(&mut pool, None, *key, None).unwrap();
            *key = rng.random();
            L::set(&mut pool, None, *key, Some(*key)).unwrap();
        }
        used.push(pool.stats().map(|stats| stats.size_bytes - stats.free_bytes).unwrap());
    }
    pool.check().unwrap();
    assert!(10 * used[20] <= 13 * used[0], "{used:?}");
}

#[test]
fn space_stays_bounded_when_every_key_is_replaced() {
    churn::<Small>(10_000);
    churn::<Bytes>(3_000);
}

fn full_pool<L: Specimen>(size: u64) {
    let mut memory = filled::<L>(size, Tree::BTree, []);
    let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
    let empty = pool.stats().unwrap();
    let fill_up = |pool: &mut Pool<&mut Sim, L>| {
        let mut keys = shuffled(4000, 3);
        keys.retain(|&key| {
            let before = pool.backend().counters().events();
            let Err(error) = L::set(pool, None, key, Some(key)) else { return true };
            assert_eq!((error, pool.backend().counters().events()), (Error::Full, before));
            false
        });
        keys
    };
    let keys = fill_up(&mut pool);
    assert!((5..4000).contains(&keys.len()), "{}", keys.len());
    keys.iter().for_each(|&key| assert!(L::set(&mut pool, None, key, Some(!key)).unwrap()));
    for (pair, sequence) in keys.chunks(2).zip(1..) {
        perform(&mut pool, &Action::Batch(vec![(pair[0], None)]).into(), 0).unwrap();
        pair.get(1)
            .inspect(|&&key| assert!(L::set(&mut pool, Some((0, sequence)), key, None).unwrap()));
        pool.check().unwrap();
    }
    assert_eq!(pool.stats().unwrap(), empty);
    assert_eq!(fill_up(&mut pool), keys);
}

#[test]
fn a_full_pool_refuses_only_new_keys_and_gives_all_space_back() {
    for size in [1 << 13, 1 << 15] {
        full_pool::<Small>(size);
        full_pool::<Large>(size);
        full_pool::<Fixed<u64, [u64; 80]>>(2 * size);
    }
}

#[test]
fn strings_have_the_same_limits_as_in_a_binary_tree() {
    let mut memory = Sim::new(18 << 20);
    let mut map: BytesMap<_> = create(&mut memory, Tree::BTree);
    let (empty, huge) =
        (map.stats(), Vec::from_iter((0..=MAX_VALUE_BYTES).map(|at| (at % 251) as u8)));
    let (key, value) = (&huge[..MAX_KEY_BYTES], &huge[..MAX_VALUE_BYTES]);
    assert_eq!(map.insert(&huge[..=MAX_KEY_BYTES], b""), Err(Error::KeyTooLong));
    assert_eq!(map.insert(b"", &huge), Err(Error::ValueTooLong));
    assert_eq!((map.insert(key, value), map.insert(b"", value)), (Ok(false), Err(Error::Full)));
    let fill =
        (0_u32..).take_while(|key| map.insert(&key.to_be_bytes(), &[1; 900]).is_ok()).count();
    assert!(map.get_ref(key, &mut huge.clone()).unwrap() == Some(value));
    assert_eq!((map.remove(key), map.check()), (Ok(true), Ok(())));
    (0..fill as u32).for_each(|key| assert_eq!(map.remove(&key.to_be_bytes()), Ok(true)));
    assert_eq!(map.stats(), empty);

    let mut tiny = BytesMap::create(Sim::new(8192), Tree::BTree).unwrap();
    assert_eq!(tiny.insert(b"", &huge[..8192]), Err(Error::NeverFits));
    assert_eq!(tiny.insert(&huge[..176], &huge[..300]), Ok(false));
    assert!(matches!(tiny.insert(&huge[..177], b""), Err(Error::Invalid(_))));
}

#[test]
fn the_longest_fixed_keys_work() {
    type Key = [u8; 64 << 10];
    let mut map = Map::<_, Key, u8>::create(Sim::new(16 << 20), Tree::BTree).unwrap();
    let key = |number: u64| std::array::from_fn(|at| if at == 60_000 { number as u8 } else { 1 });
    shuffled(30, 1).into_iter().for_each(|number| assert_eq!(map.insert(key(number), 1), Ok(None)));
    map.check().unwrap();
    (0..30).for_each(|number| assert_eq!(map.remove(&key(number)), Ok(Some(1))));
}

#[test]
fn sizes_out_of_range_are_refused_with_the_limit() {
    let create = |size| Numbers::create(&mut Sim::new(size), Tree::BTree)?.insert(1, 1);
    assert!(matches!(create(600), Err(Error::TooSmall { minimum }) if create(minimum) == Ok(None)));
    assert!(
        matches!(create(1 << 50), Err(Error::TooLarge { maximum }) if create(maximum) == Ok(None))
    );
    for page_bytes in [0, 256, 1000, 1 << 17] {
        let options = Options::from(Tree::BTree).page_bytes(page_bytes);
        assert!(matches!(BytesMap::create(Sim::new(1 << 24), options), Err(Error::Invalid(_))));
    }
    let map = Map::<_, u64, u64>::create(Sim::new(4096), Tree::BTree).unwrap();
    assert!(matches!(
        (map.rank(&1), map.select(0)),
        (Err(Error::Invalid(_)), Err(Error::Invalid(_)))
    ));
}

#[test]
fn opening_costs_the_same_at_any_size() {
    let costs = |keys| {
        let settled = filled::<Small>(1 << 22, Tree::BTree, shuffled(keys, 1));
        let mut crashed = settled.clone();
        let mut map = Numbers::open(&mut crashed).unwrap();
        map.insert(1, 2).unwrap();
        std::mem::forget(map);
        [settled, crashed].map(|memory| {
            let counters = Numbers::open(&mut memory.kill(0)).unwrap().backend().counters();
            (counters.reads, counters.fences)
        })
    };
    assert_eq!([costs(10), costs(100_000)], [[(3, 0), (3, 3)]; 2]);
}

#[test]
fn a_value_is_lent_where_the_backend_can_and_copied_where_not() {
    struct LendsNothing;
    impl Hook for LendsNothing {}
    let (mut memory, key) = (filled::<Bytes>(1 << 16, Tree::BTree, 0..9), Bytes::key(3));
    let map = BytesMap::open(&mut memory).unwrap();
    assert_eq!(map.get_ref(&key, &mut []), Ok(Some(&Bytes::value(3)[..])));
    drop(map);
    let mut hook = LendsNothing;
    let map = BytesMap::open(Hooked(&mut memory, &mut hook)).unwrap();
    assert_eq!(map.get_ref(&key, &mut []), Err(Error::BufferTooSmall { needed: 11 }));
    assert_eq!(map.get_ref(&key, &mut [0; 11]), Ok(Some(&Bytes::value(3)[..])));
}

#[test]
fn get_many_agrees_with_get() {
    for (&tree, len) in Tree::EVERY.iter().flat_map(|tree| [(tree, 0), (tree, 700)]) {
        let (keys, stored) = (shuffled(101, 2), || (0..len).map(|key| 2 * key));
        let map = Pool::<_, Small>::open(filled::<Small>(1 << 16, tree, stored())).unwrap();
        let mut values = [Some(1); 101];
        map.get_many(&keys, &mut values).unwrap();
        assert!(keys.iter().map(|key| map.get(key).unwrap()).eq(values));
        assert!(matches!(map.get_many(&keys, &mut []), Err(Error::Invalid(_))));

        let map = BytesMap::open(filled::<Bytes>(1 << 19, tree, stored())).unwrap();
        let (keys, mut entries) =
            (Vec::from_iter(keys.into_iter().map(Bytes::key)), [(); 101].map(|()| None));
        map.get_many(&keys, &mut entries).unwrap();
        for (key, entry) in keys.iter().zip(entries) {
            assert_eq!(
                entry.map(|entry| entry.value_len()),
                map.get(key, &mut [0; 128]).unwrap().map(<[u8]>::len)
            );
        }
    }
}

#[test]
fn no_damage_to_an_inner_page_leads_to_an_old_copy_of_a_leaf() {
    fn run<L: Specimen>(keys: u64, seed: u64) {
        let (mut memory, mut rng) = (filled::<L>(1 << 16, Tree::BTree, 0..keys), rng(seed));
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        for value in 0..4 * keys {
            let mut transaction = pool.transaction().unwrap();
            let key = rng.random_range(0..keys);
            L::set(&mut transaction, None, key, (value % 3 != 0).then_some(value)).unwrap();
            transaction.commit().unwrap();
        }
        let sound = Vec::from_iter((0..keys).map(|key| L::get(&pool, key).unwrap()));
        let (page_bytes, mut inner) = (pool.stats().unwrap().cell_bytes as usize, BTreeSet::new());
        inspect::pages(&pool, |page| inner.extend(page.parent)).unwrap();
        drop(pool);
        let bytes = memory.to_bytes();
        let judge = |at: usize, damage: &[u8]| {
            let mut damaged = memory.clone();
            damaged.write(at as u64, damage).unwrap();
            let pool = Pool::<_, L>::open(damaged).unwrap();
            for (key, &sound) in (0..).zip(&sound) {
                assert!(L::get(&pool, key).ok().is_none_or(|got| got == sound), "byte {at}");
            }
        };
        for start in inner.into_iter().map(|page| page as usize * page_bytes) {
            (start..start + page_bytes).step_by(64).for_each(|line| judge(line, &[0; 64]));
            for at in (start + 8..start + 32).chain([start + 243]) {
                (0..8).for_each(|bit| judge(at, &[bytes[at] ^ 1 << bit]));
            }
        }
    }
    for seed in 0..6 {
        run::<Small>(300, seed);
        run::<Large>(150, seed);
        run::<Bytes>(80, seed);
    }
}

#[test]
fn a_long_fixed_value_is_overwritten_in_a_full_pool_again_and_again() {
    type Value = [u8; 64 << 10];
    for size in (134 << 10..140 << 10).step_by(512) {
        let Ok(mut map) = Map::<_, u64, Value>::create(Sim::new(size), Tree::BTree) else {
            continue;
        };
        assert!(map.insert(1, [0; _]).is_ok() && map.insert(2, [0; _]) == Err(Error::Full));
        (0..70).for_each(|round| assert!(map.insert(1, [round; _]).is_ok(), "{size} {round}"));
    }
}

#[test]
fn a_map_that_was_emptied_without_room_to_merge_is_as_new() {
    for seed in 0..40 {
        let options = Options::from(Tree::BTree).page_bytes(512);
        let mut map = BytesMap::create(Sim::new(512 * (20 + seed)), options).unwrap();
        let (new, mut keys) = (map.stats(), shuffled(200, seed));
        keys.retain(|key| map.insert(&key.to_be_bytes(), &[0; 170]).is_ok());
        while !keys.is_empty() {
            let mut transaction = map.transaction().unwrap();
            assert!(transaction.remove(&keys.pop().unwrap().to_be_bytes()).unwrap());
            while keys.pop_if(|key| transaction.remove(&key.to_be_bytes()).is_ok()).is_some() {}
            transaction.commit().unwrap();
        }
        assert_eq!((map.stats(), map.load_sorted([(&b""[..], &b""[..])])), (new, Ok(())));
    }
}
