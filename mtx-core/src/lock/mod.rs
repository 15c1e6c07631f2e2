//! A k-reader single-writer lock with f-fairness, whose clients may die at any moment.
//!
//! The lock is a few volatile words, each 0 or a client's id: an outer lock, the writer, a queue of
//! `F` places, and `K` readers. Queued clients never overtake each other. Because every holder and
//! waiter is named, whoever is blocked can ask a failure detector about the one in its way, have it
//! fenced, and clear its words.
//!
//! Threads, processes and remote clients all run this code, over their own [`Words`] and
//! [`Detector`]. Users of a map meet it only as the `wait` argument of a shared pool.

pub mod pins;
mod queue;

use crate::{Error, Result};

/// How many readers the lock of a pool admits at once.
pub const READERS: usize = 16;
/// How many waiters it serves in order. Others wait to enter the queue.
pub const QUEUE: usize = 14;
/// How many words it has.
pub const WORDS: usize = 2 + QUEUE + READERS;
/// The index of the word that names the writer. The outer lock is before it, and the queue and then
/// the readers after it.
pub const WRITER: usize = 1;
const OUTER: usize = 0;

/// How many turns of waiting pass between two questions to the detector.
const PATIENCE: usize = 8;

/// The lock's memory, which starts as zeros. All accesses must be sequentially consistent.
pub trait Words {
    /// Why an access failed.
    type Error;

    /// Loads the words from index `first` on, each atomically, in ascending order.
    fn load(&self, first: usize, words: &mut [u64]) -> core::result::Result<(), Self::Error>;

    /// Stores `new` at `index` if it holds `expected`, and says whether it did.
    fn cas(&self, index: usize, expected: u64, new: u64)
    -> core::result::Result<bool, Self::Error>;
}

/// Tells dead clients from live ones.
pub trait Detector: Words {
    /// If `client` is suspected to be dead, makes sure that it never again touches the pool or the
    /// lock's words, and then returns `true`. It is asked about ids that no client has, too.
    fn fence_if_dead(&self, client: u64) -> core::result::Result<bool, Self::Error>;
}

/// What a client wants the lock for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Beside other readers.
    Read,
    /// Alone.
    Write,
}

/// Proof that the lock is held. Give it to [`Lock::release`].
#[derive(Debug)]
#[must_use = "the lock stays held until this is released"]
pub struct Held(usize);

impl Held {
    /// How the lock is held.
    pub fn mode(&self) -> Mode {
        if self.0 == WRITER { Mode::Write } else { Mode::Read }
    }
}

/// One client's view of a lock of `2 + F + K` words.
#[derive(Debug)]
pub struct Lock<'a, S, const K: usize = READERS, const F: usize = QUEUE> {
    site: &'a S,
    me: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Arriving,
    Queued,
    /// Named as the writer, which keeps new readers out, and waiting for the old ones.
    Draining,
}

enum Poll {
    Got(usize),
    Progress,
    /// By this client, or 0 after a lost race.
    Blocked(u64),
}

/// Clears a client's words when it stops waiting: by a timeout, an error, or a panic in `wait`.
struct Attempt<'a, S: Detector, const K: usize, const F: usize>(&'a Lock<'a, S, K, F>);

impl<S: Detector, const K: usize, const F: usize> Drop for Attempt<'_, S, K, F> {
    fn drop(&mut self) {
        // A client that cannot reach the words is as good as dead, and others will clear them.
        let _ = self.0.remove(self.0.me);
    }
}

impl<'a, S: Detector, const K: usize, const F: usize> Lock<'a, S, K, F> {
    const FIRST_READER: usize = 2 + F;

    /// The view of the client `me`: an id from 1 to 2^63 - 1 that no other client ever has.
    pub fn new(site: &'a S, me: u64) -> Self {
        Self { site, me }
    }

    /// Takes the lock, which this client must not hold. While it is blocked it calls `wait`, which
    /// pauses and returns `true`, or returns `false` to give up with [`Error::TimedOut`].
    pub fn acquire(&self, mode: Mode, mut wait: impl FnMut() -> bool) -> Result<Held, S::Error> {
        if self.me == 0 || self.me & queue::LEFT != 0 {
            return Err(Error::Invalid("a client's id must be from 1 to 2^63 - 1"));
        }
        let (attempt, mut stage, mut turns) = (Attempt(self), Stage::Arriving, 0_usize);
        loop {
            if let Some(word) = self.press_on(mode, &mut stage, turns % PATIENCE == 0)? {
                core::mem::forget(attempt);
                return Ok(Held(word));
            }
            if !wait() {
                return Err(Error::TimedOut);
            }
            turns = turns.wrapping_add(1);
        }
    }

