//! Waiting for a lock.

use std::time::{Duration, Instant};
use std::{hint, thread};

/// Long enough for one update in memory.
const SPIN: Duration = Duration::from_micros(2);
/// A busy client keeps the lock while the next one sleeps. Shorter turns are mostly spent refilling caches.
const SHORTEST_SLEEP: Duration = Duration::from_micros(150);
/// Nobody wakes a sleeper, so this is how late it may notice its turn.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// A `wait` argument for a shared pool that gives up after `timeout`. It spins for a moment, and then
/// sleeps for up to a millisecond at a time, which leaves the cores to those who have the lock.
pub fn within(timeout: Duration) -> impl FnMut() -> bool {
    let mut start = None::<Instant>;
    move || {
        let waited = start.map(|start| start.elapsed());
        let start = *start.get_or_insert_with(Instant::now);
        match waited {
            _ if waited.unwrap_or_default() >= timeout => return false,
            Some(waited) => thread::sleep((waited / 2).clamp(SHORTEST_SLEEP, LONGEST_SLEEP)),
            None => {
                while start.elapsed() < SPIN {
                    hint::spin_loop();
                }
            }
        }
        true
    }
}
