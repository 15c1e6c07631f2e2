//! A database's pool and its transactions, with the backend's type erased.

use std::boxed::Box;
use std::io;
use std::sync::Arc;

use mtx_core::{Bytes, BytesMap, Persist, Snapshot, Snapshots, Stats, Transaction};

use crate::error::Result;
use crate::store::{Read, Write};

/// A client, its sequence number, and the name of what it does.
pub type Tag<'a> = (u16, u64, &'a [u8]);

/// One state of the tables.
pub trait View: Send + Sync {
    fn map(&self) -> &dyn Read<io::Error>;
}

pub trait Engine: View {
    /// `None` if the tag's transaction has been committed.
    fn begin(&mut self, tag: Option<Tag<'_>>) -> Result<Option<Box<dyn Staged + '_>>>;

    /// `None` if the pool has no snapshots.
    fn snapshot(&self) -> Result<Option<Arc<dyn View>>>;

    fn stats(&self) -> Result<Stats>;

    fn check(&self) -> Result<()>;

    #[cfg(feature = "file")]
    fn backend(&self) -> &dyn Persist<Error = io::Error>;

    fn last_sequence(&self, client: u16) -> Result<u64>;
}

/// An open transaction.
pub trait Staged {
    fn map(&self) -> &dyn Read<io::Error>;

    fn map_mut(&mut self) -> &mut dyn Write<io::Error>;

    fn notes(&self) -> Option<&[u64]>;

    fn commit(&mut self, notes: &[u64]) -> Result<()>;
}

pub type TakeSnapshot<P> = fn(&BytesMap<P>) -> Result<Option<Arc<dyn View>>>;

pub fn take_snapshot<P>(map: &BytesMap<P>) -> Result<Option<Arc<dyn View>>>
where
    P: Snapshots<Error = io::Error, Reader: Send + Sync + 'static>,
{
    if !map.stats()?.snapshots {
        return Ok(None);
    }
    Ok(Some(Arc::new(map.snapshot()?)))
}

impl<R: Persist<Error = io::Error> + Send + Sync> View for Snapshot<R, Bytes> {
    fn map(&self) -> &dyn Read<io::Error> {
        &**self
    }
}

pub struct Pool<P: Persist> {
    pub map: BytesMap<P>,
    /// Only some backends can.
    pub take_snapshot: TakeSnapshot<P>,
}

impl<P: Persist<Error = io::Error> + Send + Sync> View for Pool<P> {
    fn map(&self) -> &dyn Read<io::Error> {
        &self.map
    }
}

impl<P: Persist<Error = io::Error> + Send + Sync> Engine for Pool<P> {
    fn begin(&mut self, tag: Option<Tag<'_>>) -> Result<Option<Box<dyn Staged + '_>>> {
        let Some((client, sequence, name)) = tag else {
            return Ok(Some(Box::new(self.map.transaction()?)));
        };
        let transaction = self.map.once(client, sequence).transaction(name)?;
        Ok(transaction.map(|transaction| Box::new(transaction) as _))
    }

    fn snapshot(&self) -> Result<Option<Arc<dyn View>>> {
        (self.take_snapshot)(&self.map)
    }

    fn stats(&self) -> Result<Stats> {
        Ok(self.map.stats()?)
    }

    fn check(&self) -> Result<()> {
        Ok(self.map.check()?)
    }

    #[cfg(feature = "file")]
    fn backend(&self) -> &dyn Persist<Error = io::Error> {
        self.map.backend()
    }

    fn last_sequence(&self, client: u16) -> Result<u64> {
        Ok(self.map.last_sequence(client)?)
    }
}

impl<P: Persist<Error = io::Error>> Staged for Transaction<'_, P, Bytes> {
    fn map(&self) -> &dyn Read<io::Error> {
        &**self
    }

    fn map_mut(&mut self) -> &mut dyn Write<io::Error> {
        &mut **self
    }

    fn notes(&self) -> Option<&[u64]> {
        Transaction::notes(self)
    }

    fn commit(&mut self, notes: &[u64]) -> Result<()> {
        Ok(self.commit_with_notes(notes)?)
    }
}
