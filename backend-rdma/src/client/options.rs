//! Connecting, and the greeting.

use std::io::{self, ErrorKind};
use std::net::ToSocketAddrs;
use std::time::Duration;

use mtx_core::Guarantees;

use super::Remote;
use super::cache::Cache;
use super::fetch::Fetcher;
use super::link::Link;
use super::view::{SharedLink, View};
use crate::wire::{Action, CHAINS, MAX_TOKEN, Refusal, Reply, Request, VERSION_3};
use crate::{Fabric, Transport, Ucx};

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
        let link = Link::new(fabric, guarantees & CHAINS != 0, if one_sided { size } else { 0 });
        let view = View { cache: Cache::new(self.cache_bytes, size), fetcher: Fetcher::default() };
        Ok(Remote {
            link: SharedLink::new(link),
            view: view.into(),
            id,
            size,
            guarantees: Guarantees::from_bits_truncate(guarantees),
            speaks_3: guarantees & CHAINS != 0 && guarantees & VERSION_3 != 0,
            cache_bytes: self.cache_bytes,
            mode: None,
            held: None,
            front: Vec::new(),
        })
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
