//! Removing many entries: `clear`, `retain` and `remove_range`.

use core::borrow::Borrow;
use core::ops::Bound::{self, Excluded, Unbounded};
use core::ops::RangeBounds;

use bytemuck::{Zeroable, bytes_of, bytes_of_mut};

use super::bounds::ByteRange;
use super::bytes::{BytesMap, Entry};
use super::fixed::Map;
use super::pool::Pool;
use super::trees::AnyEntry;
use crate::entry::Sizes;
use crate::index::{Bounds, Handle, Index, Side, misplaced, with_room};
use crate::{Error, Fixed, Layout, MAX_KEY_BYTES, Persist, Plain, Result, Tree};

/// Room for a key of either kind.
struct KeyBuffer<L: Layout> {
    fixed: L::StoredFixedKey,
    bytes: [u8; MAX_KEY_BYTES],
    len: usize,
}

impl<L: Layout> KeyBuffer<L> {
    fn new() -> Self {
        Self { fixed: Zeroable::zeroed(), bytes: [0; MAX_KEY_BYTES], len: 0 }
    }

    fn read<P: Persist>(&mut self, entry: &AnyEntry<'_, P, L>) -> Result<(), P::Error> {
        self.len = if L::FIXED { 0 } else { entry.lengths()[0] };
        entry.read(
            Some(if L::FIXED {
                bytes_of_mut(&mut self.fixed)
            } else {
                &mut self.bytes[..self.len]
            }),
            None,
        )
    }

    fn get(&self) -> &L::Key {
        L::stored_key_of(&self.fixed, &self.bytes[..self.len])
    }
}

/// What becomes of an entry.
enum Fate<V> {
    Stays,
    Goes,
    Becomes(V),
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Removes every entry. A B+-tree does so in one step, and a binary tree one entry at a time.
    pub fn clear(&mut self) -> Result<(), P::Error> {
        self.journal.writable()?;
        match self.tree.clear(&mut self.journal)? {
            true => Ok(()),
            false => self.remove_within([Unbounded; 2]).map(drop),
        }
    }

    fn remove_within(&mut self, bounds: Bounds<'_, L>) -> Result<u64, P::Error> {
        self.sweep(bounds, |_, _| Ok(Fate::<&L::Value>::Goes))
    }

    /// Lets `judge` decide on each entry within the bounds, in order, and counts those that go. In a
    /// B+-tree the updates are one batch, or several if the room runs out.
    fn sweep<V: Borrow<L::Value>>(
        &mut self,
        [start, end]: Bounds<'_, L>,
        mut judge: impl FnMut(&L::Key, AnyEntry<'_, P, L>) -> Result<Fate<V>, P::Error>,
    ) -> Result<u64, P::Error> {
        self.journal.writable()?;
        let together = !self.nested && self.stats()?.tree == Tree::BTree;
        let begin = |pool: &Self| together.then(|| pool.tree.batch(&pool.journal.backend));
        let (mut key, mut batch, mut removed) = (KeyBuffer::<L>::new(), begin(self), 0);
        let mut start: Option<Bound<&L::Key>> = Some(start);
        loop {
            let (mut entries, mut fate) =
                (self.scan([start.take().unwrap_or(Excluded(key.get())), end])?, Fate::Stays);
            while matches!(fate, Fate::Stays)
                && let Some(entry) = entries.step(Side::Right, Ok).transpose()?
            {
                key.read(&entry)?;
                fate = judge(key.get(), entry)?;
            }
            let update = match &fate {
                Fate::Stays => break,
                Fate::Goes => (key.get(), None),
                Fate::Becomes(value) => (key.get(), Some(value.borrow())),
            };
            removed += u64::from(update.1.is_none());
            self.journal.writable()?;
            let added = batch.as_mut().map(|batch| {
                with_room(&mut self.tree, &mut self.journal, |tree, journal| {
                    tree.add(journal, batch, update)
                })
            });
            if let Some(added) = added.filter(|added| !matches!(added, Err(Error::Full))) {
                added?;
                continue;
            }
            batch.map_or(Ok(()), |batch| self.tree.commit(&mut self.journal, None, batch))?;
            if !self.locate(update.0, None)? {
                return Err(misplaced());
            }
            self.store(None, update)?;
            batch = begin(self);
        }
        batch
            .map_or(Ok(()), |batch| self.tree.commit(&mut self.journal, None, batch))
            .map(|()| removed)
    }
}

impl<P: Persist, K: Plain + Ord, V: Plain> Map<P, K, V> {
    /// Removes the entries whose keys are in `range`, and counts them.
    ///
    /// In a B+-tree with room for a transaction that is all or nothing. Otherwise it goes in steps,
    /// in key order, each of them durable.
    pub fn remove_range(&mut self, range: impl RangeBounds<K>) -> Result<u64, P::Error> {
        self.remove_within([range.start_bound(), range.end_bound()])
    }

    /// Keeps the entries for which `keep` is true, with what it makes of their values. It is as
    /// atomic as [`remove_range`](Self::remove_range).
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) -> Result<(), P::Error> {
        let judge = |key: &K, entry: AnyEntry<'_, P, Fixed<K, V>>| {
            let mut value = V::zeroed();
            entry.read(None, Some(bytes_of_mut(&mut value)))?;
            let before = value;
            Ok(match keep(key, &mut value) {
                true if bytes_of(&value) == bytes_of(&before) => Fate::Stays,
                true => Fate::Becomes(value),
                false => Fate::Goes,
            })
        };
        self.sweep([Unbounded; 2], judge).map(drop)
    }
}

impl<P: Persist> BytesMap<P> {
    /// Removes the entries whose keys are in `range`, and counts them.
    ///
    /// In a B+-tree with room for a transaction that is all or nothing. Otherwise it goes in steps,
    /// in key order, each of them durable.
    pub fn remove_range<'k, Form>(
        &mut self,
        range: impl ByteRange<'k, Form>,
    ) -> Result<u64, P::Error> {
        self.remove_within(range.byte_bounds())
    }

    /// Keeps the entries for which `keep`, given the key and the entry, is true. It is as atomic as
    /// [`remove_range`](Self::remove_range).
    pub fn retain(
        &mut self,
        mut keep: impl FnMut(&[u8], &Entry<'_, P>) -> Result<bool, P::Error>,
    ) -> Result<(), P::Error> {
        self.sweep([Unbounded; 2], |key, entry| {
            Ok(if keep(key, &Entry(entry))? { Fate::<&[u8]>::Stays } else { Fate::Goes })
        })
        .map(drop)
    }
}
