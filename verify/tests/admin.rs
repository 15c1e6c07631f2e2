//! Backups, compaction, salvage and discarding, on simulated memory.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use mtx_core::admin::{AnyPool, Backup, Compaction, Private, Salvage};
use mtx_core::format::Header;
use mtx_core::{Bytes, Error, Persist, Pool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Large, Small, Specimen, options};
use mtx_verify::{Config, Explorer, Sim, Tear, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

type Contents = BTreeMap<u64, u64>;

/// A closed pool of `len` entries, with many that were removed or overwritten behind it.
fn churned<L: Specimen>(tree: Tree, len: u64, seed: u64) -> (Sim, Contents) {
    let (mut memory, mut rng) = (Sim::new(32_768 + 500 * len), SmallRng::seed_from_u64(seed));
    let (mut pool, mut model) =
        (Pool::<_, L>::create(&mut memory, options(tree)).unwrap(), Contents::new());
    let keys = shuffled(len + len / 4, seed);
    let overwrites = Vec::from_iter((0..len).map(|_| keys[rng.random_range(0..keys.len())]));
    for (&key, value) in keys.iter().chain(&overwrites).zip(1..) {
        L::set(&mut pool, (value == 9).then_some((1, 9)), key, Some(value)).unwrap();
        model.insert(key, value);
    }
    for key in shuffled(len + len / 4, seed + 1).into_iter().skip(len as usize) {
        L::set(&mut pool, None, key, None).unwrap();
        model.remove(&key);
    }
    drop(pool);
    (memory, model)
}

fn contents<L: Specimen>(memory: &mut Sim) -> Contents {
    let pool = Pool::<_, L>::open(memory).unwrap();
    pool.check().unwrap();
    L::contents(&pool).unwrap().into_iter().collect()
}

/// How many entries come back. None may be wrong.
#[track_caller]
fn salvaged<L: Specimen>(memory: &Sim, model: &Contents, case: &str) -> usize {
    let (salvage, mut saved) =
        (Salvage::search_as::<L>(memory, &mut |_| ()).expect(case), Sim::new(0));
    salvage.save(&mut saved, Compaction::default(), &mut |_| ()).expect(case);
    let found = contents::<L>(&mut saved);
    assert!(
        found.iter().all(|(key, value)| model.get(key) == Some(value)),
        "{case}: a wrong entry"
    );
    found.len()
}

fn spoiled(memory: &Sim, at: u64, bytes: &[u8]) -> Sim {
    let mut memory = memory.clone();
    memory.write(at, bytes).unwrap();
    memory
}

/// The lines that have been written.
fn lines(memory: &Sim) -> Vec<u64> {
    let bytes = memory.to_bytes();
    (0..)
        .step_by(64)
        .zip(bytes.chunks(64))
        .filter(|line| line.1.iter().any(|&byte| byte != 0))
        .map(|line| line.0)
        .collect()
}

fn cases(default: usize) -> usize {
    std::env::var("MTX_DAMAGE").map_or(default, |cases| cases.parse().unwrap())
}

#[test]
fn after_a_zeroed_line_99_in_100_entries_come_back() {
    fn run<L: Specimen>(tree: Tree) {
        let ((memory, model), mut rng) = (churned::<L>(tree, 5000, 1), SmallRng::seed_from_u64(1));
        let (lines, mut reading) = (lines(&memory), memory.clone());
        // The first lines that a search reads hold the top, and what is near it.
        let mut near_top = Vec::new();
        L::get(
            &Pool::<_, L>::open(Spy(&mut reading, &std::cell::RefCell::new(&mut near_top)))
                .unwrap(),
            77,
        )
        .unwrap();
        let random = (0..cases(12)).map(|_| lines[rng.random_range(0..lines.len())]);
        for line in (0..12)
            .map(|line| 64 * line)
            .chain(near_top)
            .chain(random)
            .collect::<std::collections::BTreeSet<_>>()
        {
            let case = format!("{tree} {}, line at {line}", std::any::type_name::<L>());
            let saved = salvaged::<L>(&spoiled(&memory, line, &[0; 64]), &model, &case);
            assert!(saved >= 4950, "{case}: {saved}");
        }
    }
    for &tree in Tree::EVERY {
        run::<Small>(tree);
        run::<Large>(tree);
        run::<Bytes>(tree);
    }
}

/// Notes the lines that are read.
struct Spy<'a>(&'a mut Sim, &'a std::cell::RefCell<&'a mut Vec<u64>>);

