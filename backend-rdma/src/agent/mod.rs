//! The agent's decisions, apart from any network or clock.

mod policy;

use std::collections::BTreeMap;
use std::time::Duration;

use mtx_core::format::{LOG, STATE_LINE};
use mtx_core::lock::{self, WORDS};
use mtx_core::{Guarantees, Persist};

pub use policy::Policy;

use crate::wire::{Action, Refusal, Reply, Request, Write};

/// How long a refused client's connection stays open, so that the reason reaches it.
const LINGER: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Standing {
    Stranger,
    Reader,
    Writer,
    Refused,
}

#[derive(Debug)]
struct Client {
    standing: Standing,
    expires: Duration,
}

/// Serves a pool's bytes and its lock's words. It knows nothing of trees.
///
/// Whoever carries its frames tells it the time, as a duration since any fixed moment, and ends
/// the connections of [`overdue`](Self::overdue) clients.
#[derive(Debug)]
pub struct Agent<P> {
    pub(crate) pool: P,
    policy: Policy,
    /// What writers are offered for one-sided access.
    pub(crate) window: Vec<u8>,
    words: [u64; WORDS],
    clients: BTreeMap<u64, Client>,
    last_id: u64,
}

impl<P: Persist> Agent<P> {
    /// An agent with no clients and a free lock. No one else may write to `pool`.
    pub fn new(pool: P, policy: Policy) -> Self {
        Self {
            pool,
            policy,
            window: Vec::new(),
            words: [0; WORDS],
            clients: BTreeMap::new(),
            last_id: 0,
        }
    }

    /// Gives a new connection its id, unless there are too many.
    pub fn connect(&mut self, now: Duration) -> Option<u64> {
        if self.clients.len() >= self.policy.max_clients {
            return None;
        }
        self.last_id += 1;
        let expires = now.saturating_add(self.policy.lease);
        self.clients.insert(self.last_id, Client { standing: Standing::Stranger, expires });
        Some(self.last_id)
    }

    /// Notes that nothing more of this client's can land, which lets others expel it from the
    /// lock. Call it only once that is so.
    pub fn fenced(&mut self, client: u64) {
        self.clients.remove(&client);
    }

    /// The clients whose lease has run out, or who were refused.
    pub fn overdue(&self, now: Duration) -> Vec<u64> {
        self.clients.iter().filter(|(_, client)| client.expires <= now).map(|(&id, _)| id).collect()
    }

    /// Extends every lease by a time during which the agent could not answer.
    pub fn excuse(&mut self, stall: Duration) {
        self.clients
            .values_mut()
            .for_each(|client| client.expires = client.expires.saturating_add(stall));
    }

    /// When the next client becomes overdue.
    pub fn next_expiry(&self) -> Option<Duration> {
        self.clients.values().map(|client| client.expires).min()
    }

    /// Answers a frame, or returns `None` to a client that is refused or fenced. `clock` is read
    /// afterwards, so that a slow persist costs no one's lease.
    ///
    /// An error is the pool's own. Nothing is known to be durable after it: stop serving.
    pub fn handle(
        &mut self,
        client: u64,
        frame: &[u8],
        clock: impl FnOnce() -> Duration,
    ) -> Result<Option<Vec<u8>>, P::Error> {
        let standing =
            self.clients.get(&client).map_or(Standing::Refused, |client| client.standing);
        if standing == Standing::Refused {
            return Ok(None);
        }
        let vetted = Request::decode(frame)
            .and_then(|request| Ok((self.vet(client, standing, &request)?, request)));
        let (standing, term, reply) = match vetted {
            Ok((standing, request)) => {
                (standing, self.policy.lease, self.serve(client, standing, &request)?)
            }
            Err(refusal) => (Standing::Refused, LINGER, Reply::Refused(refusal).encode()),
        };
        self.clients.insert(client, Client { standing, expires: clock().saturating_add(term) });
        Ok(Some(reply))
    }

