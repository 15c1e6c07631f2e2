//! The map under the tables, with its backend's type erased. What is built on these traits is
//! compiled once for each type of error, whatever the backends, keys and values.

use core::ops::Bound;

use mtx_core::{BytesMap, Entry, Paused, Persist};

use crate::buffer::Buffer;
use crate::error::Result;

pub type Bounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// Where a scan starts.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    First,
    Last,
}

/// An entry that is not yet read.
pub trait Stored<E> {
    /// Of the key and the value.
    fn lengths(&self) -> (usize, usize);

    fn read_key(&self, into: &mut [u8]) -> Result<(), E>;

    fn read_value(&self, into: &mut [u8]) -> Result<(), E>;

    fn read_both(&self, key: &mut [u8], value: &mut [u8]) -> Result<(), E>;
}

impl<E> dyn Stored<E> + '_ {
    pub fn key<'b>(&self, buffer: &'b mut Buffer) -> Result<&'b mut [u8], E> {
        let key = room(buffer, self.lengths().0)?;
        self.read_key(key)?;
        Ok(key)
    }

    pub fn value<'b>(&self, buffer: &'b mut Buffer) -> Result<&'b mut [u8], E> {
        let value = room(buffer, self.lengths().1)?;
        self.read_value(value)?;
        Ok(value)
    }
}

#[inline]
pub fn room<E>(buffer: &mut Buffer, needed: usize) -> Result<&mut [u8], E> {
    buffer.reset(needed).ok_or_else(|| mtx_core::Error::BufferTooSmall { needed }.into())
}

/// Is shown an entry, and says whether to go on.
pub type Visitor<'a, E> = &'a mut dyn FnMut(&dyn Stored<E>) -> Result<bool, E>;

pub trait Read<E> {
    fn is_empty(&self) -> Result<bool, E>;

    fn contains(&self, key: &[u8]) -> Result<bool, E>;

    /// Reads the value of `key` into `value`, and says whether there is one.
    fn get(&self, key: &[u8], value: &mut Buffer) -> Result<bool, E>;

    /// Goes on from `place`, if an earlier scan of the unchanged map has left one, and leaves its own.
    fn scan_on(
        &self,
        place: &mut Option<Paused>,
        bounds: Bounds<'_>,
        from: End,
        visit: Visitor<'_, E>,
    ) -> Result<(), E>;

    fn scan(&self, bounds: Bounds<'_>, from: End, visit: Visitor<'_, E>) -> Result<(), E> {
        self.scan_on(&mut None, bounds, from, visit)
    }

    fn prefetch(&self, keys: &[&[u8]]);

    /// Words that a transaction keeps for the tables, and does not store. Elsewhere there are none.
    fn memo(&self) -> &[u64];
}

pub trait Write<E>: Read<E> {
    /// Says whether the key was there, as `remove` does.
    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool, E>;

    fn remove(&mut self, key: &[u8]) -> Result<bool, E>;

    /// Adds `change` to a number of eight bytes, most significant first. Says whether `key` has one.
    fn add(&mut self, key: &[u8], change: i64) -> Result<bool, E>;

    fn remove_range(&mut self, bounds: Bounds<'_>) -> Result<u64, E>;

    /// Whether so many pages are free, and so many bytes besides.
    fn has_room(&self, pages: u64, bytes: u64) -> Result<bool, E>;

    fn memo_mut(&mut self) -> &mut [u64];
}

impl<P: Persist> Stored<P::Error> for Entry<'_, P> {
    fn lengths(&self) -> (usize, usize) {
        (self.key_len(), self.value_len())
    }

    fn read_key(&self, into: &mut [u8]) -> Result<(), P::Error> {
        self.key(into)?;
        Ok(())
    }

    fn read_value(&self, into: &mut [u8]) -> Result<(), P::Error> {
        self.value(into)?;
        Ok(())
    }

    fn read_both(&self, key: &mut [u8], value: &mut [u8]) -> Result<(), P::Error> {
        Ok(self.key_and_value(key, value)?)
    }
}

impl<P: Persist> Read<P::Error> for BytesMap<P> {
    fn is_empty(&self) -> Result<bool, P::Error> {
        Ok(BytesMap::is_empty(self)?)
    }

    fn contains(&self, key: &[u8]) -> Result<bool, P::Error> {
        Ok(self.entry(key)?.is_some())
    }

    fn get(&self, key: &[u8], value: &mut Buffer) -> Result<bool, P::Error> {
        let Some(entry) = self.entry(key)? else { return Ok(false) };
        entry.value(room(value, entry.value_len())?)?;
        Ok(true)
    }

    fn scan_on(
        &self,
        place: &mut Option<Paused>,
        bounds: Bounds<'_>,
        from: End,
        visit: Visitor<'_, P::Error>,
    ) -> Result<(), P::Error> {
        let mut entries = match place.take() {
            Some(place) => self.resume(place),
            None => self.range(bounds)?,
        };
        loop {
            let next = match from {
                End::First => entries.next(),
                End::Last => entries.next_back(),
            };
            let Some(entry) = next else { return Ok(()) };
            if !visit(&entry?)? {
                *place = Some(entries.pause());
                return Ok(());
            }
        }
    }

    fn prefetch(&self, keys: &[&[u8]]) {
        BytesMap::prefetch(self, keys);
    }

    fn memo(&self) -> &[u64] {
        BytesMap::memo(self)
    }
}

impl<P: Persist> Write<P::Error> for BytesMap<P> {
    fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool, P::Error> {
        Ok(BytesMap::insert(self, key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result<bool, P::Error> {
        Ok(BytesMap::remove(self, key)?)
    }

    fn add(&mut self, key: &[u8], change: i64) -> Result<bool, P::Error> {
        let mut buffer = [0; 8];
        let mut sum = [0; 8];
        let mut is_number = false;
        let updated = self.update(key, &mut buffer, |old| {
            let Ok(number) = old?.try_into() else { return old };
            is_number = true;
            sum = u64::from_be_bytes(number).saturating_add_signed(change).to_be_bytes();
            Some(&sum[..])
        });
        match updated {
            Ok(_) | Err(mtx_core::Error::BufferTooSmall { .. }) => Ok(is_number),
            Err(error) => Err(error.into()),
        }
    }

    fn remove_range(&mut self, bounds: Bounds<'_>) -> Result<u64, P::Error> {
        Ok(BytesMap::remove_range(self, bounds)?)
    }

    fn has_room(&self, pages: u64, bytes: u64) -> Result<bool, P::Error> {
        let stats = self.stats()?;
        Ok(stats.free_bytes >= pages * stats.cell_bytes + bytes)
    }

    fn memo_mut(&mut self) -> &mut [u64] {
        BytesMap::memo_mut(self)
    }
}
