//! The lock's queue, which stays in order if a client dies while shifting it.
//!
//! Only the holder of the outer lock moves entries: it copies one forward and then clears the old
//! place, so a waiter is always there at least once. Leaving needs no outer lock, or a stalled
//! holder could hold up a timeout: the entry is marked [`LEFT`], and the next shift clears it.

use super::{Detector, Lock, OUTER, Poll};
use crate::Result;

/// Marks an entry whose client got the lock, gave up, or died.
pub(super) const LEFT: u64 = 1 << 63;

/// The entries, head first.
pub(super) struct Queue<const F: usize>([u64; F]);

impl<const F: usize> Queue<F> {
    /// A shift can copy an entry just after its client left. The mark behind it voids that copy.
    pub fn waiters(&self) -> impl Iterator<Item = u64> {
        let waits = |&(place, &entry): &(usize, &u64)| {
            entry != 0 && entry & LEFT == 0 && !self.0[place..].contains(&(entry | LEFT))
        };
        self.0.iter().enumerate().filter(waits).map(|(_, &entry)| entry)
    }
}

impl<S: Detector, const K: usize, const F: usize> Lock<'_, S, K, F> {
    /// The head has the highest index. A load runs the way that entries move, and misses none.
    fn swap(&self, place: usize, expected: u64, new: u64) -> Result<bool, S::Error> {
        Ok(self.site.cas(1 + F - place, expected, new)?)
    }

    pub(super) fn queue(&self) -> Result<Queue<F>, S::Error> {
        let mut entries = [0; F];
        self.site.load(2, &mut entries)?;
        entries.reverse();
        Ok(Queue(entries))
    }

    /// Returns [`Poll::Progress`] once this client is queued.
    ///
    /// One that finds the queue full leaves the next free place to those who found it full before. It is
    /// running and they may sleep, so it would beat them every time. `full_behind` remembers who was last.
    pub(super) fn enter_queue(
        &self,
        seen: &Queue<F>,
        full_behind: &mut Option<u64>,
    ) -> Result<Poll, S::Error> {
        let head = seen.waiters().next().unwrap_or(0);
        let last = seen.waiters().last();
        let free = F - seen.waiters().count();
        let shifted = seen.0.windows(2).all(|pair| pair[0] != pair[1]);
        if shifted && free == 0 {
            *full_behind = full_behind.or(last);
            return Ok(Poll::Blocked(head));
        }
        if free == 1 && last.is_some() && last == *full_behind {
            return Ok(Poll::Blocked(head));
        }
        if !self.site.cas(OUTER, 0, self.me)? {
            return Ok(Poll::Blocked(self.word(OUTER)?));
        }
        let len = self.shift()?;
        let entered = len < F && self.swap(len, 0, self.me)?;
        self.site.cas(OUTER, self.me, 0)?;
        Ok(if entered { Poll::Progress } else { Poll::Blocked(head) })
    }

    /// Closes all gaps, whatever an earlier shift left undone. Returns the queue's length.
    fn shift(&self) -> Result<usize, S::Error> {
        // Only a waiter's leaving changes the queue under us, so this ends.
        loop {
            let Queue(entries) = self.queue()?;
            let len = entries.iter().position(|&entry| entry == 0).unwrap_or(F);
            let stale = |&place: &usize| {
                entries[place] & LEFT != 0
                    || entries[place] != 0 && entries[..place].contains(&entries[place])
            };
            if let Some(place) = (0..F).find(stale) {
                // A void copy goes before the mark that voids it.
                let id = entries[place] & !LEFT;
                let copy = entries[..place].iter().position(|&entry| entry == id);
                let clear = copy.filter(|_| id != 0 && id != entries[place]).unwrap_or(place);
                self.swap(clear, entries[clear], 0)?;
            } else if let Some(place) = (len..F).find(|&place| entries[place] != 0) {
                self.swap(len, 0, entries[place])?;
                self.swap(place, entries[place], 0)?;
            } else {
                return Ok(len);
            }
        }
    }

    pub(super) fn leave_queue(&self, client: u64) -> Result<(), S::Error> {
        while client & LEFT == 0
            && let Some(place) = self.queue()?.0.iter().rposition(|&entry| entry == client)
        {
            self.swap(place, client, client | LEFT)?;
        }
        Ok(())
    }
}
