//! A snapshot never changes, whatever is written and wherever that crashes.

use std::borrow::Borrow;
use std::ops::Range;

use mtx_backend_sim::SimReader;
use mtx_core::{Bytes, Error, Persist, Pool, Snapshot, Tree};
use mtx_verify::maps::{Action, Large, Model, Small, life, options};
use mtx_verify::{Config, Explorer, Sim, SimError, Tear, Verdict, ensure};
use rand::Rng;
use rand::rngs::SmallRng;

use crate::samples::{Contents, Item, Ledger, Outcome, Sample, apply, count, is_scan_of};
use crate::support::{Hook, Hooked, rng};

#[derive(Clone, Debug)]
enum Step {
    Set(Item),
    Batch(Vec<Item>),
    /// It goes on behind a refused item.
    Transaction {
        items: Vec<Item>,
        first: Opening,
        commits: bool,
    },
    Clear,
    /// A bulk load, if the map is empty.
    Load(Range<u64>),
    Grow,
    Take,
    /// Drops the snapshot with this index, modulo their number.
    Release(usize),
}

/// What a transaction does before its items.
#[derive(Clone, Copy, Debug)]
enum Opening {
    Nothing,
    Clear,
    Grow,
}

const GROWTH: u64 = 1500;

/// The snapshots that are held, the oldest first, and what each must show.
struct Held<L: Sample>(Vec<(Snapshot<SimReader, L>, Contents)>);

impl<L: Sample> Held<L> {
    fn verify(&self) -> Verdict {
        for (snapshot, contents) in &self.0 {
            ensure!(is_scan_of(&L::scan(snapshot)?, contents), "a snapshot has changed");
            ensure!(snapshot.len()? == contents.len() as u64, "a snapshot's count has changed");
        }
        Ok(())
    }

    /// Also by `get` and `check`.
    fn verify_closely(&self) -> Verdict {
        for (snapshot, contents) in &self.0 {
            snapshot.check()?;
            for key in 0..contents.last_key_value().map_or(1, |(last, _)| last + 2) {
                ensure!(L::read(snapshot, key)? == contents.get(&key).copied(), "key {key}");
            }
        }
        self.verify()
    }
}

fn lacks_room<T>(outcome: &Outcome<T>) -> bool {
    matches!(outcome, Err(Error::Full | Error::HeldBySnapshots))
}

fn perform<L: Sample>(
    pool: &mut Pool<&mut Sim, L>,
    step: &Step,
    ledger: &mut Ledger,
    held: &mut Held<L>,
) -> Outcome {
    let mut next = ledger.certain.clone();
    let larger = pool.stats()?.size_bytes + GROWTH;
    match step {
        &Step::Set(item) => {
            apply(&mut next, item);
            ledger.commit(next, || L::put(pool, item))
        }
        Step::Batch(items) => {
            let mut batch = pool.batch()?;
            for &(key, value) in items {
                match value {
                    Some(value) => batch.insert(L::key(key).borrow(), L::sample(value).borrow())?,
                    None => batch.remove(L::key(key).borrow())?,
                }
                apply(&mut next, (key, value));
            }
            ledger.commit(next, || batch.commit())
        }
        Step::Transaction { items, first, commits } => {
            let mut transaction = pool.transaction()?;
            match first {
                Opening::Nothing => {}
                Opening::Clear => transaction.clear().map(|()| next.clear())?,
                Opening::Grow => transaction.grow(larger)?,
            }
            for &item in items {
                let put = L::put(&mut transaction, item);
                if !lacks_room(&put) {
                    put?;
                    apply(&mut next, item);
                }
            }
            assert!(is_scan_of(&L::scan(&transaction)?, &next), "a transaction's view is wrong");
            if !commits {
                return Ok(());
            }
            let committed = ledger.commit(next, || transaction.commit());
            assert!(!lacks_room(&committed), "a commit needs room that its updates did not");
            committed
        }
        Step::Clear => ledger.commit(Contents::new(), || pool.clear()),
        Step::Load(keys) if next.is_empty() => {
            let entries = Vec::from_iter(keys.clone().map(|key| (L::key(key), L::sample(key))));
            ledger
                .commit(keys.clone().map(|key| (key, key)).collect(), || pool.load_sorted(entries))
        }
        Step::Load(_) => Ok(()),
        Step::Grow => pool.grow(larger),
        Step::Take => pool.snapshot().map(|snapshot| held.0.push((snapshot, next))),
        Step::Release(index) => {
            if !held.0.is_empty() {
                held.0.remove(index % held.0.len());
            }
            Ok(())
        }
    }
}

