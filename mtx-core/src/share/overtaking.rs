//! When a thread may take the lock ahead of the queue.
//!
//! Threads have no clock and wake nobody. So those that run share a count of [`OVERTAKES`], and the next in
//! the queue ends it early once it is awake: the lock then changes hands with no time spent idle.

use core::hint::spin_loop;
use core::sync::atomic::Ordering::Relaxed;

use portable_atomic::AtomicU32;

use crate::Result;
use crate::lock::{Detector, Held, Lock, Mode, OVERTAKES, Position};

/// How many times a thread waits before it stops others from overtaking. Without this, two threads that
/// both run would pass the lock, and the top of the tree, between their caches at each update.
const MODESTY: u32 = 3;
/// How many more times it looks before each wait, when all others are waiting for it.
const LOOKS: u32 = 256;

/// How many times the queue was overtaken since it was last served.
#[derive(Debug, Default)]
pub struct Overtakes(AtomicU32);

impl Overtakes {
    pub fn acquire<S: Detector>(
        &self,
        lock: &Lock<'_, S>,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> Result<Held, S::Error> {
        let mut may_overtake = || {
            let one_more = |count| (count < OVERTAKES).then_some(count + 1);
            self.0.fetch_update(Relaxed, Relaxed, one_more).is_ok()
        };
        let mut waits = 0_u32;
        let mut looks = 0;
        let mut wait = |position| {
            let insists = position == Position::Next && waits >= MODESTY;
            if insists {
                self.set(OVERTAKES);
            }
            if (insists || position == Position::Draining) && looks < LOOKS {
                looks += 1;
                spin_loop();
                return true;
            }
            looks = 0;
            waits = waits.saturating_add(1);
            wait()
        };
        let held = lock.acquire_or_overtake(mode, &mut may_overtake, &mut wait)?;
        if !held.overtook() {
            self.set(0);
        }
        Ok(held)
    }

    /// It writes only a change, so that readers do not take the line from each other.
    fn set(&self, count: u32) {
        if self.0.load(Relaxed) != count {
            self.0.store(count, Relaxed);
        }
    }
}
