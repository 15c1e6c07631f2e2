//! What a handle stands for: a pool and its transaction, or a snapshot.

use std::ptr::NonNull;

use mtx_core::{Error, Layout, Pool, Snapshot, Transaction};

use crate::medium::Medium;
use crate::reader::Reader;
use crate::status::{MTX_DONE_BEFORE, MTX_OK, Outcome};

/// What makes a transaction happen exactly once.
#[derive(Clone, Copy)]
pub(crate) struct Tag<'a> {
    pub client: u16,
    pub sequence: u64,
    pub name: &'a [u8],
}

#[allow(clippy::large_enum_variant)] // there is one, on the heap
pub(crate) enum Session<L: Layout> {
    Pool {
        /// It borrows the pool, which is reached only while this is `None`.
        transaction: Option<Transaction<'static, Medium, L>>,
        pool: NonNull<Pool<Medium, L>>,
    },
    Snapshot(Snapshot<Reader, L>),
}

/// What reads and updates go to.
pub(crate) enum Current<'a, L: Layout> {
    Pool(&'a mut Pool<Medium, L>),
    Transaction(&'a mut Transaction<'static, Medium, L>),
    Snapshot(&'a Snapshot<Reader, L>),
}

pub(crate) const READ_ONLY: &str = "a snapshot can only be read";

impl<L: Layout> Session<L> {
    pub(crate) fn new(pool: Pool<Medium, L>) -> Self {
        Self::Pool { transaction: None, pool: NonNull::from(Box::leak(Box::new(pool))) }
    }

    pub(crate) fn current(&mut self) -> Current<'_, L> {
        match self {
            Self::Pool { transaction: Some(transaction), .. } => Current::Transaction(transaction),
            // SAFETY: the session owns the pool, and no transaction borrows it.
            Self::Pool { pool, .. } => Current::Pool(unsafe { pool.as_mut() }),
            Self::Snapshot(snapshot) => Current::Snapshot(snapshot),
        }
    }

    pub(crate) fn begin(&mut self, tag: Option<Tag<'_>>) -> Outcome {
        let Self::Pool { transaction, pool } = self else { return Err(Error::Invalid(READ_ONLY)) };
        if transaction.is_some() {
            return Err(Error::Invalid("the map already has a transaction"));
        }
        // SAFETY: the pool stays where it is, and is not reached otherwise until the transaction is gone.
        let pool = unsafe { pool.as_mut() };
        *transaction = match tag {
            Some(tag) => pool.once(tag.client, tag.sequence).transaction(tag.name)?,
            None => Some(pool.transaction()?),
        };
        Ok(if transaction.is_some() { MTX_OK } else { MTX_DONE_BEFORE })
    }

    /// Commits the transaction, or rolls it back.
    pub(crate) fn end(&mut self, commit: bool) -> Outcome {
        let Self::Pool { transaction, .. } = self else { return Err(Error::Invalid(READ_ONLY)) };
        let transaction = transaction.take().ok_or(Error::Invalid("the map has no transaction"))?;
        if commit {
            transaction.commit()?;
        }
        Ok(MTX_OK)
    }

    pub(crate) fn snapshot(&mut self) -> Outcome<Self> {
        let Current::Pool(pool) = self.current() else {
            return Err(Error::Invalid("a snapshot is taken of a pool, outside any transaction"));
        };
        if !pool.stats()?.snapshots {
            return Err(Error::Invalid(
                "this pool has no snapshots: create it with the option `snapshots`, or convert it \
                 with `mtx compact --snapshots`",
            ));
        }
        if matches!(pool.backend(), Medium::Memory(_) | Medium::Custom(_)) {
            return Err(Error::Invalid("only files and simulated memory have snapshots"));
        }
        pool.snapshot().map(Self::Snapshot)
    }

    pub(crate) fn close(self) -> Outcome {
        let Self::Pool { transaction, pool } = self else { return Ok(MTX_OK) };
        drop(transaction);
        // SAFETY: `new` made it of a box, and nothing borrows it any more.
        let pool = unsafe { Box::from_raw(pool.as_ptr()) };
        pool.close().map(|()| MTX_OK)
    }
}
