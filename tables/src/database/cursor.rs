//! Reading a range of rows without borrowing the pool: a few at a time, going on from the last key.

use std::io;
use std::vec::Vec;

use mtx_core::Paused;

use crate::error::Result;
use crate::keys::Span;
use crate::store::{End, Read, Stored};

/// A batch starts as one row, and doubles up to so many while its rows are used.
const MOST_ROWS: usize = 128;
/// A batch ends early once it has so many bytes for each row that it may have.
const BYTES_PER_ROW: usize = 128;

pub struct Cursor {
    /// The rows that have not been handed out.
    span: Span,
    with_values: bool,
    /// Keys and values, one after another.
    bytes: Vec<u8>,
    /// The lengths of each row's key and value.
    rows: Vec<(usize, usize)>,
    /// How many rows the batch could have had.
    wanted: usize,
    next_row: usize,
    next_byte: usize,
    /// The end that the batch was read from, and the version of the table then.
    origin: (End, Option<u64>),
    /// Where in the tree the batch ends, which spares the next one a search.
    place: Option<Paused>,
    /// The address of the map that this place is in, and how often that had been written to.
    place_in: (usize, u64),
    /// Whether the batch reaches the other end.
    is_last: bool,
    has_ended: bool,
}

impl Cursor {
    pub fn new(span: Span, with_values: bool) -> Self {
        Self {
            span,
            with_values,
            bytes: Vec::new(),
            rows: Vec::new(),
            wanted: 0,
            next_row: 0,
            next_byte: 0,
            origin: (End::First, None),
            place: None,
            place_in: (0, 0),
            is_last: false,
            has_ended: false,
        }
    }

    /// Whether [`take`](Self::take) needs a new batch.
    #[inline]
    pub fn is_dry(&self, from: End, version: Option<u64>) -> bool {
        let is_used_up = self.next_row == self.rows.len() && !self.is_last;
        !self.has_ended && (is_used_up || self.origin != (from, version))
    }

    /// Makes it give no more rows.
    pub fn end(&mut self) {
        self.rows.clear();
        self.next_row = 0;
        self.has_ended = true;
    }

    /// Reads a batch. If its first row has a damaged value, that is passed and the error is given. Any
    /// other failure ends the cursor.
    pub fn fill(
        &mut self,
        map: &dyn Read<io::Error>,
        from: End,
        version: Option<u64>,
        writes: u64,
    ) -> Result<()> {
        let goes_on = self.origin == (from, version);
        let wanted = if goes_on { (2 * self.wanted).min(MOST_ROWS) } else { 1 };
        let map_now = (core::ptr::from_ref(map).addr(), writes);
        if !goes_on || self.place_in != map_now {
            self.place = None;
        }
        self.place_in = map_now;
        self.wanted = wanted;
        self.origin = (from, version);
        self.rows.clear();
        self.rows.reserve(wanted.max(16));
        self.next_row = 0;
        self.next_byte = 0;
        self.is_last = true;

        let (mut end, mut key_of_bad_value) = (0, None);
        let scanned =
            map.scan_on(&mut self.place, self.span.bounds(), from, &mut |entry: &dyn Stored<
                io::Error,
            >| {
                let (key_len, value_len) = entry.lengths();
                let value_len = if self.with_values { value_len } else { 0 };
                let start = end;
                end += key_len + value_len;
                if end > self.bytes.len() {
                    self.bytes.resize(end.next_multiple_of(512), 0);
                }
                let (key, value) = self.bytes[start..end].split_at_mut(key_len);
                if !self.with_values {
                    entry.read_key(key)?;
                } else if let Err(error) = entry.read_both(key, value) {
                    key_of_bad_value = entry.read_key(key).is_ok().then_some(key_len);
                    return Err(error);
                }
                self.rows.push((key_len, value_len));
                self.is_last = self.rows.len() < wanted && end < wanted * BYTES_PER_ROW;
                Ok(self.is_last)
            });
        let Err(error) = scanned else { return Ok(()) };
        self.is_last = false;
        if !self.rows.is_empty() {
            // These come first, and the next batch meets the failure again.
            return Ok(());
        }
        match key_of_bad_value {
            Some(key_len) => self.span.pass(&self.bytes[..key_len], from),
            None => self.end(),
        }
        Err(error)
    }

    /// The batch's next key and value.
    #[inline]
    pub fn take(&mut self) -> Option<(&mut [u8], &mut [u8])> {
        let Some(&(key_len, value_len)) = self.rows.get(self.next_row) else {
            self.end();
            return None;
        };
        let row = &mut self.bytes[self.next_byte..][..key_len + value_len];
        self.next_row += 1;
        self.next_byte += row.len();
        let (key, value) = row.split_at_mut(key_len);
        self.span.pass(key, self.origin.0);
        Some((key, value))
    }
}
