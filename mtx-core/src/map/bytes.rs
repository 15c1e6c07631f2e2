//! Maps of byte strings.

use core::ops::{Bound, RangeBounds};

use super::once::{Once, Receipt};
use super::pool::Pool;
use crate::binary::balance::weight;
use crate::binary::cell::array::Cells;
use crate::binary::cell::link::{NIL, Side};
use crate::binary::entry::bytes::Lengths;
use crate::binary::search::cursor::{Scan, outermost};
use crate::binary::search::descent::find;
use crate::{Bytes, Error, MAX_KEY_BYTES, Persist, Result};

/// A durable map of byte strings, in byte order. Results are read into the caller's buffers.
pub type BytesMap<P> = Pool<P, Bytes>;

/// One entry of a [`BytesMap`].
pub struct Entry<'a, P> {
    cells: Cells<'a, P, Bytes>,
    node: u32,
    lengths: Lengths,
}

/// Has `read` fill the first `needed` bytes of `buffer`, piece by piece.
#[inline]
fn fill<E>(
    buffer: &mut [u8],
    needed: usize,
    read: impl FnOnce(&mut dyn FnMut(&[u8])) -> Result<(), E>,
) -> Result<&[u8], E> {
    let buffer = buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })?;
    let mut filled = 0;
    read(&mut |piece| {
        if let Some(place) = buffer.get_mut(filled..filled + piece.len()) {
            place.copy_from_slice(piece);
        }
        filled += piece.len();
    })?;
    Ok(buffer)
}

impl<'a, P: Persist> Entry<'a, P> {
    #[inline]
    fn new(cells: Cells<'a, P, Bytes>, node: u32) -> Result<Self, P::Error> {
        Ok(Self { cells, node, lengths: Lengths::verified(cells, node, |_| ())? })
    }

    #[inline]
    fn of(cells: Cells<'a, P, Bytes>, node: u32) -> Result<Option<Self>, P::Error> {
        if node == NIL { Ok(None) } else { Self::new(cells, node).map(Some) }
    }

    /// The key's length.
    pub fn key_len(&self) -> usize {
        self.lengths.key()
    }

    /// The value's length.
    pub fn value_len(&self) -> usize {
        self.lengths.value()
    }

    /// Reads the key into the start of `buffer`, and returns that part.
    pub fn key<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], P::Error> {
        fill(buffer, self.key_len(), |each| {
            Lengths::verified(self.cells, self.node, each).map(drop)
        })
    }

    /// Reads the value into the start of `buffer`, and returns that part.
    pub fn value<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], P::Error> {
        fill(buffer, self.value_len(), |each| self.lengths.read_value(self.cells, self.node, each))
    }
}

impl<P> core::fmt::Debug for Entry<'_, P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        (formatter.debug_struct("Entry"))
            .field("key_len", &self.lengths.key())
            .field("value_len", &self.lengths.value())
            .finish()
    }
}

impl<P: Persist> BytesMap<P> {
    /// Reads the value of `key` into the start of `buffer`, and returns that part.
    pub fn get<'b>(&self, key: &[u8], buffer: &'b mut [u8]) -> Result<Option<&'b [u8]>, P::Error> {
        self.entry(key)?.map(|entry| entry.value(buffer)).transpose()
    }

    /// The entry with `key`, for a caller that needs the value's length first.
    pub fn entry(&self, key: &[u8]) -> Result<Option<Entry<'_, P>>, P::Error> {
        let cells = self.engine.cells()?;
        Entry::of(cells, find(cells, key)?)
    }

    /// Sets the value of `key`, and says whether it had one. The new entry needs free space before
    /// the old one is given back.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool, P::Error> {
        self.set(None, key, Some(value), &mut [])
    }

    /// Removes `key`, and says whether it was there. This works in a full pool.
    pub fn remove(&mut self, key: &[u8]) -> Result<bool, P::Error> {
        self.set(None, key, None, &mut [])
    }

    /// The entry with the least key.
    pub fn first(&self) -> Result<Option<Entry<'_, P>>, P::Error> {
        let cells = self.engine.cells()?;
        Entry::of(cells, outermost(cells, Side::Left)?)
    }

    /// The entry with the greatest key.
    pub fn last(&self) -> Result<Option<Entry<'_, P>>, P::Error> {
        let cells = self.engine.cells()?;
        Entry::of(cells, outermost(cells, Side::Right)?)
    }

    /// The entries whose keys are in `range`, in order. A range that ends before it starts is empty.
    pub fn range<'k>(&self, range: impl RangeBounds<&'k [u8]>) -> Result<Entries<'_, P>, P::Error> {
        let (start, end) = (range.start_bound().cloned(), range.end_bound().cloned());
        Scan::new(self.engine.cells()?, start, end).map(Entries)
    }

    /// All entries, in order.
    pub fn iter(&self) -> Result<Entries<'_, P>, P::Error> {
        self.range(..)
    }

    /// The entries whose keys start with `prefix`, in order.
    pub fn prefix(&self, prefix: &[u8]) -> Result<Entries<'_, P>, P::Error> {
        // No key with this prefix is greater than the prefix filled up with 0xff. A prefix that is
        // longer than any key lies beyond its own start, and so gives an empty range.
        let mut greatest = [0xff; MAX_KEY_BYTES];
        greatest.iter_mut().zip(prefix).for_each(|(to, from)| *to = *from);
        self.range((Bound::Included(prefix), Bound::Included(&greatest[..])))
    }

    /// The entry that has `rank` entries before it. Only a weight-balanced tree knows.
    pub fn select(&self, rank: u64) -> Result<Option<Entry<'_, P>>, P::Error> {
        let cells = self.counted_cells()?;
        Entry::of(cells, weight::select(cells, rank)?)
    }

    /// The client's last completed operation. See [`once`](Pool::once).
    pub fn receipt(&self, client: u16) -> Result<Option<Receipt<()>>, P::Error> {
        self.last_receipt(client)
    }
}

impl<P: Persist> Once<'_, P, Bytes> {
    /// [`BytesMap::insert`], exactly once.
    pub fn insert(self, key: &[u8], value: &[u8]) -> Result<bool, P::Error> {
        self.set(key, Some(value), &mut [])
    }

    /// [`BytesMap::remove`], exactly once.
    pub fn remove(self, key: &[u8]) -> Result<bool, P::Error> {
        self.set(key, None, &mut [])
    }
}

/// An iterator over a [`BytesMap`]'s entries, from either end. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct Entries<'a, P>(Scan<'a, P, Bytes>);

impl<'a, P: Persist> Iterator for Entries<'a, P> {
    type Item = Result<Entry<'a, P>, P::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.step(Side::Right, Entry::new)
    }
}

impl<P: Persist> DoubleEndedIterator for Entries<'_, P> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.step(Side::Left, Entry::new)
    }
}

impl<P> core::fmt::Debug for Entries<'_, P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Entries").finish_non_exhaustive()
    }
}