/// Mostly neighbours, so that leaves split and merge.
fn random_items(rng: &mut SmallRng, keys: u64, most: u64) -> Vec<Item> {
    let puts = [0.1, 0.7, 1.0][rng.random_range(0..3)];
    let stride = [0, 1, 1, 7][rng.random_range(0..4)];
    let first = rng.random_range(0..keys);
    let len = rng.random_range(1..=most);
    let item =
        |index| ((first + stride * index) % keys, rng.random_bool(puts).then(|| rng.random()));
    (0..len).map(item).collect()
}

fn random_step(rng: &mut SmallRng, keys: u64) -> Step {
    match rng.random_range(0..60) {
        0 => Step::Clear,
        1..5 => Step::Load(0..rng.random_range(0..keys)),
        5 => Step::Grow,
        6..12 => Step::Take,
        12..19 => Step::Release(rng.random_range(0..60)),
        19..24 => Step::Batch(random_items(rng, keys, 40)),
        24..36 => Step::Transaction {
            items: random_items(rng, keys, 60),
            first: match rng.random_range(0..30) {
                0 => Opening::Clear,
                1 => Opening::Grow,
                _ => Opening::Nothing,
            },
            commits: rng.random_ratio(4, 5),
        },
        _ => Step::Set(random_items(rng, keys, 1)[0]),
    }
}

/// A closed pool with snapshots that holds the first `keys` keys.
pub fn loaded<L: Sample>(size: u64, keys: u64) -> (Sim, Ledger) {
    let mut memory = Sim::new(size);
    let mut ledger = Ledger::default();
    let mut pool = Pool::<_, L>::create(&mut memory, options(Tree::BTree).snapshots(true)).unwrap();
    perform(&mut pool, &Step::Load(0..keys), &mut ledger, &mut Held(Vec::new())).unwrap();
    pool.close().unwrap();
    (memory, ledger)
}

/// Runs a step and judges all that can be seen after it. Says whether snapshots had it refused.
fn perform_and_judge<L: Sample>(
    pool: &mut Pool<&mut Sim, L>,
    step: &Step,
    ledger: &mut Ledger,
    held: &mut Held<L>,
) -> Verdict<bool> {
    let outcome = perform(pool, step, ledger, held);
    match outcome {
        Err(Error::HeldBySnapshots) => ensure!(!held.0.is_empty(), "there is no snapshot to blame"),
        Err(Error::Full) if !held.0.is_empty() && matches!(step, Step::Set(_) | Step::Clear) => {
            let mut alone = Sim::clone(pool.backend());
            let again = perform(
                &mut Pool::open(&mut alone)?,
                step,
                &mut ledger.clone(),
                &mut Held::<L>(Vec::new()),
            );
            ensure!(again == Err(Error::Full), "the error does not name the snapshots");
        }
        Err(Error::Full) => {}
        _ => outcome.clone()?,
    }
    held.verify()?;
    pool.check()?;
    ensure!(is_scan_of(&L::scan(pool)?, &ledger.certain), "the map differs from the model");
    Ok(outcome == Err(Error::HeldBySnapshots))
}

/// Returns how many steps were refused because of snapshots.
fn random_history<L: Sample>(seed: u64) -> Verdict<u64> {
    let rng = &mut rng(seed);
    let keys = [L::TALL / 3, L::TALL + 40][rng.random_range(0..2)];
    let (memory, mut ledger) = loaded::<L>(rng.random_range(12_000..30_000), 0);
    let mut memory = memory.with(Config::default().grow_up_to([0, 0, 90_000][seed as usize % 3]));
    let mut held = Held::<L>(Vec::new());
    let mut refused = 0;
    for _ in 0..3 {
        // Snapshots outlive the handle that they came from.
        let mut pool = Pool::open(&mut memory)?;
        for _ in 0..50 {
            let step = random_step(rng, keys);
            let judged = perform_and_judge(&mut pool, &step, &mut ledger, &mut held);
            refused += u64::from(judged.map_err(|error| format!("{error}, after {step:?}"))?);
        }
        held.verify_closely()?;
        if rng.random() {
            std::mem::forget(pool);
        }
    }

    drop(held);
    let mut pool = Pool::<_, L>::open(&mut memory)?;
    ledger.certain.keys().try_for_each(|&key| L::put(&mut pool, (key, None)))?;
    pool.check()?;
    Ok(refused)
}

/// `MTX_HISTORIES` sets how many each layout gets.
#[test]
fn snapshots_show_their_commit_through_random_histories() {
    for history in [random_history::<Small>, random_history::<Large>, random_history::<Bytes>] {
        let run = |seed| history(seed).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let refused: u64 = (0..count("MTX_HISTORIES", 12)).map(run).sum();
        assert!(refused > 0, "no pool ran full");
    }
}

