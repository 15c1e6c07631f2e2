//! When a process or a remote client may take the lock ahead of the queue.

use std::time::Duration;

use mtx_core::lock::OVERTAKES;

/// It begins with a client's turn in order. The clock ends it too, as updates on a disk are slow, and a
/// waiter of an earlier release cannot ask for that.
#[derive(Clone, Copy, Debug, Default)]
pub struct Streak<const MILLISECONDS: u64> {
    ends: Duration,
    left: u32,
}

impl<const MILLISECONDS: u64> Streak<MILLISECONDS> {
    /// Notes that the client got the lock, at a time since any fixed moment.
    pub fn note(&mut self, overtook: bool, now: Duration) {
        match overtook {
            true => self.left = self.left.saturating_sub(1),
            false => {
                *self = Self { ends: now + Duration::from_millis(MILLISECONDS), left: OVERTAKES }
            }
        }
    }

    /// Whether the client may overtake.
    pub fn lasts(&self, now: Duration) -> bool {
        self.left > 0 && now < self.ends
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streak_is_earned_by_a_turn_and_ends_by_count_or_by_time() {
        let now = Duration::from_secs(1);
        let mut streak = Streak::<3>::default();
        assert!(!streak.lasts(Duration::ZERO));
        streak.note(false, now);
        assert!(!streak.lasts(now + Duration::from_millis(3)));
        for _ in 0..OVERTAKES {
            assert!(streak.lasts(now));
            streak.note(true, now);
        }
        assert!(!streak.lasts(now));
    }
}
