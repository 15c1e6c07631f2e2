//! The adapter from a backend to [`Source`] and [`Medium`].

use core::cell::Cell;
use core::ops::Deref;

use super::{Done, Fault, Medium, Outcome, Refusal, Source};
use crate::error::OUTSIDE;
use crate::{Error, Guarantees, Persist, Result};

/// A borrowed backend, and the place where an error waits.
pub struct Port<B, E> {
    pub backend: B,
    aside: Aside<E>,
}

/// It is generic over the error alone, so backends that have the same one share its code.
struct Aside<E>(Cell<Option<Error<E>>>);

impl<E> Aside<E> {
    /// A backend's failure is the cause of whatever follows it, so nothing replaces it.
    #[cold]
    #[inline(never)]
    fn keep(&self, error: Error<E>) -> Fault {
        let fault = match error {
            Error::Damaged(_) => Fault::Damaged,
            _ => Fault::Other,
        };
        let failure = self.0.take().filter(|earlier| matches!(earlier, Error::Backend(_)));
        self.0.set(Some(failure.unwrap_or(error)));
        fault
    }

    #[cold]
    #[inline(never)]
    fn failed(&self, error: E) -> Fault {
        self.keep(Error::Backend(error))
    }

    #[cold]
    #[inline(never)]
    fn blame(&self, end: u64, size: u64, at: u64, error: E) -> Fault {
        self.keep(if end > size { Error::damaged(OUTSIDE, at) } else { Error::Backend(error) })
    }

    #[cold]
    #[inline(never)]
    fn explain(&self, fault: Fault) -> Error<E> {
        match fault {
            Fault::Full => Error::Full,
            Fault::NeverFits => Error::NeverFits,
            _ => self.0.take().unwrap_or(Error::Poisoned),
        }
    }
}

impl<B, E> Port<B, E> {
    #[inline(always)]
    pub fn new(backend: B) -> Self {
        Self { backend, aside: Aside(Cell::new(None)) }
    }

    /// Puts the error back in place of its fault.
    #[inline(always)]
    pub fn finish<T>(&self, outcome: Outcome<T>) -> Result<T, E> {
        outcome.map_err(|fault| self.aside.explain(fault))
    }
}

/// Lets `work` read `backend`.
#[inline(always)]
pub fn reading<'a, P: Persist, T>(
    backend: &'a P,
    work: impl FnOnce(&Port<&'a P, P::Error>) -> Outcome<T>,
) -> Result<T, P::Error> {
    let port = Port::new(backend);
    let outcome = work(&port);
    port.finish(outcome)
}

impl<B: Deref<Target: Persist<Error = E>>, E> Source for Port<B, E> {
    #[inline(always)]
    fn erased(&self) -> &dyn Source {
        self
    }

    #[inline(always)]
    fn size(&self) -> u64 {
        self.backend.size()
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    #[cfg_attr(not(target_pointer_width = "64"), inline(never))]
    fn read(&self, at: u64, buffer: &mut [u8]) -> Done {
        let end = at.saturating_add(buffer.len() as u64);
        self.backend.read(at, buffer).map_err(|error| self.aside.blame(end, self.size(), at, error))
    }

    #[inline(always)]
    fn lend(&self, at: u64, len: usize) -> Option<&[u8]> {
        self.backend.lend(at, len)
    }

    #[inline(always)]
    fn prefetch(&self, at: u64, lines: usize) {
        let backend = &*self.backend;
        for line in 0..lines as u64 {
            backend.prefetch(at.wrapping_add(64 * line));
        }
    }

    #[inline(always)]
    fn prefetch_each(&self, places: &[u64]) {
        let backend = &*self.backend;
        for &at in places {
            backend.prefetch(at);
        }
    }

    fn read_ahead(&self) -> usize {
        self.backend.read_ahead()
    }

    #[cold]
    fn refuse(&self, error: Refusal) -> Fault {
        self.aside.keep(error.widen())
    }

    #[cold]
    fn damaged(&self, what: &'static str, at: u64) -> Fault {
        self.aside.keep(Error::damaged(what, at))
    }
}

impl<P: Persist> Medium for Port<&mut P, P::Error> {
    fn guarantees(&self) -> Guarantees {
        self.backend.guarantees()
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    #[cfg_attr(not(target_pointer_width = "64"), inline(never))]
    fn write(&mut self, at: u64, data: &[u8]) -> Done {
        self.backend.write(at, data).map_err(|error| {
            self.aside.blame(at.saturating_add(data.len() as u64), self.size(), at, error)
        })
    }

    fn cas(&mut self, at: u64, expected: u64, new: u64) -> Outcome<u64> {
        self.backend.cas(at, expected, new).map_err(|error| self.aside.failed(error))
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    #[cfg_attr(not(target_pointer_width = "64"), inline(never))]
    fn persist(&mut self) -> Done {
        P::persist(self.backend).map_err(|error| self.aside.failed(error))
    }

    fn barrier(&mut self) -> Done {
        P::barrier(self.backend).map_err(|error| self.aside.failed(error))
    }

    fn outgrow(&mut self, size: u64) -> Outcome<bool> {
        let larger = match self.backend.size() > size {
            true => self.backend.keep_growth(),
            false => Ok(false),
        };
        let grown = larger.and_then(|larger| Ok(larger || self.backend.enlarge()?));
        grown.map_err(|error| {
            self.aside.failed(error);
            Fault::CannotGrow
        })
    }

    fn release_dead_pins(&mut self, table: u64) -> Outcome<bool> {
        self.backend.release_dead_pins(table).map_err(|error| self.aside.failed(error))
    }
}
