//! A pool as a set of tables.

use mtx_core::{BytesMap, Persist};

use crate::catalogue::{self, List};
use crate::codec::{Key, Value};
use crate::error::Result;
use crate::read::OpenTable;
use crate::rows::TableRef;
use crate::table::Table;
use crate::writer::Writer;

mod sealed {
    pub trait Sealed {}

    impl<P: mtx_core::Persist> Sealed for mtx_core::BytesMap<P> {}
}

/// The methods of a [`BytesMap`] that holds tables. It must be a B+-tree, and start out empty. Write
/// to it in no other way. A [snapshot](mtx_core::Pool::snapshot) of it has the reading methods too.
pub trait Tables<P: Persist>: sealed::Sealed {
    /// Opens a table for reading. It must exist.
    fn table<K: Key, V: Value>(
        &self,
        table: Table<'_, K, V>,
    ) -> Result<TableRef<'_, P, K, V>, P::Error>;

    /// Lists the tables.
    fn tables(&self) -> Result<List<'_, P>, P::Error>;

    /// Makes the list of tables fit the entries that a salvage has saved.
    ///
    /// It counts each table's entries again. Those of a table that has lost its name are listed as
    /// `lost-1` or the like, with the types `raw bytes`: read them as [`Untyped`](crate::Untyped), and
    /// give them their name and types with [`Writer::relabel`]. A plain map is refused with
    /// [`NotTables`](crate::Error::NotTables), and not changed.
    fn recount(&mut self) -> Result<(), P::Error>;

    /// As [`recount`](Self::recount), for a map that you know to hold tables though nothing is left of
    /// their list. This would spoil a plain map.
    fn recount_as_tables(&mut self) -> Result<(), P::Error>;

    /// Begins a transaction.
    fn begin(&mut self) -> Result<Writer<'_, P>, P::Error>;

    /// Begins a transaction that is committed exactly once, or returns `None` if it has been. The
    /// client and its number are those of [`once`](mtx_core::Pool::once), and `name` tells a retry
    /// from a number that is used again by mistake.
    fn begin_once(
        &mut self,
        client: u16,
        sequence: u64,
        name: &[u8],
    ) -> Result<Option<Writer<'_, P>>, P::Error>;
}

impl<P: Persist> Tables<P> for BytesMap<P> {
    fn table<K: Key, V: Value>(
        &self,
        table: Table<'_, K, V>,
    ) -> Result<TableRef<'_, P, K, V>, P::Error> {
        let id = catalogue::open(self, table.name(), table.types())?;
        Ok(OpenTable::new(self, id))
    }

    fn tables(&self) -> Result<List<'_, P>, P::Error> {
        List::new(self)
    }

    fn recount(&mut self) -> Result<(), P::Error> {
        catalogue::mend(self)
    }

    fn recount_as_tables(&mut self) -> Result<(), P::Error> {
        catalogue::mend_as_tables(self)
    }

    fn begin(&mut self) -> Result<Writer<'_, P>, P::Error> {
        Writer::new(self.transaction()?)
    }

    fn begin_once(
        &mut self,
        client: u16,
        sequence: u64,
        name: &[u8],
    ) -> Result<Option<Writer<'_, P>>, P::Error> {
        self.once(client, sequence).transaction(name)?.map(Writer::new).transpose()
    }
}
