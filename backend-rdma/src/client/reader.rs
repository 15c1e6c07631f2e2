//! Snapshots of a served pool.

use std::io::{self, ErrorKind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use mtx_core::lock::pins;
use mtx_core::{Guarantees, Persist, Snapshots};

use super::Remote;
use super::cache::Cache;
use super::fetch::Fetcher;
use super::view::{READ_AHEAD, SharedLink, View, within};
use crate::wire::{Action, Refusal};
use crate::{Fabric, Ucx};

const TABLE_BYTES: usize = 8 * pins::WORDS;

/// The backend of a snapshot of a [`Remote`].
///
/// It has a cache of its own, and shares its client's connection, which it keeps open. The agent holds its
/// pin until it is dropped or the connection ends. After that its reads fail.
#[derive(Debug)]
pub struct RemoteReader<F: Fabric = Ucx> {
    link: SharedLink<F>,
    view: Mutex<View>,
    size: u64,
    guarantees: Guarantees,
    table: u64,
    number: u64,
}

impl<F: Fabric> Snapshots for Remote<F> {
    type Reader = RemoteReader<F>;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<RemoteReader<F>>> {
        let refuse = |kind, message: &str| Err(io::Error::new(kind, message));
        if self.guarantees.contains(Guarantees::READ_ONLY) {
            let message = "a snapshot needs write access to the served pool: read under the lock";
            return refuse(ErrorKind::PermissionDenied, message);
        }
        if !self.speaks_3 {
            return refuse(ErrorKind::Unsupported, "this agent is too old for snapshots");
        }
        if self.mode.is_none() {
            return refuse(ErrorKind::PermissionDenied, "a snapshot without the lock");
        }
        within(self.size, table, TABLE_BYTES)?;

        let process = std::process::id().into();
        let mut link = self.link.lock();
        link.stale = Some(table..table + TABLE_BYTES as u64);
        let (number, _) = link.call(Action::Pin { table, birth, process })?;
        if number == 0 {
            return Ok(None);
        }
        let view = View {
            cache: Cache::new(self.cache_bytes, self.size),
            fetcher: Fetcher::for_pages(self.view.borrow().fetcher.page_shift),
        };
        Ok(Some(RemoteReader {
            link: self.link.share(),
            view: Mutex::new(view),
            size: self.size,
            guarantees: self.guarantees | Guarantees::READ_ONLY,
            table,
            number,
        }))
    }
}

impl<F: Fabric> Remote<F> {
    /// The agent frees the pins of a client that it fences at once, but one that holds the lock for long
    /// has not heard of that. So this says whether the table differs from what it knew.
    pub(super) fn refresh_pins(&mut self, table: u64) -> io::Result<bool> {
        if !self.speaks_3 || self.mode.is_none() || self.guarantees.contains(Guarantees::READ_ONLY)
        {
            return Ok(false);
        }
        let mut known = [0; 8];
        self.read(table, &mut known)?;
        let (_, words) = self.link.lock().call(Action::ReleaseDeadPins { table })?;
        if words.len() != TABLE_BYTES {
            return Err(Refusal::Malformed.into());
        }
        self.view.get_mut().cache.write(table, &words);
        Ok(words[..8] != known)
    }
}

impl<F: Fabric> RemoteReader<F> {
    fn view(&self) -> MutexGuard<'_, View> {
        self.view.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<F: Fabric> Persist for RemoteReader<F> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.size
    }

    fn guarantees(&self) -> Guarantees {
        self.guarantees
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        within(self.size, offset, buffer.len())?;
        self.view().read(&mut self.link.lock(), self.size, offset, buffer)
    }

    fn write(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(ErrorKind::PermissionDenied.into())
    }

    fn cas(&mut self, _: u64, _: u64, _: u64) -> io::Result<u64> {
        Err(ErrorKind::PermissionDenied.into())
    }

    fn persist(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn prefetch(&self, offset: u64) {
        self.view().hint(self.size, offset);
    }

    fn read_ahead(&self) -> usize {
        READ_AHEAD
    }
}

impl<F: Fabric> Drop for RemoteReader<F> {
    fn drop(&mut self) {
        let mut link = self.link.lock();
        link.stale = Some(self.table..self.table + TABLE_BYTES as u64);
        // If the agent cannot be reached, it fences this client and frees its pins.
        let _ = link.call(Action::Unpin { number: self.number });
    }
}
