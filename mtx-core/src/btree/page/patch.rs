//! Patches: a transaction's small writes to pages of the tree, which wait for its commit.
//!
//! The first few lie in the handle. The others form the *list*, in free pages. The list is also a search
//! tree, so that a page's patches are found in a few steps and with no heap: each entry has four
//! children, and the hash of a page's number, two bits at a time, picks the way to all its patches.

use bytemuck::{Pod, Zeroable};

use super::shape::{Kind, NIL};
use crate::medium::{Done, Outcome, Source, load};

/// How many patches lie in the handle, at most.
pub const NEAR_PATCHES: usize = 12;
pub const BAD_PATCHES: &str = "the last commit's patches fail their checksum";

/// A change to one page. Only the page's format knows what its fields mean.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Patch {
    pub page: u32,
    pub place: u16,
    pub bytes: [u8; 20],
}

impl Patch {
    /// Set in the `place` of a patch that stands for all changes to its page.
    pub const WHOLE: u16 = 1 << 15;

    /// Whether it makes an `earlier` patch needless.
    #[inline]
    pub fn replaces(&self, earlier: &Self) -> bool {
        let same_place = { self.place } == { earlier.place } || self.place & Self::WHOLE != 0;
        same_place && { self.page } == { earlier.page }
    }
}

/// The part of a list's entry that recovery needs. A patch of no page is void.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Listed {
    pub patch: Patch,
    pub pad: u16,
    /// The list's page before the one that this lies in.
    pub previous: u32,
}

/// An entry of the list. It fills a cache line.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct ListEntry {
    pub listed: Listed,
    /// Where the next entries of the search are, or 0.
    pub children: [u64; 4],
}

static_assertions::assert_eq_size!(ListEntry, [u8; 64]);

#[derive(Clone, Copy, Default)]
pub struct List {
    /// Where the first entry is, or 0.
    pub root: u64,
    pub len: u32,
    /// How many entries are void.
    pub void: u32,
    /// The page of the last entry, and the one before it.
    pub last: u32,
    pub previous: u32,
    /// A page that is set aside for the next entry.
    pub next: u32,
}

impl List {
    /// Calls `each` with the entries for `page`, and where they are. Returns the place of the link that
    /// would lead to one more, or 0 if the list is empty.
    #[inline]
    pub fn search(
        &self,
        source: &dyn Source,
        page: u32,
        mut each: impl FnMut(u64, &Patch),
    ) -> Outcome<u64> {
        let mut hash = page.wrapping_mul(0x9e37_79b1);
        let mut link = 0;
        let mut at = self.root;
        for _ in 0..=self.len {
            if at == 0 {
                return Ok(link);
            }
            let copy: ListEntry;
            let entry = match source.lend(at, size_of::<ListEntry>()).map(bytemuck::try_from_bytes)
            {
                Some(Ok(entry)) => entry,
                _ => {
                    copy = load(source, at)?;
                    &copy
                }
            };
            if entry.listed.patch.page == page {
                each(at, &entry.listed.patch);
            }
            hash = hash.rotate_left(2);
            let child = hash as usize % 4;
            link = at + (size_of::<Listed>() + size_of::<u64>() * child) as u64;
            at = entry.children[child];
        }
        Err(source.damaged("a transaction's patches form a cycle", at))
    }
}

/// How many words the filter has for each kind of page.
const FILTER: usize = if cfg!(target_pointer_width = "64") { 4 } else { 1 };

#[derive(Clone, Copy, Default)]
pub struct Patches {
    pub near: [Patch; NEAR_PATCHES],
    pub near_len: usize,
    pub list: List,
    /// One bit for each class of pages that has a patch, so that most reads skip the search.
    filter: [[u64; FILTER]; 2],
}

#[inline]
fn class_of(page: u32) -> usize {
    (page.wrapping_mul(0x85eb_ca6b) >> 24) as usize % (64 * FILTER)
}

impl Patches {
    #[inline]
    pub fn near(&self) -> &[Patch] {
        &self.near[..self.near_len.min(NEAR_PATCHES)]
    }

    #[inline]
    pub fn may_have(&self, page: u32, kind: Kind) -> bool {
        let class = class_of(page);
        self.filter[kind as usize][class / 64] >> (class % 64) & 1 != 0
    }

    #[inline]
    pub fn note(&mut self, page: u32, kind: Kind) {
        let class = class_of(page);
        self.filter[kind as usize][class / 64] |= 1 << (class % 64);
    }

    #[inline(never)]
    pub fn each(&self, source: &dyn Source, page: u32, each: &mut dyn FnMut(&Patch)) -> Done {
        for patch in self.near().iter().filter(|patch| patch.page == page) {
            each(patch);
        }
        if page != NIL {
            self.list.search(source, page, |_, patch| each(patch))?;
        }
        Ok(())
    }
}
