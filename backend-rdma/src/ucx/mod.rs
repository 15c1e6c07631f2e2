//! The binding to UCX, and the client's [`Fabric`] over it. All of this crate's `unsafe` is below.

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
use std::time::{Duration, Instant};

use crate::{Fabric, Transport};
use connection::Connection;
use context::Context;

/// The first IPv4 address of a name, or else its first.
pub(crate) fn resolve(address: impl ToSocketAddrs) -> io::Result<SocketAddr> {
    let first = address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    first.ok_or_else(|| io::Error::new(ErrorKind::InvalidInput, "the name has no address"))
}

struct Line {
    connection: Connection,
    timeout: Duration,
    /// When the last request that got an answer was sent, unless the connection has failed.
    renewed: Option<Instant>,
    /// The heartbeat's interval and frame.
    pulse: Option<(Duration, Vec<u8>)>,
}

impl Line {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        self.renewed = None;
        let sent = Instant::now();
        self.connection.send(frame.to_vec())?;
        self.connection
            .wait(self.timeout, Connection::receive)
            .inspect(|_| self.renewed = Some(sent))
    }

    /// Renews the lease, unless that was done within so many of the heartbeat's intervals.
    fn renew(&mut self, intervals: u32) -> io::Result<()> {
        match &self.pulse {
            Some((interval, frame))
                if self.renewed.is_none_or(|sent| sent.elapsed() > intervals * *interval) =>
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
        Ok(Self {
            line: Arc::new(Mutex::new(Line { connection, timeout, renewed: None, pulse: None })),
            heartbeat: None,
        })
    }
}

impl Fabric for Ucx {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        locked(&self.line).call(frame)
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
        match connection.worker.context.one_sided {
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
    }
}

impl std::fmt::Debug for Ucx {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Ucx").finish_non_exhaustive()
    }
}
