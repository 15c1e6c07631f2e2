//! A local or a served pool behind one type, so that each command is compiled once.

use std::io;
use std::path::Path;
use std::time::Duration;

use mtx_backend_local::{FileOptions, FileReader, SharedFile, within};
use mtx_backend_rdma::{Remote, RemoteOptions, RemoteReader};
use mtx_core::admin::Private;
use mtx_core::format::{Features, Header};
use mtx_core::lock::Mode;
use mtx_core::{Error, Grow, Guarantees, Persist, Share, Snapshots};

use crate::args::Common;
use crate::failure::{Outcome, PoolResult};
use crate::output::notice;

/// By default it is the reader of a snapshot, which needs no lock and can do nothing else.
trait Medium: Persist<Error = io::Error> {
    fn take_lock(&mut self, _: Mode, _: &mut dyn FnMut() -> bool) -> PoolResult<()> {
        Ok(())
    }
    fn give_up_lock(&mut self) -> PoolResult<()> {
        Ok(())
    }
    fn enlarge_to(&mut self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn pin_reader(&self, _table: u64, _birth: u64) -> io::Result<Option<Box<dyn Medium>>> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
}

macro_rules! locks {
    () => {
        fn take_lock(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> PoolResult<()> {
            self.lock(mode, wait)
        }
        fn give_up_lock(&mut self) -> PoolResult<()> {
            self.unlock()
        }
    };
}

macro_rules! media {
    ($($medium:ty),*) => {$(
        impl Medium for $medium {
            locks!();

            fn enlarge_to(&mut self, size: u64) -> io::Result<()> {
                self.grow(size)
            }
            fn pin_reader(&self, table: u64, birth: u64) -> io::Result<Option<Box<dyn Medium>>> {
                Ok(self.pin(table, birth)?.map(|reader| Box::new(reader) as _))
            }
        }
    )*};
}

media!(SharedFile, Remote);

impl Medium for FileReader {}

impl Medium for RemoteReader {}

impl Medium for Private<Backend> {
    locks!();
}

pub struct Backend {
    medium: Box<dyn Medium>,
    /// How it persists.
    pub method: &'static str,
    /// What the medium promises, also behind a private view.
    pub promises: Guarantees,
}

/// The `HOST:PORT` of a served pool.
pub fn address(pool: &Path) -> Option<&str> {
    Some(pool.to_str()?.strip_prefix("ucx://")?.trim_end_matches('/'))
}

impl Common {
    pub fn lock_timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(60))
    }

    pub fn agent_timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(15)).max(Duration::from_secs(1))
    }

    pub fn file(&self) -> FileOptions {
        FileOptions::new().method(self.persist)
    }

    pub fn remote(&self) -> RemoteOptions {
        let token = self.token.clone().unwrap_or_default();
        RemoteOptions::new().token(token).transport(self.transport).timeout(self.agent_timeout())
    }
}

impl Backend {
    pub fn open(pool: &Path, common: &Common, read_only: bool) -> io::Result<Self> {
        if let Some(address) = address(pool) {
            let remote = common.remote().read_only(read_only).connect(address)?;
            let method = if remote.is_one_sided() { "agent, one-sided" } else { "agent" };
            return Ok(Self { promises: remote.guarantees(), medium: Box::new(remote), method });
        }
        let file = common.file().read_only(read_only).open_shared(pool)?;
        Ok(Self {
            method: file.method().name(),
            promises: file.guarantees(),
            medium: Box::new(file),
        })
    }

    /// Opens a pool with the write access that a snapshot needs, or tells the user that there is none.
    pub fn open_for_snapshot(pool: &Path, common: &Common) -> io::Result<Option<Self>> {
        match Self::open(pool, common, false) {
            Ok(backend) if !backend.guarantees().contains(Guarantees::READ_ONLY) => {
                return Ok(Some(backend));
            }
            Err(error) if !is_denied(&error) => return Err(error),
            Ok(_) | Err(_) => {}
        }
        notice("a snapshot needs write access, so this reads under the lock, and writers wait");
        Ok(None)
    }

    /// A view in which a dead writer's operation can be finished without a write to the pool.
    pub fn private(self) -> PoolResult<Self> {
        let Self { method, promises, .. } = self;
        Ok(Self { medium: Box::new(Private::new(self)?), method, promises })
    }
}

impl Persist for Backend {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.medium.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.medium.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.medium.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.medium.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.medium.cas(offset, expected, new)
    }
    fn persist(&mut self) -> io::Result<()> {
        self.medium.persist()
    }
    fn barrier(&mut self) -> io::Result<()> {
        self.medium.barrier()
    }
    fn prefetch(&self, offset: u64) {
        self.medium.prefetch(offset);
    }
    fn read_ahead(&self) -> usize {
        self.medium.read_ahead()
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.medium.lend(offset, len)
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        self.medium.enlarge()
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        self.medium.keep_growth()
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        self.medium.release_dead_pins(table)
    }
    fn secure_log(&self) -> io::Result<bool> {
        self.medium.secure_log()
    }
    fn check_reachable(&self) -> io::Result<()> {
        self.medium.check_reachable()
    }
}

impl Share for Backend {
    fn lock(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> PoolResult<()> {
        self.medium.take_lock(mode, wait)
    }
    fn unlock(&mut self) -> PoolResult<()> {
        self.medium.give_up_lock()
    }
}

impl Grow for Backend {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        self.medium.enlarge_to(size)
    }
}

impl Snapshots for Backend {
    type Reader = Self;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<Self>> {
        let Self { method, promises, .. } = *self;
        Ok(self.medium.pin_reader(table, birth)?.map(|medium| Self { medium, method, promises }))
    }
}

pub fn has_snapshots(header: &Header) -> bool {
    header.features().contains(Features::SNAPSHOTS)
}

/// Whether an error says that this user may only read.
pub fn is_denied(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

/// Runs `work` with the pool locked for reading, and without opening the map in it.
pub fn locked<T>(
    pool: &Path,
    common: &Common,
    work: impl FnOnce(&mut Backend) -> Outcome<T>,
) -> Outcome<T> {
    let mut backend = Backend::open(pool, common, address(pool).is_none())?;
    match backend.lock(Mode::Read, &mut || false) {
        Err(Error::TimedOut) => {
            // To join the queue, it takes write access.
            match Backend::open(pool, common, false) {
                Err(error) if is_denied(&error) => {}
                opened => backend = opened?,
            }
            backend.lock(Mode::Read, &mut within(common.lock_timeout()))?;
        }
        locked => locked?,
    }
    let outcome = work(&mut backend);
    let unlocked = backend.unlock();
    outcome.and_then(|done| Ok(unlocked.map(|()| done)?))
}
