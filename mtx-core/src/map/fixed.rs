//! Maps of fixed-size keys and values.

use core::ops::RangeBounds;

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut};

use super::once::{Once, Receipt};
use super::pool::Pool;
use super::range::{Fused, Handle};
use crate::clients::{Kind, Ticket};
use crate::entry::Inline;
use crate::index::{Side, Target, misplaced};
use crate::{Error, Fixed, Persist, Plain, Result};

/// A durable ordered map from `K` to `V`, with the meanings of `BTreeMap`.
pub type Map<P, K, V> = Pool<P, Fixed<K, V>>;

/// The value that `read` fills in, if it says so. A value may be large, so it is passed by
/// reference everywhere below this.
#[inline(always)]
fn value_of<V: Pod, E>(read: impl FnOnce(&mut [u8]) -> Result<bool, E>) -> Result<Option<V>, E> {
    let mut value = V::zeroed();
    if read(bytes_of_mut(&mut value))? { Ok(Some(value)) } else { Ok(None) }
}

#[inline(always)]
fn small_value<K, V: Pod>(entry: &Inline) -> V {
    bytemuck::pod_read_unaligned(&entry[size_of::<K>()..][..size_of::<V>()])
}

#[inline(always)]
fn pair<P: Persist, K: Plain + Ord, V: Plain>(
    found: Handle<'_, P, Fixed<K, V>>,
) -> Result<(K, V), P::Error> {
    let mut pair = <(K, V)>::zeroed();
    found.read(Some(bytes_of_mut(&mut pair.0)), Some(bytes_of_mut(&mut pair.1)))?;
    Ok(pair)
}

impl<P: Persist, K: Plain + Ord, V: Plain> Map<P, K, V> {
    /// The value of `key`.
    #[inline(always)]
    pub fn get(&self, key: &K) -> Result<Option<V>, P::Error> {
        match self.tree.lookup(self.medium()?, key) {
            None => self.get_with_care(key),
            Some(entry) => Ok(Some(small_value::<K, V>(&entry))),
        }
    }

    /// Puts the value of each of `keys` at the same place in `values`, which must be as long. In a
    /// large B+-tree this is faster than one `get` after another, as the cache misses overlap.
    pub fn get_many(&self, keys: &[K], values: &mut [Option<V>]) -> Result<(), P::Error> {
        self.look_up(keys, values, |key, entry| match entry {
            Some(entry) => Ok(Some(small_value::<K, V>(&entry))),
            None => self.get_with_care(key),
        })
    }

    /// Proves that a key is absent, or finds out what is wrong.
    #[inline(never)]
    fn get_with_care(&self, key: &K) -> Result<Option<V>, P::Error> {
        let Some(found) = self.find(Target::Key(bytes_of(key)))? else { return Ok(None) };
        value_of(|value| found.read(None, Some(value)).map(|()| true))
    }

    /// Sets the value of `key`, and returns the old one. Overwriting works in a full pool.
    pub fn insert(&mut self, key: K, value: V) -> Result<Option<V>, P::Error> {
        value_of(
            #[inline(always)]
            |old| self.set(None, (bytes_of(&key), Some(bytes_of(&value))), old),
        )
    }

    /// Removes `key`, and returns its value.
    pub fn remove(&mut self, key: &K) -> Result<Option<V>, P::Error> {
        value_of(
            #[inline(always)]
            |old| self.set(None, (bytes_of(key), None), old),
        )
    }

    /// Replaces the value of `key` with what `change` makes of it, and returns that. On either
    /// side, `None` is an absent key.
    pub fn update(
        &mut self,
        key: K,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) -> Result<Option<V>, P::Error> {
        value_of(|new| self.modify(None, &key, new, |old| Ok(change(old))))
    }

    /// Says whether there is a new `value`.
    fn modify(
        &mut self,
        ticket: Option<&Ticket>,
        key: &K,
        value: &mut [u8],
        change: impl FnOnce(Option<V>) -> Result<Option<V>, P::Error>,
    ) -> Result<bool, P::Error> {
        let found = self.locate(bytes_of(key), Some(value))?;
        let old: &V = bytemuck::from_bytes(value);
        // By reference, as each move of a large value takes its size of stack.
        match change(if found { Some(*old) } else { None }) {
            Ok(ref new) => {
                let new = new.as_ref().map(bytes_of);
                self.store(ticket, (bytes_of(key), new), found.then_some(value))?;
                Ok(new.inspect(|new| value.copy_from_slice(new)).is_some())
            }
            Err(error) => Err(error),
        }
    }

    /// The entry with the least key.
    pub fn first(&self) -> Result<Option<(K, V)>, P::Error> {
        self.find(Target::End(Side::Left))?.map(pair).transpose()
    }

    /// The entry with the greatest key.
    pub fn last(&self) -> Result<Option<(K, V)>, P::Error> {
        self.find(Target::End(Side::Right))?.map(pair).transpose()
    }

    /// Removes and returns the entry with the least key.
    pub fn pop_first(&mut self) -> Result<Option<(K, V)>, P::Error> {
        self.pop(None, Side::Left)
    }

    /// Removes and returns the entry with the greatest key.
    pub fn pop_last(&mut self) -> Result<Option<(K, V)>, P::Error> {
        self.pop(None, Side::Right)
    }

