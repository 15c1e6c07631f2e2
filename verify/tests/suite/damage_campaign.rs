//! B+-trees are damaged at random, and then get transactions and a crash. No read is wrong, none misses a
//! key in silence, and no write puts a key out of reach.

use mtx_core::format::LOG;
use mtx_core::{Bytes, BytesMap, Error, Options, Persist, Pool, Tree};
use mtx_tables::{Table, Tables};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Large, Small, options};
use mtx_verify::{Config, Sim, SimError, Verdict, ensure};
use rand::Rng;
use rand::rngs::SmallRng;

use crate::samples::{Contents, Item, Ledger, Sample, apply, count, is_scan_of, number_in, string};
use crate::support::rng;

/// What a pool answers. `None` stands for an error.
struct Answers {
    gets: Vec<Option<Option<u64>>>,
    scan: Option<Vec<(u64, u64)>>,
}

/// A kind of pool, whose keys are the numbers below `keys`.
struct Subject {
    name: &'static str,
    keys: u64,
    create: fn(&mut Sim, Options),
    /// Runs each list of items as a transaction that passes over what is refused, and closes the pool
    /// if it is told to.
    write: fn(&mut Sim, &[Vec<Item>], &mut Ledger, bool),
    /// `None` if the pool does not open.
    read: fn(&mut Sim, u64) -> Option<Answers>,
}

fn map<L: Sample>(name: &'static str, keys: u64) -> Subject {
    let create = |memory: &mut Sim, options| drop(Pool::<_, L>::create(memory, options).unwrap());
    Subject { name, keys, create, write: write_map::<L>, read: read_map::<L> }
}

fn write_map<L: Sample>(memory: &mut Sim, script: &[Vec<Item>], ledger: &mut Ledger, closes: bool) {
    let Ok(mut pool) = Pool::<_, L>::open(memory) else { return };
    for items in script {
        let mut next = ledger.certain.clone();
        // One that has snapshots copies its pages for every other transaction.
        let _snapshot = (items.len() % 2 == 0).then(|| pool.snapshot());
        if let [item] = items[..] {
            apply(&mut next, item);
            let _ = ledger.commit(next, || L::put(&mut pool, item));
            continue;
        }
        let Ok(mut transaction) = pool.transaction() else { break };
        for &item in items {
            if L::put(&mut transaction, item).is_ok() {
                apply(&mut next, item);
            }
        }
        let _ = ledger.commit(next, || transaction.commit());
    }
    if !closes {
        std::mem::forget(pool);
    }
}

fn read_map<L: Sample>(memory: &mut Sim, keys: u64) -> Option<Answers> {
    let pool = Pool::<_, L>::open(memory).ok()?;
    let gets = (0..keys).map(|key| L::read(&pool, key).ok()).collect();
    Some(Answers { gets, scan: L::scan(&pool).ok() })
}

/// The even keys are in one, and the odd keys in the other.
const TABLES: [Table<u64, Vec<u8>>; 2] = [Table::new("even"), Table::new("odd")];

fn write_tables(memory: &mut Sim, script: &[Vec<Item>], ledger: &mut Ledger, closes: bool) {
    let Ok(mut pool) = BytesMap::open(memory) else { return };
    for items in script {
        let mut next = ledger.certain.clone();
        let Ok(mut writer) = pool.begin() else { continue };
        for &(key, value) in items {
            let Ok(mut table) = writer.open(TABLES[key as usize % 2]) else { continue };
            let done = match value {
                Some(value) => table.put(&key, &string(value)).is_ok(),
                None => table.remove(&key).is_ok(),
            };
            if done {
                apply(&mut next, (key, value));
            }
        }
        let committed = writer.commit();
        let _ = ledger.commit(next, || match committed {
            Ok(()) => Ok(()),
            Err(_) if pool.backend().has_crashed() => Err(Error::Backend(SimError::Crashed)),
            Err(_) => Err(Error::Poisoned),
        });
        if pool.backend().has_crashed() {
            break;
        }
    }
    if !closes {
        std::mem::forget(pool);
    }
}

fn read_tables(memory: &mut Sim, keys: u64) -> Option<Answers> {
    let pool = BytesMap::open(memory).ok()?;
    let tables = TABLES.map(|table| pool.table(table).ok());
    let get = |key: u64| {
        let value = tables[key as usize % 2].as_ref()?.get(&key).ok()?;
        Some(value.map(|value| number_in(&value, string)))
    };
    let scan = || {
        let mut rows = Vec::new();
        for table in &tables {
            let table = table.as_ref()?;
            let before = rows.len();
            for row in table.iter().ok()? {
                let (key, value) = row.ok()?;
                rows.push((key, number_in(&value, string)));
            }
            assert_eq!(table.len().ok()?, (rows.len() - before) as u64, "a count is wrong");
        }
        rows.sort_unstable();
        Some(rows)
    };
    Some(Answers { gets: (0..keys).map(get).collect(), scan: scan() })
}

fn random_script(rng: &mut SmallRng, keys: u64) -> Vec<Vec<Item>> {
    let mut script = Vec::new();
    for _ in 0..rng.random_range(1..4) {
        let puts = [0.1, 0.6, 1.0][rng.random_range(0..3)];
        let stride: u64 = [1, 1, 11][rng.random_range(0..3)];
        let first: u64 = rng.random_range(0..keys);
        let len: u64 = [1, 2, 5, 12, 25][rng.random_range(0..5)];
        let item =
            |index| ((first + stride * index) % keys, rng.random_bool(puts).then(|| rng.random()));
        script.push((0..len).map(item).collect());
    }
    script
}

/// A sound pool, to be damaged.
struct Victim {
    memory: Sim,
    contents: Contents,
    /// The offsets of its lines that are not all zeros.
    lines: Vec<u64>,
}

