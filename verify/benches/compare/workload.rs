//! The phases that every store runs. `peer.c` is the same for the stores written in C.

use std::time::Instant;

use mtx_verify::{Verdict, bench::shuffled, ensure};

pub const PHASES: [&str; 5] = ["insert", "get", "scan", "mixed", "remove"];
/// A range scan reads this many entries, and is counted by the entry.
pub const SCAN: u64 = 100;
/// Every so many operations, one is timed on its own.
const SAMPLE: usize = 61;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub keys: u64,
    pub ascending: bool,
    /// 16-byte keys and 100-byte values, not two `u64`s.
    pub bytes: bool,
}

impl Case {
    pub fn name(&self) -> String {
        let order = if self.ascending { "ascending" } else { "shuffled" };
        format!("10^{} {order} {}", self.keys.ilog10(), if self.bytes { "bytes" } else { "u64" })
    }

    /// The order of the keys for insert, for the reading phases, and for remove.
    pub fn orders(&self) -> [Vec<u64>; 3] {
        [0, 1, 2].map(|seed| match self.ascending {
            true => (0..self.keys).collect(),
            false => shuffled(self.keys, seed),
        })
    }

    /// How many operations each phase times. Inserts are the last, and the others the first.
    pub fn timed(&self, writes: u64) -> [usize; 5] {
        let reads = self.keys.min(1_000_000);
        let writes = self.keys.min(writes);
        [writes, reads, reads / SCAN, writes.min(200_000), writes.min(reads)]
            .map(|count| count as usize)
    }
}

/// Sixteen bytes that sort like the number and differ only late, as real keys with a prefix do.
pub fn key_bytes(key: u64) -> [u8; 16] {
    (u128::from(u64::from_be_bytes(*b"account:")) << 64 | u128::from(key)).to_be_bytes()
}

pub fn value_bytes(key: u64) -> [u8; 100] {
    let mut value = [b'v'; 100];
    value[..8].copy_from_slice(&(!key).to_le_bytes());
    value
}

/// The number that a value starts with.
pub fn number(value: &[u8]) -> u64 {
    value.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

/// A map from `key` to `!key`, each of whose updates is durable on its own.
pub trait Store {
    fn insert(&mut self, key: u64) -> Verdict;
    fn get(&mut self, key: u64) -> Verdict<u64>;
    /// The sum of the [`SCAN`] values from `key` on.
    fn scan(&mut self, key: u64) -> Verdict<u64>;
    fn remove(&mut self, key: u64) -> Verdict<bool>;

    /// Inserts keys by the fastest means. It is not timed.
    fn fill(&mut self, keys: &[u64]) -> Verdict {
        keys.iter().try_for_each(|&key| self.insert(key))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub ops_per_sec: f64,
    pub p50_ns: f64,
    pub p99_ns: f64,
}

fn time(
    keys: &[u64],
    weight: u64,
    mut operation: impl FnMut(usize) -> Verdict,
) -> Verdict<Option<Timing>> {
    let mut samples = Vec::with_capacity(keys.len() / SAMPLE + 1);
    let start = Instant::now();
    for run in (0..keys.len()).step_by(SAMPLE) {
        let before = Instant::now();
        for index in run..keys.len().min(run + SAMPLE) {
            operation(index)?;
            if index == run {
                samples.push(before.elapsed().as_nanos() as f64);
            }
        }
    }
    let ops_per_sec = (keys.len() as u64 * weight) as f64 / start.elapsed().as_secs_f64();
    samples.sort_by(f64::total_cmp);
    let [p50_ns, p99_ns] = [50, 99].map(|percent| samples[samples.len() * percent / 100]);
    Ok(Some(Timing { ops_per_sec, p50_ns, p99_ns }))
}

/// Runs all phases. `None` is a phase that a store cannot do.
pub fn run(store: &mut impl Store, case: Case, timed: [usize; 5]) -> Verdict<[Option<Timing>; 5]> {
    let [inserts, reads, removes] = case.orders();
    let (filled, inserts) = inserts.split_at(inserts.len() - timed[0]);
    store.fill(filled)?;
    let insert = time(inserts, 1, |index| store.insert(inserts[index]))?;
    let get = time(&reads[..timed[1]], 1, |index| {
        ensure!(store.get(reads[index])? == !reads[index], "a get gave a wrong value");
        Ok(())
    })?;
    let scan = time(&reads[..timed[2]], SCAN, |index| {
        let first = reads[index].min(case.keys - SCAN);
        let sum = (!first).wrapping_mul(SCAN).wrapping_sub(SCAN * (SCAN - 1) / 2);
        ensure!(store.scan(first)? == sum, "a scan gave wrong values");
        Ok(())
    })?;
    // Half gets; the rest removes a key and later puts it back.
    let mixed = time(&removes[..timed[3]], 1, |index| match index % 4 {
        1 => store.remove(removes[index]).map(drop),
        3 => store.insert(removes[index - 2]),
        _ => store.get(removes[index]).map(drop),
    })?;
    let remove = time(&removes[..timed[4]], 1, |index| {
        ensure!(store.remove(removes[index])?, "a remove did not find its key");
        Ok(())
    })?;
    Ok([insert, get, scan, mixed, remove])
}
