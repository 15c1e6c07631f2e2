//! Transactions that patch pages in place: under the explorer, in little space, and before salvage.

use std::collections::BTreeMap;

use mtx_core::admin::{Compaction, Salvage};
use mtx_core::format::{LOG, STATE_LINE};
use mtx_core::{Bytes, BytesMap, Error, Fixed, Persist, Pool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{self, Action, Large, Medium, Op, Small, Specimen, options};
use mtx_verify::{Config, Explorer, Sim, SimError, Tear, Verdict, ensure};

use crate::btree::levels;
use crate::commits::{PATCH_OF_A_FREED_PAGE, killed_after, newest_list};
use crate::support::{Hook, Hooked, filled};

/// Entries whose values lie in overflow pages.
type Huge = Fixed<u64, [u64; 80]>;
type Contents = BTreeMap<u64, u64>;
type Updates = Vec<(u64, Option<u64>)>;

enum Step {
    /// Commits those of the updates that fit.
    Commit(Updates),
    Drop(Updates),
    /// Overwrites a key with no transaction, if that fits.
    Plain(u64),
}

fn puts(keys: impl IntoIterator<Item = u64>) -> Updates {
    keys.into_iter().zip(1000..).map(|(key, value)| (key, Some(value))).collect()
}

fn removes(keys: impl IntoIterator<Item = u64>) -> Updates {
    keys.into_iter().map(|key| (key, None)).collect()
}

/// What the pool may hold, and which step is next. One that a crash interrupts is given up.
#[derive(Clone)]
struct Model {
    certain: Contents,
    possible: Option<Contents>,
    next: usize,
}

/// What a life has come across.
#[derive(Debug, Default)]
struct Seen {
    refusals: u32,
    lists: u32,
}

fn contents<L: Specimen>(pool: &Pool<&mut Sim, L>) -> Verdict<Contents> {
    // This also finds a page that is neither in the tree nor free.
    pool.check()?;
    Ok(L::contents(pool)?.into_iter().collect())
}

/// Makes the updates that fit, in the pool and in `draft`, and counts the others.
fn update<P: Medium, L: Specimen>(
    pool: &mut Pool<P, L>,
    draft: &mut Contents,
    updates: &[(u64, Option<u64>)],
) -> Verdict<u32> {
    let mut refusals = 0;
    for &(key, value) in updates {
        match L::set(pool, None, key, value) {
            Err(Error::Full) => refusals += 1,
            existed => {
                let old = match value {
                    Some(value) => draft.insert(key, value),
                    None => draft.remove(&key),
                };
                ensure!(existed? == old.is_some(), "key {key} was found wrongly");
            }
        }
        ensure!(L::get(pool, key)? == draft.get(&key).copied(), "key {key} reads wrongly");
    }
    Ok(refusals)
}

fn life<L: Specimen>(memory: &mut Sim, model: &mut Model, script: &[Step]) -> Verdict<Seen> {
    let mut pool = Pool::<_, L>::open(memory)?;
    let found = contents(&pool)?;
    let arrived = model.possible.take().is_some_and(|possible| possible == found);
    ensure!(arrived || found == model.certain, "the pool is neither before nor after");
    model.certain = found;

    let mut seen = Seen::default();
    for step in &script[model.next..] {
        model.next += 1;
        let mut draft = model.certain.clone();
        match step {
            Step::Commit(updates) => {
                let mut transaction = pool.transaction()?;
                seen.refusals += update(&mut transaction, &mut draft, updates)?;
                model.possible = Some(draft.clone());
                transaction.commit()?;
                seen.lists += u32::from(newest_list(pool.backend()).is_some());
            }
            Step::Drop(updates) => {
                update(&mut *pool.transaction()?, &mut draft.clone(), updates)?;
            }
            &Step::Plain(key) => {
                model.possible = Some(draft.clone().into_iter().chain([(key, 7)]).collect());
                seen.refusals += update(&mut pool, &mut draft, &[(key, Some(7))])?;
            }
        }
        model.certain = draft;
        model.possible = None;
    }
    pool.close()?;
    Ok(seen)
}

/// Crashes `script` at every point, and once more after each. Returns what it does with no crash.
fn explore<L: Specimen>(memory: &Sim, script: &[Step]) -> (Sim, Seen) {
    explore_with::<L>(Explorer::new().first(usize::MAX, 3).later(1, 1).depth(1), memory, script)
}

fn explore_with<L: Specimen>(explorer: Explorer, memory: &Sim, script: &[Step]) -> (Sim, Seen) {
    let certain = contents::<L>(&Pool::open(&mut memory.clone()).unwrap()).unwrap();
    let model = Model { certain, possible: None, next: 0 };
    let explored = |memory: &mut Sim, model: &mut Model| life::<L>(memory, model, script).map(drop);
    explorer.explore(memory, &model, explored).unwrap();

    let mut after = memory.clone();
    let seen = life::<L>(&mut after, &mut model.clone(), script).unwrap();
    (after, seen)
}

/// A pool of `size` bytes that has so many leaves, and its keys. They are multiples of ten.
fn leaves<L: Specimen>(size: u64, leaves: usize) -> (Sim, Vec<u64>) {
    let mut memory = filled::<L>(size, Tree::BTree, []);
    let mut keys = Vec::new();
    while levels::<L>(&memory).last().is_none_or(|&count| count < leaves) {
        let key = 10 * keys.len() as u64;
        L::set(&mut Pool::open(&mut memory).unwrap(), None, key, Some(key)).unwrap();
        keys.push(key);
    }
    (memory, keys)
}

/// `count` of the keys, evenly spread.
fn spread(keys: &[u64], count: usize) -> impl Iterator<Item = u64> {
    (0..count).map(move |index| keys[index * keys.len() / count])
}

#[test]
fn commits_of_few_updates_and_of_many_survive_every_crash() {
    fn run<L: Specimen>(tear: Tear) {
        let (memory, keys) = leaves::<L>(1 << 16, 20);
        let memory = memory.with(Config::default().tear(tear));
        let few = || Step::Commit(removes(spread(&keys[2..], 2)));
        let script = [few(), Step::Plain(keys[0]), Step::Commit(puts(spread(&keys[2..], 2)))];
        assert_eq!(explore::<L>(&memory, &script).1.lists, 0);

        // The second list follows the first at once, and the last commit takes the pages of both.
        let many = |from: usize| Step::Commit(removes(spread(&keys[from..], 18)));
        let last = Step::Commit(puts((0..14).map(|key| 100_000 + key)));
        let script = [many(0), many(1), Step::Plain(keys[2]), last];
        assert!(explore::<L>(&memory, &script).1.lists >= 1);
    }
    run::<Small>(Tear::Eight);
    run::<Large>(Tear::Byte);
    run::<Bytes>(Tear::Eight);
}

#[test]
fn several_updates_of_one_leaf_survive_every_crash() {
    fn run<L: Specimen>() {
        let memory = filled::<L>(1 << 15, Tree::BTree, [0, 30]);
        // In a slotted leaf: a pointer that waits, the spare directory, and changes to that.
        let updates = || vec![(0, Some(1)), (0, None), (30, Some(2)), (3, Some(3)), (3, None)];
        let again = [(30, None), (30, Some(4)), (0, Some(5))];
        let script = [
            Step::Commit(updates()),
            Step::Drop(puts([6, 30])),
            Step::Plain(30),
            Step::Commit(again.into()),
            Step::Commit(updates()),
        ];
        explore::<L>(&memory, &script);
    }
    run::<Small>();
    run::<Large>();
    run::<Bytes>();
    run::<Huge>();
}

#[test]
fn splits_and_merges_among_patches_survive_every_crash() {
    fn run<L: Specimen>() {
        let (memory, keys) = leaves::<L>(1 << 16, 20);
        let count = |memory: &Sim| *levels::<L>(memory).last().unwrap();
        let patches = removes(spread(&keys, 16));

        let splits = puts(spread(&keys, 3).flat_map(|key| key + 1..key + 4));
        let (split, seen) = explore::<L>(&memory, &[Step::Commit([&*patches, &splits].concat())]);
        assert!(count(&split) > count(&memory) && seen.lists == 1, "{seen:?}");

        let merges = removes(keys[keys.len() * 3 / 4..].iter().copied());
        let (merged, seen) = explore::<L>(&memory, &[Step::Commit([patches, merges].concat())]);
        assert!(count(&merged) < count(&memory) && seen.lists == 1, "{seen:?}");
    }
    run::<Small>();
    run::<Large>();
    run::<Bytes>();
}

#[test]
fn running_full_and_growing_beside_a_list_survive_crashes() {
    fn run<L: Specimen>(size: u64) {
        let (memory, keys) = leaves::<L>(size, 20);
        let script = [
            Step::Commit(removes(spread(&keys, 18))),
            // It needs the pages of that list, and then the pool is too full for another.
            Step::Commit(puts((0..keys.len() as u64).map(|key| 100_000 + key))),
            Step::Commit(removes(spread(&keys[1..], 18))),
        ];
        for limit in [0, 1 << 17] {
            let memory = memory.with(Config::default().grow_up_to(limit));
            let explorer = Explorer::new().first(250, 3).later(1, 1).depth(1).panics(true);
            let (after, seen) = explore_with::<L>(explorer, &memory, &script);
            assert!(seen.lists > 0, "{seen:?}");
            assert_eq!((seen.refusals > 0, after.size() > size), (limit == 0, limit > 0));
        }
    }
    run::<Small>(11 << 10);
    run::<Large>(23 << 10);
    run::<Bytes>(25 << 10);
}

#[test]
fn the_recovery_of_a_list_survives_every_crash() {
    fn run<L: Specimen>() {
        let (memory, keys) = leaves::<L>(1 << 16, 20);
        let action = Action::Batch(removes(spread(&keys, 18)));
        let killed = killed_after::<L>(&memory, &action);
        assert!(newest_list(&killed).is_some());
        // The first image has lost all that the record has not made durable.
        for memory in [killed.power_cut().image(&killed.power_cut().nth(0)), killed] {
            let explorer = Explorer::new().first(usize::MAX, 4).later(2, 1).depth(2);
            explore_with::<L>(explorer, &memory, &[Step::Commit(puts(1..4))]);
        }
    }
    run::<Small>();
    run::<Large>();
    run::<Bytes>();
}

/// Recovery patches a free page, which the operation behind the torn record has filled. So that record
/// must be past completing by then.
#[test]
fn a_crash_in_recovery_does_not_complete_a_record_whose_pages_it_has_spoiled() {
    /// Lets `whole` records pass, and cuts the power with only these `words` of the next one stored.
    struct Tears {
        whole: u32,
        words: &'static [usize],
    }
    impl Hook for Tears {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            if LOG.contains(&offset) && data.len() == 64 {
                if self.whole == 0 {
                    for word in self.words {
                        memory.write(offset + 8 * *word as u64, &data[8 * word..][..8])?;
                    }
                    memory.persist()?;
                    memory.stop_after(0);
                }
                self.whole = self.whole.wrapping_sub(1);
            }
            memory.write(offset, data)
        }
    }
    let (closed, script) = &*PATCH_OF_A_FREED_PAGE;
    let mut memory = closed.clone();
    // Word 6 has the sequence number, which is the same in the empty record that recovery puts there.
    let mut hook = Tears { whole: 1, words: &[0, 1, 2, 3, 4, 5, 7] };
    let mut pool = Pool::<_, Small>::open(Hooked(&mut memory, &mut hook)).unwrap();
    let mut model = maps::Model::new(&pool, script.clone().map(Op::from).into(), 2).unwrap();
    maps::advance(&mut pool, &mut model).unwrap_err();
    drop(pool);

    let mut memory = memory.kill(0);
    let mut hook = Tears { whole: 0, words: &[6] };
    Pool::<_, Small>::open(Hooked(&mut memory, &mut hook)).unwrap_err();
    maps::life::<_, Small>(&mut memory.kill(0), &mut model).unwrap();
}

