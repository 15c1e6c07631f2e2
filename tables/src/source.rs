//! What an open table is read and written through. No user can name these traits.
//!
//! None of a user's code runs within `read` or `write`, so that code may use other tables.

use mtx_core::{BytesMap, Persist};

use crate::error::Result;
use crate::session::Session;
use crate::store::Read;

pub trait Source {
    /// The backend's error.
    type Fault;

    fn read<T>(
        &self,
        work: impl FnOnce(&dyn Read<Self::Fault>) -> Result<T, Self::Fault>,
    ) -> Result<T, Self::Fault>;
}

/// A source that borrows its map, so that rows and iterators can borrow it too.
pub trait Lender: Source {
    type Backend: Persist<Error = Self::Fault>;

    fn map(&self) -> &BytesMap<Self::Backend>;
}

pub trait Sink: Source {
    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut Session<'_, Self::Fault>) -> Result<T, Self::Fault>,
    ) -> Result<T, Self::Fault>;
}

impl<P: Persist> Source for &BytesMap<P> {
    type Fault = P::Error;

    #[inline]
    fn read<T>(
        &self,
        work: impl FnOnce(&dyn Read<P::Error>) -> Result<T, P::Error>,
    ) -> Result<T, P::Error> {
        work(*self)
    }
}

impl<P: Persist> Lender for &BytesMap<P> {
    type Backend = P;

    fn map(&self) -> &BytesMap<P> {
        self
    }
}
