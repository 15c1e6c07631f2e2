//! Finding a key in small pages. This is compiled with each backend, as it is most of a lookup.

use core::cmp::Ordering;

use super::inner::Inner;
use super::leaf::{Leaf, bound};
use super::{Bytes, PAGE, Small, lent, open, start_of};
use crate::Layout;
use crate::btree::descent::descend;
use crate::btree::page::{BAD_LINK, Kind, NIL, Pages, UNBOUNDED};
use crate::btree::path::{ASTRAY, Path, Spot, Top, Turn};
use crate::entry::{BAD_ENTRY, Inline, Sizes};
use crate::index::Side;
use crate::medium::{Done, Found, Outcome, Source};

impl<L: Layout> Small<L> {
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn inner<'a, S: Source + ?Sized>(
        self,
        pages: &Pages<'a, S>,
        page: u32,
        copy: &'a mut Option<Bytes>,
    ) -> Outcome<Inner<'a, L>> {
        Ok(Inner { layout: self.0, page, bytes: open(pages, page, Kind::Inner, copy)? })
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn leaf<'a, S: Source + ?Sized>(
        self,
        pages: &Pages<'a, S>,
        page: u32,
        copy: &'a mut Option<Bytes>,
    ) -> Outcome<Leaf<'a, L>> {
        Ok(Leaf { layout: self.0, page, bytes: open(pages, page, Kind::Leaf, copy)? })
    }

    /// The turn that `key` takes in an inner page, and the child there, which it starts to fetch.
    #[inline(always)]
    pub(super) fn turn<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        page: u32,
        key: &L::Key,
    ) -> Outcome<(Turn, u32)> {
        // A fence holds back all later stores, so the fewer there are here, the further a descent gets
        // while the update before it is still being flushed.
        match lent(&pages, page, Kind::Inner).filter(|_| cfg!(target_pointer_width = "64")) {
            Some(bytes) => Self::turn_in(pages, Inner { layout: self.0, page, bytes }, key),
            None => Self::turn_in(pages, self.inner(&pages, page, &mut None)?, key),
        }
    }

    #[inline(always)]
    fn turn_in<S: Source + ?Sized>(
        pages: Pages<'_, S>,
        inner: Inner<'_, L>,
        key: &L::Key,
    ) -> Outcome<(Turn, u32)> {
        let page = inner.page;
        let index = inner.route(key);
        let child =
            inner.child(index).ok_or_else(|| pages.source.damaged(BAD_LINK, start_of(page)))?;
        pages.source.prefetch(start_of(child), PAGE / 64);
        Ok((Turn { page, index: index as u16, ways: inner.ways() as u16 }, child))
    }

    /// The quick lookup: a descent that keeps no path, and verifies only its links and its last entry.
    /// It finds an entry whose key has the bytes of `key`. `None` proves nothing.
    #[inline(always)]
    pub fn lookup<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        top: Top,
        key: &[u8],
    ) -> Option<Inline> {
        let mut page = top.page;
        for _ in 0..top.height {
            page = self.turn(pages, page, L::stored_key_in(key)).ok()?.1;
        }
        self.lookup_in(pages, page, key)
    }

    #[inline(always)]
    pub fn lookup_in<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        leaf: u32,
        key: &[u8],
    ) -> Option<Inline> {
        if leaf == NIL {
            return None;
        }
        let copy = &mut None;
        let leaf = self.leaf(&pages, leaf, copy).ok()?;
        leaf.first_sound(leaf.matching(key)).map(|(_, entry)| entry)
    }

    /// Finds `key`, or proves that it is absent. The spot's index is then the key's slot or a vacant one,
    /// or beyond all if there is neither.
    #[inline(always)]
    pub fn search<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        top: Top,
        key: &[u8],
        spot: &mut Spot,
    ) -> Found<Inline> {
        spot.found = false;
        descend(
            top,
            &mut spot.path,
            #[inline(always)]
            |page, _| self.turn(pages, page, L::stored_key_in(key)),
        )?;
        if top.page == NIL {
            return Ok(None);
        }
        let copy = &mut None;
        let leaf = self.leaf(&pages, spot.path.leaf, copy)?;
        spot.taken = leaf.taken();
        let equal = match L::stored_keys_are_integers() {
            true => leaf.matching(key) & spot.taken,
            false => leaf.select(spot.taken, key, Ordering::is_eq),
        };
        if let Some((index, entry)) = leaf.first_sound(equal) {
            spot.found = true;
            spot.index = index;
            return Ok(Some(entry));
        }
        if !leaf.are_sound(spot.taken) {
            return Err(pages.source.damaged(BAD_ENTRY, start_of(leaf.page)));
        }
        spot.index = spot.taken.trailing_ones() as usize;
        self.prove(pages, &spot.path, leaf.bounds(), key)?;
        Ok(None)
    }

    /// Fails unless the path's leaf, which has these `bounds`, is the one for `key`.
    #[inline(always)]
    pub(super) fn prove<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        path: &Path,
        bounds: [u32; 2],
        key: &[u8],
    ) -> Done {
        let key = L::stored_key_in(key);
        let mut inside = true;
        for side in [Side::Left, Side::Right] {
            let stored = bounds[side as usize];
            let Some(place) = path.separator(side) else {
                inside &= stored == UNBOUNDED[side as usize];
                continue;
            };
            let separator = self.separator_at(pages, place)?;
            inside &= stored == bound(self.0, &separator)
                && self.0.compare_small(key, &separator).is_lt() == (side == Side::Right);
        }
        if inside { Ok(()) } else { Err(pages.source.damaged(ASTRAY, start_of(path.leaf))) }
    }

    /// Bytes that start with the separator on one side of the path's leaf. No patch changes a key.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn separator<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        path: &Path,
        side: Side,
    ) -> Found<Inline> {
        path.separator(side).map(|place| self.separator_at(pages, place)).transpose()
    }

    #[inline(always)]
    fn separator_at<S: Source + ?Sized>(
        self,
        pages: Pages<'_, S>,
        (page, index): (u32, usize),
    ) -> Outcome<Inline> {
        let mut key = Inline::default();
        let at = start_of(page) + (self.0.key_bytes() * index) as u64;
        pages.source.read(at, &mut key[..self.0.key_bytes()])?;
        Ok(key)
    }
}
