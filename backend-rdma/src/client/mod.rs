//! A served pool as a [`Persist`] backend.

mod cache;
mod fetch;
mod link;
mod options;
mod pending;
mod reader;
mod site;
mod turn;
mod view;

use std::cell::RefCell;
use std::io::{self, ErrorKind};

use mtx_core::format::LOG;
use mtx_core::lock::{Held, Mode};
use mtx_core::{Grow, Guarantees, Persist};

pub use link::Traffic;
pub use options::RemoteOptions;
pub use reader::RemoteReader;

use crate::wire::Action;
use crate::{Fabric, Ucx};
use cache::Cache;
use view::{READ_AHEAD, SharedLink, View, within};

/// A pool that an agent serves. Put it in a [`SharedPool`](mtx_core::SharedPool): the agent takes
/// writes only from the holder of the write lock.
///
/// An error of kind `ConnectionReset` or `TimedOut` ends the connection. That is also how a client
/// learns that it was fenced.
#[derive(Debug)]
pub struct Remote<F = Ucx> {
    link: SharedLink<F>,
    view: RefCell<View>,
    id: u64,
    size: u64,
    guarantees: Guarantees,
    /// Whether the agent speaks version 3.
    speaks_3: bool,
    cache_bytes: usize,
    mode: Option<Mode>,
    /// In version 1 the client runs the lock itself.
    held: Option<Held>,
    /// In version 1, the log and the state line as they were when the cache was last right.
    front: Vec<u8>,
}

impl<F: Fabric> Remote<F> {
    /// What has been sent so far.
    pub fn traffic(&self) -> Traffic {
        self.link.lock().traffic
    }

    /// Whether reads and large writes bypass the agent.
    pub fn is_one_sided(&self) -> bool {
        self.link.lock().window > 0
    }

    /// Makes one empty round trip.
    pub fn ping(&self) -> io::Result<()> {
        self.link.lock().call(Action::Nothing).map(drop)
    }

    /// Over verbs the agent cannot refuse a put, so this check is the only one.
    fn may_write(&self, offset: u64, len: usize) -> io::Result<()> {
        match self.mode {
            Some(Mode::Write) => within(self.size, offset, len),
            _ => Err(io::Error::new(ErrorKind::PermissionDenied, "a write without the write lock")),
        }
    }

    fn remember(&mut self, offset: u64, data: &[u8]) {
        self.view.get_mut().cache.write(offset, data);
        link::patch(&mut self.front, LOG.start, data, offset);
    }

    /// Takes up a size that the agent has named.
    fn resize(&mut self, size: u64) {
        if std::mem::replace(&mut self.size, size) != size {
            self.view.get_mut().cache = Cache::new(self.cache_bytes, size);
        }
    }

    fn is_caching(&self) -> bool {
        self.mode.is_some() && self.view.borrow().cache.blocks() > 0
    }

    /// Has the agent grow the pool, and says whether it is larger now.
    fn ask_to_grow(&mut self, size: u64) -> io::Result<bool> {
        self.may_write(0, 0)?;
        let (old, (new, _)) = (self.size, self.link.lock().call(Action::Grow { size })?);
        self.resize(new);
        Ok(new > old)
    }
}

impl<F: Fabric> Persist for Remote<F> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.size
    }

    fn guarantees(&self) -> Guarantees {
        self.guarantees
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        within(self.size, offset, buffer.len())?;
        let link = &mut *self.link.lock();
        let view = &mut *self.view.borrow_mut();
        if let Some(stale) = link.stale.take() {
            view.cache.forget(stale.start, (stale.end - stale.start) as usize);
        }
        match self.mode {
            Some(_) => view.read(link, self.size, offset, buffer),
            None => link.read(offset, buffer),
        }
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.may_write(offset, data.len())?;
        self.remember(offset, data);
        self.link.lock().write(offset, data)
    }

    /// Under the write lock, the cache knows how it will end.
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.may_write(offset, 8)?;
        let (action, mut word) = (Action::Cas { offset, expected, new }, [0; 8]);
        let known = self.is_caching() && self.link.lock().chains && offset.is_multiple_of(8);
        if known {
            self.read(offset, &mut word)?;
        }
        let found = match known && word == expected.to_le_bytes() {
            true => self.link.lock().defer(action).map(|()| expected)?,
            false => self.link.lock().call(action)?.0,
        };
        self.remember(offset, &if found == expected { new } else { found }.to_le_bytes());
        Ok(found)
    }

    fn persist(&mut self) -> io::Result<()> {
        self.may_write(0, 0)?;
        self.link.lock().call(Action::Persist).map(drop)
    }

    fn barrier(&mut self) -> io::Result<()> {
        self.may_write(0, 0)?;
        self.link.lock().defer(Action::Persist)
    }

    fn prefetch(&self, offset: u64) {
        if self.mode.is_some() {
            self.view.borrow_mut().hint(self.size, offset);
        }
    }

    fn read_ahead(&self) -> usize {
        if self.is_caching() { READ_AHEAD } else { 0 }
    }

    fn enlarge(&mut self) -> io::Result<bool> {
        if self.link.lock().chains { self.ask_to_grow(0) } else { Ok(false) }
    }

    fn keep_growth(&mut self) -> io::Result<bool> {
        self.may_write(0, 0)?;
        Ok(self.speaks_3 && self.link.lock().call(Action::KeepGrowth)?.0 != 0)
    }

    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        self.refresh_pins(table)
    }

    fn secure_log(&self) -> io::Result<bool> {
        let link = &mut self.link.lock();
        Ok(link.chains && link.call(Action::SecureLog)?.0 != 0)
    }
}

impl<F: Fabric> Grow for Remote<F> {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        let advice = "this agent is too old to grow a pool: stop the agent, grow the file, and serve it again";
        let chains = self.link.lock().chains;
        match chains {
            _ if size <= self.size => Ok(()),
            true => self.ask_to_grow(size).map(drop),
            false => Err(io::Error::new(ErrorKind::Unsupported, advice)),
        }
    }
}
