//! Reads the records and lists that transactions leave, and finds one that is hard to come by.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use mtx_core::format::LOG;
use mtx_core::{Persist, Pool, Tree, inspect};
use mtx_verify::bench::shuffled;
use mtx_verify::maps::{Action, Small, Specimen, perform};
use mtx_verify::{Sim, SimError};
use rand::Rng;

use crate::support::{filled, rng};

/// The first bytes of a record that does nothing, of a small `Put`, and of a `Commit`.
pub const EMPTY: u8 = 0;
pub const PUT: u8 = 81;
pub const COMMIT: u8 = 89;
/// The size of a page of small entries.
pub const SMALL_PAGE: u64 = 256;

pub type Record = [u8; 64];

fn number(bytes: &[u8], at: usize) -> u64 {
    u32::from_le_bytes(bytes[at..][..4].try_into().unwrap()).into()
}

/// The older record and the newest, unless one is torn or erased.
pub fn records(memory: &Sim) -> Result<Option<[Record; 2]>, SimError> {
    let mut records = [[0; 64]; 2];
    memory.read(LOG.start, records.as_flattened_mut())?;
    records.sort_by_key(|record| number(record, 51));
    let mut has_older = false;
    let logged = inspect::logged(memory, |age, _| has_older |= age == inspect::Age::Older);
    Ok((logged.is_ok() && has_older).then_some(records))
}

/// The list of patches that an untagged `Commit` record names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct List {
    pub len: u64,
    pub last_page: u64,
}

/// A write to a page of small entries.
pub struct Patch {
    page: u64,
    offset: u64,
    bytes: Vec<u8>,
}

impl Patch {
    pub fn make(&self, memory: &mut Sim) -> Result<(), SimError> {
        memory.write(self.page * SMALL_PAGE + self.offset, &self.bytes)
    }
}

impl List {
    pub fn of(record: &[u8]) -> Option<Self> {
        let list = Self { len: number(record, 15), last_page: number(record, 19) };
        (record[0] == COMMIT && list.len > 0).then_some(list)
    }

    /// What now lies where its patches did, in a pool of small entries.
    pub fn patches(self, memory: &Sim) -> Result<Vec<Patch>, SimError> {
        let mut patches = Vec::new();
        let mut page = self.last_page;
        for index in (0..self.len).rev() {
            let mut entry = [0; 32];
            let within = index * 64 % SMALL_PAGE;
            memory.read(page * SMALL_PAGE + within, &mut entry)?;
            let bytes = entry[6..][..usize::from(entry[5]).min(20)].to_vec();
            patches.push(Patch { page: number(&entry, 0), offset: entry[4].into(), bytes });
            if within == 0 {
                page = number(&entry, 28);
            }
        }
        patches.retain(|patch| patch.page != 0);
        Ok(patches)
    }
}

/// Runs `action` and is then killed, so that its record stays the newest.
pub fn killed_after<L: Specimen>(memory: &Sim, action: &Action) -> Sim {
    let mut memory = memory.clone();
    let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
    perform(&mut pool, &action.clone().into(), 0).unwrap();
    pool.backend().kill(0)
}

/// The list of the newest record.
pub fn newest_list(memory: &Sim) -> Option<List> {
    let mut log = [[0; 64]; 2];
    memory.read(LOG.start, log.as_flattened_mut()).unwrap();
    List::of(log.iter().max_by_key(|record| number(*record, 51))?)
}

fn pages(memory: &Sim) -> Vec<inspect::Page> {
    let mut pages = Vec::new();
    let pool = Pool::<_, Small>::open(memory.clone()).unwrap();
    inspect::pages(&pool, |page| pages.push(page)).unwrap();
    pages
}

/// A closed pool of small entries, and two batches. The first patches a page and then frees it, among so
/// many others that the patch stays in its list. The second takes that page, which the patch would spoil.
pub static PATCH_OF_A_FREED_PAGE: LazyLock<(Sim, [Action; 2])> = LazyLock::new(|| {
    let (memory, keys, merging) = before_a_merge_of_inner_pages();
    for seed in 0..2000 {
        let mut rng = rng(seed);
        let overwritten = keys.iter().filter(|_| rng.random_ratio(1, 3));
        let updates = overwritten.map(|&key| (key, Some(!key))).chain([(merging, None)]);
        let first = Action::Batch(updates.collect());
        let after = killed_after::<Small>(&memory, &first);
        let in_tree = BTreeSet::from_iter(pages(&after).iter().map(|page| u64::from(page.id)));
        let patches = newest_list(&after).unwrap().patches(&after).unwrap();
        let Some(freed) = patches.iter().find(|patch| !in_tree.contains(&patch.page)) else {
            continue;
        };
        for len in (50..400).step_by(50) {
            let second = Action::Batch((1000..1000 + len).map(|key| (key, Some(key))).collect());
            let mut spoiled = memory.clone();
            let mut pool = Pool::<_, Small>::open(&mut spoiled).unwrap();
            for action in [&first, &second] {
                perform(&mut pool, &action.clone().into(), 0).unwrap();
            }
            pool.close().unwrap();
            freed.make(&mut spoiled).unwrap();
            if Pool::<_, Small>::open(&mut spoiled).unwrap().check().is_err() {
                return (memory, [first, second]);
            }
        }
    }
    panic!("no commit has a patch of a page that it frees");
});

/// A pool with few free pages, its keys, and one of them whose remove merges two inner pages.
fn before_a_merge_of_inner_pages() -> (Sim, Vec<u64>, u64) {
    let inner_pages = |memory: &Sim| pages(memory).iter().filter(|p| p.entries.is_none()).count();
    let mut memory = filled::<Small>(1 << 17, Tree::BTree, 0..3 * Small::TALL);
    let mut keys = shuffled(3 * Small::TALL, 1);
    let at_first = inner_pages(&memory);
    loop {
        let key = keys.pop().unwrap();
        let mut after = memory.clone();
        Pool::<_, Small>::open(&mut after).unwrap().remove(&key).unwrap();
        if inner_pages(&after) < at_first {
            return (memory, keys, key);
        }
        memory = after;
    }
}
