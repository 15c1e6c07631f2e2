//! What one reader sees.
//!
//! A reader starts on the pool itself, which costs nothing to set up. Only if a writer comes while it
//! is still there is a snapshot taken, and the reader moved to that between two of its calls.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use super::engine::{Engine, View};
use crate::error::Result;
use crate::store::Read;

/// A number that no other thread has, or ever had.
#[inline]
pub fn this_thread() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    std::thread_local!(static OURS: u64 = NEXT.fetch_add(1, Relaxed));
    OURS.with(|ours| *ours)
}

pub struct Viewer {
    pool: RwLock<Option<Arc<dyn Engine>>>,
    /// It is set before the pool is taken away.
    snapshot: OnceLock<Arc<dyn View>>,
    /// The last thread that has read the pool through it.
    thread: AtomicU64,
}

impl Viewer {
    pub fn new(pool: Arc<dyn Engine>) -> Self {
        let thread = this_thread().into();
        Self { pool: RwLock::new(Some(pool)), snapshot: OnceLock::new(), thread }
    }

    pub fn thread(&self) -> u64 {
        self.thread.load(Relaxed)
    }

    #[inline]
    pub fn read<T>(&self, work: impl FnOnce(&dyn Read<io::Error>) -> Result<T>) -> Result<T> {
        let pool = self.snapshot.get().is_none().then(|| {
            self.thread.store(this_thread(), Relaxed);
            self.pool.read().unwrap_or_else(PoisonError::into_inner)
        });
        let view: &dyn View = match pool.as_ref().and_then(|pool| pool.as_deref()) {
            Some(pool) => pool,
            None => &**self.snapshot.get().expect("a reader has the pool or a snapshot"),
        };
        work(view.map())
    }

    pub fn move_to(&self, snapshot: Arc<dyn View>) {
        self.snapshot.get_or_init(|| snapshot);
        self.let_go();
    }

    /// Gives the pool up, once the call that is reading it has ended.
    pub fn let_go(&self) {
        *self.pool.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}
