//! An open table, and what all of them can read.

use core::fmt;
use core::marker::PhantomData;
use core::ops::RangeBounds;

use crate::buffer::Buffer;
use crate::catalogue::counts;
use crate::codec::{Encode, Input, Key, Output, Owned, Prefix, Value};
use crate::error::{Error, Result};
use crate::keys::{Id, Span};
use crate::source::Source;
use crate::store::End;

/// An open table. Of a `Database` it is a `ReadTable`, or a `WriteTable`, which can also write. Of a
/// borrowed pool it is a [`TableRef`](crate::TableRef) or a [`TableMut`](crate::TableMut).
pub struct OpenTable<S, K, V> {
    pub(crate) source: S,
    pub(crate) id: Id,
    types: PhantomData<fn() -> (K, V)>,
}

pub type Pair<K, V> = (<K as Owned>::Item, <V as Owned>::Item);

/// Decodes a key of the map as a key of the table `id`.
#[inline]
pub fn decode_key<K: Value, E>(id: Id, key: &mut [u8]) -> Result<K::Read<'_>, E> {
    let bytes = key.get_mut(id.prefix_len()..);
    bytes.and_then(|bytes| Input::whole(bytes, K::decode)).ok_or(Error::Undecodable)
}

#[inline]
pub fn decode_value<V: Value, E>(value: &mut [u8]) -> Result<V::Read<'_>, E> {
    V::decode_value(value).ok_or(Error::Undecodable)
}

/// Fails unless a row decodes.
pub fn decode_row<K: Value, V: Value, E>(
    id: Id,
    key: &mut [u8],
    value: &mut [u8],
) -> Result<(), E> {
    decode_key::<K, E>(id, key)?;
    decode_value::<V, E>(value)?;
    Ok(())
}

/// Decodes the row at one end of `span`, which then has [passed](Span::passed) it.
pub fn take_row<S: Source, K: Owned, V: Owned>(
    source: &S,
    id: Id,
    span: &mut Span,
    from: End,
) -> Result<Option<Pair<K, V>>, S::Fault> {
    let (mut key, mut value) = (Buffer::new(), Buffer::new());
    if !take_bytes(source, span, from, &mut key, &mut value)? {
        return Ok(None);
    }
    let key = decode_key::<K, _>(id, key.bytes_mut())?;
    Ok(Some((key, decode_value::<V, _>(value.bytes_mut())?)))
}

// These are apart so that they are not compiled for each type of table.

fn take_bytes<S: Source>(
    source: &S,
    span: &mut Span,
    from: End,
    key: &mut Buffer,
    value: &mut Buffer,
) -> Result<bool, S::Fault> {
    source.read(|map| span.take(map, from, key, value))
}

fn get_bytes<S: Source>(
    source: &S,
    key: &mut Output,
    value: &mut Buffer,
) -> Result<bool, S::Fault> {
    source.read(|map| map.get(key.finish_key()?, value))
}

impl<S, K, V> OpenTable<S, K, V> {
    pub(crate) fn new(source: S, id: Id) -> Self {
        Self { source, id, types: PhantomData }
    }

    #[inline]
    pub(crate) fn key(&self, key: &(impl Encode<K> + ?Sized)) -> Output {
        let mut output = self.id.key();
        key.encode(&mut output);
        output
    }

    pub(crate) fn span<Q: Prefix<K>, E>(&self, range: impl RangeBounds<Q>) -> Result<Span, E> {
        let edge = |bound: &Q| {
            let mut output = self.id.key();
            bound.encode_prefix(&mut output);
            output
        };
        Span::new(self.id, range.start_bound().map(edge), range.end_bound().map(edge))
    }

    pub(crate) fn prefix_span<E>(&self, parts: &(impl Prefix<K> + ?Sized)) -> Result<Span, E>
    where
        K: Value,
    {
        let mut start = self.id.key();
        parts.encode_prefix(&mut start);
        if parts.encodes_whole_key() {
            let open_ended = start.buffer.len().saturating_sub(K::END_MARK_BYTES);
            start.buffer.truncate(open_ended.max(self.id.prefix_len()));
        }
        start.finish_key()?;
        Ok(Span::starting(start.buffer))
    }
}

impl<S: Source, K: Key, V: Value> OpenTable<S, K, V> {
    /// The number of entries.
    pub fn len(&self) -> Result<u64, S::Fault> {
        self.source.read(|map| counts::get(map, self.id))
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool, S::Fault> {
        Ok(self.len()? == 0)
    }

    /// Whether there is an entry with `key`.
    pub fn contains_key(&self, key: &(impl Encode<K> + ?Sized)) -> Result<bool, S::Fault> {
        let mut key = self.key(key);
        self.source.read(|map| map.contains(key.finish_key()?))
    }
}

impl<S: Source, K: Key, V: Owned> OpenTable<S, K, V> {
    /// The value of `key`.
    pub fn get(&self, key: &(impl Encode<K> + ?Sized)) -> Result<Option<V::Item>, S::Fault> {
        let mut value = Buffer::new();
        if !get_bytes(&self.source, &mut self.key(key), &mut value)? {
            return Ok(None);
        }
        decode_value::<V, _>(value.bytes_mut()).map(Some)
    }
}

impl<S: Source, K: Key + Owned, V: Owned> OpenTable<S, K, V> {
    /// The entry with the least key.
    pub fn first(&self) -> Result<Option<Pair<K, V>>, S::Fault> {
        take_row::<S, K, V>(&self.source, self.id, &mut Span::all(self.id), End::First)
    }

    /// The entry with the greatest key.
    pub fn last(&self) -> Result<Option<Pair<K, V>>, S::Fault> {
        take_row::<S, K, V>(&self.source, self.id, &mut Span::all(self.id), End::Last)
    }
}

impl<S, K, V> fmt::Debug for OpenTable<S, K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("OpenTable").finish_non_exhaustive()
    }
}
