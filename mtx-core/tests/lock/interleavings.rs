//! The lock under every interleaving that `loom` finds, with two preemptions.

use std::convert::Infallible;

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::sync::atomic::Ordering::SeqCst;
use loom::sync::atomic::{AtomicU64, fence};
use loom::thread;
use mtx_core::lock::{Detector, Held, Lock, Mode, Words};

/// Two readers and two places in the queue.
type Small<'a> = Lock<'a, Site, 2, 2>;

#[derive(Default)]
struct Site {
    words: [AtomicU64; 6],
    /// `loom` fails the test if an access to this is not ordered with a write to it.
    guarded: UnsafeCell<()>,
    turns: std::sync::Mutex<Vec<u64>>,
}

impl Words for Site {
    type Error = Infallible;

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), Infallible> {
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.load(SeqCst));
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, Infallible> {
        let swapped = self.words[index].compare_exchange(expected, new, SeqCst, SeqCst).is_ok();
        // `loom` weakens `SeqCst` accesses to acquire and release, and models only fences fully.
        fence(SeqCst);
        Ok(swapped)
    }
}

impl Detector for Site {
    fn fence_if_dead(&self, _: u64) -> Result<bool, Infallible> {
        Ok(false)
    }
}

fn visit(site: &Site, id: u64, mode: Mode, wait: impl FnMut() -> bool) {
    if let Ok(held) = Small::new(site, id).acquire(mode, wait) {
        use_turn(site, id, held);
    }
}

fn use_turn(site: &Site, id: u64, held: Held) {
    match held.mode() {
        Mode::Read => site.guarded.with(|_| ()),
        Mode::Write => site.guarded.with_mut(|_| ()),
    }
    site.turns.lock().unwrap().push(id);
    Small::new(site, id).release(held).unwrap();
}

fn patiently() -> bool {
    thread::yield_now();
    true
}

fn model(test: impl Fn(Arc<Site>) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(2), 100_000);
    builder.check(move || test(Arc::default()));
}

fn spawn(site: &Arc<Site>, work: impl FnOnce(&Site) + 'static) -> thread::JoinHandle<()> {
    let site = site.clone();
    thread::spawn(move || work(&site))
}

#[test]
fn a_writer_excludes_everyone_and_no_waiter_is_lost() {
    for mode in [Mode::Read, Mode::Write] {
        model(move |site| {
            let other = spawn(&site, move |site| visit(site, 2, mode, patiently));
            visit(&site, 1, Mode::Write, patiently);
            other.join().unwrap();
            assert_eq!(site.turns.lock().unwrap().len(), 2);
        });
    }
}

#[test]
fn one_who_gives_up_strands_no_one() {
    model(|site| {
        let lock = Small::new(&site, 1);
        let held = lock.acquire(Mode::Write, || false).unwrap();
        let quitter = spawn(&site, |site| visit(site, 2, Mode::Write, || false));
        let waiter = spawn(&site, |site| visit(site, 3, Mode::Read, patiently));
        lock.release(held).unwrap();
        [quitter, waiter].into_iter().for_each(|thread| thread.join().unwrap());
        assert!(site.turns.lock().unwrap().contains(&3));
    });
}

#[test]
fn queued_clients_never_overtake_each_other() {
    for modes in [[Mode::Write, Mode::Read], [Mode::Read, Mode::Write], [Mode::Write, Mode::Write]]
    {
        model(move |site| {
            let lock = Small::new(&site, 1);
            let held = lock.acquire(Mode::Write, || false).unwrap();
            let go = Arc::new(loom::sync::Mutex::new(()));
            let holding = go.lock().unwrap();
            // Each is queued, as its first wait shows, before the next one starts.
            let waiters = [2, 3].map(|id| {
                let ((queued, has_queued), go) = (loom::sync::mpsc::channel(), go.clone());
                let mut queued = Some(queued);
                let wait = move || {
                    if let Some(queued) = queued.take() {
                        queued.send(()).unwrap();
                        drop(go.lock());
                    }
                    patiently()
                };
                let waiter =
                    spawn(&site, move |site| visit(site, id, modes[id as usize - 2], wait));
                has_queued.recv().unwrap();
                waiter
            });
            lock.release(held).unwrap();
            drop(holding);
            waiters.into_iter().for_each(|thread| thread.join().unwrap());
            assert_eq!(*site.turns.lock().unwrap(), [2, 3]);
        });
    }
}

#[test]
fn one_who_overtakes_excludes_the_queue_and_strands_no_one() {
    for modes in [[Mode::Write, Mode::Read], [Mode::Read, Mode::Write], [Mode::Write, Mode::Write]]
    {
        model(move |site| {
            let lock = Small::new(&site, 1);
            let held = lock.acquire(Mode::Write, || false).unwrap();
            let waiter = spawn(&site, move |site| visit(site, 2, modes[0], patiently));
            lock.release(held).unwrap();
            let held = lock.acquire_or_overtake(modes[1], &mut || true, &mut |_| patiently());
            use_turn(&site, 1, held.unwrap());
            waiter.join().unwrap();
            assert_eq!(site.turns.lock().unwrap().len(), 2);
        });
    }
}
