//! An open pool, and waiting one's turn for it.

use std::path::Path;
use std::time::Duration;

use mtx_backend_local::within;
use mtx_backend_rdma::Reconnecting;
use mtx_core::format::Header;
use mtx_core::{Error, Guarantees, Layout, Persist, Pool, SharedPool};

use crate::args::Common;
use crate::backend::{Backend, has_snapshots, is_denied};
use crate::failure::{Failure, Outcome, PoolResult};

pub struct Store<'a, L: Layout> {
    pub common: &'a Common,
    path: &'a Path,
    pool: Reconnecting<'a, Backend, L>,
    /// Whether the file was opened read-only, which leaves it untouched while nobody writes.
    guest: bool,
    is_read_only: bool,
    has_snapshots: bool,
}

/// Lets a lost connection reach [`Reconnecting`], and carries every other failure past it.
fn lift<T>(outcome: Outcome<T>) -> PoolResult<Outcome<T>> {
    match outcome {
        Err(Failure::Pool(error)) => Err(error),
        other => Ok(other),
    }
}

impl<'a, L: Layout> Store<'a, L> {
    /// Work that is `repeatable` is run again after a lost connection.
    pub fn new(
        backend: Backend,
        path: &'a Path,
        common: &'a Common,
        repeatable: bool,
    ) -> Outcome<Self> {
        let is_read_only = backend.guarantees().contains(Guarantees::READ_ONLY);
        let guest = is_read_only && crate::backend::address(path).is_none();
        let has_snapshots = has_snapshots(&Header::read(&backend)?);
        let patience = if repeatable { common.agent_timeout() } else { Duration::ZERO };
        let pool = Reconnecting::new(SharedPool::open(backend)?, patience, move || {
            Backend::open(path, common, guest)
        });
        Ok(Self { common, path, pool, guest, is_read_only, has_snapshots })
    }

    pub fn read<T>(&mut self, mut work: impl FnMut(&Pool<Backend, L>) -> Outcome<T>) -> Outcome<T> {
        if self.guest {
            match self.read_within(Duration::ZERO, &mut work) {
                Err(Failure::Pool(Error::TimedOut | Error::NeedsRecovery)) => {}
                outcome => return outcome,
            }
            // To join the queue, or to recover, it takes write access.
            match Backend::open(self.path, self.common, false) {
                Err(error) if is_denied(&error) => {}
                backend => *self = Self::new(backend?, self.path, self.common, false)?,
            }
        }
        match self.read_within(self.common.lock_timeout(), &mut work) {
            Err(Failure::Pool(Error::NeedsRecovery)) => {
                let private = Backend::open(self.path, self.common, true)?.private()?;
                *self = Self::new(private, self.path, self.common, false)?;
                self.read_within(self.common.lock_timeout(), &mut work)
            }
            outcome => outcome,
        }
    }

    /// As `read`, for work that takes long: where it can, it runs on a snapshot, beside the writers.
    /// `locked` then runs first, on the pool itself at the same moment.
    pub fn view_after<T>(
        &mut self,
        locked: fn(&Pool<Backend, L>) -> PoolResult<()>,
        mut work: impl FnMut(&Pool<Backend, L>) -> Outcome<T>,
    ) -> Outcome<T> {
        if !self.has_snapshots {
            return self.read(work);
        }
        if self.is_read_only {
            let Some(backend) = Backend::open_for_snapshot(self.path, self.common)? else {
                return self.read(work);
            };
            *self = Self::new(backend, self.path, self.common, false)?;
        }
        let snapshot = self.read(|pool| Ok(locked(pool).and_then(|()| pool.snapshot())?))?;
        work(&snapshot)
    }

    pub fn view<T>(&mut self, work: impl FnMut(&Pool<Backend, L>) -> Outcome<T>) -> Outcome<T> {
        self.view_after(|_| Ok(()), work)
    }

    fn read_within<T>(
        &mut self,
        timeout: Duration,
        work: &mut impl FnMut(&Pool<Backend, L>) -> Outcome<T>,
    ) -> Outcome<T> {
        self.pool.run(|shared| {
            let guard = shared.read(within(timeout))?;
            let outcome = lift(work(&guard))?;
            guard.release().map(|()| outcome)
        })?
    }

    pub fn write<T>(
        &mut self,
        mut work: impl FnMut(&mut Pool<Backend, L>) -> Outcome<T>,
    ) -> Outcome<T> {
        let timeout = self.common.lock_timeout();
        self.pool.run(|shared| {
            let mut guard = shared.write(within(timeout))?;
            let outcome = lift(work(&mut guard))?;
            guard.release().map(|()| outcome)
        })?
    }
}
