//! Times a map through the methods that users call.

use std::error::Error;
use std::time::Instant;

use mtx_core::{Fixed, Map, Persist, Share, SharedPool};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::{Verdict, ensure};

/// One kind of operation, measured.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Phase<const N: usize> {
    /// `"insert"`, `"get"` or `"remove"`.
    pub name: &'static str,
    /// The rate.
    pub ops_per_sec: f64,
    /// How far each of the caller's counters rose for an operation.
    pub per_op: [f64; N],
}

/// The keys `0..count` in a seeded random order.
pub fn shuffled(count: u64, seed: u64) -> Vec<u64> {
    let mut keys: Vec<u64> = (0..count).collect();
    keys.shuffle(&mut SmallRng::seed_from_u64(seed));
    keys
}

/// Inserts, gets and then removes `count` keys in an empty map, each phase in another order, and
/// checks every result. `counters` reads the backend's counters; `progress` gets the operations
/// done, every few thousand.
pub fn run<P: Persist<Error: Error + Send + Sync + 'static>, const N: usize>(
    map: &mut Map<P, u64, u64>,
    count: u64,
    counters: impl Fn(&P) -> [u64; N],
    progress: impl FnMut(u64),
) -> Verdict<[Phase<N>; 3]> {
    let operate = |map: &mut Map<P, u64, u64>, phase, key| match phase {
        GET => Ok(map.get(&key)?),
        _ => Ok(update(map, phase, key)?),
    };
    measure(map, count, operate, |map| counters(map.backend()), progress)
}

/// As [`run`], taking the lock for each operation. `wait` makes the argument for that.
pub fn run_locking_each<
    P: Share<Error: Error + Send + Sync + 'static>,
    W: FnMut() -> bool,
    const N: usize,
>(
    shared: &mut SharedPool<P, Fixed<u64, u64>>,
    wait: impl Fn() -> W,
    count: u64,
    counters: impl Fn(&P) -> [u64; N],
    progress: impl FnMut(u64),
) -> Verdict<[Phase<N>; 3]> {
    let operate = |shared: &mut SharedPool<P, Fixed<u64, u64>>, phase, key| match phase {
        GET => Ok(shared.read(wait())?.get(&key)?),
        _ => Ok(update(&mut *shared.write(wait())?, phase, key)?),
    };
    measure(shared, count, operate, |shared| counters(shared.backend()), progress)
}

const INSERT: usize = 0;
const GET: usize = 1;

fn update<P: Persist>(
    map: &mut Map<P, u64, u64>,
    phase: usize,
    key: u64,
) -> mtx_core::Result<Option<u64>, P::Error> {
    if phase == INSERT { map.insert(key, !key) } else { map.remove(&key) }
}

fn measure<S, const N: usize>(
    store: &mut S,
    count: u64,
    operate: impl Fn(&mut S, usize, u64) -> Verdict<Option<u64>>,
    counters: impl Fn(&S) -> [u64; N],
    mut progress: impl FnMut(u64),
) -> Verdict<[Phase<N>; 3]> {
    ensure!(count > 0, "a benchmark needs at least one key");
    let mut phases =
        ["insert", "get", "remove"].map(|name| Phase { name, ops_per_sec: 0.0, per_op: [0.0; N] });
    let mut done = 0;
    for (index, phase) in phases.iter_mut().enumerate() {
        let keys = shuffled(count, index as u64);
        let (before, start) = (counters(store), Instant::now());
        for chunk in keys.chunks(4096) {
            for &key in chunk {
                let right = operate(store, index, key)? == (index != INSERT).then_some(!key);
                ensure!(right, "{} of key {key} gave a wrong result", phase.name);
            }
            done += chunk.len() as u64;
            progress(done);
        }
        phase.ops_per_sec = count as f64 / start.elapsed().as_secs_f64();
        let after = counters(store);
        phase.per_op = std::array::from_fn(|at| (after[at] - before[at]) as f64 / count as f64);
    }
    Ok(phases)
}
