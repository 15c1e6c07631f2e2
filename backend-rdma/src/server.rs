//! An [`Agent`] on a UCX listener.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mtx_backend_local::{MappedFile, Shielded};
use mtx_core::Persist;
use mtx_core::lock::WORDS;

use crate::agent::pins::{Hold, Keeper};
use crate::ucx::connection::Connection;
use crate::ucx::context::{Context, Registration, cards};
use crate::ucx::listener::Listener;
use crate::ucx::resolve;
use crate::ucx::worker::idle;
use crate::{Agent, Policy, Transport};

/// A pass over the clients that takes longer than this is not counted against their leases.
const STALL: Duration = Duration::from_millis(50);
/// How long the answer to a client that waits for the lock is held back, in case its turn comes.
const PATIENCE: Duration = Duration::from_millis(4);
/// The same once it has asked again. Each answer wakes a client that has nothing to do.
const LONG_PATIENCE: Duration = Duration::from_millis(25);

/// A reader would keep a mapping that a bad page may cost, so the agent holds bare rows.
const KEEPER: Keeper<Shielded> = Keeper {
    claim: |pool, table, birth, process| match pool.pin(table, birth, process) {
        Ok(row) => Ok(row.map(Hold::Row)),
        Err(error) => Err(format!("at the agent, {error}")),
    },
    // A row on a bad page stays taken, which only costs space.
    release: |pool, table, row| drop(pool.unpin(table, row)),
};

/// A request for the lock, and the time by which it is answered.
struct Waiter {
    client: u64,
    frame: Vec<u8>,
    due: Duration,
    /// The lock's words when it last asked. While they are the same, so is the answer.
    saw: Option<[u64; WORDS]>,
}

/// Serves one pool. It owns the file, so no local program can write to it meanwhile.
pub struct Server {
    // Dropped in this order: no client is left when the pool is unmapped and unlocked.
    connections: BTreeMap<u64, Connection>,
    listener: Listener,
    registration: Option<Registration>,
    /// Those from before the pool grew, each with the last client that may have its key.
    retired: Vec<(u64, Registration)>,
    agent: Agent<Shielded>,
    /// Oldest first.
    waiters: Vec<Waiter>,
    start: Instant,
    stopper: Stopper,
    woken: UnixStream,
}

