//! Panics on demand, in the simulator's methods and in a user's own code.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

thread_local! {
    /// How many more points this thread passes before it panics.
    static LEFT: Cell<u64> = const { Cell::new(u64::MAX) };
}

/// The payload of an injected panic.
struct Injected;

/// A place where [`panic_after`] can strike. Every read, write and fence of a [`Sim`](crate::Sim)
/// is one. Call it in your own `Ord`, closures and iterators to make them one too.
#[inline]
pub fn panic_point() {
    if LEFT.replace(LEFT.get().wrapping_sub(1)) == 0 {
        // Unlike `panic!`, this prints nothing.
        resume_unwind(Box::new(Injected));
    }
}

/// Runs `work`, which panics once if this thread passes more than `points` [panic
/// points](panic_point). Returns its result, unless that panic ended it, and how many points it
/// came to. Any other panic goes on unwinding.
pub fn panic_after<T>(points: u64, work: impl FnOnce() -> T) -> (Option<T>, u64) {
    let outer = LEFT.replace(points);
    let result = catch_unwind(AssertUnwindSafe(work));
    let passed = points.wrapping_sub(LEFT.replace(outer));
    match result {
        Err(panic) if !panic.is::<Injected>() => resume_unwind(panic),
        result => (result.ok(), passed),
    }
}
