//! Riding out lost connections and restarts of the server.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use mtx_core::{Error, Layout, Result, Share, SharedPool};

const PAUSE: Duration = Duration::from_millis(50);

/// Work that loses its connection this often will not get through.
const MAX_LOSSES: u32 = 20;

/// A shared pool that connects again when its connection is lost, and repeats the work in hand.
///
/// That settles an operation in doubt exactly once, provided it is tagged with
/// [`Pool::once`](mtx_core::Pool::once) or only reads. Anything else could happen twice.
pub struct Reconnecting<'a, P: Share, L: Layout> {
    connect: Box<dyn FnMut() -> io::Result<P> + 'a>,
    pool: Option<SharedPool<P, L>>,
    patience: Duration,
}

fn is_lost(error: &Error<io::Error>) -> bool {
    use ErrorKind::{ConnectionRefused, ConnectionReset, TimedOut};
    match error {
        Error::Backend(error) => {
            matches!(error.kind(), ConnectionRefused | ConnectionReset | TimedOut)
        }
        error => matches!(error, Error::Expelled),
    }
}

impl<'a, P: Share<Error = io::Error>, L: Layout> Reconnecting<'a, P, L> {
    /// Takes over `pool`. After a loss, `connect` is tried for as long as `patience`.
    pub fn new(
        pool: SharedPool<P, L>,
        patience: Duration,
        connect: impl FnMut() -> io::Result<P> + 'a,
    ) -> Self {
        Self { connect: Box::new(connect), pool: Some(pool), patience }
    }

    /// Runs `work`, again after each of up to 20 lost connections. It should end its guards with `release`, so
    /// that a loss there is noticed too.
    pub fn run<T>(
        &mut self,
        mut work: impl FnMut(&mut SharedPool<P, L>) -> Result<T, io::Error>,
    ) -> Result<T, io::Error> {
        let (mut lost_at, mut losses) = (Instant::now(), 0);
        loop {
            match self.attempt(&mut work) {
                Err(error) if is_lost(&error) => {
                    if self.pool.take().is_some() {
                        (lost_at, losses) = (Instant::now(), losses + 1);
                    }
                    if lost_at.elapsed() >= self.patience || losses > MAX_LOSSES {
                        return Err(error);
                    }
                    std::thread::sleep(PAUSE);
                }
                result => return result,
            }
        }
    }

    fn attempt<T>(
        &mut self,
        work: &mut impl FnMut(&mut SharedPool<P, L>) -> Result<T, io::Error>,
    ) -> Result<T, io::Error> {
        match &mut self.pool {
            Some(pool) => work(pool),
            none => work(none.insert(SharedPool::open((self.connect)()?)?)),
        }
    }
}

impl<P: Share, L: Layout> std::fmt::Debug for Reconnecting<'_, P, L> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Reconnecting")
            .field("patience", &self.patience)
            .finish_non_exhaustive()
    }
}
