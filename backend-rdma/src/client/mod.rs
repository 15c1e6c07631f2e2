//! A served pool as a [`Persist`] backend.

mod cache;
mod link;
mod pending;
mod site;

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::ToSocketAddrs;
use std::time::Duration;

use mtx_core::format::LOG;
use mtx_core::lock::{Held, Lock, Mode};
use mtx_core::{Error, Grow, Guarantees, Persist, Share};

pub use link::Traffic;

use crate::wire::{Action, MAX_DATA, MAX_TOKEN, Refusal, Reply, Request};
use crate::{Fabric, Transport, Ucx};
use cache::{BLOCK, Cache};
use link::Link;
use site::Site;

/// How to connect to an agent.
#[derive(Clone)]
pub struct RemoteOptions {
    token: Vec<u8>,
    read_only: bool,
    cache_bytes: usize,
    timeout: Duration,
    transport: Transport,
}

impl Default for RemoteOptions {
    fn default() -> Self {
        let (cache_bytes, timeout) = (16 << 20, Duration::from_secs(30));
        Self {
            token: Vec::new(),
            read_only: false,
            cache_bytes,
            timeout,
            transport: Transport::Auto,
        }
    }
}

impl RemoteOptions {
    /// No token, a cache of 16 MiB, and a timeout of 30 seconds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the token to show. It has at most 1,024 bytes.
    #[must_use]
    pub fn token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { token: token.into(), ..self }
    }

    /// Asks for read access only.
    #[must_use]
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Sets the size of the cache of the log and the nodes. 0 turns it off.
    #[must_use]
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Sets how long to wait for any one answer.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets the transport, which must be the agent's.
    #[must_use]
    pub fn transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// Connects over UCX.
    pub fn connect(&self, address: impl ToSocketAddrs) -> io::Result<Remote> {
        self.over(Ucx::connect(address, self.transport, self.timeout)?)
    }

    /// Greets the agent at the other end of `fabric`.
    pub fn over<F: Fabric>(&self, mut fabric: F) -> io::Result<Remote<F>> {
        if self.token.len() > MAX_TOKEN {
            return Err(io::Error::new(ErrorKind::InvalidInput, "a token has at most 1024 bytes"));
        }
        let frame = |action| Request { action, writes: Vec::new() }.encode();
        let answer =
            fabric.call(&frame(Action::Hello { read_only: self.read_only, token: &self.token }))?;
        let (id, size, guarantees, lease_ms, window) = match Reply::decode(&answer)? {
            Reply::Welcome { client, size, guarantees, lease_ms, window } => {
                (client, size, guarantees, lease_ms, window)
            }
            Reply::Refused(refusal) => return Err(refusal.into()),
            Reply::Done { .. } | Reply::Failed { .. } => return Err(Refusal::Malformed.into()),
        };
        let one_sided = !window.is_empty() && fabric.open_window(window)?;
        fabric.keep_alive(
            Duration::from_millis(lease_ms.max(5).into()) / 5,
            frame(Action::Nothing),
        )?;
        let cache = Cache::new(
            self.cache_bytes
                .min(size.saturating_add(BLOCK as u64).try_into().unwrap_or(usize::MAX)),
        );
        let state =
            RefCell::new(State { link: Link::new(fabric, one_sided), cache, streak: (0, 1) });
        let guarantees = Guarantees::from_bits_truncate(guarantees);
        Ok(Remote { state, id, size, guarantees, held: None, front: Vec::new() })
    }
}

impl std::fmt::Debug for RemoteOptions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("RemoteOptions")
            .field("transport", &self.transport)
            .finish_non_exhaustive()
    }
}

#[derive(Debug)]
struct State<F> {
    link: Link<F>,
    cache: Cache,
    /// The block after the last miss's, and how many that miss fetched.
    streak: (u64, usize),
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
    held: Option<Held>,
    /// The log and the state line as they were when the cache was last right.
    front: Vec<u8>,
}

impl<F: Fabric> Remote<F> {
    /// What has been sent so far.
    pub fn traffic(&self) -> Traffic {
        self.state.borrow().link.traffic
    }

    /// Whether reads and writes bypass the agent.
    pub fn is_one_sided(&self) -> bool {
        self.state.borrow().link.one_sided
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

    /// Over verbs the agent never sees a write, so this check is the only one.
    fn may_write(&self, offset: u64, len: usize) -> io::Result<()> {
        match self.held.as_ref().map(Held::mode) {
            Some(Mode::Write) => self.within(offset, len),
            _ => Err(io::Error::new(ErrorKind::PermissionDenied, "a write without the write lock")),
        }
    }

    fn remember(&mut self, offset: u64, data: &[u8]) {
        self.state.get_mut().cache.write(offset, data);
        link::patch(&mut self.front, LOG.start, data, offset);
    }
}

impl<F: Fabric> State<F> {
    /// Fetches `block`. While misses run on in order, as in a long value, each fetches twice as much.
    fn fetch(&mut self, block: u64, size: u64) -> io::Result<()> {
        let blocks = if block == self.streak.0 { 2 * self.streak.1 } else { 1 };
        let blocks = blocks.min(MAX_DATA / BLOCK).min(self.cache.blocks());
        self.streak = (block + blocks as u64, blocks);
        let offset = block * BLOCK as u64;
        let mut data = vec![0; (size - offset).min((blocks * BLOCK) as u64) as usize];
        self.link.read(offset, &mut data)?;
        self.cache.fill(block, &data);
        Ok(())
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
        let state = &mut *self.state.borrow_mut();

        if self.held.is_none() || state.cache.blocks() == 0 {
            return state.link.read(offset, buffer);
        }
        state.link.vouch()?;
        for (block, within, part) in cache::split(offset, buffer.len()) {
            loop {
                match state.cache.get(block) {
                    Some(cached) => {
                        break buffer[part.clone()]
                            .copy_from_slice(&cached[within..][..part.len()]);
                    }
                    None => state.fetch(block, self.size)?,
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

    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.may_write(offset, 8)?;
        let (found, _) = self.state.get_mut().link.call(Action::Cas { offset, expected, new })?;
        self.remember(offset, &if found == expected { new } else { found }.to_le_bytes());
        Ok(found)
    }

    fn persist(&mut self) -> io::Result<()> {
        self.may_write(0, 0)?;
        self.state.get_mut().link.call(Action::Persist).map(drop)
    }
}

impl<F: Fabric> Share for Remote<F> {
    fn lock(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> mtx_core::Result<(), io::Error> {
        if self.held.is_some() {
            return Err(Error::Invalid("this handle already holds the lock"));
        }
        let state = self.state.get_mut();
        let site = Site::new(&mut state.link);
        self.held = Some(Lock::<_>::new(&site, self.id).acquire(mode, wait)?);
        // Every step changes the state word's sequence number, and one that a dead client only
        // began changes the log.
        let front = site.front.into_inner();
        if front != self.front {
            state.cache.clear();
            self.front = front;
        }
        Ok(())
    }

    fn unlock(&mut self) -> mtx_core::Result<(), io::Error> {
        // The waiting writes travel ahead of the release, in the same frame.
        let Some(held) = self.held.take() else { return Ok(()) };
        Lock::<_>::new(&Site::new(&mut self.state.get_mut().link), self.id).release(held)
    }
}

/// The agent's mapping is fixed while it serves, so this always refuses to enlarge it.
impl<F: Fabric> Grow for Remote<F> {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        let advice = "a served pool cannot grow: stop the agent, grow the file, and serve it again";
        if size <= self.size { Ok(()) } else { Err(io::Error::new(ErrorKind::Unsupported, advice)) }
    }
}
