//! The pins that the agent holds for its clients' snapshots.

use std::fmt::{self, Display};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use mtx_core::lock::pins;
use mtx_core::{Persist, Snapshots};

use super::Agent;

/// What keeps a pin in force.
pub enum Hold {
    /// A reader of the backend. The bounds are those that an [`Agent`] has without it.
    Reader(#[allow(dead_code)] Box<dyn Send + Sync + UnwindSafe + RefUnwindSafe>),
    /// A row that [`Keeper::release`] frees.
    #[cfg_attr(not(unix), allow(dead_code))]
    Row(usize),
}

impl fmt::Debug for Hold {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Hold").finish_non_exhaustive()
    }
}

/// `None` if the table is full.
type Claimed = Result<Option<Hold>, String>;

/// How pins are taken in a pool `P`.
#[derive(Debug)]
pub struct Keeper<P> {
    pub claim: fn(&P, table: u64, birth: u64, process: u64) -> Claimed,
    pub release: fn(&P, table: u64, row: usize),
}

impl<P> Default for Keeper<P> {
    fn default() -> Self {
        Self {
            claim: |_, _, _, _| Err("this agent keeps no snapshots".into()),
            release: |_, _, _| (),
        }
    }
}

#[derive(Debug)]
pub struct Pin {
    number: u64,
    client: u64,
    table: u64,
    hold: Hold,
}

pub const TABLE_BYTES: usize = 8 * pins::WORDS;

pub fn bytes_of(table: u64) -> Range<u64> {
    table..table + TABLE_BYTES as u64
}

impl<P: Snapshots<Error: Display>> Agent<P>
where
    P::Reader: Send + Sync + UnwindSafe + RefUnwindSafe + 'static,
{
    /// Lets clients with write access take snapshots.
    #[must_use]
    pub fn with_snapshots(mut self) -> Self {
        self.keeper.claim = |pool, table, birth, _| {
            let reader = pool.pin(table, birth).map_err(|error| error.to_string())?;
            Ok(reader.map(|reader| Hold::Reader(Box::new(reader))))
        };
        self
    }
}

impl<P: Persist> Agent<P> {
    /// Returns the pin's number, or 0 if the table is full.
    pub(super) fn pin(
        &mut self,
        client: u64,
        table: u64,
        birth: u64,
        process: u64,
    ) -> Result<u64, String> {
        self.history.record(bytes_of(table));
        let Some(hold) = (self.keeper.claim)(&self.pool, table, birth, process)? else {
            return Ok(0);
        };
        self.last_pin += 1;
        self.pins.push(Pin { number: self.last_pin, client, table, hold });
        Ok(self.last_pin)
    }

    /// Releases a client's pin with this number, or with `None` all of them.
    pub(super) fn unpin(&mut self, client: u64, number: Option<u64>) {
        let is_meant = |pin: &mut Pin| {
            pin.client == client && number.is_none_or(|number| number == pin.number)
        };
        for pin in self.pins.extract_if(.., is_meant) {
            if let Hold::Row(row) = pin.hold {
                (self.keeper.release)(&self.pool, pin.table, row);
            }
            self.history.record(bytes_of(pin.table));
        }
    }
}