/// Handing a pool over covers its commit with one more record, and leaves the state word in the cache. A
/// power cut must not leave that word so far behind the next writer's records that it passes for damage.
#[test]
fn a_power_cut_in_the_updates_after_a_hand_over_leaves_a_pool_that_opens() {
    let mut closed = Sim::new(1 << 16);
    let mut map = BytesMap::create(&mut closed, Tree::BTree).unwrap();
    (0..8).for_each(|key| assert!(!map.insert(&[key], b"old").unwrap()));
    map.close().unwrap();

    let commit_and_close = |memory: &mut Sim, committed: &mut bool| -> Verdict {
        let mut map = BytesMap::open(memory)?;
        let mut transaction = map.transaction()?;
        transaction.insert(&[7], b"new")?;
        transaction.commit()?;
        *committed = true;
        Ok(map.close()?)
    };
    // Removes stage nothing, so no fence but their records' comes between them.
    let remove = |memory: &mut Sim, removed: &mut u8| -> Verdict {
        let mut map = BytesMap::open(memory)?;
        while *removed < 3 {
            map.remove(&[*removed])?;
            *removed += 1;
        }
        Ok(())
    };
    for first_crash in 0.. {
        let (mut killed, mut committed) = (closed.clone(), false);
        killed.stop_after(first_crash);
        if commit_and_close(&mut killed, &mut committed).is_ok() {
            break;
        }
        for second_crash in (0..).take_while(|_| committed) {
            let (mut memory, mut removed) = (killed.kill(0), 0);
            memory.stop_after(second_crash);
            if remove(&mut memory, &mut removed).is_ok() {
                break;
            }
            let cut = memory.power_cut();
            for seed in 0..64 {
                let map = BytesMap::open(cut.image(&cut.sample(seed))).unwrap();
                map.check().unwrap();
                assert_eq!(map.get(&[7], &mut [0; 3]).unwrap(), Some(&b"new"[..]));
                assert!((0..removed).all(|key| map.entry(&[key]).unwrap().is_none()));
            }
        }
    }
}

