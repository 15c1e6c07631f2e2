//! mtx as a [`Store`], and what only mtx is asked: recovery time, and fences by kind of step.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use mtx_backend_local::{FileOptions, MappedFile, Method};
use mtx_core::inspect::{self, Age};
use mtx_core::{BytesMap, Guarantees, Map, Persist, Tree};
use mtx_verify::Verdict;

use crate::workload::{self, Case, SCAN, Store, Timing, key_bytes, number, value_bytes};

impl Store for Map<MappedFile, u64, u64> {
    fn insert(&mut self, key: u64) -> Verdict {
        Ok(Map::insert(self, key, !key).map(drop)?)
    }
    #[inline(always)] // as the compiler inlines the peers' wrappers in peer.c
    fn get(&mut self, key: u64) -> Verdict<u64> {
        Ok(Map::get(self, &key)?.ok_or("a key is missing")?)
    }
    fn scan(&mut self, key: u64) -> Verdict<u64> {
        self.range(key..)?
            .take(SCAN as usize)
            .try_fold(0, |sum: u64, entry| Ok(sum.wrapping_add(entry?.1)))
    }
    fn remove(&mut self, key: u64) -> Verdict<bool> {
        Ok(Map::remove(self, &key)?.is_some())
    }
}

impl Store for BytesMap<MappedFile> {
    fn insert(&mut self, key: u64) -> Verdict {
        Ok(BytesMap::insert(self, &key_bytes(key), &value_bytes(key)).map(drop)?)
    }
    fn get(&mut self, key: u64) -> Verdict<u64> {
        Ok(number(
            BytesMap::get_ref(self, &key_bytes(key), &mut [0; 100])?.ok_or("a key is missing")?,
        ))
    }
    fn scan(&mut self, key: u64) -> Verdict<u64> {
        let mut entries = self.range(&key_bytes(key)[..]..)?.take(SCAN as usize);
        entries.try_fold(0, |sum: u64, entry| {
            Ok(sum.wrapping_add(number(entry?.value_ref(&mut [0; 100])?)))
        })
    }
    fn remove(&mut self, key: u64) -> Verdict<bool> {
        Ok(BytesMap::remove(self, &key_bytes(key))?)
    }
}

fn size(case: Case, tree: Tree) -> u64 {
    match (tree, case.bytes) {
        (Tree::BTree, bytes) => (1 << 17) + case.keys * if bytes { 256 } else { 40 },
        (_, bytes) => 8192 + case.keys * if bytes { 168 } else { 32 },
    }
}

pub fn run(path: &Path, case: Case, tree: Tree, method: Method) -> Verdict<[Option<Timing>; 5]> {
    let (options, timed) = (FileOptions::new().method(method).prefault(true), case.timed(u64::MAX));
    let size = size(case, tree);
    match case.bytes {
        true => workload::run(
            &mut options.create(path, size, |file| BytesMap::create(file, tree))?,
            case,
            timed,
        ),
        false => workload::run(
            &mut options.create(path, size, |file| Map::create(file, tree))?,
            case,
            timed,
        ),
    }
}

/// Counts each fence under the first state of the record that it makes durable.
struct ByState {
    file: MappedFile,
    counts: BTreeMap<&'static str, u64>,
}

impl Persist for ByState {
    type Error = std::io::Error;

    fn size(&self) -> u64 {
        self.file.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.file.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        self.file.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> std::io::Result<()> {
        self.file.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> std::io::Result<u64> {
        self.file.cas(offset, expected, new)
    }
    fn persist(&mut self) -> std::io::Result<()> {
        let mut first = None;
        // While the pool is being created there is no log yet.
        let _ = inspect::logged(&self.file, |age, state| {
            first = first.or((age == Age::Newest).then_some(state))
        });
        *self.counts.entry(first.unwrap_or("other")).or_default() += 1;
        self.file.persist()
    }
}

pub struct Anatomy {
    /// For insert and for remove: the fences of an operation, by state.
    pub fences: [BTreeMap<&'static str, f64>; 2],
    /// The median time to open the full pool after its writer vanished.
    pub recovery_us: f64,
}

pub fn anatomy(path: &Path, keys: u64, tree: Tree, method: Method) -> Verdict<Anatomy> {
    let case = Case { keys, ascending: false, bytes: false };
    let file = FileOptions::new().method(method).create(path, size(case, tree), Ok)?;
    let mut backend = ByState { file, counts: BTreeMap::new() };
    let [inserts, _, removes] = case.orders();
    let phase = |map: &mut Map<&mut ByState, u64, u64>, order: &[u64], insert: bool| {
        let before = map.backend().counts.clone();
        for &key in order {
            if insert { map.insert(key, key) } else { map.remove(&key) }?;
        }
        let counts = map
            .backend()
            .counts
            .iter()
            .map(|(&state, count)| (state, count - before.get(state).unwrap_or(&0)));
        Verdict::Ok(
            counts
                .filter(|pair| pair.1 > 0)
                .map(|(state, count)| (state, count as f64 / keys as f64))
                .collect(),
        )
    };

    let mut map = Map::create(&mut backend, tree)?;
    let inserted = phase(&mut map, &inserts, true)?;
    // Forgetting a map is a crash as far as the pool can tell: it is never settled.
    std::mem::forget(map);
    let mut times = Vec::new();
    for &key in &removes[..101] {
        let start = Instant::now();
        let mut map = Map::<_, u64, u64>::open(&mut backend.file)?;
        times.push(start.elapsed().as_secs_f64() * 1e6);
        map.remove(&key)?;
        map.insert(key, key)?;
        std::mem::forget(map);
    }
    times.sort_by(f64::total_cmp);
    let removed = phase(&mut Map::open(&mut backend)?, &removes, false)?;
    Ok(Anatomy { fences: [inserted, removed], recovery_us: times[times.len() / 2] })
}
