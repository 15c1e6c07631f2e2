//! Reading a table.

use core::fmt;
use core::marker::PhantomData;
use core::ops::{Bound, RangeBounds};

use mtx_core::{BytesMap, Entries, Entry, MAX_KEY_BYTES, Persist};

use crate::catalogue::Id;
use crate::codec::{Encode, Input, Key, Output, Owned, Prefix, Value};
use crate::error::{Error, Result};

/// An open table. Use it as a [`TableRef`], or as a [`TableMut`](crate::TableMut), which can also write.
pub struct OpenTable<S, K, V> {
    pub(crate) source: S,
    pub(crate) id: Id,
    types: PhantomData<fn() -> (K, V)>,
}

/// A table that is open for reading.
pub type TableRef<'a, P, K, V> = OpenTable<&'a BytesMap<P>, K, V>;

/// What a table is read through. It is sealed.
pub trait Source {
    type Backend: Persist;

    fn map(&self) -> &BytesMap<Self::Backend>;
}

impl<P: Persist> Source for &BytesMap<P> {
    type Backend = P;

    fn map(&self) -> &BytesMap<P> {
        self
    }
}

type Fault<S> = <<S as Source>::Backend as Persist>::Error;
type Pair<K, V> = (<K as Owned>::Item, <V as Owned>::Item);

/// The two ends of a range, as keys of the map.
pub(crate) struct Span([Output; 2], [bool; 2]);

impl Span {
    /// A bound stands for all the keys that start with it.
    pub fn new<K, Q: Prefix<K> + ?Sized>(id: Id, bounds: [Bound<&Q>; 2]) -> Self {
        let mut span = Self([id.key(), id.key()], [true; 2]);
        for (end, bound) in bounds.into_iter().enumerate() {
            if let Bound::Included(prefix) | Bound::Excluded(prefix) = bound {
                prefix.encode_prefix(&mut span.0[end]);
            }
            span.1[end] = !matches!(bound, Bound::Excluded(_));
            if span.1[end] == (end == 1) {
                span.0[end].fill_up();
            }
        }
        span
    }

    pub fn all(id: Id) -> Self {
        Self::new::<(), ()>(id, [Bound::Unbounded; 2])
    }

    #[allow(clippy::type_complexity)]
    pub fn bounds<E>(&mut self) -> Result<(Bound<&[u8]>, Bound<&[u8]>), E> {
        let [start, end] = self.0.each_mut().map(|key| key.finish(mtx_core::Error::KeyTooLong));
        let bound =
            |key, included| if included { Bound::Included(key) } else { Bound::Excluded(key) };
        Ok((bound(&*start?, self.1[0]), bound(&*end?, self.1[1])))
    }
}

impl<S, K, V> OpenTable<S, K, V> {
    pub(crate) fn new(source: S, id: Id) -> Self {
        Self { source, id, types: PhantomData }
    }

    pub(crate) fn key(&self, key: &(impl Encode<K> + ?Sized)) -> Output {
        let mut output = self.id.key();
        key.encode(&mut output);
        output
    }
}

impl<S: Source, K: Key, V: Value> OpenTable<S, K, V> {
    /// The number of entries.
    pub fn len(&self) -> Result<u64, Fault<S>> {
        self.id.len(self.source.map())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool, Fault<S>> {
        Ok(self.len()? == 0)
    }

    /// Whether there is an entry with `key`.
    pub fn contains_key(&self, key: &(impl Encode<K> + ?Sized)) -> Result<bool, Fault<S>> {
        Ok(self.row(key)?.is_some())
    }

    /// The entry with `key`, to be read into a buffer.
    #[allow(clippy::type_complexity)]
    pub fn row(
        &self,
        key: &(impl Encode<K> + ?Sized),
    ) -> Result<Option<Row<'_, S::Backend, K, V>>, Fault<S>> {
        let entry = self.source.map().entry(self.key(key).finish(mtx_core::Error::KeyTooLong)?)?;
        Ok(entry.map(|entry| Row::new(entry, self.id)))
    }

