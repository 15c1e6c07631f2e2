//! Maps of byte strings.

use core::borrow::Borrow;
use core::ops::Bound;

use super::bounds::ByteRange;
use super::once::{Once, Receipt};
use super::pool::Pool;
use super::range::{Fused, Handle};
use crate::clients::{Kind, Ticket};
use crate::entry::Sizes;
use crate::index::{Side, Target, misplaced};
use crate::{Bytes, Error, MAX_KEY_BYTES, Persist, Result};

/// A durable map of byte strings, in byte order. Results are read into the caller's buffers.
pub type BytesMap<P> = Pool<P, Bytes>;

/// One entry of a [`BytesMap`].
pub struct Entry<'a, P>(pub(super) Handle<'a, P, Bytes>);

impl<'a, P: Persist> Entry<'a, P> {
    /// The key's length.
    #[inline]
    pub fn key_len(&self) -> usize {
        self.0.hit.key_len as usize
    }

    /// The value's length.
    #[inline]
    pub fn value_len(&self) -> usize {
        self.0.hit.value_len as usize
    }

    /// Reads the key into the start of `buffer`, and returns that part.
    #[inline]
    pub fn key<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], P::Error> {
        let key = start_of(buffer, self.key_len())?;
        self.0.read(Some(key), None).map(|()| &*key)
    }

    /// Reads the value into the start of `buffer`, and returns that part.
    #[inline]
    pub fn value<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], P::Error> {
        let value = start_of(buffer, self.value_len())?;
        self.0.read(None, Some(value)).map(|()| &*value)
    }

    /// Reads both into the starts of their buffers, which verifies the entry once and not twice.
    #[doc(hidden)]
    #[inline]
    pub fn key_and_value(&self, key: &mut [u8], value: &mut [u8]) -> Result<(), P::Error> {
        self.0.read(Some(start_of(key, self.key_len())?), Some(start_of(value, self.value_len())?))
    }

    /// The value where it lies, with no copy, if the backend [lends](Persist::lend) its bytes and
    /// the value is within one page of a B+-tree. Otherwise as [`value`](Self::value).
    #[inline]
    pub fn value_ref<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], P::Error>
    where
        'a: 'b,
    {
        #[cfg(feature = "btree")]
        if let Some(tree) = self.0.tree.btree::<P>()
            && let Some((at, len)) = tree.value_extent(&self.0.hit)
            && let Some(value) = self.0.backend.lend(at, len)
        {
            crate::medium::reading(self.0.backend, |source| {
                tree.verify_value(source, &self.0.hit)
            })?;
            return Ok(value);
        }
        self.value(buffer)
    }
}

#[inline]
fn start_of<E>(buffer: &mut [u8], needed: usize) -> Result<&mut [u8], E> {
    buffer.get_mut(..needed).ok_or(Error::BufferTooSmall { needed })
}

impl<P> core::fmt::Debug for Entry<'_, P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Entry").finish_non_exhaustive()
    }
}