    /// Checks all of a request before any of it happens. Returns the client's standing after it.
    fn vet(
        &self,
        client: u64,
        standing: Standing,
        request: &Request<'_>,
    ) -> Result<Standing, Refusal> {
        let must = |holds: bool, refusal| if holds { Ok(()) } else { Err(refusal) };
        let within = |(offset, len): (u64, usize)| {
            must(
                offset.checked_add(len as u64).is_some_and(|end| end <= self.pool.size()),
                Refusal::OutOfRange,
            )
        };
        let may_write = standing == Standing::Writer && self.words[lock::WRITER] == client;
        for write in &request.writes {
            must(standing != Standing::Stranger, Refusal::Token)?;
            within(write.span())?;
            must(may_write, Refusal::Forbidden)?;
        }
        match request.action {
            Action::Hello { read_only, token } => {
                must(standing == Standing::Stranger, Refusal::Malformed)?;
                let writes = self.policy.admits(token).ok_or(Refusal::Token)?
                    && !read_only
                    && !self.pool.guarantees().contains(Guarantees::READ_ONLY);
                return Ok(if writes { Standing::Writer } else { Standing::Reader });
            }
            _ if standing == Standing::Stranger => return Err(Refusal::Token),
            Action::Read { offset, len } => within((offset, len as usize))?,
            Action::Cas { offset, .. } => {
                within((offset, 8))?;
                must(offset.is_multiple_of(8), Refusal::OutOfRange)?;
                must(may_write, Refusal::Forbidden)?;
            }
            Action::Persist => must(may_write, Refusal::Forbidden)?,
            Action::LockCas { index, expected, new } => {
                must(usize::from(index) < WORDS, Refusal::OutOfRange)?;
                let index = usize::from(index);
                if !(lock::WRITER + 1..=lock::WRITER + lock::QUEUE).contains(&index) {
                    // A holder loses the lock only once it is fenced, whatever other clients think.
                    must(
                        expected == client || !self.clients.contains_key(&expected),
                        Refusal::Forbidden,
                    )?;
                    let may_hold = index != lock::WRITER || standing == Standing::Writer;
                    must(new == 0 || new == client && may_hold, Refusal::Forbidden)?;
                }
            }
            Action::Nothing | Action::LockLoad | Action::IsFenced { .. } => {}
        }
        Ok(standing)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>, P::Error> {
        let mut data = vec![0; len];
        self.pool.read(offset, &mut data).map(|()| data)
    }

    fn serve(
        &mut self,
        client: u64,
        standing: Standing,
        request: &Request<'_>,
    ) -> Result<Vec<u8>, P::Error> {
        for write in &request.writes {
            match *write {
                Write::Data { offset, data } => self.pool.write(offset, data)?,
                // Writing the bytes over themselves makes them part of the backend's epoch.
                Write::Landed { offset, len } => {
                    self.pool.write(offset, &self.read(offset, len as usize)?)?
                }
            }
        }
        let (word, data) = match request.action {
            Action::Hello { .. } => {
                let (size, mut guarantees) = (self.pool.size(), self.pool.guarantees());
                guarantees.set(Guarantees::READ_ONLY, standing == Standing::Reader);
                let lease_ms = self.policy.lease.as_millis().try_into().unwrap_or(u32::MAX);
                // A key to the memory cannot be made read-only.
                let window = if standing == Standing::Writer { &self.window[..] } else { &[] };
                return Ok(Reply::Welcome {
                    client,
                    size,
                    guarantees: guarantees.bits(),
                    lease_ms,
                    window,
                }
                .encode());
            }
            Action::Nothing => (0, Vec::new()),
            Action::Read { offset, len } => (0, self.read(offset, len as usize)?),
            Action::Cas { offset, expected, new } => {
                (self.pool.cas(offset, expected, new)?, Vec::new())
            }
            Action::Persist => (self.pool.persist().map(|()| 0)?, Vec::new()),
            Action::LockLoad => (0, self.lock_view()?),
            Action::LockCas { index, expected, new } => {
                let found = self.words[usize::from(index)];
                self.words[usize::from(index)] = if found == expected { new } else { found };
                (found, self.lock_view()?)
            }
            Action::IsFenced { client } => {
                ((!self.clients.contains_key(&client)).into(), Vec::new())
            }
        };
        Ok(Reply::Done { word, data: &data }.encode())
    }

    /// The lock's words, then the log and the state line. The client would ask for these next.
    fn lock_view(&self) -> Result<Vec<u8>, P::Error> {
        let mut view = bytemuck::cast_slice(&self.words).to_vec();
        if self.pool.size() >= STATE_LINE.end {
            view.extend(self.read(LOG.start, (STATE_LINE.end - LOG.start) as usize)?);
        }
        Ok(view)
    }
}
