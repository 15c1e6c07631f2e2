//! A transaction that owns its pool while it is open, and whose tables share it.

use core::cell::RefCell;
use core::fmt;
use std::boxed::Box;
use std::io;
use std::rc::Rc;
use std::vec::Vec;

use self_cell::{MutBorrow, self_cell};

use super::engine::{Staged, Tag};
use super::handle::{Handle, SharedTable, Sharing, Versioned};
use super::turns::WriteTurn;
use crate::catalogue::{self, TableInfo, Types};
use crate::codec::{Encode, Key, Owned, Value};
use crate::convert::convert;
use crate::error::{Error, Result};
use crate::keys::Id;
use crate::read::{OpenTable, decode_row};
use crate::session::{Session, State};
use crate::source::{Sink, Source};
use crate::store::Read;
use crate::table::Table;

const ENDED: &str = "the table's transaction has been committed or dropped";
const RETIRED: &str = "the table has been deleted or given other types since it was opened";

type MaybeStaged<'a> = Option<Box<dyn Staged + 'a>>;

self_cell!(
    /// The turn, with the pool, and the pool's transaction that borrows it.
    struct Lease {
        owner: MutBorrow<WriteTurn>,
        #[not_covariant]
        dependent: MaybeStaged,
    }
);

/// A table that has been opened.
struct Opened {
    id: Id,
    /// How often it has been written to, or `None` once its id may mean another table.
    version: Option<u64>,
}

struct Shared {
    /// `None` once the transaction has ended.
    lease: Option<Lease>,
    state: State,
    tables: Vec<Opened>,
    writes: u64,
}

fn invalid(rule: &'static str) -> Error {
    mtx_core::Error::Invalid(rule).into()
}

/// A table's share of its [`Transaction`].
#[derive(Clone)]
pub struct Writing {
    shared: Rc<RefCell<Shared>>,
    /// The table's place among those opened, or `None` for the transaction as a whole.
    table: Option<usize>,
}

impl Source for Writing {
    type Fault = io::Error;

    #[inline]
    fn read<T>(&self, work: impl FnOnce(&dyn Read<io::Error>) -> Result<T>) -> Result<T> {
        let shared = self.shared.borrow();
        let lease = shared.lease.as_ref().ok_or_else(|| invalid(ENDED))?;
        if self.table.is_some_and(|table| shared.tables[table].version.is_none()) {
            return Err(invalid(RETIRED));
        }
        lease.with_dependent(|_, staged| work(staged.as_ref().ok_or_else(|| invalid(ENDED))?.map()))
    }
}

impl Writing {
    #[inline]
    fn session<T>(&self, work: impl FnOnce(&mut Session<'_, io::Error>) -> Result<T>) -> Result<T> {
        let Shared { lease, state, tables, writes } = &mut *self.shared.borrow_mut();
        *writes += 1;
        let lease = lease.as_mut().ok_or_else(|| invalid(ENDED))?;
        if let Some(table) = self.table {
            let Some(version) = &mut tables[table].version else { return Err(invalid(RETIRED)) };
            *version += 1;
        }
        lease.with_dependent_mut(|_, staged| {
            let map = staged.as_mut().ok_or_else(|| invalid(ENDED))?.map_mut();
            work(&mut Session::new(map, state)?)
        })
    }
}

impl Sink for Writing {
    #[inline]
    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut Session<'_, io::Error>) -> Result<T>,
    ) -> Result<T> {
        self.session(work)
    }
}

impl Versioned for Writing {
    #[inline]
    fn version(&self) -> Option<u64> {
        let shared = self.shared.borrow();
        shared.lease.as_ref()?;
        shared.tables[self.table?].version
    }

    fn writes(&self) -> u64 {
        self.shared.borrow().writes
    }
}

impl Handle for Writing {}

impl fmt::Debug for Writing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Writing").finish_non_exhaustive()
    }
}

/// Any reads and updates of a [`Database`](crate::Database)'s tables, all or none. Dropping it changes
/// nothing.
///
/// Any number of its tables can be open at once, and each sees the updates of all. They give errors once
/// it has ended. After an update has failed half-way, it can only be dropped.
///
/// It stays on the thread that began it, which is how the database knows who would wait for itself.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction(Writing);

/// A table that is open in a [`Transaction`].
pub type WriteTable<K, V> = SharedTable<Writing, K, V>;

impl Transaction {
    /// `None` if the tag's transaction has been committed.
    pub(super) fn begin(turn: WriteTurn, tag: Option<Tag<'_>>) -> Result<Option<Self>> {
        let lease =
            Lease::try_new(MutBorrow::new(turn), |turn| turn.borrow_mut().pool().begin(tag))?;
        let state = lease.with_dependent(|_, staged| Some(State::new(staged.as_ref()?.notes())));
        let Some(state) = state else { return Ok(None) };
        let shared = Shared { lease: Some(lease), state, tables: Vec::new(), writes: 0 };
        Ok(Some(Self(Writing { shared: Rc::new(RefCell::new(shared)), table: None })))
    }

