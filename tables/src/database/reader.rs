//! Reading all tables as they were at one moment.

use core::fmt;
use std::io;
use std::sync::Arc;
use std::vec::Vec;

use super::handle::{Handle, SharedTable, Sharing, Versioned};
use super::turns::ReadTurn;
use crate::catalogue::{self, TableInfo};
use crate::codec::{Key, Value};
use crate::error::Result;
use crate::read::OpenTable;
use crate::source::Source;
use crate::store::Read;
use crate::table::Table;

/// All tables as they were at the last commit. It never changes, and can be cloned and sent to other
/// threads. It lives until its tables and their iterators are dropped too.
///
/// If the pool has snapshots, transactions go on beside it. Otherwise they wait for it.
#[derive(Clone)]
pub struct Reader(Arc<ReadTurn>);

/// A table that is open in a [`Reader`].
pub type ReadTable<K, V> = SharedTable<Reader, K, V>;

impl Reader {
    pub(super) fn new(turn: ReadTurn) -> Self {
        Self(Arc::new(turn))
    }

    /// Opens a table. It must exist.
    pub fn table<K: Key, V: Value>(&self, table: Table<'_, K, V>) -> Result<ReadTable<K, V>> {
        let id = self.read(|map| catalogue::require(map, table.name())?.admit(table.types()))?;
        Ok(OpenTable::new(Sharing(self.clone()), id))
    }

    /// Lists the tables, in the order of their names.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.read(catalogue::list)
    }
}

impl Source for Reader {
    type Fault = io::Error;

    #[inline]
    fn read<T>(&self, work: impl FnOnce(&dyn Read<io::Error>) -> Result<T>) -> Result<T> {
        self.0.viewer.read(work)
    }
}

impl Versioned for Reader {
    #[inline]
    fn version(&self) -> Option<u64> {
        Some(0)
    }

    fn writes(&self) -> u64 {
        0
    }
}

impl Handle for Reader {}

impl fmt::Debug for Reader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Reader").finish_non_exhaustive()
    }
}
