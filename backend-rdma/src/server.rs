//! An [`Agent`] on a UCX listener.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mtx_backend_local::MappedFile;
use mtx_core::Persist;

use crate::ucx::connection::Connection;
use crate::ucx::context::{Context, Registration};
use crate::ucx::listener::Listener;
use crate::ucx::resolve;
use crate::ucx::worker::idle;
use crate::{Agent, Policy, Transport};

/// A pass over the clients that takes longer than this is not counted against their leases.
const STALL: Duration = Duration::from_millis(50);

/// Serves one pool. It owns the file, so no local program can write to it meanwhile.
pub struct Server {
    // Dropped in this order: no client is left when the pool is unmapped and unlocked.
    connections: BTreeMap<u64, Connection>,
    listener: Listener,
    registration: Option<Registration>,
    agent: Agent<MappedFile>,
    stopper: Stopper,
    woken: UnixStream,
}

/// Ends [`Server::run`] from another thread.
#[derive(Clone, Debug)]
pub struct Stopper(Arc<(AtomicBool, UnixStream)>);

impl Stopper {
    /// Asks the server to stop after the request in hand.
    pub fn stop(&self) {
        if !self.0.0.swap(true, Ordering::SeqCst) {
            // It fails only if the server is gone already.
            let _ = (&self.0.1).write(&[0]);
        }
    }
}

impl Server {
    /// Starts to listen. An address that is not loopback needs a token in `policy`.
    pub fn bind(
        pool: MappedFile,
        address: impl ToSocketAddrs,
        transport: Transport,
        policy: Policy,
    ) -> io::Result<Self> {
        let address = resolve(address)?;
        if !address.ip().is_loopback() && policy.admits(b"").is_some() {
            let message = format!("{address} is not a loopback address, so it needs a token");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        let context = Context::new(transport, address)?;
        // Memory that the card cannot register, such as a file on DAX, is served by messages.
        let registration =
            context.one_sided.then(|| Registration::new(&context, &pool).ok()).flatten();
        let mut agent = Agent::new(pool, policy);
        agent.window =
            registration.as_ref().map(|memory| memory.window.clone()).unwrap_or_default();
        let (listener, (waker, woken)) = (Listener::bind(&context, address)?, UnixStream::pair()?);
        let stopper = Stopper(Arc::new((AtomicBool::new(false), waker)));
        Ok(Self { connections: BTreeMap::new(), listener, registration, agent, stopper, woken })
    }

    /// Where it listens, with the port that it was given if it asked for 0.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.address()
    }

    /// Whether writers get one-sided access.
    pub fn is_one_sided(&self) -> bool {
        self.registration.is_some()
    }

    /// A way to stop it.
    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Serves until it is stopped, or until the pool fails to persist. It sleeps when idle.
    pub fn run(mut self) -> io::Result<()> {
        let start = Instant::now();
        let mut active = start;
        while !self.stopper.0.0.load(Ordering::SeqCst) {
            // Taken before the pass, so a client whose frame was waiting cannot be overdue.
            let now = start.elapsed();
            let mut busy = self.listener.worker.progress();
            for (id, connection) in self.listener.accept(|| self.agent.connect(start.elapsed())) {
                busy = true;
                match connection {
                    Some(connection) => drop(self.connections.insert(id, connection)),
                    None => self.agent.fenced(id),
                }
            }

            let mut gone = Vec::new();
            for (&id, connection) in &mut self.connections {
                busy |= connection.progress();
                match connection.receive() {
                    Ok(None) => {}
                    Ok(Some(frame)) => {
                        busy = true;
                        let reply = self.agent.handle(id, &frame, || start.elapsed())?;
                        gone.extend(
                            reply.and_then(|reply| connection.send(reply).err()).map(|_| id),
                        );
                    }
                    Err(_) => gone.push(id),
                }
            }
            if let Some(stall) = Some(start.elapsed() - now).filter(|&pass| pass > STALL) {
                self.agent.excuse(stall);
            }
            for id in gone.into_iter().chain(self.agent.overdue(now)) {
                // The order is the guarantee: first nothing can land, then others may take its lock.
                drop(self.connections.remove(&id));
                self.agent.fenced(id);
                busy = true;
            }

            if busy {
                active = Instant::now();
            } else {
                let workers = self.connections.values().map(|connection| &connection.worker);
                let deadline =
                    self.agent.next_expiry().and_then(|expiry| start.checked_add(expiry));
                idle(
                    workers.chain([&self.listener.worker]),
                    Some(self.woken.as_fd()),
                    active,
                    deadline,
                )?;
            }
        }
        self.connections.clear();
        // The last client's mark that the pool is settled is not durable yet.
        self.agent.pool.persist()
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Server")
            .field("clients", &self.connections.len())
            .finish_non_exhaustive()
    }
}
