//! Full pools, refusals, and what operations cost.

use mtx_core::{
    Bytes, BytesMap, Error, Guarantees, MAX_KEY_BYTES, MAX_VALUE_BYTES, Map, Persist, Pool, Tree,
};
use mtx_verify::bench::{self, shuffled};
use mtx_verify::maps::{Large, Small, Specimen};
use mtx_verify::{Sim, SimError};
use rand::Rng;

use crate::support::{Hook, Hooked, Numbers, create, filled, rng};

fn fill_up<L: Specimen>(pool: &mut Pool<&mut Sim, L>) -> u64 {
    for key in 0.. {
        let before = pool.backend().to_bytes();
        if let Err(error) = L::set(pool, None, key * 3, Some(0)) {
            assert_eq!(error, Error::Full);
            assert!(pool.backend().to_bytes() == before, "a refused insert wrote");
            return key;
        }
    }
    unreachable!()
}

fn full_pool<L: Specimen>(overwrites: bool) {
    for &tree in Tree::ALL {
        let mut memory = Sim::new(4096);
        let mut pool = create::<L>(&mut memory, tree);
        let (empty, count) = (pool.stats().unwrap(), fill_up(&mut pool));
        assert!(count > 20);
        let mut batch = pool.batch().unwrap();
        let (key, value) = (L::key(1), L::value(0));
        assert_eq!(
            batch.insert(std::borrow::Borrow::borrow(&key), std::borrow::Borrow::borrow(&value)),
            Err(Error::Full)
        );
        assert!(matches!(batch.commit(), Err(Error::Invalid(_))));
        for key in shuffled(count, 1).into_iter().filter(|_| overwrites) {
            assert!(L::set(&mut pool, None, key * 3, Some(9)).unwrap());
        }
        for (key, sequence) in shuffled(count, 2).into_iter().zip(1..) {
            assert!(L::set(&mut pool, Some((0, sequence)), key * 3, None).unwrap());
        }
        assert_eq!(pool.stats().unwrap(), empty);
        assert_eq!(fill_up(&mut pool), count);
        pool.check().unwrap();
    }
}

#[test]
fn a_full_pool_refuses_inserts_only_and_refills_to_the_same_count() {
    full_pool::<Small>(true);
    full_pool::<Large>(true);
    full_pool::<Bytes>(false);
}

#[test]
fn strings_have_limits_and_space_is_reused_across_sizes() {
    let mut memory = Sim::new(18 << 20);
    let mut map: BytesMap<_> = create(&mut memory, Tree::RedBlack);
    let keys = (0_u32..).take_while(|key| map.insert(&key.to_be_bytes(), &[1; 200]).is_ok()).count()
        as u32;
    shuffled(keys.into(), 1)
        .into_iter()
        .for_each(|key| assert!(map.remove(&(key as u32).to_be_bytes()).unwrap()));

    let huge: Vec<u8> = (0..=MAX_VALUE_BYTES).map(|at| (at % 251) as u8).collect();
    let (key, value) = (&huge[..MAX_KEY_BYTES], &huge[..MAX_VALUE_BYTES]);
    assert_eq!(map.insert(&huge[..=MAX_KEY_BYTES], b""), Err(Error::KeyTooLong));
    assert_eq!(map.insert(b"", &huge), Err(Error::ValueTooLong));
    assert_eq!(map.insert(key, value), Ok(false));
    assert_eq!(map.get(key, &mut [0; 9]), Err(Error::BufferTooSmall { needed: MAX_VALUE_BYTES }));
    assert!(map.get(key, &mut huge.clone()).unwrap() == Some(value));
    assert_eq!(map.insert(b"", value), Err(Error::Full));
    map.check().unwrap();

    let mut tiny = Sim::new(4096);
    assert_eq!(
        create::<Bytes>(&mut tiny, Tree::Avl).insert(b"", &huge[..4096]),
        Err(Error::NeverFits)
    );
}

#[test]
fn a_long_churn_of_mixed_sizes_at_70_percent_never_runs_out() {
    const SIZE: usize = 4 << 20;
    let (mut memory, mut rng, value) = (Sim::new(SIZE as u64), rng(1), vec![7; 1 << 17]);
    let mut map: BytesMap<_> = create(&mut memory, Tree::Avl);
    let (mut live, mut data) = (Vec::<(u64, usize)>::new(), 0);
    for key in 0..40_000_u64 {
        let scale = 1 << rng.random_range(3..=if key % 50 == 0 { 17 } else { 11 });
        let len = rng.random_range(0..scale);
        // The fill counts only keys and values, so all overhead must fit in the other 30%.
        while data + 8 + len > SIZE * 7 / 10 {
            let (old, len) = live.swap_remove(rng.random_range(0..live.len()));
            assert!(map.remove(&old.to_le_bytes()).unwrap());
            data -= 8 + len;
        }
        map.insert(&key.to_le_bytes(), &value[..len]).unwrap();
        live.push((key, len));
        data += 8 + len;
    }
    map.check().unwrap();
}

