//! Where a table's rows lie in the map: each key starts with the table's id.

use core::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::buffer::Buffer;
use crate::codec::Output;
use crate::error::Result;
use crate::store::{Bounds, End, Read, room};

/// The first byte of an id that does not fit in one.
const LONG: u8 = 0xff;

/// A table's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(u32);

impl Id {
    pub const FIRST: Self = Self(1);

    /// The catalogue lies under 0, and the greatest number would leave its rows no upper bound.
    pub fn new(number: u32) -> Option<Self> {
        (1..u32::MAX).contains(&number).then_some(Self(number))
    }

    pub fn number(self) -> u32 {
        self.0
    }

    pub fn next(self) -> Option<Self> {
        Self::new(self.0 + 1)
    }

    /// The table of a key of the map, if it is a row's.
    pub fn of_row(key: &[u8]) -> Option<Self> {
        match *key {
            [LONG, a, b, c, d, ..] => {
                Self::new(u32::from_be_bytes([a, b, c, d])).filter(|id| id.prefix_len() > 1)
            }
            [LONG, ..] | [] => None,
            [short, ..] => Self::new(short.into()),
        }
    }

    /// Starts a key of this table.
    #[inline]
    pub fn key(self) -> Output {
        let mut key = Output::new();
        if self.prefix_len() == 1 {
            key.write(&[self.0 as u8]);
        } else {
            key.write(&[LONG]);
            key.write(&self.0.to_be_bytes());
        }
        key
    }

    /// How many bytes that start has.
    #[inline]
    pub fn prefix_len(self) -> usize {
        if self.0 < LONG.into() { 1 } else { 5 }
    }
}

/// A range of the map's keys, which shrinks as it is read.
pub struct Span {
    start: Buffer,
    includes_start: bool,
    /// The least key beyond it.
    end: Buffer,
}

/// Makes `key` the least one beyond all that start with it. No id is all 0xff, so there is one.
fn step_over(key: &mut Buffer) {
    if let Some(last) = key.bytes().iter().rposition(|&byte| byte < 0xff) {
        key.bytes_mut()[last] += 1;
        key.truncate(last + 1);
    }
}

impl Span {
    /// Each bound begins with the id, and stands for all the keys that start with it.
    pub fn new<E>(id: Id, start: Bound<Output>, end: Bound<Output>) -> Result<Self, E> {
        let (includes_start, mut start) = Self::edge(id, start)?;
        let (includes_end, mut end) = Self::edge(id, end)?;
        if !includes_start {
            step_over(&mut start);
        }
        if includes_end {
            step_over(&mut end);
        }
        Ok(Self { start, includes_start: true, end })
    }

    fn edge<E>(id: Id, bound: Bound<Output>) -> Result<(bool, Buffer), E> {
        let (included, mut key) = match bound {
            Included(key) => (true, key),
            Excluded(key) => (false, key),
            Unbounded => (true, id.key()),
        };
        key.finish_key()?;
        Ok((included, key.buffer))
    }

    /// The keys that start with `start`.
    pub fn starting(start: Buffer) -> Self {
        let mut end = start.clone();
        step_over(&mut end);
        Self { start, includes_start: true, end }
    }

    /// All of a table's rows.
    pub fn all(id: Id) -> Self {
        Self::starting(id.key().buffer)
    }

    pub fn bounds(&self) -> Bounds<'_> {
        let start = self.start.bytes();
        let start = if self.includes_start { Included(start) } else { Excluded(start) };
        (start, Excluded(self.end.bytes()))
    }

    /// Leaves out `key`, and all that lies between it and that end.
    #[inline]
    pub fn pass(&mut self, key: &[u8], from: End) {
        let edge = match from {
            End::First => {
                self.includes_start = false;
                &mut self.start
            }
            End::Last => &mut self.end,
        };
        edge.clear();
        edge.write(key);
    }

    /// The key that was last [passed](Self::pass) from that end.
    pub fn passed(&self, from: End) -> &[u8] {
        match from {
            End::First => self.start.bytes(),
            End::Last => self.end.bytes(),
        }
    }

    /// Reads the entry at one end and passes it, or says that there is none.
    pub fn take<E>(
        &mut self,
        map: &dyn Read<E>,
        from: End,
        key: &mut Buffer,
        value: &mut Buffer,
    ) -> Result<bool, E> {
        let mut found = false;
        map.scan(self.bounds(), from, &mut |entry| {
            let (key_len, value_len) = entry.lengths();
            entry.read_both(room(key, key_len)?, room(value, value_len)?)?;
            found = true;
            Ok(false)
        })?;
        if found {
            self.pass(key.bytes(), from);
        }
        Ok(found)
    }
}
