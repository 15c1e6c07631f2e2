//! Scanning, checking and salvaging small pages.

use core::borrow::Borrow;
use core::cmp::Ordering;

use super::Small;
use super::leaf::{SLOTS, bound};
use crate::Layout;
use crate::btree::format::{Audit, Browse, Change, DISORDER, Entered, Format, Put};
use crate::btree::page::{Pages, UNBOUNDED};
use crate::btree::path::{ASTRAY, Path, Spot, Turn};
use crate::btree::record::Edit;
use crate::btree::space::Builder;
use crate::census::Census;
use crate::entry::{BAD_ENTRY, Inline, Sizes};
use crate::index::Side;
use crate::medium::{Done, Found, Outcome};

impl<L: Layout> Browse for Small<L> {
    #[inline]
    fn route(&self, pages: Pages<'_>, page: u32, key: &[u8]) -> Outcome<(Turn, u32)> {
        self.turn(pages, page, L::stored_key_in(key))
    }

    fn leaves_ahead(&self) -> usize {
        4
    }

    /// The notes are the entries, in order.
    fn enter(&self, pages: Pages<'_>, leaf: u32, entered: &mut Entered) -> Done {
        let copy = &mut None;
        let leaf = self.leaf(&pages, leaf, copy)?;
        let len = leaf.rank::<true>(leaf.taken(), |rank, slot| entered.notes[rank] = slot.entry);
        entered.len = len.ok_or_else(|| pages.damaged(BAD_ENTRY, leaf.page))?;
        entered.bounds = leaf.bounds();
        Ok(())
    }

    fn seek(
        &self,
        pages: Pages<'_>,
        path: &Path,
        entered: &Entered,
        key: &[u8],
        behind: bool,
    ) -> Outcome<usize> {
        self.prove(pages, path, entered.bounds, key)?;
        let key = L::stored_key_in(key);
        let least = if behind { Ordering::Equal } else { Ordering::Greater };
        let is_before = |entry: &&Inline| self.0.compare_small(key, *entry) >= least;
        Ok(entered.notes[..entered.len].iter().filter(is_before).count())
    }

    fn edge(&self, pages: Pages<'_>, spot: &Spot, key: &[u8]) -> Found<Side> {
        self.edge_of(pages, spot, key)
    }
}

impl<L: Layout> Audit for Small<L> {
    fn check_leaf(&self, pages: Pages<'_>, path: &Path, _: &mut Census) -> Done {
        let copy = &mut None;
        let leaf = self.leaf(&pages, path.leaf, copy)?;
        let low = self.separator(pages, path, Side::Left)?;
        let high = self.separator(pages, path, Side::Right)?;
        for ((separator, stored), unbounded) in [low, high].iter().zip(leaf.bounds()).zip(UNBOUNDED)
        {
            if stored != separator.map_or(unbounded, |separator| bound(self.0, &separator)) {
                return Err(pages.damaged(ASTRAY, leaf.page));
            }
        }
        if !self.0.stored_order_is_known() {
            return Ok(());
        }

        let is_below = |key: &[u8], separator: Inline| {
            self.0.compare_small(L::fixed_key(key).borrow(), &separator).is_lt()
        };
        let mut ordered = low.zip(high).is_none_or(|(low, high)| is_below(&low, high));
        let taken = leaf.taken();
        for index in (0..SLOTS).filter(|index| taken >> index & 1 != 0) {
            let entry = leaf.slot(index).entry;
            let key = leaf.key(index);
            let key = &bytemuck::bytes_of(&key)[..self.0.key_bytes()];
            ordered &= leaf.select(taken, key, Ordering::is_eq) == 1 << index
                && low.is_none_or(|low| !is_below(&entry, low))
                && high.is_none_or(|high| is_below(&entry, high));
        }
        if ordered { Ok(()) } else { Err(pages.damaged(DISORDER, leaf.page)) }
    }

    fn check_inner(&self, pages: Pages<'_>, page: u32) -> Done {
        self.verify_inner(pages, page)
    }

    fn excise(&self, to: &mut Builder, leaf: u32, key: &[u8]) -> Found<Put> {
        let slot = self.leaf(&to.pages(), leaf, &mut None)?.damaged_slot(key);
        Ok(slot.map(|slot| Put::InPlace(Change::Edit(Edit::Clear { leaf, slot: slot as u8 }))))
    }
}

#[cfg(feature = "alloc")]
mod recover {
    use alloc::vec::Vec;

    use super::super::leaf::{SLOTS, slot_offset};
    use super::super::{Small, start_of};
    use crate::Layout;
    use crate::btree::format::Recover;
    use crate::btree::page::Pages;
    use crate::index::Hit;
    use crate::medium::{Outcome, load};
    use crate::rescue::Place;

    /// A place is the offset of a slot.
    impl<L: Layout> Recover for Small<L> {
        fn is_sorted(&self) -> bool {
            false
        }

        fn hit_at(&self, pages: Pages<'_>, place: Place) -> Outcome<Hit> {
            Ok(Hit { inline: load(pages.source, place)?, ..Hit::default() })
        }

        fn live_entries(
            &self,
            pages: Pages<'_>,
            leaf: u32,
            places: &mut Vec<Place>,
        ) -> Outcome<bool> {
            let copy = &mut None;
            let leaf = self.leaf(&pages, leaf, copy)?;
            let sound = (0..SLOTS).filter(|index| leaf.first_sound(1 << index).is_some());
            places.extend(sound.map(|index| start_of(leaf.page) + slot_offset(index) as u64));
            Ok(true)
        }
    }
}