    /// Does what [`acquire`](Self::acquire) does between two waits, and says whether the lock is held.
    /// If not, the client keeps its place. An agent calls this on a client's behalf.
    #[doc(hidden)]
    pub fn advance(&self, mode: Mode) -> Result<bool, S::Error> {
        let mut stage = match self.queue()?.waiters().any(|id| id == self.me) {
            true => Stage::Queued,
            false if self.word(WRITER)? == self.me => Stage::Draining,
            false => Stage::Arriving,
        };
        Ok(self.press_on(mode, &mut stage, true)?.is_some())
    }

    /// Gives up whatever [`advance`](Self::advance) got: the lock, or a place in the queue.
    #[doc(hidden)]
    pub fn withdraw(&self) -> Result<(), S::Error> {
        self.remove(self.me)
    }

    /// Goes on until it has a word or is blocked. If it may `ask` the detector, the dead do not block it.
    fn press_on(
        &self,
        mode: Mode,
        stage: &mut Stage,
        ask: bool,
    ) -> Result<Option<usize>, S::Error> {
        loop {
            match self.poll(mode, stage, ask)? {
                Poll::Got(word) => return Ok(Some(word)),
                Poll::Progress => {}
                Poll::Blocked(by) if by != 0 && ask && self.site.fence_if_dead(by)? => {
                    self.remove(by)?
                }
                Poll::Blocked(_) => return Ok(None),
            }
        }
    }

    /// Gives the lock up.
    pub fn release(&self, held: Held) -> Result<(), S::Error> {
        if self.site.cas(held.0, self.me, 0)? { Ok(()) } else { Err(Error::Expelled) }
    }

    fn poll(&self, mode: Mode, stage: &mut Stage, ask: bool) -> Result<Poll, S::Error> {
        if *stage == Stage::Draining {
            let reader = self.readers()?.into_iter().find(|&reader| reader != 0);
            return Ok(reader.map_or(Poll::Got(WRITER), Poll::Blocked));
        }
        let queue = self.queue()?;
        let attempt = match (*stage, queue.waiters().next()) {
            (Stage::Queued, _) if !queue.waiters().any(|id| id == self.me) => {
                return Err(Error::Expelled);
            }
            (_, Some(head)) if head != self.me => Poll::Blocked(head),
            _ => self.take(mode, ask)?,
        };
        match attempt {
            Poll::Got(word) => {
                if *stage == Stage::Queued {
                    self.leave_queue(self.me)?;
                }
                *stage = Stage::Draining;
                Ok(if mode == Mode::Write { Poll::Progress } else { Poll::Got(word) })
            }
            _ if *stage == Stage::Arriving => {
                let entered = self.enter_queue(&queue)?;
                if matches!(entered, Poll::Progress) {
                    *stage = Stage::Queued;
                }
                Ok(entered)
            }
            _ => Ok(attempt),
        }
    }

    /// Puts this client's name in the writer's word, or in a reader's. It may `ask` the detector.
    fn take(&self, mode: Mode, ask: bool) -> Result<Poll, S::Error> {
        if mode == Mode::Write {
            return Ok(match self.site.cas(WRITER, 0, self.me)? {
                true => Poll::Got(WRITER),
                false => Poll::Blocked(self.word(WRITER)?),
            });
        }
        // Each client starts at a word of its own, so that readers share no cache line.
        let start = (self.me % K as u64) as usize;
        for word in (start..start + K).map(|place| Self::FIRST_READER + place % K) {
            if self.site.cas(word, 0, self.me)? {
                // A reader names itself and then looks for a writer, and a writer does the
                // reverse, so at least one of two sees the other.
                let writer = self.word(WRITER)?;
                if writer == 0 {
                    return Ok(Poll::Got(word));
                }
                self.site.cas(word, self.me, 0)?;
                return Ok(Poll::Blocked(writer));
            }
        }
        // Any one of them may be the dead one.
        for reader in self.readers()? {
            if ask && reader != 0 && self.site.fence_if_dead(reader)? {
                return Ok(Poll::Blocked(reader));
            }
        }
        Ok(Poll::Blocked(0))
    }

    /// Clears every word that names `client`, which is this one or is fenced.
    fn remove(&self, client: u64) -> Result<(), S::Error> {
        self.leave_queue(client)?;
        for (place, reader) in self.readers()?.into_iter().enumerate() {
            if reader == client {
                self.site.cas(Self::FIRST_READER + place, client, 0)?;
            }
        }
        self.site.cas(WRITER, client, 0)?;
        self.site.cas(OUTER, client, 0)?;
        Ok(())
    }

    fn word(&self, index: usize) -> Result<u64, S::Error> {
        let mut word = [0];
        self.site.load(index, &mut word)?;
        Ok(word[0])
    }

    fn readers(&self) -> Result<[u64; K], S::Error> {
        let mut readers = [0; K];
        self.site.load(Self::FIRST_READER, &mut readers)?;
        Ok(readers)
    }
}