#[test]
fn fences_and_bytes_per_operation() {
    for (tree, most) in [(Tree::RedBlack, 1.25), (Tree::Avl, 1.35), (Tree::WeightBalanced, 4.0)] {
        let mut memory = Sim::new(704 + 20_000 * 32 + 64);
        let mut map: Numbers = create(&mut memory, tree);
        let [insert, get, remove] =
            bench::run(&mut map, 20_000, |sim| [sim.counters().fences], |_| ()).unwrap();
        assert!(
            insert.per_op[0] <= most && remove.per_op[0] <= most && get.per_op == [0.0],
            "{insert:?} {remove:?}"
        );
        assert_eq!((map.stats().unwrap().cell_bytes, map.stats().unwrap().log_bytes), (32, 128));
    }
    for tree in [Tree::RedBlack, Tree::Avl] {
        let mut memory = Sim::new(20_000 * 116 * 16 / 10);
        let mut map: BytesMap<_> = create(&mut memory, tree);
        for key in shuffled(20_000, 1) {
            map.insert(&u128::from(key).to_be_bytes(), &[1; 100]).unwrap();
        }
        assert!(map.backend().counters().fences <= 20_000 * 24 / 10);
    }
}

#[test]
fn a_bulk_load_takes_two_fences_and_an_untagged_overwrite_one() {
    let mut memory = Sim::new(1 << 20);
    let mut map: Numbers = create(&mut memory, Tree::RedBlack);
    let start = map.backend().counters().fences;
    map.load_sorted((0..20_000_u32).map(|key| (u64::from(key), 0))).unwrap();
    assert_eq!(map.backend().counters().fences - start, 2);
    map.add(5, 1).unwrap();
    assert_eq!(map.backend().counters().fences - start, 3);
}

#[test]
fn opening_costs_the_same_at_any_size() {
    let costs = |keys| {
        let settled = filled::<Small>(1 << 22, Tree::RedBlack, shuffled(keys, 1));
        let mut crashed = settled.clone();
        let mut map = Numbers::open(&mut crashed).unwrap();
        map.insert(1, 2).unwrap();
        map.insert(2, 3).unwrap();
        std::mem::forget(map);
        [settled, crashed].map(|memory| {
            let counters = Numbers::open(&mut memory.kill(0)).unwrap().backend().counters();
            (counters.reads, counters.fences)
        })
    };
    assert_eq!(costs(10), [(2, 0), (2, 3)]);
    assert_eq!(costs(100_000), costs(10));
}

#[test]
fn offsets_beyond_4_gib_work() {
    // Only the start of each cell is ever written with anything but zeros, so this stays sparse.
    type Wide = [u8; 1 << 16];
    struct Sparse;
    impl Hook for Sparse {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            memory.write(offset, &data[..data.len().min(256)])
        }
    }
    let (mut memory, mut hook) = (Sim::new(5 << 30), Sparse);
    let value = |key: u32| {
        let mut value: Wide = [0; 1 << 16];
        value[..4].copy_from_slice(&key.to_le_bytes());
        value
    };
    let options = mtx_core::Options::default().clients(0);
    let mut map = Map::<_, u32, Wide>::create(Hooked(&mut memory, &mut hook), options).unwrap();
    map.load_sorted((0..66_000).map(|key| (key, value(key)))).unwrap();
    let stats = map.stats().unwrap();
    assert!(stats.size_bytes - stats.free_bytes > 1 << 32);
    assert!(map.remove(&65_990).unwrap() == Some(value(65_990)));
    map.insert(70_000, value(7)).unwrap();
    assert!(
        map.last().unwrap() == Some((70_000, value(7))) && map.get(&0).unwrap() == Some(value(0))
    );
}

#[test]
fn sizes_out_of_range_are_refused_with_the_limit() {
    let create = |size| Numbers::create(&mut Sim::new(size), Tree::Avl).map(drop);
    assert_eq!(create(100), Err(Error::TooSmall { minimum: 608 }));
    assert_eq!(create(608), Ok(()));
    assert!(matches!(create(1 << 40), Err(Error::TooLarge { maximum }) if create(maximum).is_ok()));

    let mut memory = filled::<Small>(4096, Tree::Avl, 0..3);
    let mut map = Numbers::open(&mut memory).unwrap();
    assert!(matches!(map.grow(4095), Err(Error::Invalid(_))));
    assert!(matches!(map.grow(1 << 40), Err(Error::TooLarge { .. })));
    assert!(matches!(map.rank(&1), Err(Error::Invalid(_))));
    assert_eq!(
        (map.add(1, -2), map.add(1, u64::MAX.into())),
        (Err(Error::Overflow), Err(Error::Overflow))
    );
    assert_eq!(map.add(1, -1), Ok(0));
}

