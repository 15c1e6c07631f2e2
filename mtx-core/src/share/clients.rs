//! A pool that clients in several processes or on several machines open at once.

use core::ops::{Deref, DerefMut};

use crate::lock::Mode;
use crate::{Error, Guarantees, Layout, Persist, Pool, Result};
#[cfg(feature = "btree")]
use crate::{Snapshot, Snapshots};

/// One client's handle on a medium that others use too.
pub trait Share: Persist {
    /// Takes the medium's lock, calling `wait` as [`Lock::acquire`](crate::lock::Lock::acquire)
    /// does. Afterwards reads see all that earlier holders wrote, and the size is up to date.
    fn lock(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> Result<(), Self::Error>;

    /// Makes this handle's writes visible to others, and gives the lock up.
    fn unlock(&mut self) -> Result<(), Self::Error>;
}

/// One client's handle on a shared map. The map is reached through guards, which may each span
/// many operations. Whoever takes the lock first finishes the operation of a writer that died.
///
/// While the lock is taken, `wait` is called to pause; it returns `false` to give up.
#[derive(Debug)]
pub struct SharedPool<P: Share, L: Layout> {
    pool: Pool<P, L>,
    /// Whether the backend may hold the lock.
    held: bool,
}

/// Gives the lock up when dropped, so that no panic keeps it.
struct Unlock<'a, P: Share, L: Layout>(&'a mut SharedPool<P, L>);

impl<P: Share, L: Layout> Drop for Unlock<'_, P, L> {
    fn drop(&mut self) {
        // The first error is the one to report.
        let _ = self.0.unlock();
    }
}

impl<P: Share, L: Layout> SharedPool<P, L> {
    /// Checks the header, which needs no lock.
    pub fn open(backend: P) -> Result<Self, P::Error> {
        Pool::attach(backend).map(|pool| Self { pool, held: false })
    }

    /// The medium.
    pub fn backend(&self) -> &P {
        self.pool.backend()
    }

    /// A private view may find that out only under the lock.
    fn is_read_only(&self) -> bool {
        self.backend().guarantees().contains(Guarantees::READ_ONLY)
    }

    fn enter(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> Result<(), P::Error> {
        if self.held {
            // No guard is alive, so the last one was forgotten.
            self.leave()?;
        }
        self.held = true;
        let unlock = Unlock(self);
        unlock.0.pool.journal.backend.lock(mode, wait).inspect_err(|_| unlock.0.held = false)?;
        unlock.0.pool.refresh(mode == Mode::Write)?;
        core::mem::forget(unlock);
        Ok(())
    }

    fn leave(&mut self) -> Result<(), P::Error> {
        let unlock = Unlock(self);
        let settled = unlock.0.pool.journal.hand_over();
        core::mem::forget(unlock);
        settled.and(self.unlock())
    }

    fn unlock(&mut self) -> Result<(), P::Error> {
        self.pool.journal.let_go();
        let unlocked = if self.held { self.pool.journal.backend.unlock() } else { Ok(()) };
        self.held = false;
        unlocked
    }

    /// Takes the lock for reading. If a writer died and this handle is read-only, it fails with
    /// [`Error::NeedsRecovery`].
    pub fn read(
        &mut self,
        mut wait: impl FnMut() -> bool,
    ) -> Result<ReadGuard<'_, P, L>, P::Error> {
        loop {
            match self.enter(Mode::Read, &mut wait) {
                Err(Error::NeedsRecovery) if !self.is_read_only() => {
                    self.write(&mut wait)?.release()?
                }
                entered => return entered.map(|()| ReadGuard { shared: self, held: true }),
            }
        }
    }

    /// Takes the lock for writing.
    pub fn write(
        &mut self,
        mut wait: impl FnMut() -> bool,
    ) -> Result<WriteGuard<'_, P, L>, P::Error> {
        if self.is_read_only() {
            return Err(Error::ReadOnly);
        }
        self.enter(Mode::Write, &mut wait)?;
        Ok(WriteGuard(ReadGuard { shared: self, held: true }))
    }
}

#[cfg(feature = "btree")]
impl<P: Share + Snapshots, L: Layout> SharedPool<P, L> {
    /// Takes a [snapshot](Pool::snapshot), under the lock for reading. Reading it then takes no lock.
    pub fn snapshot(
        &mut self,
        wait: impl FnMut() -> bool,
    ) -> Result<Snapshot<P::Reader, L>, P::Error> {
        let guard = self.read(wait)?;
        let snapshot = guard.snapshot()?;
        // If the lock was taken away, a writer may have missed the pin.
        guard.release().map(|()| snapshot)
    }
}

/// A [`SharedPool`]'s map, locked for reading until this is dropped.
#[derive(Debug)]
pub struct ReadGuard<'a, P: Share, L: Layout> {
    shared: &'a mut SharedPool<P, L>,
    held: bool,
}

impl<P: Share, L: Layout> ReadGuard<'_, P, L> {
    /// Gives the lock up as dropping does. An error may mean that it had been taken away.
    pub fn release(mut self) -> Result<(), P::Error> {
        self.held = false;
        self.shared.leave()
    }
}

impl<P: Share, L: Layout> Drop for ReadGuard<'_, P, L> {
    fn drop(&mut self) {
        if self.held {
            // A failure only means that the next client expels this one and runs recovery.
            let _ = self.shared.leave();
        }
    }
}

impl<P: Share, L: Layout> Deref for ReadGuard<'_, P, L> {
    type Target = Pool<P, L>;

    fn deref(&self) -> &Pool<P, L> {
        &self.shared.pool
    }
}

/// A [`SharedPool`]'s map, locked for writing until this is dropped.
#[derive(Debug)]
pub struct WriteGuard<'a, P: Share, L: Layout>(ReadGuard<'a, P, L>);

impl<P: Share, L: Layout> WriteGuard<'_, P, L> {
    /// Gives the lock up as dropping does, and reports any error in that. Updates that returned
    /// are durable either way.
    pub fn release(self) -> Result<(), P::Error> {
        self.0.release()
    }
}

impl<P: Share, L: Layout> Deref for WriteGuard<'_, P, L> {
    type Target = Pool<P, L>;

    fn deref(&self) -> &Pool<P, L> {
        &self.0
    }
}

impl<P: Share, L: Layout> DerefMut for WriteGuard<'_, P, L> {
    fn deref_mut(&mut self) -> &mut Pool<P, L> {
        &mut self.0.shared.pool
    }
}