    /// The entries in `range`, in order, to be read into buffers. See [`range`](Self::range).
    pub fn rows<Q: Prefix<K>>(
        &self,
        range: impl RangeBounds<Q>,
    ) -> Result<Rows<'_, S::Backend, K, V>, Fault<S>> {
        self.rows_in(Span::new(self.id, [range.start_bound(), range.end_bound()]))
    }

    /// All entries, in order, to be read into buffers.
    pub fn all_rows(&self) -> Result<Rows<'_, S::Backend, K, V>, Fault<S>> {
        self.rows_in(Span::all(self.id))
    }

    pub(crate) fn rows_in(&self, mut span: Span) -> Result<Rows<'_, S::Backend, K, V>, Fault<S>> {
        Ok(Rows {
            entries: self.source.map().range(span.bounds()?)?,
            id: self.id,
            types: PhantomData,
        })
    }
}

impl<S: Source, K: Key, V: Owned> OpenTable<S, K, V> {
    /// The value of `key`.
    pub fn get(&self, key: &(impl Encode<K> + ?Sized)) -> Result<Option<V::Item>, Fault<S>> {
        self.row(key)?.map(|row| row.owned_value()).transpose()
    }
}

impl<S: Source, K: Key + Owned, V: Owned> OpenTable<S, K, V> {
    /// The entries whose keys are in `range`, in order.
    ///
    /// A bound may be a tuple of a key's first parts, and then stands for all keys that begin so:
    /// `(3,)..=(5,)` has every key whose first part is from 3 to 5.
    pub fn range<Q: Prefix<K>>(
        &self,
        range: impl RangeBounds<Q>,
    ) -> Result<Range<'_, S::Backend, K, V>, Fault<S>> {
        self.rows(range).map(Range)
    }

    /// The entries whose keys begin with these parts, in order.
    pub fn prefix(
        &self,
        parts: &(impl Prefix<K> + ?Sized),
    ) -> Result<Range<'_, S::Backend, K, V>, Fault<S>> {
        self.rows_in(Span::new(self.id, [Bound::Included(parts); 2])).map(Range)
    }

    /// All entries, in order.
    pub fn iter(&self) -> Result<Range<'_, S::Backend, K, V>, Fault<S>> {
        self.all_rows().map(Range)
    }

    /// The entry with the least key.
    pub fn first(&self) -> Result<Option<Pair<K, V>>, Fault<S>> {
        self.iter()?.next().transpose()
    }

    /// The entry with the greatest key.
    pub fn last(&self) -> Result<Option<Pair<K, V>>, Fault<S>> {
        self.iter()?.next_back().transpose()
    }
}

/// One entry of a table, not yet read.
pub struct Row<'a, P, K, V> {
    pub(crate) entry: Entry<'a, P>,
    id: Id,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, P, K, V> Row<'a, P, K, V> {
    pub(crate) fn new(entry: Entry<'a, P>, id: Id) -> Self {
        Self { entry, id, types: PhantomData }
    }
}

impl<P: Persist, K: Key, V: Value> Row<'_, P, K, V> {
    /// Reads the key by way of `buffer`. No key needs more than 1,024 bytes.
    pub fn key<'b>(&self, buffer: &'b mut [u8]) -> Result<K::Read<'b>, P::Error> {
        let len = self.entry.key(buffer)?.len();
        let bytes = buffer.get_mut(self.id.prefix_len()..len);
        bytes.and_then(|bytes| Input::whole(bytes, K::decode)).ok_or(Error::Undecodable)
    }

    /// How many bytes the value needs.
    pub fn value_len(&self) -> usize {
        self.entry.value_len()
    }

    /// Reads the value by way of `buffer`.
    pub fn value<'b>(&self, buffer: &'b mut [u8]) -> Result<V::Read<'b>, P::Error> {
        let len = self.entry.value(buffer)?.len();
        V::decode_value(&mut buffer[..len]).ok_or(Error::Undecodable)
    }
}

impl<P: Persist, K: Key, V: Owned> Row<'_, P, K, V> {
    pub(crate) fn owned_value(&self) -> Result<V::Item, P::Error> {
        #[cfg(feature = "alloc")]
        if self.value_len() > MAX_KEY_BYTES {
            return self.value(&mut alloc::vec![0; self.value_len()]);
        }
        self.value(&mut [0; MAX_KEY_BYTES])
    }

    pub(crate) fn owned(&self) -> Result<Pair<K, V>, P::Error>
    where
        K: Owned,
    {
        Ok((self.key(&mut [0; MAX_KEY_BYTES])?, self.owned_value()?))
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
    ($($name:ident<$($lifetime:lifetime,)? P>),*) => {$(
        impl<P, K, V> fmt::Debug for $name<$($lifetime,)? P, K, V> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(OpenTable<P>, Row<'_, P>, Rows<'_, P>, Range<'_, P>);
