//! Waiting for a lock.

use std::time::{Duration, Instant};
use std::{hint, thread};

/// A `wait` argument for a shared pool that gives up after `timeout`. It spins for a moment, then
/// yields, then sleeps for up to a millisecond at a time.
pub fn within(timeout: Duration) -> impl FnMut() -> bool {
    let (mut start, mut turns) = (None, 0_u32);
    move || {
        let waited = start.get_or_insert_with(Instant::now).elapsed();
        turns = turns.saturating_add(1);
        match waited.as_micros() {
            _ if waited >= timeout => return false,
            _ if turns < 16 => hint::spin_loop(),
            ..200 => thread::yield_now(),
            _ => thread::sleep((waited / 8).min(Duration::from_millis(1))),
        }
        true
    }
}