/// By its `number` it is closed, killed or cut off from power, with or without snapshots.
fn victim(subject: &Subject, number: u64) -> Victim {
    let mut memory = Sim::new(1 << 18);
    (subject.create)(&mut memory, options(Tree::BTree).snapshots(number % 4 == 3));
    let present = shuffled(subject.keys, number).into_iter().filter(|key| key % 5 != 0);
    let mut script = vec![present.map(|key| (key, Some(key + 1))).collect()];
    script.extend(random_script(&mut rng(number), subject.keys));
    let mut ledger = Ledger::default();
    (subject.write)(&mut memory, &script, &mut ledger, number.is_multiple_of(3));
    assert!(ledger.certain.len() as u64 > subject.keys / 4);

    let is_cut = number % 3 == 2;
    if is_cut {
        let cut = memory.power_cut();
        memory = cut.image(&cut.sample(number));
    }
    let bytes = memory.to_bytes();
    let is_used = |&line: &u64| bytes[line as usize..][..64] != [0; 64];
    // Where the state word lags, a damaged record looks torn. That is a stated limit.
    let lines = (0..memory.size()).step_by(64).filter(is_used);
    let lines = lines.filter(|line| !(is_cut && LOG.contains(line))).collect();
    Victim { memory: Sim::from_bytes(&bytes), contents: ledger.certain, lines }
}

impl Answers {
    fn agree_with(&self, contents: &Contents) -> Verdict {
        for (key, &answer) in (0..).zip(&self.gets) {
            let expected = contents.get(&key).copied();
            ensure!(
                answer.is_none_or(|got| got == expected),
                "key {key} reads as {answer:?}, not {expected:?}"
            );
        }
        ensure!(self.scan.iter().all(|scan| is_scan_of(scan, contents)), "a scan is wrong");
        Ok(())
    }

    /// Each key of `contents` can be read, unless it could not be `before` and has its old value.
    fn reach(&self, contents: &Contents, before: &Answers, old: &Contents) -> Verdict {
        for (&key, value) in contents {
            let was_hidden = before.gets[key as usize].is_none() && old.get(&key) == Some(value);
            ensure!(was_hidden || self.gets[key as usize].is_some(), "key {key} is out of reach");
        }
        Ok(())
    }
}

/// Says whether any read noticed the damage.
fn run_case(subject: &Subject, victim: &Victim, case: u64) -> Verdict<bool> {
    let rng = &mut rng(case);
    let mut memory = victim.memory.clone();
    let line = victim.lines[rng.random_range(0..victim.lines.len())];
    let at = line + rng.random_range(0..64);
    let kind = rng.random_range(0..3);
    match kind {
        0 => memory.flip_bit(8 * at + rng.random_range(0..8)),
        1 => memory.write(at, &[rng.random()])?,
        _ => memory.write(line, &[0; 64])?,
    }
    let damage = format!("the {} at {at}", ["bit", "byte", "line"][kind]);
    judge(subject, memory.with(Config::default()), &victim.contents, rng)
        .map_err(|error| format!("{damage}: {error}").into())
}

fn judge(subject: &Subject, mut memory: Sim, old: &Contents, rng: &mut SmallRng) -> Verdict<bool> {
    let Some(before) = (subject.read)(&mut memory.clone(), subject.keys) else { return Ok(true) };
    before.agree_with(old)?;

    let script = random_script(rng, subject.keys);
    let mut whole = memory.clone();
    let mut finished = Ledger { certain: old.clone(), possible: None };
    let mut crashed = finished.clone();
    (subject.write)(&mut whole, &script, &mut finished, true);
    memory.stop_after(rng.random_range(0..=whole.counters().events()));
    (subject.write)(&mut memory, &script, &mut crashed, true);
    let cut = memory.power_cut();
    let image = if rng.random() { memory.kill(0) } else { cut.image(&cut.sample(rng.random())) };

    for (mut memory, ledger) in [(whole, finished), (image, crashed)] {
        let after = (subject.read)(&mut memory, subject.keys).ok_or("the pool no longer opens")?;
        let holds = |contents| {
            after.agree_with(contents).and_then(|()| after.reach(contents, &before, old))
        };
        if !ledger.possible.iter().any(|contents| holds(contents).is_ok()) {
            holds(&ledger.certain).map_err(|error| format!("after the writes, {error}"))?;
        }
    }
    Ok(before.scan.is_none() || before.gets.contains(&None))
}

/// `MTX_DAMAGED_TREES` sets how many cases there are, and `MTX_FIRST_CASE` where they begin.
#[test]
fn damage_gives_no_wrong_answer_and_writes_do_not_spread_it() {
    let tables =
        Subject { name: "tables", write: write_tables, read: read_tables, ..map::<Bytes>("", 60) };
    let subjects = [
        map::<Small>("small", 300),
        map::<Large>("large", 90),
        map::<Bytes>("strings", 50),
        tables,
    ];
    let cases = count("MTX_DAMAGED_TREES", 1000) / 4;
    let first = count("MTX_FIRST_CASE", 0) / 4;
    let mut faults = Vec::new();
    for subject in &subjects {
        let victims = Vec::from_iter((0..24).map(|number| victim(subject, number)));
        let mut noticed = 0;
        for (case, victim) in
            (first..first + cases).zip(victims.iter().cycle().skip(first as usize % 24))
        {
            match run_case(subject, victim, case) {
                Ok(was_noticed) => noticed += u64::from(was_noticed),
                Err(error) => faults.push(format!("{}, case {case}, {error}", subject.name)),
            }
        }
        println!("{}: reads noticed the damage in {noticed} of {cases} cases", subject.name);
        assert!(5 * noticed > cases);
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}