#[test]
fn after_any_failed_write_or_persist_the_handle_refuses_work() {
    let settled = filled::<Large>(8192, Tree::RedBlack, 0..9);
    for events in 0.. {
        let mut memory = settled.clone();
        memory.fail_after(events);
        let mut map = Pool::<_, Large>::open(&mut memory).unwrap();
        let Err(error) = map.insert(100, Large::value(1)) else { return assert!(events > 10) };
        assert_eq!(error, Error::Backend(SimError::Io));
        let written = map.backend().counters().events();
        assert_eq!(
            (map.get(&1), map.remove(&1), map.len()),
            (Err(Error::Poisoned), Err(Error::Poisoned), Err(Error::Poisoned))
        );
        assert_eq!(map.close(), Err(Error::Poisoned));
        assert_eq!(memory.counters().events(), written);
        Pool::<_, Large>::open(&mut memory).unwrap().check().unwrap();
    }
}

#[test]
fn a_failed_read_is_reported_and_loses_nothing() {
    let settled = filled::<Small>(8192, Tree::WeightBalanced, 0..100);
    for reads in 0.. {
        let mut memory = settled.kill(0);
        memory.fail_read_after(reads);
        let result = Numbers::open(&mut memory)
            .and_then(|mut map| map.remove(&63).and_then(|_| map.close()));
        if result.is_ok() {
            return assert!(memory.counters().reads <= reads);
        }
        assert_eq!(result, Err(Error::Backend(SimError::Io)));
        let map = Numbers::open(&mut memory).unwrap();
        map.check().unwrap();
        assert!(map.len().unwrap() >= 99);
    }
}

#[test]
fn a_settled_pool_opens_read_only_and_another_says_why_not() {
    struct ReadOnly;
    impl Hook for ReadOnly {
        fn guarantees(&self, _: &Sim) -> Guarantees {
            Guarantees::READ_ONLY
        }
    }
    let (mut memory, mut hook) = (filled::<Small>(4096, Tree::Avl, 0..9).kill(0), ReadOnly);
    let mut map = Map::<_, u64, u64>::open(Hooked(&mut memory, &mut hook)).unwrap();
    assert_eq!((map.get(&3), map.insert(1, 1)), (Ok(Some(3)), Err(Error::ReadOnly)));
    map.close().unwrap();
    assert_eq!(memory.counters().events(), 0);

    let mut map = Numbers::open(&mut memory).unwrap();
    map.insert(20, 1).unwrap();
    std::mem::forget(map);
    assert_eq!(
        Map::<_, u64, u64>::open(Hooked(&mut memory, &mut hook)).err(),
        Some(Error::NeedsRecovery)
    );
}

#[test]
fn writing_the_value_that_is_there_writes_nothing() {
    for &tree in Tree::EVERY {
        let (mut first, mut second) = (Sim::new(1 << 14), Sim::new(1 << 17));
        let mut numbers: Numbers = create(&mut first, tree);
        numbers.insert(1, 2).unwrap();
        let before = numbers.backend().counters().events();
        assert_eq!((numbers.insert(1, 2), numbers.add(1, 0)), (Ok(Some(2)), Ok(2)));
        assert_eq!(numbers.backend().counters().events(), before);

        let mut strings: BytesMap<_> = create(&mut second, tree);
        for len in [0, 1, 100, 9000] {
            let mut value = vec![7; len];
            strings.insert(b"k", &value).unwrap();
            let before = strings.backend().counters().events();
            assert_eq!(strings.insert(b"k", &value), Ok(true));
            strings.update(b"k", &mut value.clone(), |old| old).unwrap();
            assert_eq!(strings.backend().counters().events(), before);
            value.last_mut().into_iter().for_each(|last| *last = 8);
            strings.insert(b"k", &value).unwrap();
            assert_eq!(strings.get_vec(b"k"), Ok(Some(value)));
        }
    }
}

#[test]
fn a_backend_that_names_its_tree_refuses_the_others() {
    for &tree in Tree::EVERY {
        let memory = crate::support::filled::<mtx_verify::maps::Small>(8192, tree, 0..20);
        let avl = Map::<_, u64, u64>::open(mtx_core::only::Avl(memory.clone()))
            .and_then(|mut map| map.remove(&7));
        let btree = Map::<_, u64, u64>::open(mtx_core::only::BTree(memory))
            .and_then(|mut map| map.remove(&7));
        let expected = |only| if tree == only { Ok(Some(7)) } else { Err(Error::WrongType) };
        assert_eq!([avl, btree], [expected(Tree::Avl), expected(Tree::BTree)]);
    }
}
