//! Whose turn it is: one writer has the pool, or any number of readers.
//!
//! Threads that must wait are served in order. One that is running may go before them, up to
//! [`OVERTAKES`] times in a row, as handing each turn to a sleeper would leave all waiting for the
//! scheduler.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use std::vec::Vec;

use super::engine::{Engine, View};
use super::viewer::{Viewer, this_thread};
use crate::error::Result;

const OVERTAKES: u32 = 64;
/// How long a writer waits for a reader that it has itself used last, and may just have sent away.
const HANDOVER: Duration = Duration::from_millis(250);
/// With so many snapshots held, a new reader takes its own at once. It is then the reader that hears
/// of the pool's limit, and not a writer.
const MANY_SNAPSHOTS: usize = 32;

const OWN_TRANSACTION: &str = "this thread has a transaction open, and would wait for it forever: \
                               use that one, or commit or drop it first";
const OWN_READER: &str = "this thread is reading a pool that has no snapshots, and would wait for \
                          itself forever: first drop its `Reader`, with all tables and iterators";

pub struct Turns(Mutex<State>);

struct State {
    /// `None` while a writer has it.
    pool: Option<Arc<dyn Engine>>,
    /// The thread that has it then.
    writer: u64,
    /// Those who read the pool itself.
    viewers: Vec<Arc<Viewer>>,
    snapshots: Vec<Weak<dyn View>>,
    /// The snapshot of the last commit, if one was taken.
    latest: Option<Weak<dyn View>>,
    waiting: VecDeque<Thread>,
    overtakes: u32,
}

impl State {
    fn wake_first(&self) {
        if let Some(first) = self.waiting.front() {
            first.unpark();
        }
    }

    fn is_read_by(&self, thread: u64) -> bool {
        self.viewers.iter().any(|viewer| viewer.thread() == thread)
    }

    fn snapshot(&mut self) -> Result<Option<Arc<dyn View>>> {
        if let Some(latest) = self.latest.as_ref().and_then(Weak::upgrade) {
            return Ok(Some(latest));
        }
        let Some(pool) = &self.pool else { return Ok(None) };
        let snapshot = pool.snapshot()?;
        self.latest = snapshot.as_ref().map(Arc::downgrade);
        self.snapshots.retain(|older| older.strong_count() > 0);
        self.snapshots.extend(self.latest.clone());
        Ok(snapshot)
    }

    /// Moves the pool's readers to a snapshot, if it has those.
    fn move_viewers(&mut self) -> Result<()> {
        if self.viewers.is_empty() {
            return Ok(());
        }
        let Some(snapshot) = self.snapshot()? else { return Ok(()) };
        for viewer in self.viewers.drain(..) {
            viewer.move_to(snapshot.clone());
        }
        Ok(())
    }
}

/// A thread's place among those that wait, which it gives up when this is dropped.
struct Place<'a> {
    turns: &'a Turns,
    state: Option<MutexGuard<'a, State>>,
    is_queued: bool,
}

impl<'a> Place<'a> {
    fn new(turns: &'a Turns) -> Result<Self> {
        let state = turns.lock();
        if state.pool.is_none() && state.writer == this_thread() {
            return Err(mtx_core::Error::Invalid(OWN_TRANSACTION).into());
        }
        Ok(Self { turns, state: Some(state), is_queued: false })
    }

    /// Waits until the pool can be read.
    fn for_reading(turns: &'a Turns) -> Result<Self> {
        let mut place = Self::new(turns)?;
        // A writer that is due may be waiting for this very thread.
        while !place.is_next() && !place.state().is_read_by(this_thread()) {
            place.wait(None);
        }
        Ok(place)
    }

    fn state(&mut self) -> &mut State {
        self.state.get_or_insert_with(|| self.turns.lock())
    }

    /// Whether no writer has the pool, and no other thread is due.
    fn is_next(&mut self) -> bool {
        let is_queued = self.is_queued;
        let state = self.state();
        let is_due = match state.waiting.front() {
            None => true,
            Some(first) if is_queued => first.id() == thread::current().id(),
            Some(_) => state.overtakes < OVERTAKES,
        };
        is_due && state.pool.is_some()
    }

