//! What the tables of a reader and of a transaction have in common.

use std::io;

use crate::error::Result;
use crate::read::OpenTable;
use crate::session::Session;
use crate::source::{Sink, Source};
use crate::store::Read;

/// No user can name it.
pub trait Versioned: Source<Fault = io::Error> + Clone {
    /// It changes with each write to the table, and is `None` if that can no longer be read.
    fn version(&self) -> Option<u64>;

    /// It changes with each write to any table.
    fn writes(&self) -> u64;
}

/// What a database's table is open in: a [`Reader`](crate::Reader), or [`Writing`](crate::Writing) for
/// a transaction. It is sealed.
pub trait Handle: Versioned {}

/// A [`ReadTable`](crate::ReadTable) or a [`WriteTable`](crate::WriteTable), for a function that reads
/// either.
///
/// ```
/// use mtx_tables::{Handle, Result, SharedTable};
///
/// fn total(stock: &SharedTable<impl Handle, String, u32>) -> Result<u32> {
///     stock.values()?.sum()
/// }
/// ```
pub type SharedTable<H, K, V> = OpenTable<Sharing<H>, K, V>;

/// Tells these tables from those of a borrowed pool, whose methods have the same names.
pub struct Sharing<H>(pub H);

impl<H: Handle> Source for Sharing<H> {
    type Fault = io::Error;

    #[inline]
    fn read<T>(&self, work: impl FnOnce(&dyn Read<io::Error>) -> Result<T>) -> Result<T> {
        self.0.read(work)
    }
}

impl<H: Handle + Sink> Sink for Sharing<H> {
    #[inline]
    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut Session<'_, io::Error>) -> Result<T>,
    ) -> Result<T> {
        self.0.write(work)
    }
}
