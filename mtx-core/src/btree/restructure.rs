//! Splits and merges: new pages replace old ones from the leaf up, until one link takes them all in.
//!
//! ```text
//!   grandparent  [ . | * | . ]                  [ . | * | . ]      one record turns this link
//!                      |                              |
//!   parent        [ a | L | b ]       =>      [ a | L1 | L2 | b ]  new
//!                       |                            |    |
//!   leaf             [ full ]                    [ new ] [ new ]
//! ```

use super::build::{Branches, Built};
use super::page::{
    BAD_PAGE, INNER_SUM, NIL, Pages, SLOTS, SMALL_PAGE, STATUS, Separator, SmallPage, page_mask,
    slot_offset,
};
use super::record::Edit;
use super::search::{MAX_HEIGHT, Turn};
use super::space::Builder;
use crate::entry::{Inline, Sizes};
use crate::index::Side;
use crate::{Error, Layout, Persist, Result};

/// Which children of a page give way, and to what.
#[derive(Clone, Copy)]
pub struct Replacement {
    /// The child beside the path's that goes too, if any.
    pub sibling: Option<Side>,
    pub new: Built,
    pub edge: Option<Side>,
}

impl Turn {
    /// The side on which the child has the sibling that it would merge with.
    pub fn sibling(self) -> Side {
        Side::right_if(self.index == 0)
    }
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    /// Builds what must replace the pages in `turns`, and returns the edit that links it in.
    pub fn climb(
        &mut self,
        mut turns: &[Turn],
        mut replacement: Replacement,
    ) -> Result<Edit, P::Error> {
        let height = turns.len() as u32;
        while let Some((&Turn { page, index, ways }, above)) = turns.split_last() {
            let Replacement { sibling, new, edge } = replacement;
            let at = usize::from(index) - usize::from(sibling == Some(Side::Left));
            if sibling.is_none() && new.second.is_none() {
                let at = self.pages().child_offset(page, at)? as u32;
                return Ok(Edit::Link { page, at, child: new.first });
            }
            self.retire(page, false)?;
            let (pages, removed) =
                ([(page, ways.into()), (NIL, 0)], 1 + usize::from(sibling.is_some()));
            let mut branches = Branches { pages, middle: Separator::default(), at, removed, new };
            if !L::SMALL
                && let Some(new) = self.splice(&branches)?
            {
                (turns, replacement) = (above, Replacement { sibling: None, new, edge });
                continue;
            }
            self.pages().verify_inner(page)?;
            let sibling = match above.last() {
                None if branches.len() == 1 => {
                    return Ok(Edit::Crown { top: new.first, height: height - 1 });
                }
                Some(&parent)
                    if sibling.is_some()
                        && 3 * branches.load(self.pages())? < self.shape.inner_capacity() =>
                {
                    Some(self.join(parent, &mut branches)?)
                }
                _ => None,
            };
            (turns, replacement) =
                (above, Replacement { sibling, new: self.inner_pages(&branches, edge)?, edge });
        }
        let new = replacement.new;
        if new.second.is_none() {
            return Ok(Edit::Crown { top: new.first, height });
        }
        if height as usize == MAX_HEIGHT {
            return Err(Error::Full);
        }
        let branches = Branches {
            pages: [(NIL, 1), (NIL, 0)],
            middle: Separator::default(),
            at: 0,
            removed: 1,
            new,
        };
        Ok(Edit::Crown { top: self.inner_pages(&branches, None)?.first, height: height + 1 })
    }

    /// Adds the children of a sibling to those of a page that has too few.
    fn join(&mut self, parent: Turn, branches: &mut Branches) -> Result<Side, P::Error> {
        let (pages, side) = (self.pages(), parent.sibling());
        pages.verify_inner(parent.page)?;
        let index = parent.beside(side).ok_or_else(|| pages.damaged(BAD_PAGE, parent.page))?;
        let sibling = pages.child(parent.page, index)?;
        pages.verify_inner(sibling)?;
        branches.pages[1] = (sibling, pages.ways(sibling)?);
        branches.middle = pages.separator(parent.page, index.min(parent.index.into()))?;
        if side == Side::Left {
            branches.pages.reverse();
            branches.at += branches.pages[0].1;
        }
        self.retire(sibling, false).map(|()| side)
    }

    /// Copies a page of the tree to free space, for a transaction to change. It verifies nothing.
    pub fn shadow(&mut self, page: u32, leaf: bool) -> Result<u32, P::Error> {
        let copy = self.take()?;
        let mask = (page_mask(page) ^ page_mask(copy)).to_le_bytes();
        for start in (0..self.shape.bytes() as u64).step_by(SMALL_PAGE) {
            let mut bytes: SmallPage = match L::SMALL {
                true => *self.pages().small(page, &mut None)?.bytes,
                false => self.pages().load(self.shape.at(page) + start)?,
            };
            if start == 0 {
                bytes[Pages::<P, L>::birth_offset(leaf)..][..8]
                    .copy_from_slice(&self.stamp().to_le_bytes());
                let mut remask = |at: usize| {
                    bytes[at..].iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask)
                };
                match (L::SMALL, leaf) {
                    (true, true) => {
                        (0..SLOTS).for_each(|slot| remask(slot_offset(slot) + size_of::<Inline>()))
                    }
                    (true, false) => remask(INNER_SUM),
                    (false, _) => remask(STATUS),
                }
            }
            self.journal.stage(self.shape.at(copy) + start, &bytes)?;
        }
        self.give(page).map(|()| copy)
    }
}