impl<P: Persist> BytesMap<P> {
    /// Reads the value of `key` into the start of `buffer`, and returns that part.
    #[inline]
    pub fn get<'b>(&self, key: &[u8], buffer: &'b mut [u8]) -> Result<Option<&'b [u8]>, P::Error> {
        self.entry(key)?.map(|entry| entry.value(buffer)).transpose()
    }

    /// As [`get`](Self::get), with no copy where [`Entry::value_ref`] needs none.
    #[inline]
    pub fn get_ref<'b>(
        &'b self,
        key: &[u8],
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, P::Error> {
        self.entry(key)?.map(|entry| entry.value_ref(buffer)).transpose()
    }

    /// Puts the entry of each of `keys` at the same place in `entries`, which must be as long. In a
    /// large B+-tree this is faster than one `entry` after another, as the cache misses overlap.
    pub fn get_many<'a>(
        &'a self,
        keys: &[impl Borrow<[u8]>],
        entries: &mut [Option<Entry<'a, P>>],
    ) -> Result<(), P::Error> {
        self.look_up(keys, entries, |key, _| self.entry(key))
    }

    /// The entry with `key`, for a caller that needs the value's length first.
    #[inline]
    pub fn entry(&self, key: &[u8]) -> Result<Option<Entry<'_, P>>, P::Error> {
        Ok(self.find(Target::Key(key))?.map(Entry))
    }

    /// Sets the value of `key`, and says whether it had one. The new entry needs free space before
    /// the old one is given back.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<bool, P::Error> {
        self.set_slowly(None, (key, Some(value)), &mut [])
    }

    /// Removes `key`, and says whether it was there. This works in a full pool.
    pub fn remove(&mut self, key: &[u8]) -> Result<bool, P::Error> {
        self.set_slowly(None, (key, None), &mut [])
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns that. On either side,
    /// `None` is an absent key. The old value is read into `buffer`.
    pub fn update<'b, T: AsRef<[u8]>>(
        &mut self,
        key: &[u8],
        buffer: &'b mut [u8],
        change: impl FnOnce(Option<&'b [u8]>) -> Option<T>,
    ) -> Result<Option<T>, P::Error> {
        self.modify(None, key, buffer, change)
    }

    fn modify<'b, T: AsRef<[u8]>>(
        &mut self,
        ticket: Option<&Ticket>,
        key: &[u8],
        buffer: &'b mut [u8],
        change: impl FnOnce(Option<&'b [u8]>) -> Option<T>,
    ) -> Result<Option<T>, P::Error> {
        let found = self.locate(key, None)?;
        let old = match found {
            true => self.located(key)?.map(|entry| entry.value(buffer)).transpose()?,
            false => None,
        };
        let new = change(old);
        let update = (key, new.as_ref().map(T::as_ref));
        if update.1.is_some() {
            Bytes::check_limits(update)?;
        }
        self.store(ticket, update, found.then_some(&[])).map(|()| new)
    }

    /// The entry of `key`, which an update has just found. A B+-tree still knows where it is.
    fn located(&self, key: &[u8]) -> Result<Option<Entry<'_, P>>, P::Error> {
        #[cfg(feature = "btree")]
        if let Some(tree) = self.tree.btree::<P>() {
            let hit = tree.located();
            return Ok(Some(Entry(Handle { backend: self.backend(), tree: &self.tree, hit })));
        }
        self.entry(key)
    }

    /// Removes the entry with the least key, and returns what `read` made of it just before. If
    /// `read` fails, the entry stays.
    pub fn pop_first<T>(
        &mut self,
        read: impl FnOnce(&Entry<'_, P>) -> Result<T, P::Error>,
    ) -> Result<Option<T>, P::Error> {
        self.pop(None, Side::Left, read)
    }

    /// As [`pop_first`](Self::pop_first), for the greatest key.
    pub fn pop_last<T>(
        &mut self,
        read: impl FnOnce(&Entry<'_, P>) -> Result<T, P::Error>,
    ) -> Result<Option<T>, P::Error> {
        self.pop(None, Side::Right, read)
    }

    fn pop<T>(
        &mut self,
        ticket: Option<&Ticket>,
        side: Side,
        read: impl FnOnce(&Entry<'_, P>) -> Result<T, P::Error>,
    ) -> Result<Option<T>, P::Error> {
        let Some(entry) = self.find(Target::End(side))?.map(Entry) else {
            return self.note(ticket).map(|()| None);
        };
        let buffer = &mut [0; MAX_KEY_BYTES];
        let (key, result) = (entry.key(buffer)?, read(&entry)?);
        if self.set_slowly(ticket, (key, None), &mut [])? {
            Ok(Some(result))
        } else {
            Err(misplaced())
        }
    }

    /// The entry with the least key.
    pub fn first(&self) -> Result<Option<Entry<'_, P>>, P::Error> {
        Ok(self.find(Target::End(Side::Left))?.map(Entry))
    }

    /// The entry with the greatest key.
    pub fn last(&self) -> Result<Option<Entry<'_, P>>, P::Error> {
        Ok(self.find(Target::End(Side::Right))?.map(Entry))
    }

    /// The entries whose keys are in `range`, in order. A range that ends before it starts is empty.
    pub fn range<'k, Form>(
        &self,
        range: impl ByteRange<'k, Form>,
    ) -> Result<Entries<'_, P>, P::Error> {
        self.scan(range.byte_bounds()).map(Entries)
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
        Ok(self.find(Target::Rank(rank))?.map(Entry))
    }

    /// The client's last completed operation. See [`once`](Pool::once).
    pub fn receipt(&self, client: u16) -> Result<Option<Receipt<()>>, P::Error> {
        self.last_receipt(client)
    }
}

