//! A pool and its transaction.

use std::ptr::NonNull;

use mtx_core::{Error, Layout, Pool, Transaction};

use crate::medium::Medium;
use crate::status::{MTX_DONE_BEFORE, MTX_OK, Outcome};

/// What makes a transaction happen exactly once.
#[derive(Clone, Copy)]
pub(crate) struct Tag<'a> {
    pub client: u16,
    pub sequence: u64,
    pub name: &'a [u8],
}

pub(crate) struct Session<L: Layout> {
    /// It borrows the pool, which is reached only while this is `None`.
    transaction: Option<Transaction<'static, Medium, L>>,
    pool: NonNull<Pool<Medium, L>>,
}

/// What reads and updates go to.
pub(crate) enum Current<'a, L: Layout> {
    Pool(&'a mut Pool<Medium, L>),
    Transaction(&'a mut Transaction<'static, Medium, L>),
}

impl<L: Layout> Session<L> {
    pub(crate) fn new(pool: Pool<Medium, L>) -> Self {
        Self { transaction: None, pool: NonNull::from(Box::leak(Box::new(pool))) }
    }

    pub(crate) fn current(&mut self) -> Current<'_, L> {
        match &mut self.transaction {
            Some(transaction) => Current::Transaction(transaction),
            // SAFETY: the session owns the pool, and no transaction borrows it.
            None => Current::Pool(unsafe { self.pool.as_mut() }),
        }
    }

    pub(crate) fn begin(&mut self, tag: Option<Tag<'_>>) -> Outcome {
        if self.transaction.is_some() {
            return Err(Error::Invalid("the map already has a transaction"));
        }
        // SAFETY: the pool stays where it is, and is not reached otherwise until the transaction is gone.
        let pool = unsafe { self.pool.as_mut() };
        self.transaction = match tag {
            Some(tag) => pool.once(tag.client, tag.sequence).transaction(tag.name)?,
            None => Some(pool.transaction()?),
        };
        Ok(if self.transaction.is_some() { MTX_OK } else { MTX_DONE_BEFORE })
    }

    /// Commits the transaction, or rolls it back.
    pub(crate) fn end(&mut self, commit: bool) -> Outcome {
        let transaction =
            self.transaction.take().ok_or(Error::Invalid("the map has no transaction"))?;
        if commit {
            transaction.commit()?;
        }
        Ok(MTX_OK)
    }

    pub(crate) fn close(mut self) -> Outcome {
        self.transaction = None;
        // SAFETY: `new` made it of a box, and nothing borrows it any more.
        let pool = unsafe { Box::from_raw(self.pool.as_ptr()) };
        pool.close().map(|()| MTX_OK)
    }
}
