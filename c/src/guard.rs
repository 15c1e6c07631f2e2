//! Refusing a second use of a handle, by a callback or by another thread.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use mtx_core::Error;

use crate::status::Outcome;

const FREE: usize = 0;
const BUSY: usize = 1;

/// The state of a guard that is [lent](Entered::lend) to this thread.
fn this_thread() -> usize {
    thread_local! {
        static PLACE: u16 = const { 0 };
    }
    PLACE.with(|place| std::ptr::from_ref(place).addr())
}

pub(crate) struct Guard<T> {
    state: AtomicUsize,
    value: UnsafeCell<T>,
}

impl<T> Guard<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { state: AtomicUsize::new(FREE), value: UnsafeCell::new(value) }
    }

    pub(crate) fn into_inner(self) -> T {
        self.value.into_inner()
    }

    #[inline]
    pub(crate) fn enter(&self) -> Outcome<Entered<'_, T>> {
        match self.state.compare_exchange(FREE, BUSY, Acquire, Relaxed) {
            Ok(_) => Ok(Entered { guard: self, before: FREE }),
            Err(before) if before == this_thread() => {
                self.state.store(BUSY, Relaxed);
                Ok(Entered { guard: self, before })
            }
            Err(_) => Err(Error::Invalid(
                "the map is in use: by another thread, or by the call that runs this callback",
            )),
        }
    }
}

pub(crate) struct Entered<'a, T> {
    guard: &'a Guard<T>,
    before: usize,
}

impl<T> Entered<'_, T> {
    /// Runs `work`, in which this thread alone may enter again.
    pub(crate) fn lend<R>(&mut self, work: impl FnOnce() -> R) -> R {
        self.guard.state.store(this_thread(), Relaxed);
        let result = work();
        self.guard.state.store(BUSY, Relaxed);
        result
    }

    /// Whether this was entered within [`lend`](Self::lend).
    pub(crate) fn is_lent(&self) -> bool {
        self.before != FREE
    }
}

impl<T> Deref for Entered<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: as in `deref_mut`.
        unsafe { &*self.guard.value.get() }
    }
}

impl<T> DerefMut for Entered<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this one made the state `BUSY`, so no other can reach the value.
        unsafe { &mut *self.guard.value.get() }
    }
}

impl<T> Drop for Entered<'_, T> {
    fn drop(&mut self) {
        self.guard.state.store(self.before, Release);
    }
}
