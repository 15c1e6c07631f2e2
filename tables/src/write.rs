//! A transaction over a pool's tables, and writing to one.

use core::ops::{Bound, Deref, RangeBounds};

use mtx_core::Error::KeyTooLong;
use mtx_core::{Bytes, BytesMap, MAX_KEY_BYTES, Persist, Staging, Transaction};

use crate::catalogue::{self, Id, Record};
use crate::codec::{Encode, Key, Output, Owned, Prefix, Value};
use crate::error::{Error, Result, Text};
use crate::read::{OpenTable, Row, Source, Span};
use crate::table::Table;

type Map<'a, P> = BytesMap<Staging<'a, P, Bytes>>;

/// Any reads and updates of a pool's tables, all or none. Dropping it changes nothing.
///
/// It sees its own updates. It dereferences to its map, so it has the reading methods of
/// [`Tables`](crate::Tables). After an update has failed half-way, it can only be dropped.
#[derive(Debug)]
#[must_use = "a transaction does nothing until it is committed"]
pub struct Writer<'a, P: Persist> {
    transaction: Transaction<'a, P, Bytes>,
    /// Whether the entries and the catalogue may disagree.
    torn: bool,
}

/// A table that is open in a transaction.
pub type TableMut<'t, 'a, P, K, V> = OpenTable<&'t mut Writer<'a, P>, K, V>;

impl<'a, P: Persist> Writer<'a, P> {
    pub(crate) fn new(transaction: Transaction<'a, P, Bytes>) -> Result<Self, P::Error> {
        catalogue::exists(&transaction)?;
        Ok(Self { transaction, torn: false })
    }

    fn writable(&mut self) -> Result<&mut Map<'a, P>, P::Error> {
        let torn = mtx_core::Error::Invalid(
            "an update failed half-way, so the transaction can only be dropped",
        );
        if self.torn { Err(torn.into()) } else { Ok(&mut self.transaction) }
    }

    /// Runs updates that are right only together.
    fn together<T>(
        &mut self,
        work: impl FnOnce(&mut Map<'a, P>) -> Result<T, P::Error>,
    ) -> Result<T, P::Error> {
        self.writable()?;
        self.torn = true;
        work(&mut self.transaction).inspect(|_| self.torn = false)
    }

    /// Opens a table for writing, and creates it if there is none of its name.
    pub fn open<K: Key, V: Value>(
        &mut self,
        table: Table<'_, K, V>,
    ) -> Result<TableMut<'_, 'a, P, K, V>, P::Error> {
        let asked = Record::of::<K, V, _>()?;
        let id = match catalogue::find(self.writable()?, table.name())? {
            Some(stored) => stored.admit(&asked)?,
            None if asked.is_typed() => {
                self.together(|map| catalogue::add(map, table.name(), asked))?
            }
            None => return Err(catalogue::missing(table.name())),
        };
        Ok(OpenTable::new(self, id))
    }

    /// Gives a table another name, which must be free.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<(), P::Error> {
        let record =
            catalogue::find(self.writable()?, from)?.ok_or_else(|| catalogue::missing(from))?;
        match catalogue::find(self.writable()?, to)? {
            Some(_) if from == to => Ok(()),
            Some(_) => Err(Error::TableExists(Text::new(&[to.as_bytes()]))),
            None => self.together(|map| {
                catalogue::put(map, to, &record).and_then(|()| catalogue::remove(map, from, None))
            }),
        }
    }

    /// Deletes a table with its entries, and says whether there was one.
    pub fn delete(&mut self, name: &str) -> Result<bool, P::Error> {
        let Some(id) = catalogue::find(self.writable()?, name)?.map(|record| record.id()) else {
            return Ok(false);
        };
        self.together(|map| {
            catalogue::remove(map, name, Some(id))?;
            Ok(map.remove_range(Span::all(id).bounds()?).map(|_| true)?)
        })
    }

    /// Makes all its updates durable at once.
    pub fn commit(mut self) -> Result<(), P::Error> {
        self.writable()?;
        Ok(self.transaction.commit()?)
    }

    /// Removes a key that is there. The count comes first: a merge may take what room is left.
    fn take_out(&mut self, id: Id, key: &[u8]) -> Result<(), P::Error> {
        let map = self.writable()?;
        id.set_len(map, id.len(map)?.saturating_sub(1))?;
        self.together(|map| Ok(map.remove(key).map(drop)?))
    }

    fn remove_span(&mut self, id: Id, mut span: Span) -> Result<u64, P::Error> {
        let (bounds, len) = (span.bounds()?, id.len(self.writable()?)?);
        self.together(|map| {
            let removed = map.remove_range(bounds)?;
            if removed > 0 {
                id.set_len(map, len.saturating_sub(removed)).map(|()| removed)
            } else {
                Ok(0)
            }
        })
    }
}

impl<'a, P: Persist> Deref for Writer<'a, P> {
    type Target = Map<'a, P>;

    fn deref(&self) -> &Self::Target {
        &self.transaction
    }
}

