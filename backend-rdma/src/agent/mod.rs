//! The agent's decisions, apart from any network or clock.

mod history;
mod pace;
pub(crate) mod pins;
mod policy;
mod serve;
mod site;
mod vet;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use mtx_core::lock::{self, WORDS};
use mtx_core::{Grow, Persist};

pub use policy::Policy;

use crate::wire::{Action, Chain, Refusal, Reply, Request};
use history::{History, Mark};
use pace::Pace;
use pins::{Keeper, Pin};

/// How long a refused client's connection stays open, so that the reason reaches it.
const LINGER: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Standing {
    Stranger,
    Reader,
    Writer,
    Refused,
}

#[derive(Clone, Copy, Debug)]
struct Client {
    standing: Standing,
    expires: Duration,
    /// The pool's size, as its welcome had it.
    size: u64,
    /// Until when it knows what was written.
    seen: Option<Mark>,
    /// Whether its last frame only asked for the lock, in vain.
    waits: bool,
    pace: Pace,
}

/// Describes an error that is about one page, so that the others can still be used. It is an argument,
/// as a field would put a bound on [`Agent`].
type BadPage<P> = fn(&<P as Persist>::Error) -> Option<String>;

/// Why a frame was not served to its end.
enum Stop<E> {
    Refused(Refusal),
    /// The request had no effect, for this reason.
    Failed(String),
    /// The client can learn the pool's new size only by connecting again.
    Outdated,
    Pool(E),
}

