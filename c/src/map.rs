//! A map's handle.

use std::ffi::c_int;
use std::ptr::NonNull;

use mtx_core::{Bytes, BytesMap, Error, Transaction};

use crate::guard::{Entered, Guard};
use crate::medium::Medium;
use crate::pointers::shared;
use crate::status::{MTX_DONE_BEFORE, MTX_OK, Outcome, guarded};

/// An open map.
pub struct mtx_map(Guard<Handle>);

impl mtx_map {
    pub(crate) fn new(pool: BytesMap<Medium>) -> *mut Self {
        let handle = Handle { transaction: None, pool: NonNull::from(Box::leak(Box::new(pool))) };
        Box::into_raw(Box::new(Self(Guard::new(handle))))
    }
}

pub(crate) struct Handle {
    /// It borrows the pool, which is reached only while this is `None`.
    transaction: Option<Transaction<'static, Medium, Bytes>>,
    pool: NonNull<BytesMap<Medium>>,
}

/// What reads and updates go to.
pub(crate) enum Current<'a> {
    Pool(&'a mut BytesMap<Medium>),
    Transaction(&'a mut Transaction<'static, Medium, Bytes>),
}

impl Handle {
    pub(crate) fn current(&mut self) -> Current<'_> {
        match &mut self.transaction {
            Some(transaction) => Current::Transaction(transaction),
            // SAFETY: the handle owns the pool, and no transaction borrows it.
            None => Current::Pool(unsafe { self.pool.as_mut() }),
        }
    }

    /// Runs `begin`, and keeps its transaction.
    pub(crate) fn begin(
        &mut self,
        begin: impl FnOnce(
            &'static mut BytesMap<Medium>,
        ) -> Outcome<Option<Transaction<'static, Medium, Bytes>>>,
    ) -> Outcome {
        if self.transaction.is_some() {
            return Err(Error::Invalid("the map already has a transaction"));
        }
        // SAFETY: the pool stays where it is, and is not reached otherwise until the transaction is gone.
        self.transaction = begin(unsafe { self.pool.as_mut() })?;
        Ok(if self.transaction.is_some() { MTX_OK } else { MTX_DONE_BEFORE })
    }

    pub(crate) fn end(&mut self) -> Outcome<Transaction<'static, Medium, Bytes>> {
        self.transaction.take().ok_or(Error::Invalid("the map has no transaction"))
    }
}

pub(crate) unsafe fn enter<'a>(map: *mut mtx_map) -> Outcome<Entered<'a, Handle>> {
    // SAFETY: the caller's.
    unsafe { shared(map) }?.0.enter()
}

/// For a call that ends the transaction or the map.
pub(crate) unsafe fn enter_to_end<'a>(map: *mut mtx_map) -> Outcome<Entered<'a, Handle>> {
    // SAFETY: the caller's.
    let handle = unsafe { enter(map) }?;
    match handle.is_lent() {
        true => Err(Error::Invalid("the body of a transaction ends it by returning")),
        false => Ok(handle),
    }
}

/// Rolls back a transaction, closes the pool and frees the handle, also if the medium fails in that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_close(map: *mut mtx_map) -> c_int {
    guarded(|| {
        // SAFETY: it comes from `open`, is in no other use as `enter` shows, and is not used again.
        let pool = unsafe {
            enter_to_end(map)?.transaction = None;
            Box::from_raw(Box::from_raw(map).0.into_inner().pool.as_ptr())
        };
        pool.close().map(|()| MTX_OK)
    })
}
