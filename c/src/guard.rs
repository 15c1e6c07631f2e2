//! Refusing a second use of a handle, by a callback or by another thread.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use mtx_core::Error;

use crate::status::Outcome;

const FREE: usize = 0;
const BUSY: usize = 1;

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
            Ok(_) => Ok(Entered { guard: self }),
            Err(_) => Err(Error::Invalid(
                "the map is in use: by another thread, or by the call that runs this callback",
            )),
        }
    }
}

pub(crate) struct Entered<'a, T> {
    guard: &'a Guard<T>,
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
        self.guard.state.store(FREE, Release);
    }
}