    fn pop(&mut self, ticket: Option<&Ticket>, side: Side) -> Result<Option<(K, V)>, P::Error> {
        let Some(found) = self.find(Target::End(side))? else {
            return self.note(ticket).map(|()| None);
        };
        let mut pair = <(K, V)>::zeroed();
        found.read(Some(bytes_of_mut(&mut pair.0)), None)?;
        match self.set_slowly(ticket, (bytes_of(&pair.0), None), bytes_of_mut(&mut pair.1))? {
            true => Ok(Some(pair)),
            false => Err(misplaced()),
        }
    }

    /// The entries whose keys are in `range`, in order. A range that ends before it starts is empty.
    pub fn range(&self, range: impl RangeBounds<K>) -> Result<Range<'_, P, K, V>, P::Error> {
        self.scan([range.start_bound().map(bytes_of), range.end_bound().map(bytes_of)]).map(Range)
    }

    /// All entries, in order.
    pub fn iter(&self) -> Result<Range<'_, P, K, V>, P::Error> {
        self.range(..)
    }

    /// The entry that has `rank` entries before it. Only a weight-balanced tree knows.
    pub fn select(&self, rank: u64) -> Result<Option<(K, V)>, P::Error> {
        self.find(Target::Rank(rank))?.map(pair).transpose()
    }

    /// The client's last completed operation. See [`once`](Pool::once).
    pub fn receipt(&self, client: u16) -> Result<Option<Receipt<V>>, P::Error> {
        self.last_receipt(client)
    }
}

fn sum<E>(old: Option<u64>, delta: i128) -> Result<Option<u64>, E> {
    let sum = delta.checked_add(old.unwrap_or(0).into()).and_then(|sum| sum.try_into().ok());
    sum.map(Some).ok_or(Error::Overflow)
}

impl<P: Persist, K: Plain + Ord> Map<P, K, u64> {
    /// Adds `delta` to the value of `key`, which counts as 0 if absent, and returns the sum.
    pub fn add(&mut self, key: K, delta: i128) -> Result<u64, P::Error> {
        value_of(|new| self.modify(None, &key, new, |old| sum(old, delta)))
            .map(Option::unwrap_or_default)
    }
}

impl<P: Persist, K: Plain + Ord, V: Plain> Once<'_, P, Fixed<K, V>> {
    /// [`Map::insert`], exactly once.
    pub fn insert(self, key: K, value: V) -> Result<Option<V>, P::Error> {
        value_of(|old| self.set((bytes_of(&key), Some(bytes_of(&value))), old))
    }

    /// [`Map::remove`], exactly once.
    pub fn remove(self, key: &K) -> Result<Option<V>, P::Error> {
        value_of(|old| self.set((bytes_of(key), None), old))
    }

    /// [`Map::pop_first`], exactly once. The pool keeps a value for a retry, and has no room for a
    /// key, so only the value is returned.
    pub fn pop_first(self) -> Result<Option<V>, P::Error> {
        self.pop(Kind::PopFirst, Side::Left)
    }

    /// As [`pop_first`](Self::pop_first), for the greatest key.
    pub fn pop_last(self) -> Result<Option<V>, P::Error> {
        self.pop(Kind::PopLast, Side::Right)
    }

    fn pop(self, kind: Kind, side: Side) -> Result<Option<V>, P::Error> {
        value_of(|old| {
            self.run(kind, [&[]; 2], old, |map, ticket, old| {
                Ok(map
                    .pop(ticket, side)?
                    .inspect(|(_, value)| old.copy_from_slice(bytes_of(value)))
                    .is_some())
            })
        })
    }

    /// [`Map::update`], exactly once. A retry does not call `change`.
    pub fn update(
        self,
        key: K,
        change: impl FnOnce(Option<V>) -> Option<V>,
    ) -> Result<Option<V>, P::Error> {
        value_of(|new| {
            self.run(Kind::Update, [bytes_of(&key), &[]], new, |map, ticket, new| {
                map.modify(ticket, &key, new, |old| Ok(change(old)))
            })
        })
    }
}

impl<P: Persist, K: Plain + Ord> Once<'_, P, Fixed<K, u64>> {
    /// [`Map::add`], exactly once.
    pub fn add(self, key: K, delta: i128) -> Result<u64, P::Error> {
        value_of(|new| {
            self.run(Kind::Add, [bytes_of(&key), bytes_of(&delta)], new, |map, ticket, new| {
                map.modify(ticket, &key, new, |old| sum(old, delta))
            })
        })
        .map(Option::unwrap_or_default)
    }
}

/// An iterator over a [`Map`]'s entries, from either end. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct Range<'a, P, K, V>(Fused<'a, P, Fixed<K, V>>);

impl<P: Persist, K: Plain + Ord, V: Plain> Range<'_, P, K, V> {
    #[inline(always)]
    fn step(&mut self, side: Side) -> Option<Result<(K, V), P::Error>> {
        let Some(entry) = self.0.step_in_leaf(side) else { return self.step_anywhere(side) };
        let key = bytemuck::pod_read_unaligned(&entry[..size_of::<K>()]);
        Some(Ok((key, small_value::<K, V>(&entry))))
    }

    /// It is not inlined, so that the quick way is.
    #[inline(never)]
    fn step_anywhere(&mut self, side: Side) -> Option<Result<(K, V), P::Error>> {
        self.0.step(side, pair)
    }
}

impl<P: Persist, K: Plain + Ord, V: Plain> Iterator for Range<'_, P, K, V> {
    type Item = Result<(K, V), P::Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(Side::Right)
    }
}

impl<P: Persist, K: Plain + Ord, V: Plain> DoubleEndedIterator for Range<'_, P, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Side::Left)
    }
}

impl<P, K, V> core::fmt::Debug for Range<'_, P, K, V> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Range").finish_non_exhaustive()
    }
}