fn with_snapshots<L: Specimen>(keys: u64) -> Sim {
    let mut memory = Sim::new(1 << 16);
    let mut pool = Pool::<_, L>::create(&mut memory, options(Tree::BTree).snapshots(true)).unwrap();
    update(&mut pool, &mut Contents::new(), &puts(0..keys)).unwrap();
    pool.close().unwrap();
    memory
}

/// A snapshot that was taken after the last update may outlive its writer, and be read during recovery.
#[test]
fn recovery_changes_no_byte_of_a_page_once_the_last_update_has_returned() {
    struct OnlyRepeats;
    impl Hook for OnlyRepeats {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            let mut stored = vec![0; data.len()];
            memory.read(offset, &mut stored)?;
            assert!(offset < STATE_LINE.end || stored == data, "byte {offset} changes");
            memory.write(offset, data)
        }
    }
    fn run<L: Specimen>() {
        let start = with_snapshots::<L>(2);
        let overwrite_twice = |memory: &mut Sim| {
            let mut pool = Pool::<_, L>::open(memory).unwrap();
            for value in [1, 2] {
                L::set(&mut pool, None, 0, Some(value)).unwrap();
            }
            pool.backend().counters().events() - start.counters().events()
        };
        let returned = overwrite_twice(&mut start.clone());
        // The writer dies at once, or at any point of closing.
        for events in returned..returned + 6 {
            let mut memory = start.clone();
            memory.stop_after(events);
            overwrite_twice(&mut memory);
            let mut memory = memory.kill(0);
            let mut hook = OnlyRepeats;
            let pool = Pool::<_, L>::open(Hooked(&mut memory, &mut hook)).unwrap();
            assert_eq!(L::get(&pool, 0), Ok(Some(2)));
        }
    }
    run::<Small>();
    run::<Large>();
}

