//! Times a map through the methods that users call.

use std::time::Instant;

use mtx_core::{Map, Persist};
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
pub fn run<P: Persist<Error: std::error::Error + Send + Sync + 'static>, const N: usize>(
    map: &mut Map<P, u64, u64>,
    count: u64,
    counters: impl Fn(&P) -> [u64; N],
    mut progress: impl FnMut(u64),
) -> Verdict<[Phase<N>; 3]> {
    ensure!(count > 0 && map.is_empty()?, "a benchmark needs at least one key and an empty map");
    let mut phases =
        ["insert", "get", "remove"].map(|name| Phase { name, ops_per_sec: 0.0, per_op: [0.0; N] });
    let mut done = 0;
    for (index, phase) in phases.iter_mut().enumerate() {
        let keys = shuffled(count, index as u64);
        let (before, start) = (counters(map.backend()), Instant::now());
        for chunk in keys.chunks(4096) {
            for &key in chunk {
                let right = match index {
                    0 => map.insert(key, !key)?.is_none(),
                    1 => map.get(&key)? == Some(!key),
                    _ => map.remove(&key)? == Some(!key),
                };
                ensure!(right, "{} of key {key} gave a wrong result", phase.name);
            }
            done += chunk.len() as u64;
            progress(done);
        }
        phase.ops_per_sec = count as f64 / start.elapsed().as_secs_f64();
        let after = counters(map.backend());
        phase.per_op = std::array::from_fn(|at| (after[at] - before[at]) as f64 / count as f64);
    }
    Ok(phases)
}
