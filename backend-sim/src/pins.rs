//! Snapshots of simulated memory.
//!
//! A reader cannot borrow the memory that is being written, so while there is one, each write also goes
//! to a mirror that it shares. A writer that does not spare a snapshot's pages therefore shows.
//!
//! The table of pins is volatile, so its words lie beside the memory, and changing them is no crash event.

use std::cell::Cell;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use mtx_core::lock::pins::{self, Row};
use mtx_core::lock::{Detector, Words};
use mtx_core::{Guarantees, Persist};

use crate::SimError;
use crate::store::Store;

/// The id under which the dead are freed. No reader has it.
const SWEEPER: u64 = u64::MAX;

struct Shared {
    words: Vec<Cell<u64>>,
    /// The ids of the readers that exist.
    readers: Vec<u64>,
    /// Up to date while there are any.
    mirror: Store,
}

impl Words for Shared {
    type Error = Infallible;

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), Infallible> {
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.get());
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, Infallible> {
        let swaps = self.words[index].get() == expected;
        if swaps {
            self.words[index].set(new);
        }
        Ok(swaps)
    }
}

impl Detector for Shared {
    fn fence_if_dead(&self, client: u64) -> Result<bool, Infallible> {
        Ok(!self.readers.contains(&client))
    }
}

struct Table {
    bytes: Range<u64>,
    shared: Mutex<Shared>,
}

impl Table {
    fn new(bytes: Range<u64>, words: Vec<Cell<u64>>) -> Arc<Self> {
        let shared = Shared { words, readers: Vec::new(), mirror: Store::default() };
        Arc::new(Self { bytes, shared: Mutex::new(shared) })
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn overlaps(&self, offset: u64, len: usize) -> bool {
        offset < self.bytes.end && self.bytes.start < offset + len as u64
    }
}

/// The table of a memory that has had a use for one. In a clone, all its holders are dead.
#[derive(Default)]
pub struct Pins(OnceLock<Arc<Table>>);

impl Clone for Pins {
    fn clone(&self) -> Self {
        let Some(table) = self.0.get() else { return Self::default() };
        Self(Table::new(table.bytes.clone(), table.lock().words.clone()).into())
    }
}

impl Pins {
    /// The table at `offset`, which starts as `store` has it.
    fn table(&self, store: &Store, offset: u64) -> Result<&Arc<Table>, SimError> {
        let table = self.0.get_or_init(|| {
            let mut bytes = [0; 8 * pins::WORDS];
            store.read(offset, &mut bytes);
            let words = bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word).into());
            Table::new(offset..offset + bytes.len() as u64, words.collect())
        });
        if table.bytes.start == offset { Ok(table) } else { Err(SimError::OutOfRange) }
    }

    pub fn pin(
        &self,
        store: &Store,
        size: u64,
        offset: u64,
        birth: u64,
    ) -> Result<Option<SimReader>, SimError> {
        let table = self.table(store, offset)?;
        let shared = &mut *table.lock();
        // No row may name it yet, as it would bring that one back to life.
        let is_new = |id: &u64| shared.words.iter().all(|word| word.get() != *id);
        let holder = (1..SWEEPER).find(is_new).unwrap_or_default();
        let Ok(row) = pins::claim(shared, Row { holder, birth, since: 0, process: 0 });
        let Some(row) = row else { return Ok(None) };
        shared.readers.push(holder);
        shared.mirror = store.clone();
        Ok(Some(SimReader { table: table.clone(), size, row, holder }))
    }

    pub fn release_dead(&self, store: &Store, offset: u64) -> Result<bool, SimError> {
        let Ok(any) = pins::release_dead(&*self.table(store, offset)?.lock(), SWEEPER);
        Ok(any)
    }

    /// Whether [`overlay`](Self::overlay) has anything to do.
    #[inline]
    pub fn covers(&self, offset: u64, len: usize) -> bool {
        self.0.get().is_some_and(|table| table.overlaps(offset, len))
    }

    /// Lays the table over what was read from the store.
    pub fn overlay(&self, offset: u64, buffer: &mut [u8]) {
        let Some(table) = self.0.get() else { return };
        let shared = table.lock();
        for (at, byte) in (offset..).zip(buffer).filter(|(at, _)| table.bytes.contains(at)) {
            let at = (at - table.bytes.start) as usize;
            *byte = shared.words[at / 8].get().to_le_bytes()[at % 8];
        }
    }

    /// Follows a change of the store, within one line.
    #[inline]
    pub fn follow(&mut self, offset: u64, data: &[u8]) {
        let Some(table) = self.0.get() else { return };
        if table.overlaps(offset, data.len()) {
            // A new pool is being made here.
            self.0.take();
            return;
        }
        let shared = &mut *table.lock();
        if !shared.readers.is_empty() {
            shared.mirror.extend(offset + data.len() as u64);
            shared.mirror.rest_of_page(offset)[..data.len()].copy_from_slice(data);
        }
    }
}

/// The backend of a snapshot of a [`Sim`](crate::Sim). It sees the memory as it changes. Its reads are not
/// counted, and no fault that is set on the memory strikes them.
pub struct SimReader {
    table: Arc<Table>,
    size: u64,
    row: usize,
    holder: u64,
}

impl Persist for SimReader {
    type Error = SimError;

    fn size(&self) -> u64 {
        self.size
    }

    fn guarantees(&self) -> Guarantees {
        Guarantees::READ_ONLY
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        let end = offset.checked_add(buffer.len() as u64);
        end.filter(|&end| end <= self.size).ok_or(SimError::OutOfRange)?;
        self.table.lock().mirror.read(offset, buffer);
        Ok(())
    }

    fn write(&mut self, _: u64, _: &[u8]) -> Result<(), SimError> {
        Err(SimError::Io)
    }

    fn cas(&mut self, _: u64, _: u64, _: u64) -> Result<u64, SimError> {
        Err(SimError::Io)
    }

    fn persist(&mut self) -> Result<(), SimError> {
        Ok(())
    }
}

impl Drop for SimReader {
    fn drop(&mut self) {
        let shared = &mut *self.table.lock();
        let Ok(()) = pins::release(shared, self.row, self.holder);
        shared.readers.retain(|&id| id != self.holder);
    }
}

impl std::fmt::Debug for SimReader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("SimReader").field("row", &self.row).finish_non_exhaustive()
    }
}
