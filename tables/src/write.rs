//! Writing to a table.

use core::ops::RangeBounds;

use crate::codec::{Encode, Key, Output, Owned, Prefix, Value};
use crate::error::Result;
use crate::keys::{Id, Span};
use crate::read::{OpenTable, Pair, take_row};
use crate::series::Series;
use crate::source::Sink;
use crate::store::End;

// These are apart so that they are not compiled for each type of table.

fn put_bytes<S: Sink>(sink: &mut S, id: Id, key: &[u8], value: &[u8]) -> Result<bool, S::Fault> {
    sink.write(|session| session.put(id, key, value))
}

pub fn discard_bytes<S: Sink>(sink: &mut S, id: Id, key: &[u8]) -> Result<bool, S::Fault> {
    sink.write(|session| session.discard(id, key))
}

fn remove_span<S: Sink>(sink: &mut S, id: Id, span: &Span) -> Result<u64, S::Fault> {
    sink.write(|session| session.remove_span(id, span))
}

impl<S: Sink, K: Key, V: Value> OpenTable<S, K, V> {
    /// Sets the value of `key`, and says whether it had one.
    pub fn put(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        value: &(impl Encode<V> + ?Sized),
    ) -> Result<bool, S::Fault> {
        let mut key = self.key(key);
        put_bytes(&mut self.source, self.id, key.finish_key()?, Output::new().value(value)?)
    }

    /// Puts all `rows`. If it fails or panics after the first, the transaction can only be dropped.
    pub fn extend(
        &mut self,
        rows: impl IntoIterator<Item = (impl Encode<K>, impl Encode<V>)>,
    ) -> Result<(), S::Fault> {
        let id = self.id;
        let mut series = Series::new(&mut self.source)?;
        for (key, value) in rows {
            let mut stored_key = id.key();
            key.encode(&mut stored_key);
            series.set(id, stored_key.finish_key()?, Some(Output::new().value(&value)?))?;
        }
        series.finish()
    }

    /// Removes `key`, and says whether it was there. This works in a full pool.
    pub fn discard(&mut self, key: &(impl Encode<K> + ?Sized)) -> Result<bool, S::Fault> {
        let mut key = self.key(key);
        discard_bytes(&mut self.source, self.id, key.finish_key()?)
    }

    /// Removes the entries in `range`, whose bounds are as in [`range`](Self::range), and counts them.
    pub fn remove_range<Q: Prefix<K>>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Result<u64, S::Fault> {
        let span = self.span(range)?;
        remove_span(&mut self.source, self.id, &span)
    }

    /// Removes every entry.
    pub fn clear(&mut self) -> Result<(), S::Fault> {
        remove_span(&mut self.source, self.id, &Span::all(self.id))?;
        Ok(())
    }
}

impl<S: Sink, K: Key, V: Owned> OpenTable<S, K, V> {
    /// Sets the value of `key`, and returns the old one.
    pub fn insert(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        value: &(impl Encode<V> + ?Sized),
    ) -> Result<Option<V::Item>, S::Fault> {
        let old = self.get(key)?;
        self.put(key, value)?;
        Ok(old)
    }

    /// Removes `key`, and returns its value. This works in a full pool.
    pub fn remove(&mut self, key: &(impl Encode<K> + ?Sized)) -> Result<Option<V::Item>, S::Fault> {
        let old = self.get(key)?;
        self.discard(key)?;
        Ok(old)
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns that. On either side,
    /// `None` is an absent key.
    pub fn update(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        change: impl FnOnce(Option<V::Item>) -> Option<V::Item>,
    ) -> Result<Option<V::Item>, S::Fault>
    where
        V::Item: Encode<V>,
    {
        let new = change(self.get(key)?);
        match &new {
            Some(value) => self.put(key, value)?,
            None => self.discard(key)?,
        };
        Ok(new)
    }
}

impl<S: Sink, K: Key + Owned, V: Owned> OpenTable<S, K, V> {
    /// Removes and returns the entry with the least key.
    pub fn pop_first(&mut self) -> Result<Option<Pair<K, V>>, S::Fault> {
        self.pop(End::First)
    }

    /// Removes and returns the entry with the greatest key.
    pub fn pop_last(&mut self) -> Result<Option<Pair<K, V>>, S::Fault> {
        self.pop(End::Last)
    }

    fn pop(&mut self, from: End) -> Result<Option<Pair<K, V>>, S::Fault> {
        let mut span = Span::all(self.id);
        let row = take_row::<S, K, V>(&self.source, self.id, &mut span, from)?;
        if row.is_some() {
            discard_bytes(&mut self.source, self.id, span.passed(from))?;
        }
        Ok(row)
    }

    /// Keeps the entries for which `keep` is true, with what it makes of their values. If it fails or
    /// panics after its first change, the transaction can only be dropped.
    pub fn retain(
        &mut self,
        mut keep: impl FnMut(&K::Item, &mut V::Item) -> bool,
    ) -> Result<(), S::Fault>
    where
        V::Item: Encode<V>,
    {
        let id = self.id;
        let mut span = Span::all(id);
        let mut series = Series::new(&mut self.source)?;
        while let Some((key, mut value)) =
            take_row::<S, K, V>(series.sink, id, &mut span, End::First)?
        {
            let stored_key = span.passed(End::First);
            let mut before = Output::new();
            value.encode(&mut before);
            if !keep(&key, &mut value) {
                series.set(id, stored_key, None)?;
                continue;
            }
            let mut after = Output::new();
            value.encode(&mut after);
            if before.finish_value()? != after.finish_value()? {
                series.set(id, stored_key, Some(Output::new().value::<V, _>(&value)?))?;
            }
        }
        series.finish()
    }
}