    fn wait(&mut self, limit: Option<Duration>) {
        if !std::mem::replace(&mut self.is_queued, true) {
            self.state().waiting.push_back(thread::current());
        }
        self.state = None;
        match limit {
            Some(limit) => thread::park_timeout(limit),
            None => thread::park(),
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let is_queued = self.is_queued;
        let state = self.state();
        if is_queued {
            let ours = thread::current().id();
            state.waiting.retain(|waiter| waiter.id() != ours);
            state.overtakes = 0;
            if state.pool.is_some() {
                state.wake_first();
            }
        } else if !state.waiting.is_empty() {
            state.overtakes = state.overtakes.saturating_add(1);
        }
    }
}

impl Turns {
    pub fn new(pool: Arc<dyn Engine>) -> Self {
        Self(Mutex::new(State {
            pool: Some(pool),
            writer: 0,
            viewers: Vec::new(),
            snapshots: Vec::new(),
            latest: None,
            waiting: VecDeque::new(),
            overtakes: 0,
        }))
    }

    /// No update of the state can panic half-way.
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read(self: &Arc<Self>) -> Result<ReadTurn> {
        let mut place = Place::for_reading(self)?;
        let state = place.state();
        let viewer = Arc::new(Viewer::new(state.pool.clone().expect("no writer has the pool")));
        state.viewers.push(viewer.clone());
        let held = state.snapshots.iter().filter(|snapshot| snapshot.strong_count() > 0).count();
        let moved = if held >= MANY_SNAPSHOTS { state.move_viewers() } else { Ok(()) };
        if moved.is_err() {
            state.viewers.pop();
            viewer.let_go();
        }
        moved.map(|()| ReadTurn { turns: self.clone(), viewer })
    }

    /// Runs something short on the pool, between transactions.
    pub fn glance<T>(&self, work: impl FnOnce(&dyn Engine) -> Result<T>) -> Result<T> {
        let mut place = Place::for_reading(self)?;
        work(place.state().pool.as_deref().expect("no writer has the pool"))
    }

    /// The pool that a writer gets has no other owner.
    pub fn write(self: &Arc<Self>) -> Result<WriteTurn> {
        let mut place = Place::new(self)?;
        let mut own_since = None;
        loop {
            if place.is_next() {
                let state = place.state();
                state.move_viewers()?;
                if state.viewers.is_empty() {
                    state.writer = this_thread();
                    state.latest = None;
                    return Ok(WriteTurn { turns: self.clone(), pool: state.pool.take() });
                }
            }
            if !place.state().is_read_by(this_thread()) {
                own_since = None;
            } else if own_since.get_or_insert_with(Instant::now).elapsed() >= HANDOVER {
                // With snapshots it is only waiting behind others, who will move its reader.
                place.state().move_viewers()?;
                if place.state().is_read_by(this_thread()) {
                    return Err(mtx_core::Error::Invalid(OWN_READER).into());
                }
            }
            place.wait(own_since.map(|_| HANDOVER));
        }
    }
}

pub struct ReadTurn {
    turns: Arc<Turns>,
    pub viewer: Arc<Viewer>,
}

impl Drop for ReadTurn {
    fn drop(&mut self) {
        self.viewer.let_go();
        let mut state = self.turns.lock();
        let place = state.viewers.iter().rposition(|viewer| Arc::ptr_eq(viewer, &self.viewer));
        if let Some(place) = place {
            state.viewers.swap_remove(place);
            state.wake_first();
        }
    }
}

pub struct WriteTurn {
    turns: Arc<Turns>,
    pool: Option<Arc<dyn Engine>>,
}

impl WriteTurn {
    pub fn pool(&mut self) -> &mut dyn Engine {
        self.pool.as_mut().and_then(Arc::get_mut).expect("a writer has the pool to itself")
    }
}

impl Drop for WriteTurn {
    fn drop(&mut self) {
        let mut state = self.turns.lock();
        state.pool = self.pool.take();
        state.wake_first();
    }
}