// The pool's cell is used only by `run`, which takes the server. No panic shows through a reference.
impl std::panic::RefUnwindSafe for Server {}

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
    ///
    /// It installs a handler for SIGBUS, so that a page that the kernel cannot supply fails only the
    /// request for it. Other faults go on to the handler that the program had.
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
        let mut agent = Agent::new(Shielded::new(pool)?, policy).growing();
        agent.keeper = KEEPER;
        let (listener, (waker, woken)) = (Listener::bind(&context, address)?, UnixStream::pair()?);
        let stopper = Stopper(Arc::new((AtomicBool::new(false), waker)));
        let (connections, registration, retired, waiters) = Default::default();
        let start = Instant::now();
        let mut server = Self {
            connections,
            listener,
            registration,
            retired,
            agent,
            waiters,
            start,
            stopper,
            woken,
        };
        server.register();
        Ok(server)
    }

    /// Opens the pool to the card. One that must not or cannot be registered is served by messages. So is
    /// any with several cards, where a persist request could overtake the puts that it is about.
    fn register(&mut self) {
        let last = self.connections.last_key_value().map(|(&id, _)| id);
        self.retired.extend(last.zip(self.registration.take()));
        let context = &self.listener.worker.context;
        let range = self.agent.pool.pinnable().filter(|_| context.one_sided && cards() == 1);
        self.registration = range.and_then(|range| Registration::new(context, range).ok());
        self.agent.window =
            self.registration.as_ref().map(|memory| memory.window.clone()).unwrap_or_default();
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

    /// Serves a frame, and says whether its client is done waiting.
    fn answer(&mut self, request: Waiter) -> io::Result<bool> {
        let (client, size, start) = (request.client, self.agent.pool.size(), self.start);
        let bad_page = |error: &io::Error| {
            Shielded::is_bad_page(error).then(|| format!("at the agent, {error}"))
        };
        self.agent.now = Some(start.elapsed());
        let reply =
            self.agent.handle_sparing(client, &request.frame, || start.elapsed(), bad_page)?;
        if self.agent.pool.size() != size {
            self.register();
        }
        if self.agent.is_waiting(client) && start.elapsed() < request.due {
            self.waiters.push(Waiter { saw: Some(self.agent.words), ..request });
            return Ok(false);
        }
        let sent = reply.zip(self.connections.get_mut(&client)).map(|(reply, to)| to.send(reply));
        if matches!(sent, Some(Err(_))) {
            self.fence(client);
        }
        Ok(true)
    }

    /// The order is the guarantee: first nothing can land, then others may take its lock.
    fn fence(&mut self, client: u64) {
        drop(self.connections.remove(&client));
        self.agent.fenced(client);
        self.waiters.iter_mut().for_each(|waiter| waiter.saw = None);
        let oldest = self.connections.first_key_value().map_or(u64::MAX, |(&id, _)| id);
        self.retired.retain(|&(last, _)| oldest <= last);
    }

    /// Serves a frame of each client that has sent one, and says whether anything happened.
    fn pass(&mut self) -> io::Result<bool> {
        // Taken first, so a client whose frame was waiting cannot be overdue.
        let now = self.start.elapsed();
        let mut busy = self.listener.worker.progress();
        for (id, connection) in self.listener.accept(|| self.agent.connect(self.start.elapsed())) {
            busy = true;
            match connection {
                Some(connection) => drop(self.connections.insert(id, connection)),
                None => self.agent.fenced(id),
            }
        }
        let mut next = 0;
        while let Some((&client, connection)) = self.connections.range_mut(next..).next() {
            next = client + 1;
            // It has a request under way, so it sends nothing.
            if self.waiters.iter().any(|waiter| waiter.client == client) {
                continue;
            }
            busy |= connection.progress();
            match connection.receive() {
                Ok(None) => continue,
                Ok(Some(frame)) => {
                    let patience =
                        if self.agent.is_waiting(client) { LONG_PATIENCE } else { PATIENCE };
                    let due = self.start.elapsed() + patience;
                    self.answer(Waiter { client, frame, due, saw: None })?;
                }
                Err(_) => self.fence(client),
            }
            busy = true;
        }
        if let Some(stall) = Some(self.start.elapsed() - now).filter(|&pass| pass > STALL) {
            self.agent.excuse(stall);
        }
        busy |= self.answer_waiters()?;
        for client in self.agent.overdue(now) {
            // A waiter cannot renew its lease. Its answer will.
            if self.waiters.iter().all(|waiter| waiter.client != client) {
                self.fence(client);
                busy = true;
            }
        }
        Ok(busy)
    }

    /// Asks again for those who are due or may get on, and says whether anything changed.
    fn answer_waiters(&mut self) -> io::Result<bool> {
        let now = self.start.elapsed();
        self.agent.kept_until.take_if(|until| *until <= now);
        let before = self.agent.words;
        let mut answered = false;
        for waiter in std::mem::take(&mut self.waiters) {
            let may_get_on =
                self.agent.kept_until.is_none() && waiter.saw != Some(self.agent.words);
            if may_get_on || waiter.due <= now {
                answered |= self.answer(waiter)?;
            } else {
                self.waiters.push(waiter);
            }
        }
        Ok(answered || self.agent.words != before)
    }

    /// Serves until it is stopped, or until the pool fails to persist. It sleeps when idle.
    pub fn run(mut self) -> io::Result<()> {
        let mut active = Instant::now();
        while !self.stopper.0.0.load(Ordering::SeqCst) {
            if self.pass()? {
                active = Instant::now();
                continue;
            }
            let workers = self.connections.values().map(|connection| &connection.worker);
            let dues = self.waiters.iter().map(|waiter| waiter.due);
            let next = dues.chain(self.agent.next_expiry()).chain(self.agent.kept_until).min();
            let deadline = next.and_then(|next| self.start.checked_add(next));
            idle(
                workers.chain([&self.listener.worker]),
                Some(self.woken.as_fd()),
                active,
                deadline,
            )?;
        }
        // A client may have posted its release just before, and the pool should be left settled.
        self.pass()?;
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
