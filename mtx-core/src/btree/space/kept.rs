//! Freed pages that are *kept* for snapshots, and the sweep that finds those which none needs any more.

use core::sync::atomic::{Ordering, fence};

use super::builder::Builder;
use super::queue::Queue;
use crate::btree::page::{Pages, birth_of};
use crate::lock::pins;
use crate::medium::{Done, Fault, Outcome, Source, load};

/// The births of the oldest and the newest snapshot, or 0 if there is none.
#[derive(Clone, Copy, Default)]
pub struct Pinned {
    pub oldest: u64,
    pub newest: u64,
}

/// Calls `each` with the birth of every snapshot. None is beyond the `present` one.
fn each_pin(source: &dyn Source, table: u64, present: u64, mut each: impl FnMut(u64)) -> Done {
    let mut rows: u64 = load(source, table)?;
    // What a reader did before it let go comes before what this writer does next.
    fence(Ordering::Acquire);
    while rows != 0 {
        let word = pins::first_word(rows.trailing_zeros() as usize) + 1;
        each(load::<u64>(source, table + 8 * word as u64)?.clamp(1, present.max(1)));
        rows &= rows - 1;
    }
    Ok(())
}

impl Pinned {
    pub fn read(source: &dyn Source, table: u64, present: u64) -> Outcome<Self> {
        let mut pinned = Self::default();
        each_pin(source, table, present, |birth| {
            pinned.oldest = if pinned.newest == 0 { birth } else { pinned.oldest.min(birth) };
            pinned.newest = pinned.newest.max(birth);
        })?;
        Ok(pinned)
    }
}

/// The births of all snapshots.
pub struct Pins {
    births: [u64; pins::ROWS],
    len: usize,
    present: u64,
}

/// A page in the queue of kept ones.
struct Kept {
    page: u32,
    born: u64,
    freed: u64,
    /// A chunk that the queue has left.
    spent: Option<u32>,
}

impl Kept {
    fn pop(queue: &mut Queue, pages: Pages<'_>) -> Outcome<Self> {
        let mut spent = queue.leave_spent_chunk(pages)?;
        let page = queue.pop_page(pages)?;
        let mut births = [0; 2];
        for birth in &mut births {
            spent = spent.or(queue.leave_spent_chunk(pages)?);
            *birth = birth_of(queue.pop_word(pages)?);
        }
        Ok(Self { page, born: births[0], freed: births[1], spent })
    }
}

impl Pins {
    pub fn read(source: &dyn Source, table: u64, present: u64) -> Outcome<Self> {
        let mut pins = Self { births: [0; _], len: 0, present };
        each_pin(source, table, present, |birth| {
            pins.births[pins.len] = birth;
            pins.len += 1;
        })?;
        Ok(pins)
    }

    /// Births that cannot be are damage, and keep the page for any snapshot.
    fn need(&self, kept: &Kept) -> bool {
        let sound = kept.born < kept.freed && kept.freed <= self.present;
        let reaches = |&pin: &u64| !sound || kept.born < pin && pin <= kept.freed;
        self.births[..self.len].iter().any(reaches)
    }
}

impl Builder<'_, '_> {
    /// How many kept pages no snapshot needs.
    pub fn count_unneeded(&self, pins: &Pins) -> Outcome<u32> {
        let mut queue = self.allocator.space.kept;
        let mut unneeded = 0;
        for _ in 0..self.allocator.space.kept_pages().min(self.end) {
            unneeded += u32::from(!pins.need(&Kept::pop(&mut queue, self.pages())?));
        }
        Ok(unneeded)
    }

    /// Goes through the kept pages until it has freed those that are `unneeded`, or has no room to list
    /// another again. Says whether it got anywhere.
    pub fn sweep(&mut self, pins: &Pins, mut unneeded: u32) -> Outcome<bool> {
        let mut moved = false;
        for _ in 0..self.allocator.space.kept_pages() {
            let before = self.allocator;
            match self.sweep_one(pins) {
                Ok(freed) => unneeded = unneeded.saturating_sub(freed.into()),
                Err(Fault::Full) => {
                    self.allocator = before;
                    break;
                }
                Err(fault) => return Err(fault),
            }
            moved = true;
            self.allocator.release_spares();
            if unneeded == 0 {
                break;
            }
        }
        Ok(moved)
    }

    /// Frees the first kept page or moves it to the end, and says whether it was freed.
    fn sweep_one(&mut self, pins: &Pins) -> Outcome<bool> {
        let mut queue = self.allocator.space.kept;
        let kept = Kept::pop(&mut queue, self.pages())?;
        self.allocator.space.kept = queue;
        let needed = pins.need(&kept);
        if needed {
            self.keep(kept.page, kept.born, kept.freed)?;
        } else if kept.freed == self.allocator.space.birth {
            // The last commit's tree still has it.
            self.give(kept.page)?;
        } else {
            self.recycle(kept.page)?;
            self.allocator.release_spares();
        }
        if let Some(chunk) = kept.spent {
            self.give(chunk)?;
        }
        Ok(!needed)
    }
}
