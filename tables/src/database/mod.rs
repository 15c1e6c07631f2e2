//! One handle on a pool of tables for a whole program.
//!
//! From the bottom: `backend` and `engine` erase the backend's type. `viewer` and `turns` share the pool
//! between threads. `reader` and `transaction` are what a turn gives, and `handle`, `cursor` and `iter`
//! what their tables share.

mod backend;
mod cursor;
mod engine;
#[cfg(feature = "file")]
mod file;
mod handle;
mod iter;
mod open;
mod reader;
mod transaction;
mod turns;
mod viewer;

use core::fmt;
use std::sync::Arc;

use mtx_core::Stats;

pub use handle::{Handle, SharedTable};
pub use iter::{Iter, Keys, Values};
pub use reader::{ReadTable, Reader};
pub use transaction::{Transaction, WriteTable, Writing};

use crate::codec::{Key, Value};
use crate::error::Result;
use crate::table::Table;
use turns::Turns;

/// A pool of tables that any number of threads use. Its clones are handles on the same pool, which is
/// closed when the last of them, and of its readers and transactions, is dropped.
///
/// ```
/// use mtx_tables::{Database, Table};
///
/// const VISITS: Table<String, u64> = Table::new("visits");
///
/// # let folder = tempfile::tempdir()?;
/// let database = Database::open(folder.path().join("site.mtx"))?;
/// let visit = || -> mtx_tables::Result<()> {
///     let transaction = database.begin()?;
///     transaction.open(VISITS)?.update("home", |count| Some(count.unwrap_or(0) + 1))?;
///     transaction.commit()
/// };
/// std::thread::scope(|scope| {
///     let other = scope.spawn(visit);
///     visit().and(other.join().unwrap())
/// })?;
/// assert_eq!(database.table(VISITS)?.get("home")?, Some(2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A call that has to wait for the calling thread itself is refused with an error. That is any call while
/// the thread has a transaction open, and in a pool without snapshots, `begin` while it has a reader. A
/// reader counts as the thread's that made it or last read through it.
#[derive(Clone)]
pub struct Database(Arc<Turns>);

impl Database {
    /// Begins a transaction, once no other is open.
    pub fn begin(&self) -> Result<Transaction> {
        let transaction = Transaction::begin(self.0.write()?, None)?;
        Ok(transaction.expect("only a tagged transaction can have been committed"))
    }

    /// Begins a transaction that is committed exactly once, or returns `None` if it has been. The
    /// client and its number are those of [`once`](mtx_core::Pool::once), and `name` tells a retry
    /// from a number that is used again by mistake.
    pub fn begin_once(
        &self,
        client: u16,
        sequence: u64,
        name: &[u8],
    ) -> Result<Option<Transaction>> {
        Transaction::begin(self.0.write()?, Some((client, sequence, name)))
    }

    /// The number of the client's last committed transaction, or 0.
    pub fn last_sequence(&self, client: u16) -> Result<u64> {
        self.0.glance(|pool| pool.last_sequence(client))
    }

    /// A view of all tables as they are now. If a transaction is open, it waits for that to end.
    pub fn read(&self) -> Result<Reader> {
        Ok(Reader::new(self.0.read()?))
    }

    /// Opens one table, which must exist, in a [reader](Self::read) of its own.
    pub fn table<K: Key, V: Value>(&self, table: Table<'_, K, V>) -> Result<ReadTable<K, V>> {
        self.read()?.table(table)
    }

    /// The pool's figures.
    pub fn stats(&self) -> Result<Stats> {
        self.0.glance(|pool| pool.stats())
    }

    /// Verifies the whole pool. It takes its turn as a transaction does.
    pub fn check(&self) -> Result<()> {
        self.0.write()?.pool().check()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Database").finish_non_exhaustive()
    }
}
