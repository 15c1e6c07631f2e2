//! The table of clients: each one's last sequence number and what that operation returned.
//!
//! A row is a header, which only a state writes, and two places for a result, which are staged in
//! turn. The state that accepts an operation writes the header and so switches between the two.

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::engine::{Journal, Reader};
use crate::entry::Sizes;
use crate::format::{STATE_LINE, checksum};
use crate::{Error, Layout, Persist, Result};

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

/// A result and its checksum.
fn result_bytes(layout: impl Layout) -> u64 {
    layout.value_bytes() as u64 + 4
}

pub fn row_bytes(layout: impl Layout) -> u64 {
    size_of::<Stored>() as u64 + 2 * result_bytes(layout)
}

/// Where a client's row begins; for the number of clients, where the table ends.
pub fn row_at(layout: impl Layout, client: u16) -> u64 {
    STATE_LINE.end + client as u64 * row_bytes(layout)
}

impl Row {
    pub fn stored(self, client: u16) -> Stored {
        Stored { row: self, pad: [0; 3], sum: checksum(client.into(), bytes_of(&self)) as u32 }
    }

    /// Where this row's result is, followed by its checksum.
    pub fn result_at(self, layout: impl Layout, client: u16) -> u64 {
        let second = u64::from(self.flags & SECOND != 0);
        row_at(layout, client) + size_of::<Stored>() as u64 + second * result_bytes(layout)
    }
}

/// Reads the table.
pub struct Clients<'a, P, L>(pub Reader<'a, P>, pub L);

impl<P: Persist, L: Layout> Clients<'_, P, L> {
    pub fn row(&self, client: u16) -> Result<Row, P::Error> {
        let stored: Stored = self.0.load(row_at(self.1, client))?;
        match stored == Stored::zeroed() || stored == stored.row.stored(client) {
            true => Ok(stored.row),
            false => {
                Err(Error::damaged("a client's receipt fails its checksum", row_at(self.1, client)))
            }
        }
    }

    /// Checks a client's result and says whether there is one. `result` gets as much as it can hold.
    pub fn result(&self, client: u16, result: &mut [u8]) -> Result<bool, P::Error> {
        let row = self.row(client)?;
        let (at, found) = (row.result_at(self.1, client), row.flags & FOUND != 0);
        if found && self.1.value_bytes() > 0 {
            let sum = self.0.digest(row.sequence, at, self.1.value_bytes())? as u32;
            if self.0.load::<u32>(at + self.1.value_bytes() as u64)? != sum {
                return Err(Error::damaged("a client's result fails its checksum", at));
            }
            self.0.load_into(at, result)?;
        }
        Ok(found)
    }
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

/// Stages `outcome`, and returns the row that makes it the client's result.
#[inline]
pub fn issue<P: Persist>(
    journal: &mut Journal<P>,
    layout: impl Layout,
    ticket: Option<Ticket>,
    outcome: Option<&[u8]>,
) -> Result<Tag, P::Error> {
    let Some(Ticket { client, sequence, print, last }) = ticket else { return Ok(None) };
    let flags = !last.flags & SECOND | if outcome.is_some() { FOUND } else { 0 };
    let row = Row { sequence, print: print as u32, flags };
    if let Some(result) = outcome.filter(|_| layout.value_bytes() > 0) {
        let at = row.result_at(layout, client);
        journal.stage(at, result)?;
        journal.stage(
            at + layout.value_bytes() as u64,
            &(checksum(sequence, result) as u32).to_le_bytes(),
        )?;
    }
    Ok(Some((client, row)))
}

/// Stages a client's row and its result in a new pool, and nothing of the result before that.
#[cfg(feature = "alloc")]
pub fn copy_row<P: Persist, Q: Persist<Error = P::Error>, L: Layout>(
    from: &Clients<'_, P, L>,
    to: &mut Journal<Q>,
    client: u16,
) -> Result<(), P::Error> {
    let (row, layout) = (from.row(client)?, from.1);
    if from.result(client, &mut [])? {
        let mut result = alloc::vec![0; result_bytes(layout) as usize];
        from.0.load_into(row.result_at(layout, client), &mut result)?;
        to.stage(row.result_at(layout, client), &result)?;
    }
    match row.sequence {
        0 => Ok(()),
        _ => to.stage(row_at(layout, client), bytes_of(&row.stored(client))),
    }
}
