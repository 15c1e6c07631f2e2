//! A small inner page. It has sorted keys, padded with the last so that a search has no branch, and
//! then its links. Only a link ever changes in place.
//!
//! ```text
//! 0                                      243    244        248
//! | key, key, ... | link, link, link, ... | ways | checksum | birth |
//! ```

use bytemuck::pod_read_unaligned;

use super::leaf::padded_key;
use super::{Bytes, PAGE, start_of};
use crate::Layout;
use crate::btree::format::{Built, Separator};
use crate::btree::page::{SHORT_LINK, digest, follow_short, page_mask, short_link_to};
use crate::btree::space::Builder;
use crate::entry::Sizes;
use crate::medium::Outcome;

const WAYS: usize = 243;
pub const SUM: usize = 244;
pub const BIRTH: usize = 248;

/// The most separators that a page holds.
#[inline]
pub fn capacity(layout: impl Layout) -> usize {
    ((WAYS - SHORT_LINK) / (layout.key_bytes() + SHORT_LINK)).clamp(1, 31)
}

/// Where the link to a child is. No page's number crosses a line, so none can be zeroed in part.
#[inline]
pub fn link_offset(layout: impl Layout, index: usize) -> usize {
    WAYS - SHORT_LINK * (capacity(layout) + 1) + SHORT_LINK * index
}

/// Reads an inner page.
#[derive(Clone, Copy)]
pub struct Inner<'a, L> {
    pub layout: L,
    pub page: u32,
    pub bytes: &'a Bytes,
}

impl<'a, L: Layout> Inner<'a, L> {
    #[inline]
    pub fn ways(self) -> usize {
        usize::from(self.bytes[WAYS].wrapping_sub(1)).min(capacity(self.layout)) + 1
    }

    /// The bytes that start with the separator to the right of a child.
    #[inline]
    pub fn separator(self, index: usize) -> &'a [u8] {
        &self.bytes[self.layout.key_bytes() * index.min(capacity(self.layout) - 1)..]
    }

    /// The child under which `key` belongs.
    #[inline(always)]
    pub fn route(self, key: &L::Key) -> usize {
        let passes =
            |index| usize::from(self.layout.compare_small(key, self.separator(index)).is_ge());
        let groups = 1..capacity(self.layout) / 4 + 1;
        let group = 4 * groups.map(|group| passes(4 * group - 1)).sum::<usize>();
        let index = group + passes(group) + passes(group + 1) + passes(group + 2);
        index.min(self.ways() - 1)
    }

    /// `None` if the link fails its check.
    #[inline(always)]
    pub fn child(self, index: usize) -> Option<u32> {
        let at = link_offset(self.layout, index.min(capacity(self.layout)));
        follow_short(pod_read_unaligned(&self.bytes[at..][..8]))
    }

    fn sum(self) -> [u8; 4] {
        let keys = &self.bytes[..link_offset(self.layout, 0)];
        (digest(self.bytes[WAYS].into(), keys) as u32 ^ page_mask(self.page)).to_le_bytes()
    }

    /// Whether its count and its keys pass their checksum.
    pub fn is_sound(self) -> bool {
        self.bytes[SUM..][..4] == self.sum()
    }
}

/// Builds inner pages, from the children of up to two as their bytes. Key n lies before link n + 1.
pub struct Children<L> {
    layout: L,
    keys: [u8; 416],
    links: [u8; 2 * 33 * SHORT_LINK],
    pub ways: usize,
}

impl<L: Layout> Children<L> {
    pub fn new(layout: L, ways: usize) -> Self {
        Self { layout, keys: [0; _], links: [0; _], ways }
    }

    fn set_key(&mut self, index: usize, key: &[u8]) {
        let len = self.layout.key_bytes();
        self.keys[len * index..][..len].copy_from_slice(&key[..len]);
    }

    fn set_link(&mut self, index: usize, page: u32) {
        self.links[SHORT_LINK * index..][..SHORT_LINK].copy_from_slice(&short_link_to(page));
    }

    /// Appends those of `page`. `separator` parts them from the present ones, if there are any.
    pub fn append(&mut self, separator: &[u8], page: Inner<'_, L>) {
        if self.ways > 0 {
            self.set_key(self.ways - 1, separator);
        }
        let keys = &page.bytes[..self.layout.key_bytes() * capacity(self.layout)];
        let links = &page.bytes[link_offset(self.layout, 0)..WAYS];
        self.keys[self.layout.key_bytes() * self.ways..][..keys.len()].copy_from_slice(keys);
        self.links[SHORT_LINK * self.ways..][..links.len()].copy_from_slice(links);
        self.ways += page.ways();
    }

    /// Lets `removed` children from `at` on give way to `new`.
    pub fn replace(&mut self, at: usize, removed: usize, new: &Built) {
        let len = self.layout.key_bytes();
        let added = new.pages();
        let keys = len * (at + removed - 1)..len * (self.ways - 1);
        super::shift::copy_within(&mut self.keys, keys, len * (at + added - 1));
        super::shift::copy_within(
            &mut self.links,
            SHORT_LINK * (at + removed)..SHORT_LINK * self.ways,
            SHORT_LINK * (at + added),
        );
        self.set_link(at, new.first);
        if let Some((separator, second)) = &new.second {
            self.set_key(at, &separator.inline);
            self.set_link(at + 1, *second);
        }
        self.ways = self.ways + added - removed;
    }

    /// The separator before a child.
    pub fn separator_before(&self, index: usize) -> Separator {
        let key = &self.keys[self.layout.key_bytes() * (index - 1)..];
        Separator { inline: padded_key(self.layout, key), ..Separator::default() }
    }

    /// Writes a page with `ways` children from `first` on, which are two or more.
    pub fn build(&self, builder: &mut Builder, first: usize, ways: usize) -> Outcome<u32> {
        let page = builder.take()?;
        let len = self.layout.key_bytes();
        let mut bytes = [0; PAGE];
        let last = padded_key(self.layout, &self.keys[len * (first + ways - 2)..]);
        for index in 0..capacity(self.layout) {
            bytes[len * index..][..len].copy_from_slice(&last[..len]);
        }
        let keys = &self.keys[len * first..][..len * (ways - 1)];
        let links = &self.links[SHORT_LINK * first..][..SHORT_LINK * ways];
        bytes[..keys.len()].copy_from_slice(keys);
        bytes[link_offset(self.layout, 0)..][..links.len()].copy_from_slice(links);
        bytes[WAYS] = ways as u8;
        let sum = Inner { layout: self.layout, page, bytes: &bytes }.sum();
        bytes[SUM..][..4].copy_from_slice(&sum);
        bytes[BIRTH..].copy_from_slice(&builder.stamp().to_le_bytes());
        builder.logger.stage(start_of(page), &bytes)?;
        Ok(page)
    }
}