/// Each kind of update, on a tree of three levels.
fn tour<L: Sample>() -> Vec<Step> {
    let transaction = |items, first, commits| Step::Transaction { items, first, commits };
    let spread = |value| {
        Vec::from_iter((0..L::TALL).step_by(L::TALL as usize / 15).map(|key| (key, Some(value))))
    };
    vec![
        Step::Set((3, Some(1005))),
        Step::Set((3, Some(1))),
        Step::Set((4, None)),
        Step::Set((L::TALL, Some(2))),
        transaction(spread(3), Opening::Nothing, false),
        transaction(spread(4), Opening::Grow, true),
        transaction(spread(6), Opening::Nothing, true),
        Step::Batch((5..19).map(|key| (key, None)).collect()),
        Step::Grow,
        Step::Clear,
        Step::Load(0..12),
        transaction(vec![(1, Some(1010))], Opening::Clear, true),
        Step::Set((1, None)),
    ]
}

#[test]
fn a_snapshot_may_be_taken_and_dropped_between_any_two_steps() -> Verdict {
    fn everywhere<L: Sample>() -> Verdict {
        let (memory, ledger) = loaded::<L>(1 << 16, L::TALL);
        for taken in 0..tour::<L>().len() {
            for released in taken..tour::<L>().len() {
                let mut steps = tour::<L>();
                steps.insert(released + 1, Step::Release(0));
                steps.insert(taken, Step::Take);
                let mut memory = memory.clone();
                let mut pool = Pool::open(&mut memory)?;
                let mut ledger = ledger.clone();
                let mut held = Held::<L>(Vec::new());
                for step in &steps {
                    perform(&mut pool, step, &mut ledger, &mut held)?;
                    held.verify()?;
                }
                pool.check()?;
            }
        }
        Ok(())
    }
    everywhere::<Small>()?;
    everywhere::<Large>()?;
    everywhere::<Bytes>()
}

/// Crashes `steps`, and has each later life go on with the next few under a snapshot of its own. `check`
/// finds any page that has leaked. `MTX_POINTS` sets how many crash points are tried.
fn explore<L: Sample>(memory: &Sim, ledger: Ledger, steps: &[Step]) -> Verdict {
    let life = |memory: &mut Sim, (ledger, next): &mut (Ledger, usize)| {
        let mut pool = Pool::<_, L>::open(memory)?;
        pool.check()?;
        ensure!(pool.pins()?.count() == 0, "a snapshot has outlived the crash");
        let found = L::scan(&pool)?;
        if let Some(possible) = ledger.possible.take().filter(|next| is_scan_of(&found, next)) {
            ledger.certain = possible;
        }
        ensure!(is_scan_of(&found, &ledger.certain), "the map differs from the model");

        let mut held = Held(vec![(pool.snapshot()?, ledger.certain.clone())]);
        let burst = if *next == 0 { steps.len() } else { 2 };
        for step in steps.iter().skip(*next).take(burst) {
            *next += 1;
            let outcome = perform(&mut pool, step, ledger, &mut held);
            if !lacks_room(&outcome) {
                outcome?;
            }
        }
        held.verify()?;
        Ok(pool.close()?)
    };
    let explorer = Explorer::new().first(count("MTX_POINTS", 60) as usize, 3).later(1, 1).depth(1);
    explorer.panics(true).explore(
        &memory.with(Config::default().tear(Tear::Byte)),
        &(ledger, 0),
        life,
    )?;
    Ok(())
}

#[test]
fn a_crash_with_snapshots_open_loses_nothing_and_leaks_nothing() -> Verdict {
    fn crash<L: Sample>() -> Verdict {
        let (memory, ledger) = loaded::<L>(1 << 16, L::TALL);
        explore::<L>(&memory, ledger.clone(), &tour::<L>())?;
        let beside_short_ones = |step| [Step::Take, step, Step::Release(1)];
        let steps = Vec::from_iter(tour::<L>().into_iter().flat_map(beside_short_ones));
        explore::<L>(&memory, ledger, &steps)
    }
    crash::<Small>()?;
    crash::<Large>()?;
    crash::<Bytes>()
}

