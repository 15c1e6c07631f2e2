//! The table of clients: each one's last sequence number and what that operation returned.
//!
//! A row is a header, which only a state writes, and two places for a result, which are staged in
//! turn. The state that accepts an operation writes the header and so switches between the two.

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::engine::Reader;
use crate::format::{STATE_LINE, checksum};
use crate::{Error, Layout, Persist, Result};

/// The operation returned `Some` or `true`.
pub const FOUND: u8 = 1;
/// The result is in the second place.
pub const SECOND: u8 = 2;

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
const fn result_bytes<L: Layout>() -> u64 {
    L::RESULT as u64 + 4
}

pub const fn row_bytes<L: Layout>() -> u64 {
    size_of::<Stored>() as u64 + 2 * result_bytes::<L>()
}

/// Where a client's row begins; for the number of clients, where the table ends.
pub const fn row_at<L: Layout>(client: u16) -> u64 {
    STATE_LINE.end + client as u64 * row_bytes::<L>()
}

impl Row {
    pub fn stored(self, client: u16) -> Stored {
        Stored { row: self, pad: [0; 3], sum: checksum(client.into(), bytes_of(&self)) as u32 }
    }

    pub fn read<P: Persist, L: Layout>(
        reader: Reader<'_, P>,
        client: u16,
    ) -> Result<Self, P::Error> {
        let at = row_at::<L>(client);
        let stored: Stored = reader.load(at)?;
        match stored == Stored::zeroed() || stored == stored.row.stored(client) {
            true => Ok(stored.row),
            false => Err(Error::damaged("a client's receipt fails its checksum", at)),
        }
    }

    /// Where this row's result is, followed by its checksum.
    pub fn result_at<L: Layout>(self, client: u16) -> u64 {
        let second = u64::from(self.flags & SECOND != 0);
        row_at::<L>(client) + size_of::<Stored>() as u64 + second * result_bytes::<L>()
    }

    pub fn result_sum(self, result: &[u8]) -> u32 {
        checksum(self.sequence, result) as u32
    }

    /// Checks the result and says whether there is one. `result` gets as much of it as it can hold.
    pub fn result<P: Persist, L: Layout>(
        self,
        reader: Reader<'_, P>,
        client: u16,
        result: &mut [u8],
    ) -> Result<bool, P::Error> {
        let (at, found) = (self.result_at::<L>(client), self.flags & FOUND != 0);
        if found && L::RESULT > 0 {
            let sum = reader.digest(self.sequence, at, L::RESULT)? as u32;
            if reader.load::<u32>(at + L::RESULT as u64)? != sum {
                return Err(Error::damaged("a client's result fails its checksum", at));
            }
            reader.load_into(at, result)?;
        }
        Ok(found)
    }
}
