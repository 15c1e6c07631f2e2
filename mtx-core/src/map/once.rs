//! Detectable execution: operations that carry a client's id and sequence number.

use bytemuck::{Pod, bytes_of_mut};

use super::pool::Pool;
use crate::clients::{Kind, Row, Ticket, print};
use crate::index::{Update, unfinished};
use crate::{Error, Layout, Persist, Result};

/// A client's last completed operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt<T> {
    /// Its sequence number.
    pub sequence: u64,
    /// What it returned. `true` is `Some(())`; `false`, and a batch, are `None`.
    pub result: Option<T>,
}

/// One update that happens exactly once, however often it is tried. See [`Pool::once`].
#[derive(Debug)]
#[must_use = "nothing happens until an update is called on it"]
pub struct Once<'a, P: Persist, L: Layout> {
    pub(super) pool: &'a mut Pool<P, L>,
    client: u16,
    sequence: u64,
}

impl<P: Persist, L: Layout> Once<'_, P, L> {
    pub(super) fn ticket(&self, print: u64) -> Result<Ticket, P::Error> {
        self.pool.outermost()?;
        Ticket::new(self.client, self.sequence, print, self.pool.row(self.client)?)
    }

    /// Runs `operation`, or returns what it returned the first time.
    pub(super) fn run(
        self,
        kind: Kind,
        operands: [&[u8]; 2],
        result: &mut [u8],
        operation: impl FnOnce(&mut Pool<P, L>, Option<&Ticket>, &mut [u8]) -> Result<bool, P::Error>,
    ) -> Result<bool, P::Error> {
        let ticket = self.ticket(print(0, kind, operands))?;
        match ticket.is_retry() {
            true => self.pool.first_result(ticket, result),
            false => operation(self.pool, Some(&ticket), result),
        }
    }

    /// Puts `value`, or removes the key, and says whether there was an `old` value.
    pub(super) fn set(self, set: Update<'_>, old: &mut [u8]) -> Result<bool, P::Error> {
        let kind = if set.1.is_some() { Kind::Put } else { Kind::Remove };
        let operands = [set.0, set.1.unwrap_or_default()];
        self.run(kind, operands, old, |map, ticket, old| map.set_slowly(ticket, set, old))
    }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Tags the next update with a client's id and that client's number for it.
    ///
    /// A number above the client's last runs the update, and stores its result in the same step.
    /// The last number again returns that result and runs nothing. So after any crash or error, a
    /// client simply repeats its call. An update that is refused does not use up its number.
    ///
    /// Ids count from 0, up to [`Options::clients`](crate::Options::clients). Numbers start at 1
    /// and may skip.
    pub fn once(&mut self, client: u16, sequence: u64) -> Once<'_, P, L> {
        Once { pool: self, client, sequence }
    }

    /// The number of the client's last completed operation, or 0.
    pub fn last_sequence(&self, client: u16) -> Result<u64, P::Error> {
        Ok(self.row(client)?.sequence)
    }

    fn row(&self, client: u16) -> Result<Row, P::Error> {
        if client >= self.clients {
            return Err(Error::UnknownClient { clients: self.clients });
        }
        self.reading(|source| self.table().row(source, client))
    }

    pub(super) fn last_receipt<T: Pod>(&self, client: u16) -> Result<Option<Receipt<T>>, P::Error> {
        let (row, mut result) = (self.row(client)?, T::zeroed());
        let found =
            self.reading(|source| self.table().result(source, client, bytes_of_mut(&mut result)))?;
        match row.sequence {
            0 => Ok(None),
            sequence => {
                Ok(Some(Receipt { sequence, result: if found { Some(result) } else { None } }))
            }
        }
    }

    pub(super) fn first_result(&self, ticket: Ticket, result: &mut [u8]) -> Result<bool, P::Error> {
        match ticket.print as u32 == ticket.last.print {
            // The pool does not know whose update it could not finish.
            _ if self.stats()?.unfinished_batch => Err(unfinished()),
            true => self.reading(|source| self.table().result(source, ticket.client, result)),
            false => Err(Error::SequenceReused),
        }
    }
}