impl<'a, P: Persist> Source for &mut Writer<'a, P> {
    type Backend = Staging<'a, P, Bytes>;

    fn map(&self) -> &Map<'a, P> {
        &self.transaction
    }
}

impl<P: Persist, K: Key, V: Value> TableMut<'_, '_, P, K, V> {
    /// Sets the value of `key`, and says whether it had one.
    pub fn put(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        value: &(impl Encode<V> + ?Sized),
    ) -> Result<bool, P::Error> {
        let (id, mut key, mut buffer) = (self.id, self.key(key), Output::new());
        let existed =
            self.source.writable()?.insert(key.finish(KeyTooLong)?, buffer.value(value)?)?;
        if !existed {
            self.source.together(|map| id.set_len(map, id.len(map)?.saturating_add(1)))?;
        }
        Ok(existed)
    }

    /// Removes `key`, and says whether it was there. This works in a full pool.
    pub fn discard(&mut self, key: &(impl Encode<K> + ?Sized)) -> Result<bool, P::Error> {
        let mut key = self.key(key);
        let key = key.finish(KeyTooLong)?;
        let found = self.source.writable()?.contains_key(key)?;
        if found { self.source.take_out(self.id, key).map(|()| true) } else { Ok(false) }
    }

    /// Removes the entries in `range`, whose bounds are as in [`range`](Self::range), and counts them.
    pub fn remove_range<Q: Prefix<K>>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Result<u64, P::Error> {
        self.source
            .remove_span(self.id, Span::new(self.id, [range.start_bound(), range.end_bound()]))
    }

    /// Removes every entry.
    pub fn clear(&mut self) -> Result<(), P::Error> {
        self.source.remove_span(self.id, Span::all(self.id)).map(drop)
    }
}

impl<P: Persist, K: Key, V: Owned> TableMut<'_, '_, P, K, V> {
    /// Sets the value of `key`, and returns the old one.
    pub fn insert(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        value: &(impl Encode<V> + ?Sized),
    ) -> Result<Option<V::Item>, P::Error> {
        let old = self.get(key)?;
        self.put(key, value).map(|_| old)
    }

    /// Removes `key`, and returns its value. This works in a full pool.
    pub fn remove(&mut self, key: &(impl Encode<K> + ?Sized)) -> Result<Option<V::Item>, P::Error> {
        let old = self.get(key)?;
        self.discard(key).map(|_| old)
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns that. On either side,
    /// `None` is an absent key.
    pub fn update(
        &mut self,
        key: &(impl Encode<K> + ?Sized),
        change: impl FnOnce(Option<V::Item>) -> Option<V::Item>,
    ) -> Result<Option<V::Item>, P::Error>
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

type Popped<K, V> = Option<(<K as Owned>::Item, <V as Owned>::Item)>;

impl<P: Persist, K: Key + Owned, V: Owned> TableMut<'_, '_, P, K, V> {
    /// Removes and returns the entry with the least key.
    pub fn pop_first(&mut self) -> Result<Popped<K, V>, P::Error> {
        self.pop(false)
    }

    /// Removes and returns the entry with the greatest key.
    pub fn pop_last(&mut self) -> Result<Popped<K, V>, P::Error> {
        self.pop(true)
    }

    fn pop(&mut self, last: bool) -> Result<Popped<K, V>, P::Error> {
        let (mut rows, buffer) = (self.all_rows()?, &mut [0; MAX_KEY_BYTES]);
        let Some(row) = if last { rows.next_back() } else { rows.next() }.transpose()? else {
            return Ok(None);
        };
        let (pair, key) = (row.owned()?, row.entry.key(buffer)?);
        self.source.take_out(self.id, key).map(|()| Some(pair))
    }

    /// Keeps the entries for which `keep` is true, with what it makes of their values.
    pub fn retain(
        &mut self,
        mut keep: impl FnMut(&K::Item, &mut V::Item) -> bool,
    ) -> Result<(), P::Error>
    where
        V::Item: Encode<V>,
    {
        let (mut all, mut last, mut len) = (Span::all(self.id), [0; MAX_KEY_BYTES], None);
        let (start, end) = all.bounds()?;
        loop {
            let start = len.map_or(start, |len| Bound::Excluded(&last[..len]));
            let Some(entry) = self.source.writable()?.range((start, end))?.next().transpose()?
            else {
                return Ok(());
            };
            let row = Row::<_, K, V>::new(entry, self.id);
            let ((key, mut value), stored) = (row.owned()?, row.entry.key(&mut last)?);
            let (mut before, mut after) = (Output::new(), Output::new());
            len = Some(stored.len());
            value.encode(&mut before);
            if !keep(&key, &mut value) {
                self.source.take_out(self.id, stored)?;
                continue;
            }
            value.encode(&mut after);
            let bytes = |output| Output::finish::<P::Error>(output, mtx_core::Error::ValueTooLong);
            if bytes(&mut before)? != bytes(&mut after)? {
                self.source.writable()?.insert(stored, Output::new().value::<V, _>(&value)?)?;
            }
        }
    }
}
