//! Rows and iterators that borrow their pool.

use core::fmt;
use core::marker::PhantomData;
use core::ops::RangeBounds;

use mtx_core::{BytesMap, Entries, Entry, Persist};

use crate::buffer::Buffer;
use crate::codec::{Encode, Key, Owned, Prefix, Value};
use crate::error::Result;
use crate::keys::{Id, Span};
use crate::read::{OpenTable, Pair, decode_key, decode_value};
use crate::source::Lender;
use crate::store::Stored;

/// A table of a borrowed pool that is open for reading.
pub type TableRef<'a, P, K, V> = OpenTable<&'a BytesMap<P>, K, V>;

impl<S: Lender, K: Key, V: Value> OpenTable<S, K, V> {
    /// The entry with `key`, to be read into a buffer.
    #[allow(clippy::type_complexity)]
    #[inline]
    pub fn row(
        &self,
        key: &(impl Encode<K> + ?Sized),
    ) -> Result<Option<Row<'_, S::Backend, K, V>>, S::Fault> {
        let entry = self.source.map().entry(self.key(key).finish_key()?)?;
        Ok(entry.map(|entry| Row::new(entry, self.id)))
    }

    /// The entries in `range`, in order, to be read into buffers. See [`range`](Self::range).
    pub fn rows<Q: Prefix<K>>(
        &self,
        range: impl RangeBounds<Q>,
    ) -> Result<Rows<'_, S::Backend, K, V>, S::Fault> {
        self.rows_in(&self.span(range)?)
    }

    /// The entries that [`prefix`](Self::prefix) gives, to be read into buffers.
    pub fn prefix_rows(
        &self,
        parts: &(impl Prefix<K> + ?Sized),
    ) -> Result<Rows<'_, S::Backend, K, V>, S::Fault> {
        self.rows_in(&self.prefix_span(parts)?)
    }

    /// All entries, in order, to be read into buffers.
    pub fn all_rows(&self) -> Result<Rows<'_, S::Backend, K, V>, S::Fault> {
        self.rows_in(&Span::all(self.id))
    }

    fn rows_in(&self, span: &Span) -> Result<Rows<'_, S::Backend, K, V>, S::Fault> {
        let entries = self.source.map().range(span.bounds())?;
        Ok(Rows { entries, id: self.id, types: PhantomData })
    }
}

impl<S: Lender, K: Key + Owned, V: Owned> OpenTable<S, K, V> {
    /// The entries whose keys are in `range`, in order.
    ///
    /// A bound may be a tuple of a key's first parts, and then stands for all keys that begin so:
    /// `(3,)..=(5,)` has every key whose first part is from 3 to 5.
    pub fn range<Q: Prefix<K>>(
        &self,
        range: impl RangeBounds<Q>,
    ) -> Result<Range<'_, S::Backend, K, V>, S::Fault> {
        self.rows(range).map(Range)
    }

    /// The entries whose keys begin with these parts, in order.
    ///
    /// Where the whole key is a string or a list, `prefix("user:")` has the keys that start so. A string that is
    /// a tuple's part must match in full.
    pub fn prefix(
        &self,
        parts: &(impl Prefix<K> + ?Sized),
    ) -> Result<Range<'_, S::Backend, K, V>, S::Fault> {
        self.prefix_rows(parts).map(Range)
    }

    /// All entries, in order.
    pub fn iter(&self) -> Result<Range<'_, S::Backend, K, V>, S::Fault> {
        self.all_rows().map(Range)
    }
}

impl<S: Lender, K: Key, V: Value> OpenTable<S, K, V> {
    /// All keys, in order. It reads no value.
    pub fn keys(
        &self,
    ) -> Result<impl DoubleEndedIterator<Item = Result<K::Item, S::Fault>>, S::Fault>
    where
        K: Owned,
    {
        Ok(self.all_rows()?.map(|row| row?.owned_key()))
    }

    /// All values, in the order of their keys.
    pub fn values(
        &self,
    ) -> Result<impl DoubleEndedIterator<Item = Result<V::Item, S::Fault>>, S::Fault>
    where
        V: Owned,
    {
        Ok(self.all_rows()?.map(|row| row?.owned_value()))
    }
}

/// One entry of a table, not yet read.
pub struct Row<'a, P, K, V> {
    entry: Entry<'a, P>,
    id: Id,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, P, K, V> Row<'a, P, K, V> {
    fn new(entry: Entry<'a, P>, id: Id) -> Self {
        Self { entry, id, types: PhantomData }
    }
}

impl<P: Persist, K: Key, V: Value> Row<'_, P, K, V> {
    /// Reads the key by way of `buffer`. No key needs more than 1,024 bytes.
    pub fn key<'b>(&self, buffer: &'b mut [u8]) -> Result<K::Read<'b>, P::Error> {
        let len = self.entry.key(buffer)?.len();
        decode_key::<K, _>(self.id, &mut buffer[..len])
    }

    /// How many bytes the value needs.
    pub fn value_len(&self) -> usize {
        self.entry.value_len()
    }

    /// Reads the value by way of `buffer`.
    #[inline]
    pub fn value<'b>(&self, buffer: &'b mut [u8]) -> Result<V::Read<'b>, P::Error> {
        let len = self.entry.value(buffer)?.len();
        decode_value::<V, _>(&mut buffer[..len])
    }

    fn stored(&self) -> &dyn Stored<P::Error> {
        &self.entry
    }

    fn owned_key(&self) -> Result<K::Item, P::Error>
    where
        K: Owned,
    {
        decode_key::<K, _>(self.id, self.stored().key(&mut Buffer::new())?)
    }

    fn owned_value(&self) -> Result<V::Item, P::Error>
    where
        V: Owned,
    {
        decode_value::<V, _>(self.stored().value(&mut Buffer::new())?)
    }

    fn owned(&self) -> Result<Pair<K, V>, P::Error>
    where
        K: Owned,
        V: Owned,
    {
        Ok((self.owned_key()?, self.owned_value()?))
    }
}

/// An iterator over a table's [`Row`]s, from either end.
#[must_use = "iterators are lazy"]
pub struct Rows<'a, P, K, V> {
    entries: Entries<'a, P>,
    id: Id,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, P: Persist, K, V> Rows<'a, P, K, V> {
    fn row(
        &self,
        entry: mtx_core::Result<Entry<'a, P>, P::Error>,
    ) -> Result<Row<'a, P, K, V>, P::Error> {
        Ok(Row::new(entry?, self.id))
    }
}

impl<'a, P: Persist, K, V> Iterator for Rows<'a, P, K, V> {
    type Item = Result<Row<'a, P, K, V>, P::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.entries.next().map(|entry| self.row(entry))
    }
}

impl<P: Persist, K, V> DoubleEndedIterator for Rows<'_, P, K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.entries.next_back().map(|entry| self.row(entry))
    }
}

/// An iterator over a table's keys and values, from either end.
#[must_use = "iterators are lazy"]
pub struct Range<'a, P, K, V>(Rows<'a, P, K, V>);

impl<P: Persist, K: Key + Owned, V: Owned> Iterator for Range<'_, P, K, V> {
    type Item = Result<Pair<K, V>, P::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|row| row?.owned())
    }
}

impl<P: Persist, K: Key + Owned, V: Owned> DoubleEndedIterator for Range<'_, P, K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(|row| row?.owned())
    }
}

macro_rules! opaque {
    ($($name:ident),*) => {$(
        impl<P, K, V> fmt::Debug for $name<'_, P, K, V> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(Row, Rows, Range);
