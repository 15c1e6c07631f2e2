//! Snapshots that are taken and dropped beside a writer, and holders that die.

use std::cell::Cell;
use std::convert::Infallible;

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::sync::atomic::Ordering::SeqCst;
use loom::sync::atomic::{AtomicU64, fence};
use loom::thread;
use mtx_core::lock::pins::{self, MASK, ROWS, Row, first_word};
use mtx_core::lock::{Detector, Lock, Mode, Words};

const DEAD: u64 = 99;

fn pin(holder: u64, birth: u64) -> Row {
    Row { holder, birth, since: 5, process: 6 }
}

/// Words beyond its own read as zeros, which keeps the rows that are never used out of the model.
struct Atomics(Vec<AtomicU64>);

impl Atomics {
    fn new(len: usize) -> Self {
        Self((0..len).map(|_| AtomicU64::new(0)).collect())
    }
}

impl Words for Atomics {
    type Error = Infallible;

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), Infallible> {
        for (index, word) in (first..).zip(words) {
            *word = self.0.get(index).map_or(0, |word| word.load(SeqCst));
        }
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, Infallible> {
        let swapped = self.0[index].compare_exchange(expected, new, SeqCst, SeqCst).is_ok();
        fence(SeqCst);
        Ok(swapped)
    }
}

impl Detector for Atomics {
    fn fence_if_dead(&self, client: u64) -> Result<bool, Infallible> {
        Ok(client == DEAD)
    }
}

/// A map of one page, which a commit changes in place, or copies to the second if it is pinned.
struct Pool {
    lock: Atomics,
    table: Atomics,
    pages: [UnsafeCell<u64>; 2],
}

impl Pool {
    fn locked<T>(&self, id: u64, mode: Mode, work: impl FnOnce() -> T) -> T {
        let lock = Lock::<_, 1, 1>::new(&self.lock, id);
        let patiently = || {
            thread::yield_now();
            true
        };
        let held = lock.acquire(mode, patiently).unwrap();
        let result = work();
        lock.release(held).unwrap();
        result
    }
}

fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(preemptions), 100_000);
    builder.check(test);
}

/// `loom` fails the test if the commit's write and the snapshot's read of one page are not ordered.
#[test]
fn a_commit_never_writes_under_a_snapshot() {
    model(2, || {
        let pool = Arc::new(Pool {
            lock: Atomics::new(4),
            table: Atomics::new(first_word(1)),
            pages: Default::default(),
        });
        let shared = pool.clone();
        let reader = thread::spawn(move || {
            let claim = || pins::claim(&shared.table, pin(2, 1)).unwrap().unwrap();
            let row = shared.locked(2, Mode::Read, claim);
            shared.pages[0].with(|_| ());
            pins::release(&shared.table, row, 2).unwrap();
        });
        pool.locked(1, Mode::Write, || {
            let is_pinned = pool.table.0[MASK].load(SeqCst) != 0;
            pool.pages[usize::from(is_pinned)].with_mut(|_| ());
        });
        reader.join().unwrap();
        assert_eq!(pool.table.0[MASK].load(SeqCst), 0);
    });
}

#[test]
fn freeing_a_dead_row_never_frees_its_next_holder() {
    model(1, || {
        let table = Arc::new(Atomics::new(first_word(2)));
        pins::claim(&*table, pin(DEAD, 1)).unwrap();
        let shared = table.clone();
        let writer = thread::spawn(move || pins::release_dead(&*shared, 1).unwrap());
        pins::release_dead(&*table, 2).unwrap();
        let row = pins::claim(&*table, pin(2, 7)).unwrap().unwrap();
        writer.join().unwrap();
        assert_eq!(table.0[MASK].load(SeqCst), 1 << row);
        assert_eq!(table.0[first_word(row) + 1].load(SeqCst), 7);
    });
}

/// A table whose user dies after a number of changes.
struct Fused {
    words: Vec<Cell<u64>>,
    fuse: Cell<u32>,
}

impl Fused {
    fn new(fuse: u32) -> Self {
        Self { words: vec![Cell::new(0); pins::WORDS], fuse: fuse.into() }
    }
}

impl Words for Fused {
    type Error = ();

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), ()> {
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.get());
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, ()> {
        self.fuse.set(self.fuse.get().checked_sub(1).ok_or(())?);
        let swaps = self.words[index].get() == expected;
        if swaps {
            self.words[index].set(new);
        }
        Ok(swaps)
    }
}

impl Detector for Fused {
    fn fence_if_dead(&self, client: u64) -> Result<bool, ()> {
        Ok(client == DEAD)
    }
}

#[test]
fn a_holder_that_dies_at_any_step_costs_no_row() {
    for fuse in 0..8 {
        let table = Fused::new(fuse);
        let life = pins::claim(&table, pin(DEAD, 1)).and_then(|_| pins::release(&table, 0, DEAD));
        assert_eq!(life.is_ok(), fuse == 7);
        table.fuse.set(u32::MAX);
        assert!((0..ROWS).all(|_| pins::claim(&table, pin(1, 2)).unwrap().is_some()));
        assert_eq!(pins::claim(&table, pin(2, 2)), Ok(None));
        assert_eq!(table.words[MASK].get(), u64::MAX);
    }
}

#[test]
fn a_bit_without_a_holder_is_cleared() {
    let table = Fused::new(u32::MAX);
    pins::claim(&table, pin(2, 1)).unwrap();
    table.words[MASK].set(0b101);
    assert_eq!(pins::release_dead(&table, 1), Ok(true));
    assert_eq!(pins::release_dead(&table, 1), Ok(false));
    assert_eq!(table.words[MASK].get(), 1);
}
