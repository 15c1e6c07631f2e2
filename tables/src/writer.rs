//! A transaction that borrows its pool.

use core::fmt;
use core::ops::Deref;

use mtx_core::{Bytes, BytesMap, Persist, Staging, Transaction};

use crate::catalogue;
use crate::codec::{Encode, Key, Owned, Value};
use crate::convert::convert;
use crate::error::Result;
use crate::read::{OpenTable, decode_row};
use crate::session::{Session, State};
use crate::source::{Lender, Sink, Source};
use crate::store::Read;
use crate::table::Table;

type Map<'a, P> = BytesMap<Staging<'a, P, Bytes>>;

/// Any reads and updates of a pool's tables, all or none. Dropping it changes nothing.
///
/// It sees its own updates. It dereferences to its map, so it has the reading methods of
/// [`Tables`](crate::Tables). After an update has failed half-way, it can only be dropped.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Writer<'a, P: Persist> {
    transaction: Transaction<'a, P, Bytes>,
    state: State,
}

/// A table that is open in a [`Writer`].
pub type TableMut<'t, 'a, P, K, V> = OpenTable<&'t mut Writer<'a, P>, K, V>;

impl<'a, P: Persist> Writer<'a, P> {
    #[inline]
    pub(crate) fn new(transaction: Transaction<'a, P, Bytes>) -> Result<Self, P::Error> {
        // Only a transaction on tables leaves notes.
        if transaction.notes().is_none() {
            catalogue::exists(&*transaction)?;
        }
        Ok(Self { state: State::new(transaction.notes()), transaction })
    }

    #[inline]
    fn session(&mut self) -> Result<Session<'_, P::Error>, P::Error> {
        Session::new(&mut *self.transaction, &mut self.state)
    }

    /// Opens a table for writing, and creates it if there is none of its name.
    pub fn open<K: Key, V: Value>(
        &mut self,
        table: Table<'_, K, V>,
    ) -> Result<TableMut<'_, 'a, P, K, V>, P::Error> {
        let id = self.session()?.open(table.name(), table.types())?;
        Ok(OpenTable::new(self, id))
    }

    /// Gives a table another name, which must be free.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<(), P::Error> {
        self.session()?.rename(from, to)
    }

    /// Gives the table `from` the name and the types of `to`, and leaves its rows as they are. That is
    /// how a table that was [salvaged](crate::Tables::recount) without them gets them back. If a row does
    /// not decode as those types, nothing changes.
    pub fn relabel<K: Key, V: Value>(
        &mut self,
        from: &str,
        to: Table<'_, K, V>,
    ) -> Result<(), P::Error> {
        self.session()?.relabel(from, to.name(), to.types(), decode_row::<K, V, _>)?;
        Ok(())
    }

    /// Replaces the table `from` with `to`, whose rows `change` makes of the old ones, and counts them.
    ///
    /// The two may have one name, and otherwise that of `to` must be free. If it fails half-way, as
    /// when two rows get the same key, the transaction can only be dropped.
    pub fn convert<K: Key + Owned, V: Owned, NewK: Key, NewV: Value, A, B>(
        mut self: &mut Self,
        from: Table<'_, K, V>,
        to: Table<'_, NewK, NewV>,
        change: impl FnMut(K::Item, V::Item) -> (A, B),
    ) -> Result<u64, P::Error>
    where
        A: Encode<NewK>,
        B: Encode<NewV>,
    {
        convert(&mut self, (from, to), |_| (), change)
    }

    /// Deletes a table with its entries, and says whether there was one.
    pub fn delete(&mut self, name: &str) -> Result<bool, P::Error> {
        Ok(self.session()?.delete(name)?.is_some())
    }

    /// Makes all its updates durable at once.
    pub fn commit(mut self) -> Result<(), P::Error> {
        self.session()?.finish()?;
        Ok(self.transaction.commit_with_notes(self.state.recent.notes())?)
    }
}

impl<'a, P: Persist> Deref for Writer<'a, P> {
    type Target = Map<'a, P>;

    fn deref(&self) -> &Self::Target {
        &self.transaction
    }
}

impl<P: Persist> fmt::Debug for Writer<'_, P> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Writer").field(&self.transaction).finish()
    }
}

impl<P: Persist> Source for &mut Writer<'_, P> {
    type Fault = P::Error;

    #[inline]
    fn read<T>(
        &self,
        work: impl FnOnce(&dyn Read<P::Error>) -> Result<T, P::Error>,
    ) -> Result<T, P::Error> {
        work(&*self.transaction)
    }
}

impl<'a, P: Persist> Lender for &mut Writer<'a, P> {
    type Backend = Staging<'a, P, Bytes>;

    fn map(&self) -> &Map<'a, P> {
        &self.transaction
    }
}

impl<P: Persist> Sink for &mut Writer<'_, P> {
    #[inline]
    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut Session<'_, P::Error>) -> Result<T, P::Error>,
    ) -> Result<T, P::Error> {
        work(&mut self.session()?)
    }
}