    /// Opens a table, and creates it if there is none of its name.
    pub fn open<K: Key, V: Value>(&self, table: Table<'_, K, V>) -> Result<WriteTable<K, V>> {
        let (share, id) = self.share(table.name(), table.types())?;
        Ok(OpenTable::new(Sharing(share), id))
    }

    fn share(&self, name: &str, types: Types<'_>) -> Result<(Writing, Id)> {
        let id = self.0.session(|session| session.open(name, types))?;
        let tables = &mut self.0.shared.borrow_mut().tables;
        let known = tables.iter().rposition(|table| table.id == id && table.version.is_some());
        let place = known.unwrap_or_else(|| {
            tables.push(Opened { id, version: Some(0) });
            tables.len() - 1
        });
        Ok((Writing { shared: self.0.shared.clone(), table: Some(place) }, id))
    }

    /// Makes the tables that are open under this id give errors.
    fn retire(&self, id: Id) {
        let tables = &mut self.0.shared.borrow_mut().tables;
        for table in tables.iter_mut().filter(|table| table.id == id) {
            table.version = None;
        }
    }

    /// Lists the tables, in the order of their names.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.0.read(catalogue::list)
    }

    /// Gives a table another name, which must be free.
    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.0.session(|session| session.rename(from, to))
    }

    /// Deletes a table with its entries, and says whether there was one.
    pub fn delete(&self, name: &str) -> Result<bool> {
        let deleted = self.0.session(|session| session.delete(name))?;
        Ok(deleted.inspect(|&id| self.retire(id)).is_some())
    }

    /// Gives the table `from` the name and the types of `to`, and leaves its rows as they are. That is
    /// how a table that was [salvaged](crate::Tables::recount) without them gets them back. If a row does
    /// not decode as those types, nothing changes.
    pub fn relabel<K: Key, V: Value>(&self, from: &str, to: Table<'_, K, V>) -> Result<()> {
        let decode = decode_row::<K, V, _>;
        self.retire(
            self.0.session(|session| session.relabel(from, to.name(), to.types(), decode))?,
        );
        Ok(())
    }

    /// Replaces the table `from` with `to`, whose rows `change` makes of the old ones, and counts them.
    ///
    /// The two may have one name, and otherwise that of `to` must be free. If it fails half-way, as
    /// when two rows get the same key, the transaction can only be dropped.
    ///
    /// ```
    /// use mtx_tables::{Database, Table};
    ///
    /// const IN_EUROS: Table<u32, f64> = Table::new("prices");
    /// const IN_CENTS: Table<u64, i64> = Table::new("prices");
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let database = Database::open(folder.path().join("shop.mtx"))?;
    /// let transaction = database.begin()?;
    /// transaction.open(IN_EUROS)?.put(&7, &1.25)?;
    /// transaction.convert(IN_EUROS, IN_CENTS, |id, euros| (u64::from(id), (euros * 100.0) as i64))?;
    /// assert_eq!(transaction.open(IN_CENTS)?.get(&7)?, Some(125));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn convert<K: Key + Owned, V: Owned, NewK: Key, NewV: Value, A, B>(
        &self,
        from: Table<'_, K, V>,
        to: Table<'_, NewK, NewV>,
        change: impl FnMut(K::Item, V::Item) -> (A, B),
    ) -> Result<u64>
    where
        A: Encode<NewK>,
        B: Encode<NewV>,
    {
        let rows = convert(&mut self.0.clone(), (from, to), |id| self.retire(id), change)?;
        // `change` may have opened the new table, and kept an iterator.
        let tables = &mut self.0.shared.borrow_mut().tables;
        tables.iter_mut().flat_map(|table| &mut table.version).for_each(|version| *version += 1);
        Ok(rows)
    }

    /// Makes all its updates durable at once.
    pub fn commit(self) -> Result<()> {
        self.0.session(|session| session.finish())?;
        let Shared { lease, state, .. } = &mut *self.0.shared.borrow_mut();
        let mut lease = lease.take().ok_or_else(|| invalid(ENDED))?;
        lease.with_dependent_mut(|_, staged| {
            staged.as_mut().ok_or_else(|| invalid(ENDED))?.commit(state.recent.notes())
        })
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // Its tables may live on, and must not keep other threads waiting.
        self.0.shared.borrow_mut().lease = None;
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Transaction").finish_non_exhaustive()
    }
}