impl<P: Persist> Once<'_, P, Bytes> {
    /// [`BytesMap::insert`], exactly once.
    pub fn insert(self, key: &[u8], value: &[u8]) -> Result<bool, P::Error> {
        self.set((key, Some(value)), &mut [])
    }

    /// [`BytesMap::remove`], exactly once.
    pub fn remove(self, key: &[u8]) -> Result<bool, P::Error> {
        self.set((key, None), &mut [])
    }

    /// [`BytesMap::update`], exactly once. It says whether there is a new value. A retry does not
    /// call `change`.
    pub fn update<'b, T: AsRef<[u8]>>(
        self,
        key: &[u8],
        buffer: &'b mut [u8],
        change: impl FnOnce(Option<&'b [u8]>) -> Option<T>,
    ) -> Result<bool, P::Error> {
        self.run(Kind::Update, [key, &[]], &mut [], |map, ticket, _| {
            Ok(map.modify(ticket, key, buffer, change)?.is_some())
        })
    }

    /// [`BytesMap::pop_first`], exactly once. It says whether there was an entry.
    ///
    /// The pool keeps no string for a retry. So `take` gets the entry before it is removed, and must
    /// keep what it needs. It runs again only in a retry of a pop that did not happen.
    pub fn pop_first(
        self,
        take: impl FnOnce(&Entry<'_, P>) -> Result<(), P::Error>,
    ) -> Result<bool, P::Error> {
        self.run(Kind::PopFirst, [&[]; 2], &mut [], |map, ticket, _| {
            Ok(map.pop(ticket, Side::Left, take)?.is_some())
        })
    }

    /// As [`pop_first`](Self::pop_first), for the greatest key.
    pub fn pop_last(
        self,
        take: impl FnOnce(&Entry<'_, P>) -> Result<(), P::Error>,
    ) -> Result<bool, P::Error> {
        self.run(Kind::PopLast, [&[]; 2], &mut [], |map, ticket, _| {
            Ok(map.pop(ticket, Side::Right, take)?.is_some())
        })
    }
}

/// An iterator over a [`BytesMap`]'s entries, from either end. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct Entries<'a, P>(Fused<'a, P, Bytes>);

impl<'a, P: Persist> Iterator for Entries<'a, P> {
    type Item = Result<Entry<'a, P>, P::Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.step(Side::Right, |found| Ok(Entry(found)))
    }
}

impl<P: Persist> DoubleEndedIterator for Entries<'_, P> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.step(Side::Left, |found| Ok(Entry(found)))
    }
}

impl<P> core::fmt::Debug for Entries<'_, P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Entries").finish_non_exhaustive()
    }
}

/// The place of an [`Entries`], without its borrow of the map.
#[doc(hidden)]
pub struct Paused(super::trees::AnyScan);

impl<P> Entries<'_, P> {
    /// It must not have failed.
    #[doc(hidden)]
    #[inline]
    pub fn pause(self) -> Paused {
        Paused(self.0.scan)
    }
}

impl<P: Persist> BytesMap<P> {
    /// Goes on with an iterator of this map, which must not have been written to meanwhile.
    #[doc(hidden)]
    #[inline]
    pub fn resume(&self, Paused(scan): Paused) -> Entries<'_, P> {
        Entries(Fused { backend: self.backend(), tree: &self.tree, scan, failed: false })
    }
}
