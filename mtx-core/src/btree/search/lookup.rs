//! The quick lookup: a descent that keeps no path, and verifies only its links and its last entry.

use core::borrow::Borrow;

use super::descent::Top;
use crate::btree::page::{NIL, Pages, follow_short};
use crate::entry::{Inline, Sizes};
use crate::index::GROUP;
use crate::{Layout, Persist};

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// A small entry whose key has the bytes of `key`. `None` proves nothing.
    #[inline(always)]
    pub fn lookup(self, top: Top, key: &L::Key) -> Option<Inline> {
        let mut page = Some(top.page).filter(|&page| L::SMALL && page != NIL)?;
        for _ in 0..top.height {
            page = follow_short(self.small(page, &mut None).ok()?.route(key).2)?;
            self.prefetch(page);
        }
        self.lookup_in(page, key)
    }

    #[inline(always)]
    fn lookup_in(self, leaf: u32, key: &L::Key) -> Option<Inline> {
        let copy = &mut None;
        let small = self.small(leaf, copy).ok()?;
        small.first_sound(small.matching(key)).map(|found| found.1)
    }

    /// Takes all `keys` down one level at a time, so that their cache misses overlap. For entries
    /// that are not small, fetching their leaves is all that it does.
    #[inline]
    pub fn lookup_many<K: Borrow<L::Key>>(
        self,
        top: Top,
        keys: &[K],
        found: &mut [Option<Inline>; GROUP],
    ) {
        let mut pages = [top.page; GROUP];
        for _ in 0..top.height {
            for (page, key) in pages.iter_mut().zip(keys).filter(|(page, _)| **page != NIL) {
                *page = self.route(*page, key.borrow()).map_or(NIL, |(_, child)| child);
            }
        }
        for ((found, leaf), key) in found.iter_mut().zip(pages).zip(keys) {
            *found =
                if L::SMALL && leaf != NIL { self.lookup_in(leaf, key.borrow()) } else { None };
        }
    }
}
