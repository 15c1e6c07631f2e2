//! Letting a busy client keep the lock for a while.
//!
//! A client that gets its turn has to be woken and to refill its cache, which costs several updates. So
//! one that asks again at once overtakes the queue for as long as its [`Streak`] lasts. Its request is still
//! on its way when it releases, so the lock is kept free for it for a moment.

use std::time::Duration;

use mtx_backend_local::Streak;

/// How long that moment is. A client that took longer last time gets none.
const GRACE: Duration = Duration::from_micros(250);

/// How one client uses the lock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    /// Several times as long as it takes to refill a cache.
    streak: Streak<10>,
    /// When it gave the lock up, until it asks again.
    released: Option<Duration>,
    /// Whether it last asked again within the grace.
    is_busy: bool,
}

impl Pace {
    /// Notes a request for the lock, and says whether it may overtake.
    pub fn asks(&mut self, now: Duration) -> bool {
        if let Some(released) = self.released.take() {
            self.is_busy = now <= released + GRACE;
        }
        self.streak.lasts(now)
    }

    pub fn gets(&mut self, overtook: bool, now: Duration) {
        self.streak.note(overtook, now);
    }

    /// Notes a release, and says until when the lock should be kept free.
    pub fn releases(&mut self, now: Duration) -> Option<Duration> {
        self.released = Some(now);
        (self.is_busy && self.streak.lasts(now)).then_some(now + GRACE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes a turn of 10 µs after each of the `pauses`. Says of each whether the lock was kept afterwards.
    fn kept(pauses: &[u64]) -> Vec<bool> {
        let mut pace = Pace::default();
        let mut now = Duration::ZERO;
        let turn = |pause: &u64| {
            now += Duration::from_micros(*pause);
            let overtook = pace.asks(now);
            pace.gets(overtook, now);
            now += Duration::from_micros(10);
            pace.releases(now).is_some()
        };
        pauses.iter().map(turn).collect()
    }

    #[test]
    fn the_lock_is_kept_only_for_a_client_that_came_back_at_once() {
        assert_eq!(kept(&[0, 20, 20, 1000, 20]), [false, true, true, false, true]);
    }
}
