//! A k-reader single-writer lock with f-fairness, whose clients may die at any moment.
//!
//! The lock is a few volatile words, each 0 or a client's id: an outer lock, the writer, a queue of
//! `F` places, and `K` readers. Queued clients never overtake each other. Because every holder and
//! waiter is named, whoever is blocked can ask a failure detector about the one in its way, have it
//! fenced, and clear its words.
//!
//! The next in the queue may be asleep, and everyone would then wait for the scheduler. So a client that is
//! running and not queued may *overtake* the queue and take a free lock, up to [`OVERTAKES`] times.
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
/// How many times the lock may be taken ahead of the queue after one turn in order.
pub const OVERTAKES: u32 = 4096;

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
pub struct Held {
    word: usize,
    overtook: bool,
}

impl Held {
    /// How the lock is held.
    pub fn mode(&self) -> Mode {
        if self.word == WRITER { Mode::Write } else { Mode::Read }
    }

    /// Whether it was taken ahead of the queue.
    #[doc(hidden)]
    pub fn overtook(&self) -> bool {
        self.overtook
    }
}

/// Where a client stands that has to wait.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// Others come before it.
    Behind,
    /// At the head of the queue.
    Next,
    /// It is the writer as soon as the readers have left, and keeps everyone else out meanwhile.
    Draining,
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

/// One client's way to the lock.
struct Request<'a> {
    mode: Mode,
    stage: Stage,
    /// Asked before each try to overtake.
    may_overtake: &'a mut dyn FnMut() -> bool,
    overtook: bool,
    /// Whether it was the head of the queue when it last looked.
    is_next: bool,
    /// Who was last in the queue when it first found that full.
    full_behind: Option<u64>,
}

impl<'a> Request<'a> {
    fn new(mode: Mode, stage: Stage, may_overtake: &'a mut dyn FnMut() -> bool) -> Self {
        Self { mode, stage, may_overtake, overtook: false, is_next: false, full_behind: None }
    }

    fn position(&self) -> Position {
        match self.stage {
            Stage::Draining => Position::Draining,
            Stage::Queued if self.is_next => Position::Next,
            _ => Position::Behind,
        }
    }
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

    /// Takes the lock, which this client must not hold, and overtakes nobody. While it is blocked it calls
    /// `wait`, which pauses and returns `true`, or returns `false` to give up with [`Error::TimedOut`].
    pub fn acquire(&self, mode: Mode, mut wait: impl FnMut() -> bool) -> Result<Held, S::Error> {
        self.acquire_or_overtake(mode, &mut || false, &mut |_| wait())
    }

    /// The same, but until this client is queued it tries for the lock ahead of the queue, whenever
    /// `may_overtake` allows. The caller keeps the count.
    #[doc(hidden)]
    pub fn acquire_or_overtake(
        &self,
        mode: Mode,
        may_overtake: &mut dyn FnMut() -> bool,
        wait: &mut dyn FnMut(Position) -> bool,
    ) -> Result<Held, S::Error> {
        if self.me == 0 || self.me & queue::LEFT != 0 {
            return Err(Error::Invalid("a client's id must be from 1 to 2^63 - 1"));
        }
        let attempt = Attempt(self);
        let mut request = Request::new(mode, Stage::Arriving, may_overtake);
        let mut turns = 0_usize;
        loop {
            if let Some(held) = self.press_on(&mut request, turns.is_multiple_of(PATIENCE))? {
                core::mem::forget(attempt);
                return Ok(held);
            }
            if !wait(request.position()) {
                return Err(Error::TimedOut);
            }
            turns = turns.wrapping_add(1);
        }
    }

    /// Does what [`acquire`](Self::acquire) does between two waits, and gives the lock if it is held.
    /// If not, the client keeps its place. An agent calls this on a client's behalf.
    #[doc(hidden)]
    pub fn advance(&self, mode: Mode, may_overtake: bool) -> Result<Option<Held>, S::Error> {
        let stage = match self.queue()?.waiters().any(|id| id == self.me) {
            true => Stage::Queued,
            false if self.word(WRITER)? == self.me => Stage::Draining,
            false => Stage::Arriving,
        };
        self.press_on(&mut Request::new(mode, stage, &mut || may_overtake), true)
    }

    /// Gives up whatever [`advance`](Self::advance) got: the lock, or a place in the queue.
    #[doc(hidden)]
    pub fn withdraw(&self) -> Result<(), S::Error> {
        self.remove(self.me)
    }

    /// Goes on until it has a word or is blocked. If it may `ask` the detector, the dead do not block it.
    fn press_on(&self, request: &mut Request<'_>, ask: bool) -> Result<Option<Held>, S::Error> {
        loop {
            match self.poll(request, ask)? {
                Poll::Got(word) => return Ok(Some(Held { word, overtook: request.overtook })),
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
        if self.site.cas(held.word, self.me, 0)? { Ok(()) } else { Err(Error::Expelled) }
    }

    fn poll(&self, request: &mut Request<'_>, ask: bool) -> Result<Poll, S::Error> {
        if request.stage == Stage::Draining {
            let reader = self.readers()?.into_iter().find(|&reader| reader != 0);
            return Ok(reader.map_or(Poll::Got(WRITER), Poll::Blocked));
        }
        let queue = self.queue()?;
        let is_queued = request.stage == Stage::Queued;
        if is_queued && !queue.waiters().any(|id| id == self.me) {
            return Err(Error::Expelled);
        }
        let ahead = queue.waiters().next().filter(|&head| head != self.me);
        request.is_next = ahead.is_none();
        let attempt = match ahead {
            Some(head) if is_queued || !(request.may_overtake)() => Poll::Blocked(head),
            _ => self.take(request.mode, ask)?,
        };
        match attempt {
            Poll::Got(word) => {
                if is_queued {
                    self.leave_queue(self.me)?;
                }
                request.stage = Stage::Draining;
                request.overtook = ahead.is_some();
                Ok(if request.mode == Mode::Write { Poll::Progress } else { Poll::Got(word) })
            }
            _ if is_queued => Ok(attempt),
            _ => {
                let entered = self.enter_queue(&queue, &mut request.full_behind)?;
                if matches!(entered, Poll::Progress) {
                    request.stage = Stage::Queued;
                }
                Ok(entered)
            }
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
