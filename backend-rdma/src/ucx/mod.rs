//! The binding to UCX, and the client's [`Fabric`] over it. All of this crate's `unsafe` is below.

mod clock;
pub(crate) mod connection;
pub(crate) mod context;
mod ffi;
pub(crate) mod listener;
pub(crate) mod worker;

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::{Fabric, Transport};
use connection::Connection;
use context::Context;

/// A frame is posted only this soon after an answer. No agent restarts and serves another writer so fast.
const FRESH: Duration = Duration::from_millis(10);
/// How long a closing connection waits for the agent to have served a posted frame.
const FAREWELL: Duration = Duration::from_secs(1);

/// The first IPv4 address of a name, or else its first.
pub(crate) fn resolve(address: impl ToSocketAddrs) -> io::Result<SocketAddr> {
    let first = address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    first.ok_or_else(|| io::Error::new(ErrorKind::InvalidInput, "the name has no address"))
}

struct Line {
    connection: Connection,
    address: SocketAddr,
    timeout: Duration,
    /// When the last request that got an answer was sent, unless the connection has failed.
    renewed: Option<Duration>,
    /// When that answer came.
    answered: Duration,
    /// Whether a frame was posted since.
    posted: bool,
    /// The heartbeat's interval and frame.
    pulse: Option<(Duration, Vec<u8>)>,
}

impl Line {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        (self.renewed, self.posted) = (None, false);
        let sent = clock::now();
        let answer = loop {
            let sent = self.connection.send(frame.to_vec());
            match sent.and_then(|()| self.connection.wait(self.timeout, Connection::receive)) {
                Err(_)
                    if self.connection.was_rejected() && !self.connection.worker.context.narrow =>
                {
                    // The agent's UCX may be of another release.
                    let context = self.connection.worker.context.narrowed()?;
                    self.connection = Connection::dial(&context, self.address)?;
                }
                answer => break answer?,
            }
        };
        (self.renewed, self.answered) = (Some(sent), clock::now());
        Ok(answer)
    }

    /// Renews the lease, unless that was done within so many of the heartbeat's intervals.
    fn renew(&mut self, intervals: u32) -> io::Result<()> {
        match &self.pulse {
            Some((interval, frame))
                if self.renewed.is_none_or(|sent| clock::now() - sent > intervals * *interval) =>
            {
                self.call(&frame.clone()).map(drop)
            }
            _ => Ok(()),
        }
    }
}

/// A connection to an agent over UCX. A thread renews its lease while it is idle.
pub struct Ucx {
    line: Arc<Mutex<Line>>,
    /// Dropping the sender ends the thread.
    heartbeat: Option<(Sender<()>, JoinHandle<()>)>,
}

fn locked(line: &Mutex<Line>) -> MutexGuard<'_, Line> {
    line.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Ucx {
    /// Starts to connect. `timeout` bounds each later wait.
    pub fn connect(
        address: impl ToSocketAddrs,
        transport: Transport,
        timeout: Duration,
    ) -> io::Result<Self> {
        let address = resolve(address)?;
        let connection = Connection::dial(&Context::new(transport, address)?, address)?;
        let (renewed, answered, posted, pulse) = Default::default();
        let line = Line { connection, address, timeout, renewed, answered, posted, pulse };
        Ok(Self { line: Arc::new(Mutex::new(line)), heartbeat: None })
    }
}

impl Fabric for Ucx {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        locked(&self.line).call(frame)
    }

    fn post(&mut self, frame: &[u8]) -> io::Result<bool> {
        let line = &mut *locked(&self.line);
        if line.renewed.is_none() || clock::now() - line.answered > FRESH {
            return Ok(false);
        }
        line.connection.send(frame.to_vec())?;
        // Nothing else would push a frame that is stuck in UCX.
        line.connection.complete(line.timeout)?;
        line.posted = true;
        Ok(true)
    }

    fn keep_alive(&mut self, interval: Duration, frame: Vec<u8>) -> io::Result<()> {
        locked(&self.line).pulse = Some((interval, frame));
        let ((sender, receiver), line) = (mpsc::channel(), self.line.clone());
        let thread = thread::Builder::new().name("mtx heartbeat".into()).spawn(move || {
            while receiver.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                // The connection remembers a failure, and the next call reports it.
                if locked(&line).renew(1).is_err() {
                    break;
                }
            }
        })?;
        self.heartbeat = Some((sender, thread));
        Ok(())
    }

    /// A lease is five intervals, and the heartbeat renews it within two.
    fn vouch(&mut self) -> io::Result<()> {
        locked(&self.line).renew(3)
    }

    fn open_window(&mut self, window: &[u8]) -> io::Result<bool> {
        let connection = &mut locked(&self.line).connection;
        // The key is of the agent's wide context.
        match connection.worker.context.one_sided && !connection.worker.context.narrow {
            true => connection.open_window(window).map(|()| true),
            false => Ok(false),
        }
    }

    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let line = &mut *locked(&self.line);
        line.connection.get(offset, buffer, line.timeout)
    }

    fn put(&mut self, writes: &[(u64, &[u8])]) -> io::Result<()> {
        let line = &mut *locked(&self.line);
        line.connection.put(writes, line.timeout)
    }
}

impl Drop for Ucx {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.heartbeat.take() {
            drop(sender);
            let _ = thread.join();
        }
        // Closing could cancel a posted frame, and the next client would have to recover.
        let line = &mut *locked(&self.line);
        if let Some((_, frame)) = line.pulse.take().filter(|_| line.posted) {
            line.timeout = line.timeout.min(FAREWELL);
            let _ = line.call(&frame);
        }
    }
}

impl std::fmt::Debug for Ucx {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Ucx").finish_non_exhaustive()
    }
}