#[test]
fn a_crash_in_a_pool_that_snapshots_have_filled_leaks_nothing() -> Verdict {
    fn crash<L: Sample>() -> Verdict {
        let (mut memory, mut ledger) = loaded::<L>(28_000, 0);
        let mut pool = Pool::<_, L>::open(&mut memory)?;
        let mut perform = |step| perform(&mut pool, &step, &mut ledger, &mut Held(Vec::new()));
        let refusal = (0..).try_for_each(|key| perform(Step::Set((key, Some(1)))));
        ensure!(refusal == Err(Error::Full), "{refusal:?}");
        perform(Step::Grow)?;
        pool.close()?;

        let keys = ledger.certain.len() as u64;
        let items =
            |value| (0..keys).step_by(keys.div_ceil(30) as usize).map(move |key| (key, value));
        let transaction = |value| Step::Transaction {
            items: items(value).collect(),
            first: Opening::Nothing,
            commits: true,
        };
        let mut steps = Vec::from_iter(items(Some(2)).map(Step::Set));
        steps.extend([Step::Release(0), Step::Take, transaction(Some(3)), Step::Release(0)]);
        steps.extend([
            transaction(None),
            Step::Take,
            Step::Clear,
            Step::Release(0),
            Step::Load(0..9),
        ]);

        let mut trial = memory.clone();
        let mut pool = Pool::<_, L>::open(&mut trial)?;
        let _snapshot = pool.snapshot()?;
        let refusal = items(Some(2)).try_for_each(|item| L::put(&mut pool, item));
        ensure!(refusal == Err(Error::HeldBySnapshots), "the pool does not run full");
        explore::<L>(&memory, ledger, &steps)
    }
    crash::<Small>()?;
    crash::<Large>()?;
    crash::<Bytes>()
}

#[test]
fn recovery_shows_a_snapshot_no_older_value_even_for_a_moment() -> Verdict {
    /// Reads a snapshot after every write.
    struct Watcher(Snapshot<SimReader, Small>);

    impl Hook for Watcher {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            memory.write(offset, data)?;
            assert_eq!(self.0.get(&1), Ok(Some(8)));
            Ok(())
        }
    }

    let (mut memory, _) = loaded::<Small>(1 << 14, 3);
    let mut map = Pool::<_, Small>::open(&mut memory)?;
    map.insert(1, 7)?;
    map.insert(1, 8)?;
    let mut watcher = Watcher(map.snapshot()?);
    std::mem::forget(map);
    let events = memory.counters().events();
    Pool::<_, Small>::open(Hooked(&mut memory, &mut watcher))?;
    assert!(memory.counters().events() > events);
    Ok(())
}

/// Without a pin, updates are in place, and recovery needs both of the last two.
#[test]
fn a_pool_that_could_have_snapshots_is_recovered_through_nested_crashes() {
    let (memory, _) = loaded::<Small>(1 << 14, 40);
    let script =
        [(1, 7), (30, 8), (1, 9), (20, 9)].map(|(key, value)| Action::Set(key, Some(value)).into());
    let explorer = Explorer::new().first(usize::MAX, 3).later(usize::MAX, 4).depth(1);
    crate::support::explore::<Small>(explorer, &memory, Tear::Eight, script.into(), 3);
}

#[test]
fn the_fence_that_only_such_a_pool_s_recovery_has_is_missed() -> Verdict {
    type Site = &'static std::panic::Location<'static>;

    /// Notes where fences come from, and drops those of one place.
    struct Fences(Vec<Site>, Option<Site>);

    impl Hook for Fences {
        fn persist(&mut self, memory: &mut Sim, caller: Site) -> Result<(), SimError> {
            self.0.push(caller);
            if self.1 == Some(caller) { Ok(()) } else { memory.persist() }
        }
    }

    // The second update is logged, and not applied.
    let (memory, _) = loaded::<Small>(1 << 14, 40);
    let mut stopped = memory.clone();
    let mut map = Pool::<_, Small>::open(&mut stopped)?;
    map.insert(1, 7)?;
    std::mem::forget(map);
    let events = stopped.counters().events() - memory.counters().events();
    let mut stopped = memory.clone();
    stopped.stop_after(events + 2);
    let mut map = Pool::<_, Small>::open(&mut stopped)?;
    assert!(map.insert(1, 7).is_ok() && map.insert(30, 8).is_err());
    drop(map);

    let mut fences = Fences(Vec::new(), None);
    std::mem::forget(Pool::<_, Small>::open(Hooked(&mut stopped.kill(0), &mut fences))?);
    assert_eq!(fences.0.len(), 4);

    let script = [(1, 7), (30, 8)].map(|(key, value)| Action::Set(key, Some(value)).into());
    let model = Model::new(&Pool::<_, Small>::open(&mut memory.clone())?, script.into(), 2)?;
    let explore = |dropped| {
        let explorer = Explorer::new().first(usize::MAX, 16).later(usize::MAX, 8).depth(1);
        explorer.explore(&memory, &model, |memory, model| {
            life::<_, Small>(Hooked(memory, &mut Fences(Vec::new(), dropped)), model)
        })
    };
    assert!(explore(None).is_ok());
    assert!(explore(Some(fences.0[1])).is_err());
    Ok(())
}