impl Persist for Spy<'_> {
    type Error = mtx_verify::SimError;

    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> mtx_core::Guarantees {
        self.0.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Self::Error> {
        self.1.borrow_mut().push(offset / 64 * 64);
        self.0.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Self::Error> {
        self.0.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, Self::Error> {
        self.0.cas(offset, expected, new)
    }
    fn persist(&mut self) -> Result<(), Self::Error> {
        self.0.persist()
    }
}

#[test]
fn no_damage_brings_back_a_removed_entry_or_an_old_value() {
    fn run<L: Specimen>(tree: Tree) {
        for seed in 0..cases(240) as u64 / 60 {
            let ((memory, model), mut rng) =
                (churned::<L>(tree, 100, seed), SmallRng::seed_from_u64(seed));
            let (lines, bytes) = (lines(&memory), memory.to_bytes());
            for round in 0..60 {
                let line = if round % 5 == 0 {
                    64 * rng.random_range(6..12)
                } else {
                    lines[rng.random_range(0..lines.len())]
                };
                let at = line + rng.random_range(0..64);
                let damaged = match round % 6 {
                    0 | 1 => {
                        spoiled(&memory, at, &[bytes[at as usize] ^ 1 << rng.random_range(0..8)])
                    }
                    2 => spoiled(&memory, at, &[rng.random()]),
                    3 => spoiled(&memory, line, &[0; 64]),
                    4 => spoiled(&memory, line, &[(); 64].map(|()| rng.random())),
                    _ => spoiled(&spoiled(&memory, 0, &[0; 576]), line, &[0; 64]),
                };
                let case = format!(
                    "{tree} {}, seed {seed}, round {round}, at {at}",
                    std::any::type_name::<L>()
                );
                let saved = salvaged::<L>(&damaged, &model, &case);
                assert!(round % 6 > 1 || saved >= 96, "{case}: {saved}");
            }
        }
    }
    for &tree in Tree::EVERY {
        run::<Small>(tree);
        run::<Large>(tree);
        run::<Bytes>(tree);
    }
}

#[test]
fn a_pool_that_is_cut_short_gives_what_is_left() {
    for &tree in Tree::EVERY {
        let (memory, model) = churned::<Small>(tree, 1000, 1);
        let short = Sim::from_bytes(&memory.to_bytes()[..20_000]);
        let found = Salvage::search(&short, &mut |_| ()).unwrap().findings();
        assert_eq!(salvaged::<Small>(&short, &model, tree.name()) as u64, found.saved);
        // A B+-tree may have lost its list of free pages.
        assert!(
            found.saved + if tree == Tree::BTree { found.doubtful } else { 0 } > 300,
            "{found:?}"
        );
    }
}

#[test]
fn a_bulk_load_that_failed_is_not_salvaged() {
    let mut memory = Sim::new(1 << 16);
    let mut map = Pool::<_, Small>::create(&mut memory, Tree::RedBlack).unwrap();
    map.load_sorted((0..500_u32).map(|key| (u64::from(key % 499), 1))).unwrap_err();
    (1000..1020).for_each(|key| assert_eq!(map.insert(key, 2), Ok(None)));
    drop(map);
    let model = (1000..1020).map(|key| (key, 2)).collect();
    assert_eq!(salvaged::<Small>(&spoiled(&memory, 384, &[0; 192]), &model, "no root"), 20);
}

#[test]
fn a_crash_in_a_backup_or_a_compaction_leaves_no_pool_or_the_whole_one() {
    fn run<L: Specimen>(tree: Tree, compacts: bool) {
        let (source, model) = churned::<L>(tree, 12, 1);
        let life = |memory: &mut Sim, made: &mut bool| {
            if Header::read(memory).is_ok() {
                let pool = Pool::<_, L>::open(memory)?;
                pool.check()?;
                ensure!(L::contents(&pool)?.into_iter().eq(model.clone()), "other entries");
                ensure!(pool.last_sequence(1)? == 9, "the receipt is lost");
                return Ok(());
            }
            ensure!(!*made, "the pool is gone");
            memory.write(0, &[0; 8])?;
            match compacts {
                true => drop(AnyPool::open(source.clone())?.compact(
                    memory,
                    Compaction::default(),
                    &mut |_| (),
                )?),
                false => drop(Backup::copy(&source, memory, &mut |_, _| ())?.finish()?),
            }
            *made = true;
            Ok(())
        };
        let blank = Sim::new(512).with(Config::default().tear(Tear::Byte));
        Explorer::new()
            .first(usize::MAX, 3)
            .later(1, 1)
            .depth(1)
            .explore(&blank, &false, life)
            .unwrap();
        let refusal = Backup::copy(&source, source.clone(), &mut |_, _| ()).unwrap_err();
        assert_eq!(refusal, Error::AlreadyExists);
    }
    for (&tree, compacts) in Tree::EVERY.iter().flat_map(|tree| [(tree, false), (tree, true)]) {
        run::<Small>(tree, compacts);
        run::<Bytes>(tree, compacts);
    }
}

#[test]
fn a_damaged_entry_is_discarded_whatever_crashes() {
    fn run<L: Specimen>(tree: Tree) {
        let (memory, mut model) = churned::<L>(tree, 20, 2);
        let victim = model.keys().nth(7).copied().unwrap();
        model.remove(&victim);
        let others_are_whole = |pool: &Pool<&mut Sim, L>| {
            model.iter().all(|(&key, &value)| L::get(pool, key) == Ok(Some(value)))
        };
        let (mut discarded, mut refused) = (0, 0);
        for at in lines(&memory)
            .into_iter()
            .filter(|&line| line >= 576)
            .flat_map(|line| (line..line + 64).step_by(3))
        {
            let mut damaged = memory.clone();
            damaged.flip_bit(8 * at + at % 8);
            let hurts_only_victim =
                |pool: Pool<&mut Sim, L>| L::get(&pool, victim).is_err() && others_are_whole(&pool);
            if !Pool::open(&mut damaged).is_ok_and(hurts_only_victim) {
                continue;
            }
            if Pool::<_, L>::open(&mut damaged.clone())
                .unwrap()
                .discard(L::key(victim).borrow())
                .is_err()
            {
                refused += 1;
                continue;
            }
            let life = |memory: &mut Sim, gone: &mut bool| {
                let mut pool = Pool::<_, L>::open(memory)?;
                ensure!(others_are_whole(&pool), "another entry is hurt");
                ensure!(!pool.discard(L::key(victim).borrow())? || !*gone, "it came back");
                *gone = true;
                ensure!(L::contents(&pool)?.into_iter().eq(model.clone()), "other entries");
                Ok(pool.check_entries()?)
            };
            damaged.persist().unwrap();
            Explorer::new()
                .first(usize::MAX, 2)
                .later(1, 1)
                .depth(1)
                .explore(&damaged, &false, life)
                .unwrap();
            discarded += 1;
        }
        // Those that are refused have lost a link, or their key's length.
        assert!(discarded > 2 && refused <= 4, "{tree}: {discarded} {refused}");
    }
    for &tree in Tree::EVERY {
        run::<Small>(tree);
        run::<Large>(tree);
        run::<Bytes>(tree);
    }
}

#[test]
fn a_private_view_is_refused_where_the_log_cannot_be_secured() {
    let mut memory = churned::<Small>(Tree::RedBlack, 10, 1).0;
    assert_eq!(Pool::<_, Small>::open(Private::new(&mut memory).unwrap()).unwrap().len(), Ok(10));
    let mut map = Pool::<_, Small>::open(&mut memory).unwrap();
    map.insert(99, 1).unwrap();
    std::mem::forget(map);
    let refusal = Pool::<_, Small>::open(Private::new(&mut memory).unwrap()).unwrap_err();
    assert_eq!(refusal, Error::NeedsRecovery);
}

#[test]
fn an_emptied_pool_gives_nothing() {
    for (&tree, keys) in Tree::EVERY.iter().flat_map(|tree| [(tree, 1), (tree, 2), (tree, 9)]) {
        for order in [shuffled(keys, 1), (0..keys).rev().collect()] {
            let mut memory = Sim::new(1 << 16);
            let mut pool = Pool::<_, Bytes>::create(&mut memory, tree).unwrap();
            (0..keys)
                .for_each(|key| assert_eq!(Bytes::set(&mut pool, None, key, Some(1)), Ok(false)));
            order
                .into_iter()
                .for_each(|key| assert_eq!(Bytes::set(&mut pool, None, key, None), Ok(true)));
            drop(pool);
            assert_eq!(
                salvaged::<Bytes>(&spoiled(&memory, 384, &[0; 192]), &Contents::new(), tree.name()),
                0
            );
        }
    }
}

#[test]
fn every_leaf_may_be_damaged() {
    let (mut memory, model) = churned::<Bytes>(Tree::BTree, 2000, 1);
    let mut leaves = Vec::new();
    mtx_core::inspect::pages(&Pool::<_, Bytes>::open(&mut memory).unwrap(), |page| {
        leaves.extend(page.entries.map(|_| page.id))
    })
    .unwrap();
    leaves.iter().for_each(|&leaf| memory.flip_bit(8 * (512 * u64::from(leaf) + 14)));
    assert!(leaves.len() > 64 && salvaged::<Bytes>(&memory, &model, "all leaves") == 2000);
}