#[test]
fn a_pool_with_snapshots_survives_crashes_in_recovery() {
    fn run<L: Specimen>() {
        let script = [Step::Plain(0), Step::Plain(19)];
        let explorer = Explorer::new().first(usize::MAX, 8).later(usize::MAX, 4).depth(1);
        explore_with::<L>(explorer, &with_snapshots::<L>(20), &script);
    }
    run::<Small>();
    run::<Large>();
}

#[test]
fn a_value_that_is_put_a_thousand_times_needs_room_for_two() {
    for len in [8, 150, 600, 6000, 40_000] {
        // One that was committed before keeps its room until the commit.
        for (committed, copies) in [(false, 2), (true, 3)] {
            let size = copies * (len + len / 16) + 14 * 512;
            let mut memory = Sim::new(size as u64).with(Config::default().cache_lines(16));
            let mut map = BytesMap::create(&mut memory, options(Tree::BTree)).unwrap();
            if committed {
                map.insert(b"key", &vec![0; len]).unwrap();
            }
            let mut transaction = map.transaction().unwrap();
            for round in 1..=1000_u32 {
                let put = transaction.insert(b"key", &vec![round as u8; len]);
                assert_eq!(put, Ok(committed || round > 1), "{len} bytes, round {round}");
            }
            transaction.commit().unwrap();
            assert_eq!(map.get_vec(b"key"), Ok(Some(vec![1000_u32 as u8; len])));
            map.check().unwrap();
        }
    }
}

