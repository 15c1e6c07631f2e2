//! A second search, around the damaged separators of slotted pages.
//!
//! Which keys a binary search gets past such a separator is luck, and changes when its page gains another
//! or moves. So that no write can put a key out of reach, this search trusts only sound separators.

use super::descent::Top;
use super::found::Hit;
use crate::btree::page::{DEAD, Open, Pages, follow};
use crate::error::sound;
use crate::index::Found;
use crate::{Layout, Persist};

/// How many pages it looks at before it gives up.
const BUDGET: u32 = 1 << 14;

impl<'a, P: Persist, L: Layout> Pages<'a, P, L> {
    /// The entry of `key`, if a sound one is found. `None` proves nothing.
    #[cold]
    pub fn detour(self, top: Top, key: &L::Key) -> Found<Hit<'a, P, L>, P> {
        self.search_below(top, key, &mut { BUDGET })
    }

    fn search_below(
        self,
        Top { page, height }: Top,
        key: &L::Key,
        budget: &mut u32,
    ) -> Found<Hit<'a, P, L>, P> {
        let Some(left) = budget.checked_sub(1) else { return Ok(None) };
        *budget = left;
        let Some(height) = height.checked_sub(1) else {
            return Ok(sound(self.search_leaf(page, key))?.flatten());
        };
        let Some(open) = sound(self.open_inner(page))? else { return Ok(None) };
        // A damaged directory can lead to a sound cell that is not the separator.
        let listed = sound(self.open_verified(page, false))?.map_or(0, |open| open.count());
        let (mut first, mut last) = (0, open.count());
        for index in 0..listed {
            match sound(self.passes(&open, index, key))? {
                Some(true) => first = index + 1,
                Some(false) => {
                    last = index;
                    break;
                }
                None => {}
            }
        }
        for index in first..=last {
            let link = sound(self.load(open.at + open.child(index) as u64))?;
            if let Some(page) = link.and_then(|link| follow(link, 0))
                && let Some(hit) = self.search_below(Top { page, height }, key, budget)?
            {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    /// Whether `key` belongs to the right of a separator, which must be sound.
    fn passes(self, open: &Open, index: usize, key: &L::Key) -> crate::Result<bool, P::Error> {
        let cell = self.cell(open, index)?;
        self.verify_key(&cell)?;
        Ok(self.compare(key, cell.key)?.is_ge())
    }

    fn search_leaf(self, leaf: u32, key: &L::Key) -> Found<Hit<'a, P, L>, P> {
        let open = self.open_verified(leaf, true)?;
        let (index, true) = self.position(&open, key)? else { return Ok(None) };
        let slot = self.slot(&open, index)?;
        (slot.key_len & DEAD == 0).then(|| Hit::slotted(self, &open, slot)).transpose()
    }
}
