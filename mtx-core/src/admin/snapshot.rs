//! A snapshot of a map of any types.

use core::ops::Deref;

use super::any::{AnyPool, Laid, each_layout};
use crate::{Persist, Result, Snapshots};

/// As a [`Snapshot`](crate::Snapshot), for tools. It also has a copy of the clients' receipts, so that
/// [`compact`](AnyPool::compact) makes a whole backup of it.
#[derive(Debug)]
pub struct AnySnapshot<R: Persist>(AnyPool<R>);

impl<R: Persist> Deref for AnySnapshot<R> {
    type Target = AnyPool<R>;

    fn deref(&self) -> &AnyPool<R> {
        &self.0
    }
}

impl<P: Snapshots> AnyPool<P> {
    /// As [`Pool::snapshot`](crate::Pool::snapshot). It fails if a receipt is damaged.
    pub fn snapshot(&self) -> Result<AnySnapshot<P::Reader>, P::Error> {
        let pool = match &self.pool {
            Laid::Small(pool) => Laid::Small(pool.snapshot()?.0),
            Laid::Large(pool) => Laid::Large(pool.snapshot()?.0),
            Laid::Strings(pool) => Laid::Strings(pool.snapshot()?.0),
        };
        each_layout!(&self.pool, pool => pool.check_receipts())?;
        let receipts = self.saved_receipts()?.into_iter().collect();
        Ok(AnySnapshot(AnyPool { header: self.header, pool, receipts }))
    }
}
