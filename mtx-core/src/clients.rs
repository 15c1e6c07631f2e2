//! The table of clients: each one's last sequence number and what that operation returned.
//!
//! A row is a header, which only a state writes, and two places for a result, which are staged in
//! turn. The state that accepts an operation writes the header and so switches between the two.

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::engine::Logger;
use crate::format::{STATE_LINE, checksum, checksum_at};
use crate::medium::{Done, Medium, Outcome, Source, load};
use crate::{Error, Result};

/// The operation returned `Some` or `true`.
const FOUND: u8 = 1;
/// The result is in the second place.
const SECOND: u8 = 2;

/// A row's header. One that is all zeros was never used.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Row {
    pub sequence: u64,
    /// A hash of the operation, to tell a retry from a reused number.
    pub print: u32,
    pub flags: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Stored {
    row: Row,
    pad: [u8; 3],
    sum: u32,
}

static_assertions::assert_eq_size!(Stored, [u8; 20]);

impl Row {
    fn stored(self, client: u16) -> Stored {
        Stored { row: self, pad: [0; 3], sum: checksum(client.into(), bytes_of(&self)) as u32 }
    }
}

/// The table of a map whose values have this size, which is 0 for byte strings.
#[derive(Clone, Copy)]
pub struct Clients(pub usize);

impl Clients {
    /// The size of a result and its checksum.
    #[inline]
    fn result_bytes(self) -> u64 {
        self.0 as u64 + 4
    }

    #[inline]
    pub fn row_bytes(self) -> u64 {
        size_of::<Stored>() as u64 + 2 * self.result_bytes()
    }

    /// Where a client's row begins; for the number of clients, where the table ends.
    #[inline]
    pub fn row_at(self, client: u16) -> u64 {
        STATE_LINE.end + u64::from(client) * self.row_bytes()
    }

    /// Where the result that `row` names is, followed by its checksum.
    fn result_at(self, client: u16, row: Row) -> u64 {
        let second = u64::from(row.flags & SECOND != 0);
        self.row_at(client) + size_of::<Stored>() as u64 + second * self.result_bytes()
    }

    pub fn row(self, source: &dyn Source, client: u16) -> Outcome<Row> {
        let stored: Stored = load(source, self.row_at(client))?;
        if stored != Stored::zeroed() && stored != stored.row.stored(client) {
            return Err(
                source.damaged("a client's receipt fails its checksum", self.row_at(client))
            );
        }
        Ok(stored.row)
    }

    /// Checks a client's result and says whether there is one. `result` gets as much as it can hold.
    pub fn result(self, source: &dyn Source, client: u16, result: &mut [u8]) -> Outcome<bool> {
        let row = self.row(source, client)?;
        let found = row.flags & FOUND != 0;
        if found && self.0 > 0 {
            let at = self.result_at(client, row);
            let sum = checksum_at(source, row.sequence, at, self.0)? as u32;
            if load::<u32>(source, at + self.0 as u64)? != sum {
                return Err(source.damaged("a client's result fails its checksum", at));
            }
            source.read(at, result)?;
        }
        Ok(found)
    }

    /// Writes a row's header, as part of a step.
    pub fn write_row(self, to: &mut (impl Medium + ?Sized), client: u16, row: Row) -> Done {
        to.write(self.row_at(client), bytes_of(&row.stored(client)))
    }

    /// Stages `outcome`, and returns the row that makes it the client's result.
    pub fn issue(
        self,
        logger: &mut Logger<'_>,
        ticket: &Ticket,
        outcome: Option<&[u8]>,
    ) -> Outcome<Tag> {
        let Ticket { client, sequence, print, last } = *ticket;
        let flags = !last.flags & SECOND | if outcome.is_some() { FOUND } else { 0 };
        let row = Row { sequence, print: print as u32, flags };
        if let Some(result) = outcome.filter(|_| self.0 > 0) {
            self.stage_result(logger, client, row, result)?;
        }
        Ok(Some((client, row)))
    }

    fn stage_result(self, logger: &mut Logger<'_>, client: u16, row: Row, result: &[u8]) -> Done {
        let at = self.result_at(client, row);
        let sum = checksum(row.sequence, result) as u32;
        logger.stage(at, result)?;
        logger.stage(at + self.0 as u64, &sum.to_le_bytes())
    }

    /// A client's row and its result, verified.
    #[cfg(feature = "alloc")]
    pub fn save(self, source: &dyn Source, client: u16) -> Outcome<Saved> {
        let mut result = alloc::vec![0; self.0];
        let found = self.result(source, client, &mut result)?;
        Ok(Saved { row: self.row(source, client)?, result: found.then_some(result) })
    }

    /// Stages what was saved in a new pool, and nothing of the result before that.
    #[cfg(feature = "alloc")]
    pub fn restore(self, logger: &mut Logger<'_>, client: u16, saved: &Saved) -> Done {
        if let Some(result) = saved.result.as_ref().filter(|_| self.0 > 0) {
            self.stage_result(logger, client, saved.row, result)?;
        }
        match saved.row.sequence {
            0 => Ok(()),
            _ => logger.stage(self.row_at(client), bytes_of(&saved.row.stored(client))),
        }
    }
}

/// A client's row and its result, on their way to another pool.
#[cfg(feature = "alloc")]
#[derive(Clone)]
pub struct Saved {
    row: Row,
    result: Option<alloc::vec::Vec<u8>>,
}

/// A client and its new row, if an update is numbered.
pub type Tag = Option<(u16, Row)>;

/// The kinds of operation, as they enter a print. The numbers are part of the format.
#[derive(Clone, Copy)]
pub enum Kind {
    Put = 1,
    Remove = 2,
    Update = 3,
    Add = 4,
    Named = 5,
    PopFirst = 6,
    PopLast = 7,
    Transaction = 8,
    Discard = 9,
}

/// Adds an operation to the hash `seed`.
pub fn print(seed: u64, kind: Kind, operands: [&[u8]; 2]) -> u64 {
    operands.into_iter().fold(seed.wrapping_add(kind as u64), checksum)
}

/// A numbered operation, and the row of the client that brings it.
#[derive(Clone, Copy)]
pub struct Ticket {
    pub client: u16,
    sequence: u64,
    pub print: u64,
    pub last: Row,
}

impl Ticket {
    /// Refuses a number that is 0, or below the client's `last`.
    pub fn new<E>(client: u16, sequence: u64, print: u64, last: Row) -> Result<Self, E> {
        match sequence == 0 || sequence < last.sequence {
            true => Err(Error::StaleSequence { last: last.sequence }),
            false => Ok(Self { client, sequence, print, last }),
        }
    }

    pub fn is_retry(&self) -> bool {
        self.sequence == { self.last.sequence }
    }
}