#[test]
fn a_fixed_value_is_put_a_thousand_times_in_a_full_pool() {
    fn run<L: Specimen>() {
        let mut memory = filled::<L>(1 << 15, Tree::BTree, []);
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        // The reserve has room for one more value, and this leaves room for another.
        let keys = (0..).take_while(|&key| L::set(&mut pool, None, key, Some(0)).is_ok()).count();
        L::set(&mut pool, None, keys as u64 - 1, None).unwrap();
        let mut transaction = pool.transaction().unwrap();
        for value in 1..=1000 {
            assert_eq!(L::set(&mut transaction, None, 0, Some(value)), Ok(true), "{value}");
        }
        transaction.commit().unwrap();
        assert_eq!((L::get(&pool, 0), pool.check()), (Ok(Some(1000)), Ok(())));
    }
    run::<Small>();
    run::<Large>();
    run::<Huge>();
}

#[test]
fn salvage_saves_nothing_of_a_dropped_transaction() {
    fn run<L: Specimen>() {
        let (mut memory, keys) = leaves::<L>(1 << 15, 4);
        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        // This leaves room in the leaves.
        for &key in keys.iter().step_by(3) {
            L::set(&mut pool, None, key, None).unwrap();
        }
        let sound = contents(&pool).unwrap();
        pool.close().unwrap();

        let inserts = puts(keys.iter().step_by(3).copied());
        let overwrites = puts(sound.keys().copied());
        let swaps = [removes(keys.iter().skip(1).step_by(3).copied()), inserts.clone()].concat();
        let splits = puts(shuffled(40, 1).into_iter().map(|key| 2 * key + 1));
        for updates in [inserts, overwrites, swaps, splits] {
            let mut dropped = memory.clone();
            let mut pool = Pool::<_, L>::open(&mut dropped).unwrap();
            update(&mut pool.transaction().unwrap(), &mut sound.clone(), &updates).unwrap();
            drop(pool);
            assert_eq!(salvaged::<L>(&dropped), sound);

            let bytes = dropped.to_bytes();
            let is_used = |at: &usize| bytes[*at..][..64].iter().any(|&byte| byte != 0);
            for at in (LOG.start as usize..bytes.len()).step_by(64).filter(is_used) {
                let mut damaged = dropped.clone();
                damaged.write(at as u64, &[0; 64]).unwrap();
                for (key, value) in salvaged::<L>(&damaged) {
                    assert_eq!(sound.get(&key), Some(&value), "key {key}, with zeros at {at}");
                }
            }
        }
    }
    run::<Small>();
    run::<Large>();
    run::<Bytes>();
}

fn salvaged<L: Specimen>(memory: &Sim) -> Contents {
    let mut saved = Sim::new(0);
    let salvage = Salvage::search_as::<L>(memory, &mut |_| ()).unwrap();
    salvage.save(&mut saved, Compaction::default(), &mut |_| ()).unwrap();
    contents::<L>(&Pool::open(&mut saved).unwrap()).unwrap()
}
