//! Threads share a map, through crashes and panics.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use mtx_backend_local::within;
use mtx_core::format::LOG;
use mtx_core::lock::{OVERTAKES, QUEUE};
use mtx_core::{Error, Map, Persist, SyncHandle, SyncPool, Tree};
use mtx_verify::maps::Small;
use mtx_verify::{Sim, SimError};
use rand::Rng;

use crate::linearizable::{Call, is_linearizable};
use crate::support::{Hook, Hooked, Numbers, filled, rng};

const PATIENCE: Duration = Duration::from_secs(60);

/// Three threads work until the memory crashes. Calls that it cut off end before the next era.
fn era(memory: &mut Sim, seed: u64, clock: &AtomicI64) -> Vec<Call> {
    let Ok(map) = Numbers::open(memory) else { return Vec::new() };
    let shared = SyncPool::new(map);
    let client = |thread: u64| {
        let (mut handle, mut rng, mut calls) =
            (shared.handle(), rng(3 * seed + thread), Vec::new());
        while calls.last().is_none_or(|last: &Call| last.found.is_some()) {
            let (key, start) = (rng.random_range(0..4), clock.fetch_add(1, SeqCst));
            let sets = rng.random::<bool>().then(|| rng.random_ratio(2, 3).then_some(start as u64));
            let found = match sets {
                None => handle.read(within(PATIENCE)).and_then(|map| map.get(&key)),
                Some(Some(value)) => {
                    handle.write(within(PATIENCE)).and_then(|mut map| map.insert(key, value))
                }
                Some(None) => handle.write(within(PATIENCE)).and_then(|mut map| map.remove(&key)),
            };
            assert!(
                matches!(found, Ok(_) | Err(Error::Poisoned | Error::Backend(SimError::Crashed))),
                "{found:?}"
            );
            thread::yield_now();
            let end = clock.fetch_add(1, SeqCst);
            calls.push(Call { key, sets, found: found.ok(), start, end });
        }
        calls
    };
    thread::scope(|scope| {
        [0, 1, 2]
            .map(|thread| scope.spawn(move || client(thread)))
            .map(|thread| thread.join().unwrap())
            .concat()
    })
}

#[test]
fn concurrent_histories_with_crashes_are_durably_linearizable() {
    for &tree in Tree::EVERY {
        let (mut memory, clock, mut history) =
            (filled::<Small>(4096, tree, []), AtomicI64::new(0), Vec::new());
        for seed in 0..150 {
            memory.stop_after(rng(seed).random_range(0..400));
            history.extend(era(&mut memory, seed, &clock));
            let cut = memory.power_cut();
            memory = if seed % 3 == 0 { memory.kill(20) } else { cut.image(&cut.sample(seed)) };
        }
        assert!(history.len() > 3000 && is_linearizable(&history));

        // The checker can fail: one read of a value that was long overwritten is enough.
        let old = *history.iter().find(|call| matches!(call.found, Some(Some(_)))).unwrap();
        history
            .iter_mut()
            .rfind(|call| call.key == old.key && call.found.is_some())
            .unwrap()
            .found = old.found;
        assert!(!is_linearizable(&history));
    }
}

#[test]
fn readers_run_together_and_a_writer_times_out_behind_them() {
    let mut memory = filled::<Small>(2048, Tree::Avl, 0..4);
    let shared = SyncPool::new(Numbers::open(&mut memory).unwrap());
    let [mut first, mut second, mut writer] = [(); 3].map(|()| shared.handle());
    let reading = (first.read(|| false).unwrap(), second.read(|| false).unwrap());
    assert_eq!(writer.write(within(Duration::from_millis(5))).err(), Some(Error::TimedOut));
    assert_eq!((reading.0.get(&1), reading.1.get(&2)), (Ok(Some(1)), Ok(Some(2))));
    drop(reading);
    assert_eq!(writer.write(|| false).unwrap().insert(1, 5), Ok(Some(1)));
}

#[test]
fn a_reader_finishes_the_operation_of_a_thread_that_panicked() {
    /// Panics once, in the first write after a record.
    struct Dies(bool, AtomicBool);
    impl Hook for Dies {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            assert!(!self.0 || self.1.swap(true, SeqCst), "this thread dies here");
            self.0 |= LOG.contains(&offset);
            memory.write(offset, data)
        }
    }
    let (mut memory, mut hook) =
        (filled::<Small>(2048, Tree::RedBlack, 0..4), Dies(false, AtomicBool::new(false)));
    let shared = SyncPool::new(Map::<_, u64, u64>::open(Hooked(&mut memory, &mut hook)).unwrap());
    let insert = || shared.handle().write(|| false).and_then(|mut map| map.insert(9, 81));
    thread::scope(|scope| assert!(scope.spawn(insert).join().is_err()));
    assert_eq!(shared.handle().read(|| false).unwrap().get(&9), Ok(Some(81)));
    shared.into_inner().check().unwrap();
}

/// Runs `meanwhile` while another thread is queued and has just looked for the `looks`th time. The lock is
/// then free. Afterwards that thread inserts the key 9.
fn beside_a_sleeper(looks: usize, meanwhile: impl FnOnce(&mut SyncHandle<'_, &mut Sim, Small>)) {
    let mut memory = filled::<Small>(2048, Tree::Avl, 0..4);
    let shared = SyncPool::new(Numbers::open(&mut memory).unwrap());
    let mut runner = shared.handle();
    let guard = runner.write(|| false).unwrap();
    let (fell_asleep, is_asleep) = mpsc::channel();
    let (wake, woken) = mpsc::channel::<()>();
    let mut sleeper = shared.handle();
    let mut count = 0;
    let wait = move || {
        count += 1;
        if count == looks {
            fell_asleep.send(()).unwrap();
            // Until `wake` is dropped, by a panic too.
            woken.recv().unwrap_err();
        }
        true
    };
    thread::scope(|scope| {
        scope.spawn(move || sleeper.write(wait).unwrap().insert(9, 9).unwrap());
        is_asleep.recv().unwrap();
        drop(guard);
        meanwhile(&mut shared.handle());
        drop(wake);
    });
    assert_eq!(runner.read(|| false).unwrap().get(&9), Ok(Some(9)));
}

#[test]
fn a_running_thread_overtakes_a_sleeping_one_a_stated_number_of_times() {
    beside_a_sleeper(1, |runner| {
        let turns = (0..2 * OVERTAKES).take_while(|_| runner.write(|| false).is_ok()).count();
        assert_eq!(turns, OVERTAKES as usize);
        assert_eq!(runner.read(|| false).err(), Some(Error::TimedOut));
    });
}

#[test]
fn nobody_overtakes_a_thread_that_has_looked_a_few_times() {
    beside_a_sleeper(4, |runner| assert_eq!(runner.write(|| false).err(), Some(Error::TimedOut)));
}

#[test]
fn more_threads_than_the_queue_holds_all_get_turns() {
    let mut memory = filled::<Small>(2048, Tree::Avl, []);
    let shared = SyncPool::new(Numbers::open(&mut memory).unwrap());
    let threads = QUEUE as i64 + 4;
    let served = AtomicI64::new(0);
    // Each keeps the others waiting until all have had a turn.
    let client = || {
        let mut handle = shared.handle();
        drop(handle.write(within(PATIENCE)).unwrap());
        served.fetch_add(1, SeqCst);
        for _ in (0..5000).take_while(|_| served.load(SeqCst) < threads) {
            let _guard = handle.write(within(PATIENCE)).unwrap();
            thread::sleep(Duration::from_micros(100));
        }
        assert_eq!(served.load(SeqCst), threads);
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(client))));
}
