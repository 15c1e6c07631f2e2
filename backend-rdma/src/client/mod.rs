//! A served pool as a [`Persist`] backend.

mod cache;
mod fetch;
mod link;
mod options;
mod pending;
mod site;
mod turn;

use std::cell::RefCell;
use std::io::{self, ErrorKind};

use mtx_core::format::LOG;
use mtx_core::lock::{Held, Mode};
use mtx_core::{Grow, Guarantees, Persist};

pub use link::Traffic;
pub use options::RemoteOptions;

use crate::wire::Action;
use crate::{Fabric, Ucx};
use cache::Cache;
use fetch::Fetcher;
use link::Link;

/// How many leaves a scan names ahead.
const READ_AHEAD: usize = 16;

#[derive(Debug)]
struct State<F> {
    link: Link<F>,
    cache: Cache,
    fetcher: Fetcher,
}

/// A pool that an agent serves. Put it in a [`SharedPool`](mtx_core::SharedPool): the agent takes
/// writes only from the holder of the write lock.
///
/// An error of kind `ConnectionReset` or `TimedOut` ends the connection. That is also how a client
/// learns that it was fenced.
#[derive(Debug)]
pub struct Remote<F = Ucx> {
    state: RefCell<State<F>>,
    id: u64,
    size: u64,
    guarantees: Guarantees,
    cache_bytes: usize,
    mode: Option<Mode>,
    /// In version 1 the client runs the lock itself.
    held: Option<Held>,
    /// In version 1, the log and the state line as they were when the cache was last right.
    front: Vec<u8>,
}

impl<F: Fabric> Remote<F> {
    fn new(link: Link<F>, id: u64, size: u64, guarantees: Guarantees, cache_bytes: usize) -> Self {
        let (cache, fetcher) = (Cache::new(cache_bytes, size), Fetcher::default());
        let state = RefCell::new(State { link, cache, fetcher });
        Self { state, id, size, guarantees, cache_bytes, mode: None, held: None, front: Vec::new() }
    }

    /// What has been sent so far.
    pub fn traffic(&self) -> Traffic {
        self.state.borrow().link.traffic
    }

    /// Whether reads and large writes bypass the agent.
    pub fn is_one_sided(&self) -> bool {
        self.state.borrow().link.window > 0
    }

    /// Makes one empty round trip.
    pub fn ping(&self) -> io::Result<()> {
        self.state.borrow_mut().link.call(Action::Nothing).map(drop)
    }

    fn within(&self, offset: u64, len: usize) -> io::Result<()> {
        match offset.checked_add(len as u64) {
            Some(end) if end <= self.size => Ok(()),
            _ => Err(io::Error::new(ErrorKind::InvalidInput, "access beyond the end of the pool")),
        }
    }

    /// Over verbs the agent cannot refuse a put, so this check is the only one.
    fn may_write(&self, offset: u64, len: usize) -> io::Result<()> {
        match self.mode {
            Some(Mode::Write) => self.within(offset, len),
            _ => Err(io::Error::new(ErrorKind::PermissionDenied, "a write without the write lock")),
        }
    }

    fn remember(&mut self, offset: u64, data: &[u8]) {
        self.state.get_mut().cache.write(offset, data);
        link::patch(&mut self.front, LOG.start, data, offset);
    }

    /// Takes up a size that the agent has named.
    fn resize(&mut self, size: u64) {
        if std::mem::replace(&mut self.size, size) != size {
            self.state.get_mut().cache = Cache::new(self.cache_bytes, size);
        }
    }

    fn is_caching(&self) -> bool {
        self.mode.is_some() && self.state.borrow().cache.blocks() > 0
    }

    /// Has the agent grow the pool, and says whether it is larger now.
    fn ask_to_grow(&mut self, size: u64) -> io::Result<bool> {
        self.may_write(0, 0)?;
        let (old, (new, _)) = (self.size, self.state.get_mut().link.call(Action::Grow { size })?);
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
        self.within(offset, buffer.len())?;
        let caching = self.is_caching();
        let State { link, cache, fetcher } = &mut *self.state.borrow_mut();
        if !caching {
            return link.read(offset, buffer);
        }
        link.vouch()?;
        for (block, within, part) in cache::split(offset, buffer.len()) {
            loop {
                match cache.get(block) {
                    Some(cached) => {
                        break buffer[part.clone()]
                            .copy_from_slice(&cached[within..][..part.len()]);
                    }
                    None => fetcher.fetch(block, self.size, link, cache)?,
                }
            }
        }
        Ok(())
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.may_write(offset, data.len())?;
        self.remember(offset, data);
        self.state.get_mut().link.write(offset, data)
    }

    /// Under the write lock, the cache knows how it will end.
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.may_write(offset, 8)?;
        let (action, mut word) = (Action::Cas { offset, expected, new }, [0; 8]);
        let known =
            self.is_caching() && self.state.get_mut().link.chains && offset.is_multiple_of(8);
        if known {
            self.read(offset, &mut word)?;
        }
        let link = &mut self.state.get_mut().link;
        let found = match known && word == expected.to_le_bytes() {
            true => link.defer(action).map(|()| expected)?,
            false => link.call(action)?.0,
        };
        self.remember(offset, &if found == expected { new } else { found }.to_le_bytes());
        Ok(found)
    }

    fn persist(&mut self) -> io::Result<()> {
        self.may_write(0, 0)?;
        self.state.get_mut().link.call(Action::Persist).map(drop)
    }

    fn barrier(&mut self) -> io::Result<()> {
        self.may_write(0, 0)?;
        self.state.get_mut().link.defer(Action::Persist)
    }

    fn prefetch(&self, offset: u64) {
        if self.is_caching() && offset < self.size {
            let State { cache, fetcher, .. } = &mut *self.state.borrow_mut();
            fetcher.hint(offset, cache);
        }
    }

    fn read_ahead(&self) -> usize {
        if self.is_caching() { READ_AHEAD } else { 0 }
    }

    fn enlarge(&mut self) -> io::Result<bool> {
        if self.state.get_mut().link.chains { self.ask_to_grow(0) } else { Ok(false) }
    }

    fn secure_log(&self) -> io::Result<bool> {
        let link = &mut self.state.borrow_mut().link;
        Ok(link.chains && link.call(Action::SecureLog)?.0 != 0)
    }
}

impl<F: Fabric> Grow for Remote<F> {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        let advice = "this agent is too old to grow a pool: stop the agent, grow the file, and serve it again";
        match self.state.get_mut().link.chains {
            _ if size <= self.size => Ok(()),
            true => self.ask_to_grow(size).map(drop),
            false => Err(io::Error::new(ErrorKind::Unsupported, advice)),
        }
    }
}
