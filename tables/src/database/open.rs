//! The ways to get a database.

use std::boxed::Box;
use std::io;
use std::sync::{Arc, mpsc};

use mtx_core::format::Header;
use mtx_core::{BytesMap, Options, Persist, Snapshots, Tree};

use super::Database;
use super::backend::WithIoErrors;
use super::engine::{Pool, TakeSnapshot, take_snapshot};
use super::turns::Turns;
use crate::catalogue;
use crate::error::Result;

const ESCAPED: &str = "a handle, reader or transaction has outlived the lending of its backend";

fn open_or_create<P: Persist>(backend: P, snapshots: bool) -> Result<BytesMap<P>, P::Error> {
    let options = Options::from(Tree::BTree).snapshots(snapshots);
    let map = match Header::read(&backend) {
        Err(mtx_core::Error::NotAPool) => BytesMap::create_btree(backend, options)?,
        _ => BytesMap::open_btree(backend)?,
    };
    catalogue::exists(&map)?;
    Ok(map)
}

impl Database {
    pub(super) fn new<P>(map: BytesMap<P>, take_snapshot: TakeSnapshot<P>) -> Self
    where
        P: Persist<Error = io::Error> + Send + Sync + 'static,
    {
        Self(Arc::new(Turns::new(Arc::new(Pool { map, take_snapshot }))))
    }

    /// Opens the tables in a backend, such as a simulator. If it holds no pool, it is overwritten with a
    /// new one. Its errors arrive inside an `io::Error`.
    pub fn on<P>(backend: P) -> Result<Self>
    where
        P: Snapshots<Error: core::error::Error + Send + Sync> + Send + Sync + 'static,
        P::Reader: Send + Sync,
    {
        Ok(Self::new(open_or_create(WithIoErrors::new(backend), true)?, take_snapshot))
    }

    /// As [`on`](Self::on), for a backend that has no snapshots. Transactions wait for readers.
    pub fn without_snapshots<P>(backend: P) -> Result<Self>
    where
        P: Persist<Error: core::error::Error + Send + Sync> + Send + Sync + 'static,
    {
        Ok(Self::new(open_or_create(WithIoErrors::new(backend), false)?, |_| Ok(None)))
    }

    /// As [`on`](Self::on), for a simulator that is only borrowed, as the crash explorer lends it.
    /// `work` runs on a clone, which then takes the place of `memory`, even after an error or a panic.
    ///
    /// ```
    /// use mtx_tables::{Database, Table};
    /// use mtx_verify::{Sim, Verdict};
    ///
    /// let mut memory = Sim::new(1 << 16);
    /// for count in [1, 2] {
    ///     Database::borrowing(&mut memory, |database| -> Verdict {
    ///         let transaction = database.begin()?;
    ///         let mut starts = transaction.open(Table::<(), u8>::new("starts"))?;
    ///         assert_eq!(starts.update(&(), |old| Some(old.unwrap_or(0) + 1))?, Some(count));
    ///         Ok(transaction.commit()?)
    ///     })?;
    /// }
    /// # Verdict::Ok(())
    /// ```
    pub fn borrowing<P, T, E>(
        memory: &mut P,
        work: impl FnOnce(&Self) -> core::result::Result<T, E>,
    ) -> core::result::Result<T, E>
    where
        P: Snapshots<Error: core::error::Error + Send + Sync> + Clone + Send + Sync + 'static,
        P::Reader: Send + Sync,
        E: From<crate::Error>,
    {
        let (sender, returned) = mpsc::channel();
        let mut backend = WithIoErrors::new(memory.clone());
        // Nobody listens if a handle has escaped.
        backend.farewell = Some(Box::new(move |last: &P| drop(sender.send(last.clone()))));
        let mut loan = Loan { memory, returned };
        let database = Self::new(open_or_create(backend, true)?, take_snapshot);
        let result = work(&database);
        drop(database);
        if !loan.take_back() {
            return Err(crate::Error::from(mtx_core::Error::Invalid(ESCAPED)).into());
        }
        result
    }
}

/// Gives a borrowed memory the state of its clone, when that has ended.
struct Loan<'a, P> {
    memory: &'a mut P,
    returned: mpsc::Receiver<P>,
}

impl<P> Loan<'_, P> {
    fn take_back(&mut self) -> bool {
        self.returned.try_recv().map(|last| *self.memory = last).is_ok()
    }
}

impl<P> Drop for Loan<'_, P> {
    fn drop(&mut self) {
        self.take_back();
    }
}
