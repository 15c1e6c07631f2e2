//! The allocator's state: as it is stored, and as it is between two commits.

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut};

use super::queue::Queue;
use crate::btree::page::{NIL, Pages, Shape};
use crate::format::checksum;
use crate::medium::{Done, Outcome, Source};

/// How many pages a transaction keeps at hand that it has both written and replaced.
pub(super) const SPARES: usize = 8;
/// The words that a kept page takes in its queue: a link to it, its birth, and the commit that freed it.
pub(super) const KEPT_WORDS: u32 = 3;

#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Space {
    /// The number of the next commit, which is the birth of the pages written for it.
    pub birth: u64,
    /// The first page that was never used.
    pub high: u32,
    pub free: Queue,
    /// The freed pages that a snapshot may still reach. Only a pool with snapshots stores this.
    pub kept: Queue,
    pad: u32,
}

impl Space {
    pub fn unused(shape: &Shape, birth: u64) -> Self {
        Self { birth, high: shape.first, ..Self::default() }
    }

    fn stored_len(shape: &Shape) -> usize {
        if shape.pins().is_some() { size_of::<Self>() } else { core::mem::offset_of!(Self, kept) }
    }

    pub fn stored(&self, shape: &Shape) -> &[u8] {
        &bytes_of(self)[..Self::stored_len(shape)]
    }

    /// What lies in the place that `seal` names, unverified.
    pub fn load(source: &dyn Source, shape: &Shape, seal: u32) -> Outcome<Self> {
        let mut space = Self::default();
        source
            .read(shape.space_at(seal), &mut bytes_of_mut(&mut space)[..Self::stored_len(shape)])?;
        Ok(space)
    }

    /// The checksum by which the root names it. Its low bit says which of the two copies it is.
    pub fn seal(&self, shape: &Shape) -> u32 {
        checksum(0, self.stored(shape)) as u32 & !1 | self.birth as u32 & 1
    }

    #[inline]
    pub fn kept_pages(&self) -> u32 {
        self.kept.len / KEPT_WORDS
    }

    /// Calls `each` with every page that was used and is not in the tree: those that the queues list,
    /// and their chunks.
    pub fn each_page(&self, pages: Pages<'_>, each: &mut dyn FnMut(u32)) -> Done {
        for (mut queue, words) in [(self.free, 1), (self.kept, KEPT_WORDS)] {
            for index in 0..queue.len.min(self.high.saturating_mul(words)) {
                if let Some(chunk) = queue.leave_spent_chunk(pages)? {
                    each(chunk);
                }
                match index % words {
                    0 => each(queue.pop_page(pages)?),
                    _ => drop(queue.pop_word(pages)?),
                }
            }
            queue.end_chunks().for_each(&mut *each);
        }
        Ok(())
    }
}

/// Pages that were written since the last commit and replaced again. They can serve at once, but for
/// those that the running operation has replaced, and may still read.
#[derive(Clone, Copy, Default)]
pub(super) struct Spares {
    /// The first `usable` of these `len` can serve.
    pub near: [u32; SPARES],
    pub len: u8,
    pub usable: u8,
    /// The others, and how many of them can serve.
    pub queue: Queue,
    pub ready: u32,
}

/// The pages that an operation has freed although they had patches.
#[derive(Clone, Copy, Default)]
pub struct Freed {
    /// One bit for each patch in the handle.
    pub near: u16,
    /// The first few of those that may have patches in the list. The others' are made in a free page.
    /// Recovery leaves them out if a later record has taken that, and erases one that is torn first.
    pub listed: [u32; 4],
}

#[derive(Clone, Copy, Default)]
pub struct Allocator {
    pub space: Space,
    /// How many pages at the head of the free queue can be taken.
    pub(super) ready: u32,
    /// How many behind those cannot, as the newest record has its patches there.
    pub(super) held: u32,
    pub(super) spares: Spares,
    /// How many pages hold a transaction's own lists, and are free again with its commit.
    pub(super) borrowed: u32,
    /// How many of them hold patches.
    pub(super) listing: u32,
    pub freed: Freed,
    rebuilt: [u32; 4],
}

impl Allocator {
    pub fn new(space: Space) -> Self {
        Self::default().after_commit(space, 0)
    }

    /// The allocator of a commit that has this `space`, and its patches in the last `held` free pages.
    #[inline]
    pub fn after_commit(&self, space: Space, held: u32) -> Self {
        Self { space, ready: space.free.len - held, held, rebuilt: self.rebuilt, ..Self::default() }
    }

    /// How many pages the free queue has gained.
    pub fn freed_since_commit(&self) -> u32 {
        self.space.free.len - self.ready - self.held
    }

    /// Notes that an overwrite of the key with this hash has its leaf rebuilt, and says whether one of the
    /// last few did too.
    pub fn has_rebuilt_for(&mut self, key: u32) -> bool {
        let known = self.rebuilt.contains(&key);
        let [first, second, third, _] = self.rebuilt;
        self.rebuilt = [key, first, second, third];
        known
    }

    /// How many pages below `end` are free after a commit, but for the kept ones.
    #[inline]
    pub fn free(&self, end: u32) -> u32 {
        let spares = u32::from(self.spares.len) + self.spares.queue.len + self.borrowed;
        end.saturating_sub(self.space.high)
            .saturating_add(self.space.free.len)
            .saturating_add(spares)
    }

    /// How many can be taken now.
    #[inline]
    pub fn available(&self, end: u32) -> u32 {
        let spares = u32::from(self.spares.usable) + self.spares.ready;
        end.saturating_sub(self.space.high).saturating_add(self.ready).saturating_add(spares)
    }

    #[inline]
    pub fn holds_patches(&self) -> bool {
        self.held > 0
    }

    /// Lets the pages of the last commit's patches be taken, once a later record is durable.
    #[inline]
    pub fn release_patches(&mut self) {
        self.ready += core::mem::take(&mut self.held);
    }

    /// Ends an operation of a transaction.
    #[inline]
    pub fn release_spares(&mut self) {
        self.spares.usable = self.spares.len;
        self.spares.ready = self.spares.queue.len;
    }
}

impl Freed {
    pub(super) fn note(&mut self, page: u32) {
        if let Some(place) = self.listed.iter_mut().find(|place| **place == NIL) {
            *place = page;
        }
    }
}