impl<E> From<Refusal> for Stop<E> {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// Serves a pool's bytes and its lock. It knows nothing of trees.
///
/// Whoever carries its frames tells it the time, as a duration since any fixed moment, and ends
/// the connections of [`overdue`](Self::overdue) clients.
#[derive(Debug)]
pub struct Agent<P> {
    pub(crate) pool: P,
    policy: Policy,
    /// What writers are offered for one-sided access.
    pub(crate) window: Vec<u8>,
    pub(crate) words: [u64; WORDS],
    clients: BTreeMap<u64, Client>,
    last_id: u64,
    history: History,
    /// When the frame in hand came. Without it, nobody overtakes.
    pub(crate) now: Option<Duration>,
    /// Until when waiters should not be served, as a client that has released is expected back.
    pub(crate) kept_until: Option<Duration>,
    /// Grows the pool to a size, or for 0 as far as it grows by itself.
    grow: fn(&mut P, u64) -> Result<(), String>,
    pub(crate) keeper: Keeper<P>,
    pins: Vec<Pin>,
    last_pin: u64,
}

impl<P: Grow<Error: Display>> Agent<P> {
    /// Lets the holder of the write lock enlarge the pool.
    #[must_use]
    pub fn growing(self) -> Self {
        let grow = |pool: &mut P, size| {
            let grown = if size == 0 { pool.enlarge().map(drop) } else { pool.grow(size) };
            grown.map_err(|error| format!("the agent cannot enlarge the pool: {error}"))
        };
        Self { grow, ..self }
    }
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
            history: History::default(),
            now: None,
            kept_until: None,
            grow: |_, size| {
                if size == 0 { Ok(()) } else { Err("this agent's pool cannot grow".into()) }
            },
            keeper: Keeper::default(),
            pins: Vec::new(),
            last_pin: 0,
        }
    }

    /// Gives a new connection its id, unless there are too many.
    pub fn connect(&mut self, now: Duration) -> Option<u64> {
        if self.clients.len() >= self.policy.max_clients {
            return None;
        }
        self.last_id += 1;
        let expires = now.saturating_add(self.policy.lease);
        self.clients.insert(
            self.last_id,
            Client {
                standing: Standing::Stranger,
                expires,
                size: 0,
                seen: None,
                waits: false,
                pace: Pace::default(),
            },
        );
        Some(self.last_id)
    }

    /// Notes that nothing more of this client's can land, which lets others expel it from the
    /// lock. Call it only once that is so.
    pub fn fenced(&mut self, client: u64) {
        // It may have put bytes of which it never told.
        if self.clients.remove(&client).is_some() && self.words[lock::WRITER] == client {
            self.history.forget();
        }
        self.unpin(client, None);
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

    /// Whether a client's last frame only asked for the lock, in vain. Its answer may be held back, and
    /// the frame handled again.
    #[cfg(unix)]
    pub(crate) fn is_waiting(&self, client: u64) -> bool {
        self.clients.get(&client).is_some_and(|client| client.waits)
    }

    /// Answers a frame. It returns `None` to a client that is refused or fenced, and for a frame that
    /// wants no answer. `clock` is read afterwards, so that a slow persist costs no one's lease.
    ///
    /// An error is the pool's own. Nothing is known to be durable after it: stop serving.
    pub fn handle(
        &mut self,
        client: u64,
        frame: &[u8],
        clock: impl FnOnce() -> Duration,
    ) -> Result<Option<Vec<u8>>, P::Error> {
        self.handle_sparing(client, frame, clock, |_| None)
    }

    /// As [`handle`](Self::handle). An error that `bad_page` describes fails only its request.
    pub(crate) fn handle_sparing(
        &mut self,
        id: u64,
        frame: &[u8],
        clock: impl FnOnce() -> Duration,
        bad_page: BadPage<P>,
    ) -> Result<Option<Vec<u8>>, P::Error> {
        let known = self.clients.get(&id).filter(|client| client.standing != Standing::Refused);
        let Some(mut client) = known.map(|&client| Client { waits: false, ..client }) else {
            return Ok(None);
        };
        let chained = Chain::is_one(frame);
        // Version 1 has no word for a failure of the pool.
        let broken = if chained { Refusal::BadPage } else { Refusal::OutOfRange };
        let refuse = |refusal| (Some(LINGER), Some(Reply::Refused(refusal).encode()));
        let (ends, reply) = match self.run(id, &mut client, frame, bad_page) {
            Ok(reply) => (None, reply),
            Err(Stop::Failed(message)) if chained => {
                (None, Some(Reply::Failed { message: message.as_bytes() }.encode()))
            }
            Err(Stop::Pool(error)) if bad_page(&error).is_none() => return Err(error),
            Err(Stop::Failed(_) | Stop::Pool(_)) => refuse(broken),
            Err(Stop::Refused(refusal)) => refuse(refusal),
            Err(Stop::Outdated) => (Some(Duration::ZERO), None),
        };
        client.standing = ends.map_or(client.standing, |_| Standing::Refused);
        client.expires = clock().saturating_add(ends.unwrap_or(self.policy.lease));
        self.clients.insert(id, client);
        Ok(reply)
    }

    fn run(
        &mut self,
        id: u64,
        client: &mut Client,
        frame: &[u8],
        bad_page: BadPage<P>,
    ) -> Result<Option<Vec<u8>>, Stop<P::Error>> {
        let Chain { quiet, requests } = match Chain::is_one(frame) {
            true => Chain::decode(frame)?,
            false => Chain { quiet: false, requests: vec![Request::decode(frame)?] },
        };
        let (mut word, mut data) = (0, Vec::new());
        for (count, request) in (1..).zip(&requests) {
            client.standing = self.vet(id, client.standing, request)?;
            word = self.serve(id, client, request, &mut data, bad_page)?;
            match request.action {
                Action::Hello { .. } => return Ok(Some(self.welcome(id, client))),
                Action::Cas { expected, .. } if word != expected && count < requests.len() => {
                    return Err(Refusal::Forbidden.into());
                }
                Action::Lock { .. } => {
                    client.waits = word == 0 && requests.len() == 1 && request.writes.is_empty();
                }
                _ => {}
            }
        }
        Ok((!quiet).then(|| Reply::Done { word, data: &data }.encode()))
    }
}
