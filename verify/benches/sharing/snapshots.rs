//! Transactions of one `put` in a table, beside a thread that reads snapshots without pause.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use mtx_backend_local::{CacheFlush, FileOptions, MappedFile, Method, within};
use mtx_core::{Bytes, Options, SyncPool, Tree};
use mtx_tables::{Table, Tables};
use mtx_verify::{Verdict, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const ROWS: u64 = 1_000_000;
const ROUNDS: u64 = 5;
const SPELL: Duration = Duration::from_millis(800);
const PATIENCE: Duration = Duration::from_secs(10);
const TABLE: Table<u64, u64> = Table::new("rows");

type Shared = SyncPool<MappedFile, Bytes>;

fn filled(path: &Path, snapshots: bool) -> Verdict<Shared> {
    let method = CacheFlush::new(Method::Auto).map_or(Method::None, CacheFlush::method);
    let file = FileOptions::new().method(method).prefault(true);
    let options = Options::from(Tree::BTree).snapshots(snapshots);
    let mut map = file.open_or_create::<Bytes>(path, 256 << 20, options)?;
    let mut writer = map.begin()?;
    let mut table = writer.open(TABLE)?;
    for key in 0..ROWS {
        table.put(&key, &0)?;
    }
    writer.commit()?;
    Ok(SyncPool::new(map))
}

/// Overwrites random rows for one spell. Returns the transactions a second.
fn write(shared: &Shared, rng: &mut SmallRng) -> Verdict<f64> {
    let mut handle = shared.handle();
    let mut commits = 0;
    let start = Instant::now();
    while start.elapsed() < SPELL {
        let mut map = handle.write(within(PATIENCE))?;
        let mut writer = map.begin()?;
        writer.open(TABLE)?.put(&rng.random_range(0..ROWS), &rng.random::<u64>())?;
        writer.commit()?;
        commits += 1;
    }
    Ok(f64::from(commits) / start.elapsed().as_secs_f64())
}

/// Reads `rows` rows of each snapshot until told to stop. Returns how many snapshots it took.
fn read(shared: &Shared, rows: u64, stop: &AtomicBool) -> Verdict<u64> {
    let mut handle = shared.handle();
    let mut rng = SmallRng::seed_from_u64(2);
    let mut taken = 0;
    while !stop.load(Relaxed) {
        let snapshot = handle.snapshot(within(PATIENCE))?;
        let first = rng.random_range(0..=ROWS - rows);
        let mut seen = 0;
        for row in snapshot.table(TABLE)?.range(first..first + rows)? {
            row?;
            seen += 1;
        }
        ensure!(seen == rows, "a snapshot has {seen} of {rows} rows");
        taken += 1;
    }
    Ok(taken)
}

fn write_beside_reader(shared: &Shared, rng: &mut SmallRng, rows: u64) -> Verdict<(f64, u64)> {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        let reader = scope.spawn(|| read(shared, rows, &stop));
        let rate = write(shared, rng);
        stop.store(true, Relaxed);
        Ok((rate?, reader.join().map_err(|_| "the reader panicked")??))
    })
}

/// Prints the round with the median ratio. Each gives a rate, the rate beside it, and a count of snapshots.
fn report(name: &str, mut round: impl FnMut() -> Verdict<(f64, f64, u64)>) -> Verdict {
    let mut rounds = (0..ROUNDS).map(|_| round()).collect::<Verdict<Vec<_>>>()?;
    rounds.sort_by(|one, other| (one.0 / one.1).total_cmp(&(other.0 / other.1)));
    let (rate, base, taken) = rounds[rounds.len() / 2];
    let taken = taken as f64 / SPELL.as_secs_f64();
    println!("| {name} | {rate:.0} | {base:.0} | {:.2} | {taken:.0} |", rate / base);
    Ok(())
}

pub fn measure(folder: &Path) -> Verdict {
    let shared = filled(&folder.join("snapshots"), true)?;
    let plain = filled(&folder.join("plain"), false)?;
    let rng = &mut SmallRng::seed_from_u64(1);
    println!("| reader | commits a second | without | ratio | snapshots a second |");
    report("none, beside a pool that has no snapshots", || {
        Ok((write(&shared, rng)?, write(&plain, rng)?, 0))
    })?;
    for rows in [ROWS, 100, 1] {
        report(&format!("{rows} rows of each snapshot"), || {
            let (rate, taken) = write_beside_reader(&shared, rng, rows)?;
            Ok((rate, write(&shared, rng)?, taken))
        })?;
    }
    Ok(())
}
