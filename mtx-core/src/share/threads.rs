//! A pool that the threads of one process share, with no help from an operating system.

use core::convert::Infallible;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use portable_atomic::AtomicU64;
use spin::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::overtaking::Overtakes;
use crate::lock::{Detector, Held, Lock, Mode, WORDS, Words};
use crate::{Error, Layout, Persist, Pool, Result};
#[cfg(feature = "btree")]
use crate::{Snapshot, Snapshots};

/// Keeps what threads write in turn off each other's cache lines.
#[derive(Debug, Default)]
#[repr(align(64))]
struct Padded<T>(T);

#[derive(Debug, Default)]
struct Site([Padded<AtomicU64>; WORDS]);

impl Words for Site {
    type Error = Infallible;

    #[inline]
    fn load(&self, first: usize, words: &mut [u64]) -> core::result::Result<(), Infallible> {
        words.iter_mut().zip(&self.0[first..]).for_each(|(to, from)| *to = from.0.load(SeqCst));
        Ok(())
    }

    #[inline]
    fn cas(&self, index: usize, expected: u64, new: u64) -> core::result::Result<bool, Infallible> {
        Ok(self.0[index].0.compare_exchange(expected, new, SeqCst, SeqCst).is_ok())
    }
}

impl Detector for Site {
    /// A thread dies by unwinding, which drops its guard.
    fn fence_if_dead(&self, _: u64) -> core::result::Result<bool, Infallible> {
        Ok(false)
    }
}

/// A map that threads share: readers run in parallel, and a writer gets its turn. Each thread
/// takes a [`handle`](Self::handle).
#[derive(Debug)]
pub struct SyncPool<P: Persist, L: Layout> {
    site: Site,
    overtakes: Padded<Overtakes>,
    last_id: AtomicU64,
    /// Lends the pool out without `unsafe`. The fair lock decides whose turn it is, so this is
    /// taken only if a guard was forgotten.
    pool: RwLock<Padded<Pool<P, L>>>,
}

impl<P: Persist, L: Layout> SyncPool<P, L> {
    /// Shares `pool`.
    pub fn new(pool: Pool<P, L>) -> Self {
        Self {
            site: Site::default(),
            overtakes: Padded::default(),
            last_id: AtomicU64::new(0),
            pool: RwLock::new(Padded(pool)),
        }
    }

    /// A new client of the lock.
    pub fn handle(&self) -> SyncHandle<'_, P, L> {
        SyncHandle { shared: self, id: self.last_id.fetch_add(1, Relaxed) + 1 }
    }

    /// Ends the sharing.
    pub fn into_inner(self) -> Pool<P, L> {
        self.pool.into_inner().0
    }
}

/// One thread's handle on a [`SyncPool`]. Whoever takes the lock first finishes an operation that
/// a panic interrupted.
///
/// While the lock is taken, `wait` is called to pause; it returns `false` to give up.
#[derive(Debug)]
pub struct SyncHandle<'a, P: Persist, L: Layout> {
    shared: &'a SyncPool<P, L>,
    id: u64,
}

impl<'a, P: Persist, L: Layout> SyncHandle<'a, P, L> {
    fn turn(&self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> Result<Turn<'a>, P::Error> {
        let lock = Lock::new(&self.shared.site, self.id);
        let held = self.shared.overtakes.0.acquire(&lock, mode, wait);
        let held = held.map_err(|error| error.map_backend(|never| match never {}))?;
        Ok(Turn { lock, held: Some(held) })
    }

    /// Takes the lock for reading.
    pub fn read(
        &mut self,
        mut wait: impl FnMut() -> bool,
    ) -> Result<SyncReadGuard<'_, P, L>, P::Error> {
        loop {
            let turn = self.turn(Mode::Read, &mut wait)?;
            let pool = borrow(|| self.shared.pool.try_read(), &mut wait)?;
            let guard = SyncReadGuard { pool, _turn: turn };
            if !guard.journal.was_interrupted() {
                return Ok(guard);
            }
            drop(guard);
            self.write(&mut wait)?;
        }
    }

    /// Takes the lock for writing.
    pub fn write(
        &mut self,
        mut wait: impl FnMut() -> bool,
    ) -> Result<SyncWriteGuard<'_, P, L>, P::Error> {
        let turn = self.turn(Mode::Write, &mut wait)?;
        let pool = borrow(|| self.shared.pool.try_write(), wait)?;
        let mut guard = SyncWriteGuard { pool, _turn: turn };
        if guard.journal.was_interrupted() {
            guard.refresh(true)?;
        }
        Ok(guard)
    }
}

#[cfg(feature = "btree")]
impl<P: Snapshots, L: Layout> SyncHandle<'_, P, L> {
    /// Takes a [snapshot](Pool::snapshot), under the lock for reading. Reading it then takes no lock.
    pub fn snapshot(
        &mut self,
        wait: impl FnMut() -> bool,
    ) -> Result<Snapshot<P::Reader, L>, P::Error> {
        self.read(wait)?.snapshot()
    }
}

fn borrow<T, E>(attempt: impl Fn() -> Option<T>, mut wait: impl FnMut() -> bool) -> Result<T, E> {
    loop {
        match attempt() {
            Some(guard) => return Ok(guard),
            None if wait() => {}
            None => return Err(Error::TimedOut),
        }
    }
}

#[derive(Debug)]
struct Turn<'a> {
    lock: Lock<'a, Site>,
    held: Option<Held>,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        // The words cannot fail, and no thread is ever expelled.
        let _ = self.held.take().map(|held| self.lock.release(held));
    }
}

/// A [`SyncPool`]'s map, locked for reading until this is dropped.
#[derive(Debug)]
pub struct SyncReadGuard<'a, P: Persist, L: Layout> {
    pool: RwLockReadGuard<'a, Padded<Pool<P, L>>>,
    _turn: Turn<'a>,
}

impl<P: Persist, L: Layout> Deref for SyncReadGuard<'_, P, L> {
    type Target = Pool<P, L>;

    fn deref(&self) -> &Pool<P, L> {
        &self.pool.0
    }
}

/// A [`SyncPool`]'s map, locked for writing until this is dropped.
#[derive(Debug)]
pub struct SyncWriteGuard<'a, P: Persist, L: Layout> {
    pool: RwLockWriteGuard<'a, Padded<Pool<P, L>>>,
    _turn: Turn<'a>,
}

impl<P: Persist, L: Layout> Deref for SyncWriteGuard<'_, P, L> {
    type Target = Pool<P, L>;

    fn deref(&self) -> &Pool<P, L> {
        &self.pool.0
    }
}

impl<P: Persist, L: Layout> DerefMut for SyncWriteGuard<'_, P, L> {
    fn deref_mut(&mut self) -> &mut Pool<P, L> {
        &mut self.pool.0
    }
}
