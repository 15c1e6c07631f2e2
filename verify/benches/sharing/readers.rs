//! Threads on one map: how readers scale, and how long a writer waits behind a stream of them.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use mtx_backend_local::{FileOptions, MappedFile, Method, within};
use mtx_core::{Fixed, Map, SyncPool, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::{Verdict, ensure};

const KEYS: u64 = 1_000_000;
const ROUNDS: usize = 9;
const PATIENCE: Duration = Duration::from_secs(10);

type Shared = SyncPool<MappedFile, Fixed<u64, u64>>;

/// Gets `per_guard` keys under each guard until told to stop, and returns how many.
fn read(shared: &Shared, keys: &[u64], per_guard: usize, stop: &AtomicBool) -> Verdict<usize> {
    let (mut handle, mut done) = (shared.handle(), 0);
    for chunk in keys.chunks(per_guard).cycle().take_while(|_| !stop.load(Relaxed)) {
        let map = handle.read(within(PATIENCE))?;
        for key in chunk {
            ensure!(map.get(key)? == Some(!key), "a get gave a wrong value");
        }
        done += chunk.len();
    }
    Ok(done)
}

/// Runs a reader for each order while `meanwhile` runs. Returns its result and their gets a second.
fn with_readers<T>(
    shared: &Shared,
    orders: &[Vec<u64>],
    per_guard: usize,
    meanwhile: impl FnOnce() -> T,
) -> Verdict<(T, f64)> {
    let (stop, start) = (&AtomicBool::new(false), Instant::now());
    thread::scope(|scope| {
        let readers: Vec<_> = orders
            .iter()
            .map(|keys| scope.spawn(move || read(shared, keys, per_guard, stop)))
            .collect();
        let result = meanwhile();
        stop.store(true, Relaxed);
        let gets = readers
            .into_iter()
            .map(|reader| reader.join().map_err(|_| "a reader panicked")?)
            .sum::<Verdict<usize>>()?;
        Ok((result, gets as f64 / start.elapsed().as_secs_f64()))
    })
}

pub fn measure(folder: &Path) -> Verdict {
    let options = FileOptions::new().method(Method::None).prefault(true);
    let mut map =
        options.create(folder.join("pool"), 33 * KEYS, |file| Map::create(file, Tree::RedBlack))?;
    shuffled(KEYS, 0).into_iter().try_for_each(|key| map.insert(key, !key).map(drop))?;
    let (shared, orders) = (SyncPool::new(map), [1, 2].map(|seed| shuffled(KEYS, seed)));

    for per_guard in [1, 100] {
        let rate = |threads| {
            Verdict::Ok(
                with_readers(&shared, &orders[..threads], per_guard, || {
                    thread::sleep(Duration::from_millis(500))
                })?
                .1,
            )
        };
        let mut rounds =
            (0..ROUNDS).map(|_| Ok([rate(1)?, rate(2)?])).collect::<Verdict<Vec<_>>>()?;
        rounds.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
        let [one, two] = rounds[ROUNDS / 2];
        println!(
            "{per_guard:3} gets a guard: one reader {one:.0} a second, two {two:.0}: {:.2} times",
            two / one
        );
    }

    let mut writer = shared.handle();
    let turn = |key| {
        thread::sleep(Duration::from_millis(1));
        let start = Instant::now();
        writer.write(within(PATIENCE))?.insert(key, !key)?;
        Ok(start.elapsed())
    };
    let mut waits =
        with_readers(&shared, &orders, 100, || (0..1000).map(turn).collect::<Verdict<Vec<_>>>())?
            .0?;
    waits.sort();
    let [median, p99, most] = [500, 990, 999].map(|rank| waits[rank]);
    println!(
        "a writer behind two such readers got all of 1000 turns: median {median:.0?}, p99 {p99:.0?}, most {most:.0?}"
    );
    Ok(())
}
