//! Detectable execution: operations that carry a client's id and sequence number.

use bytemuck::{Pod, bytes_of_mut};

use super::pool::Pool;
use crate::binary::machine::edit::Edit;
use crate::clients::{FOUND, Row, SECOND};
use crate::format::checksum;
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

/// The kinds of operation, as they enter a print. The numbers are part of the format.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Put = 1,
    Remove = 2,
    Update = 3,
    Add = 4,
    Named = 5,
}

/// Adds an operation to the hash `seed`.
pub(super) fn print(seed: u64, kind: Kind, operands: [&[u8]; 2]) -> u64 {
    operands.into_iter().fold(seed.wrapping_add(kind as u64), checksum)
}

/// A numbered operation, and the row of the client that brings it.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    client: u16,
    sequence: u64,
    pub print: u64,
    last: Row,
}

impl Ticket {
    pub fn is_retry(&self) -> bool {
        self.sequence == { self.last.sequence }
    }
}

impl<P: Persist, L: Layout> Once<'_, P, L> {
    pub(super) fn ticket(&self, print: u64) -> Result<Ticket, P::Error> {
        let (client, sequence, last) = (self.client, self.sequence, self.pool.row(self.client)?);
        match sequence == 0 || sequence < last.sequence {
            true => Err(Error::StaleSequence { last: last.sequence }),
            false => Ok(Ticket { client, sequence, print, last }),
        }
    }

    /// Runs `operation`, or returns what it returned the first time.
    pub(super) fn run(
        self,
        kind: Kind,
        operands: [&[u8]; 2],
        result: &mut [u8],
        operation: impl FnOnce(&mut Pool<P, L>, Option<Ticket>, &mut [u8]) -> Result<bool, P::Error>,
    ) -> Result<bool, P::Error> {
        let ticket = self.ticket(print(0, kind, operands))?;
        match ticket.is_retry() {
            true => self.pool.first_result(ticket, result),
            false => operation(self.pool, Some(ticket), result),
        }
    }

    /// Puts `value`, or removes the key, and says whether there was an `old` value.
    pub(super) fn set(
        self,
        key: &L::Key,
        value: Option<&L::Value>,
        old: &mut [u8],
    ) -> Result<bool, P::Error> {
        let kind = if value.is_some() { Kind::Put } else { Kind::Remove };
        self.run(kind, L::raw(key, value), old, |map, ticket, old| map.set(ticket, key, value, old))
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
        match client < self.clients {
            true => Row::read::<P, L>(self.engine.journal.reader()?, client),
            false => Err(Error::UnknownClient { clients: self.clients }),
        }
    }

    pub(super) fn last_receipt<T: Pod>(&self, client: u16) -> Result<Option<Receipt<T>>, P::Error> {
        let (row, mut result) = (self.row(client)?, T::zeroed());
        let found =
            row.result::<P, L>(self.engine.journal.reader()?, client, bytes_of_mut(&mut result))?;
        let sequence = row.sequence;
        match sequence {
            0 => Ok(None),
            _ if found => Ok(Some(Receipt { sequence, result: Some(result) })),
            _ => Ok(Some(Receipt { sequence, result: None })),
        }
    }

    pub(super) fn first_result(&self, ticket: Ticket, result: &mut [u8]) -> Result<bool, P::Error> {
        // The pool does not know whose update it could not finish.
        self.engine.root()?.all_finished()?;
        match ticket.print as u32 == ticket.last.print {
            true => {
                ticket.last.result::<P, L>(self.engine.journal.reader()?, ticket.client, result)
            }
            false => Err(Error::SequenceReused),
        }
    }

    /// Stages `outcome`, and returns the state that makes it the client's result.
    #[inline]
    pub(super) fn issue(
        &mut self,
        ticket: Option<Ticket>,
        outcome: Option<&[u8]>,
    ) -> Result<Option<Edit>, P::Error> {
        let Some(Ticket { client, sequence, print, last }) = ticket else { return Ok(None) };
        let flags = !last.flags & SECOND | if outcome.is_some() { FOUND } else { 0 };
        let row = Row { sequence, print: print as u32, flags };
        if let Some(result) = outcome.filter(|_| L::RESULT > 0) {
            let at = row.result_at::<L>(client);
            self.engine.journal.stage(at, result)?;
            self.engine
                .journal
                .stage(at + L::RESULT as u64, &row.result_sum(result).to_le_bytes())?;
        }
        Ok(Some(Edit::Receipt { client, row }))
    }
}
