//! Finding a key for a reader, if need be by a second search that goes around damage.
//!
//! Which keys a binary search gets past a damaged one is luck, and changes when its page gains another
//! or moves. So that no write can put a key out of reach, the second search trusts only sound keys.

use super::Slotted;
use super::page::Page;
use crate::btree::page::{Kind, Pages, Piece};
use crate::btree::path::{Spot, Top};
use crate::index::Hit;
use crate::medium::{Fault, Found, Outcome, sound};

/// How many pages it looks at before it gives up.
const BUDGET: u32 = 1 << 14;

impl Slotted<'_> {
    pub fn find(&self, pages: Pages<'_>, top: Top, key: &[u8]) -> Found<Hit> {
        match self.search(pages, top, key, &mut Spot::default(), false) {
            Err(Fault::Damaged) => self.detour(pages, top, key),
            found => found,
        }
    }

    /// A sound entry of `key`, or else the damage that the first search met.
    #[cold]
    fn detour(&self, pages: Pages<'_>, top: Top, key: &[u8]) -> Found<Hit> {
        match self.search_below(pages, top, key, &mut { BUDGET })? {
            Some(hit) => Ok(Some(hit)),
            None => self.search(pages, top, key, &mut Spot::default(), false),
        }
    }

    fn search_below(&self, pages: Pages<'_>, top: Top, key: &[u8], budget: &mut u32) -> Found<Hit> {
        let Some(left) = budget.checked_sub(1) else { return Ok(None) };
        *budget = left;
        let Some(height) = top.height.checked_sub(1) else {
            return Ok(sound(self.search_leaf(pages, top.page, key))?.flatten());
        };
        let Some(page) = sound(Page::inner(pages, top.page))? else { return Ok(None) };
        // A damaged directory can lead to a sound item that is not the separator.
        let listed = sound(page.verify(Kind::Inner))?.map_or(0, |()| page.header().count());
        let mut first = 0;
        let mut last = page.header().count();
        for index in 0..listed {
            match sound(self.passes(&page, index, key))? {
                Some(true) => first = index + 1,
                Some(false) => {
                    last = index;
                    break;
                }
                None => {}
            }
        }
        for index in first..=last {
            if let Some(page) = sound(page.child(pages, index))?
                && let Some(hit) = self.search_below(pages, Top { page, height }, key, budget)?
            {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    /// Whether `key` belongs to the right of a separator, which must be sound.
    fn passes(&self, page: &Page<'_>, index: usize, key: &[u8]) -> Outcome<bool> {
        let pointer = page.pointer(index)?;
        page.verify_key(pointer)?;
        Ok(self.compare(page.window.source, Piece::Near(key), page.key(pointer))?.is_ge())
    }

    fn search_leaf(&self, pages: Pages<'_>, leaf: u32, key: &[u8]) -> Found<Hit> {
        let leaf = Page::verified(pages, leaf, Kind::Leaf)?;
        for index in 0..leaf.header().count() {
            let pointer = leaf.pointer(index)?;
            if pointer.is_live()
                && let Some(hit) = sound(leaf.hit(pointer))?
                && self.compare(pages.source, Piece::Near(key), leaf.key(pointer))?.is_eq()
            {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }
}
