//! Removing many entries: `clear`, `retain` and `remove_range`.

use core::borrow::Borrow;
use core::ops::Bound::{self, Excluded, Unbounded};
use core::ops::RangeBounds;

use bytemuck::{Zeroable, bytes_of, bytes_of_mut};

use super::bounds::ByteRange;
use super::bytes::{BytesMap, Entry};
use super::fixed::Map;
use super::pool::Pool;
use super::range::Handle;
use super::trees::AnyBatch;
use crate::entry::Sizes;
use crate::index::{Bounds, Side, Update, misplaced};
use crate::medium::Fault;
use crate::{Fixed, Layout, MAX_KEY_BYTES, Persist, Plain, Result};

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

    fn read<P: Persist>(&mut self, entry: &Handle<'_, P, L>) -> Result<(), P::Error> {
        self.len = if L::FIXED { 0 } else { entry.hit.key_len as usize };
        entry.read(
            Some(if L::FIXED {
                bytes_of_mut(&mut self.fixed)
            } else {
                &mut self.bytes[..self.len]
            }),
            None,
        )
    }

    fn get(&self) -> &[u8] {
        if L::FIXED { bytes_of(&self.fixed) } else { &self.bytes[..self.len] }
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
        #[cfg(feature = "btree")]
        if let Some(tree) = self.tree.btree_mut::<P>()
            && self.journal.writing(|logger| tree.clear(logger))?
        {
            return Ok(());
        }
        self.remove_within([Unbounded; 2]).map(drop)
    }

    fn remove_within(&mut self, bounds: Bounds<'_>) -> Result<u64, P::Error> {
        self.sweep(bounds, |_, _| Ok(Fate::<&L::Value>::Goes))
    }

    /// Lets `judge` decide on each entry within the bounds, in order, and counts those that go. In a
    /// B+-tree the updates are one batch, or several if the room runs out.
    fn sweep<V: Borrow<L::Value>>(
        &mut self,
        [start, end]: Bounds<'_>,
        mut judge: impl FnMut(&L::Key, Handle<'_, P, L>) -> Result<Fate<V>, P::Error>,
    ) -> Result<u64, P::Error> {
        self.journal.writable()?;
        let mut key = KeyBuffer::<L>::new();
        let mut batch = self.begin_sweep()?;
        let mut removed = 0;
        let mut start: Option<Bound<&[u8]>> = Some(start);
        loop {
            let mut entries = self.scan([start.take().unwrap_or(Excluded(key.get())), end])?;
            let mut fate = Fate::Stays;
            while matches!(fate, Fate::Stays)
                && let Some(entry) = entries.step(Side::Right, Ok).transpose()?
            {
                key.read(&entry)?;
                fate = judge(L::stored_key_in(key.get()), entry)?;
            }
            let value = match &fate {
                Fate::Stays => break,
                Fate::Goes => None,
                Fate::Becomes(value) => Some(value.borrow()),
            };
            removed += u64::from(value.is_none());
            self.sweep_step(&mut batch, L::update(L::stored_key_in(key.get()), value))?;
        }
        self.end_sweep(&mut batch).map(|()| removed)
    }

    fn begin_sweep(&mut self) -> Result<Option<AnyBatch<L>>, P::Error> {
        let together = !self.nested && self.tree.is_btree();
        together.then(|| self.journal.writing(|logger| self.tree.batch(logger))).transpose()
    }

    fn end_sweep(&mut self, batch: &mut Option<AnyBatch<L>>) -> Result<(), P::Error> {
        let Some(batch) = batch else { return Ok(()) };
        self.journal.writing(|logger| self.tree.commit(logger, &None, batch))
    }

    /// Adds an update to the batch. If there is none, or no room even on the disk, it makes that on its own.
    fn sweep_step(
        &mut self,
        batch: &mut Option<AnyBatch<L>>,
        update: Update<'_>,
    ) -> Result<(), P::Error> {
        if let Some(batch) = batch {
            let added =
                self.journal.writing(|logger| match self.tree.add(logger, batch, update) {
                    Err(Fault::Full | Fault::CannotGrow) => Ok(false),
                    added => added.map(|()| true),
                })?;
            if added {
                return Ok(());
            }
        }
        self.end_sweep(batch)?;
        if !self.locate(update.0, None)? {
            return Err(misplaced());
        }
        self.store(None, update, None)?;
        self.begin_sweep().map(|next| *batch = next)
    }
}

impl<P: Persist, K: Plain + Ord, V: Plain> Map<P, K, V> {
    /// Removes the entries whose keys are in `range`, and counts them.
    ///
    /// In a B+-tree with room for a transaction that is all or nothing. Otherwise it goes in steps,
    /// in key order, each of them durable.
    pub fn remove_range(&mut self, range: impl RangeBounds<K>) -> Result<u64, P::Error> {
        self.remove_within([range.start_bound().map(bytes_of), range.end_bound().map(bytes_of)])
    }

    /// Keeps the entries for which `keep` is true, with what it makes of their values. It is as
    /// atomic as [`remove_range`](Self::remove_range).
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) -> Result<(), P::Error> {
        let judge = |key: &K, entry: Handle<'_, P, Fixed<K, V>>| {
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
