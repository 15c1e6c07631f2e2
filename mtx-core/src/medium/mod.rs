//! A backend as the trees and the engine see it: behind two traits that name neither its type nor its
//! error's. Their code is so compiled once, and not again for each backend of each program.
//!
//! An error travels as a small [`Fault`]. What it has to say waits in the [`Port`], which lives on the
//! stack of the public method, until that makes an [`Error`] of it.

mod port;
mod window;

use core::convert::Infallible;

use bytemuck::{Pod, bytes_of_mut};

pub use self::{port::*, window::*};
use crate::{Error, Guarantees};

/// As much of an error as the code below a public method needs to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Fault {
    Damaged,
    Full,
    NeverFits,
    /// The pool is full, and its backend failed to grow.
    CannotGrow,
    Other,
}

pub type Outcome<T> = core::result::Result<T, Fault>;
pub type Done = Outcome<()>;
pub type Found<T> = Outcome<Option<T>>;

/// An error that is not the backend's.
pub type Refusal = Error<Infallible>;

/// `None` in place of damage.
#[inline]
pub fn sound<T>(outcome: Outcome<T>) -> Found<T> {
    match outcome {
        Err(Fault::Damaged) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The reading half of [`Persist`](crate::Persist).
pub trait Source {
    /// Itself, for a caller that is generic and calls code that is not.
    fn erased(&self) -> &dyn Source;
    fn size(&self) -> u64;
    /// Offsets come from the medium, so one that is out of range is damage.
    fn read(&self, at: u64, buffer: &mut [u8]) -> Done;
    fn lend(&self, at: u64, len: usize) -> Option<&[u8]>;
    /// Hints at so many cache lines from `at` on.
    fn prefetch(&self, at: u64, lines: usize);
    /// Hints at one line for each of `places`.
    fn prefetch_each(&self, places: &[u64]);
    /// The same for two places, which then need neither memory nor a loop.
    fn prefetch_pair(&self, one: u64, other: u64) {
        self.prefetch_each(&[one, other]);
    }
    fn read_ahead(&self) -> usize;
    /// Sets an error aside, and gives the fault that stands for it.
    fn refuse(&self, error: Refusal) -> Fault;
    /// The same for [`Error::Damaged`].
    fn damaged(&self, what: &'static str, at: u64) -> Fault;
}

/// The writing half.
pub trait Medium: Source {
    fn guarantees(&self) -> Guarantees;
    fn write(&mut self, at: u64, data: &[u8]) -> Done;
    /// A write whose length each backend's code knows, so that it is one store.
    fn write_word(&mut self, at: u64, word: u32) -> Done {
        self.write(at, &word.to_le_bytes())
    }
    fn cas(&mut self, at: u64, expected: u64, new: u64) -> Outcome<u64>;
    // A backend that traces its fences sees the engine's line.
    #[cfg_attr(target_pointer_width = "64", track_caller)]
    fn persist(&mut self) -> Done;
    #[cfg_attr(target_pointer_width = "64", track_caller)]
    fn barrier(&mut self) -> Done;
    /// Has a backend that grows by itself be larger than a pool of `size` bytes, and says whether it is.
    fn outgrow(&mut self, size: u64) -> Outcome<bool>;
    fn release_dead_pins(&mut self, table: u64) -> Outcome<bool>;
}

/// The value at `at`.
#[cfg_attr(target_pointer_width = "64", inline(always))]
pub fn load<T: Pod>(source: &(impl Source + ?Sized), at: u64) -> Outcome<T> {
    let mut value = T::zeroed();
    source.read(at, bytes_of_mut(&mut value))?;
    Ok(value)
}
