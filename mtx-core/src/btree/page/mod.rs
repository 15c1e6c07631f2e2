//! Pages, and reading them. There are two formats, and the types of a map's entries choose one.

mod extent;
mod link;
mod overflow;
mod patch;
mod shape;
mod slotted;
mod small;

pub use self::{extent::*, link::*, overflow::*, patch::*, shape::*, slotted::*, small::*};

use crate::entry::{Inline, Sizes};
use crate::index::Done;
use crate::{Layout, Persist, Result};

/// A key that parts two subtrees: it is above all keys on its left, and not above any on its right.
#[derive(Clone, Copy, Default)]
pub struct Separator {
    pub key: Extent,
    /// The checksum that it has in a slotted page.
    pub sum: u32,
}

/// What an inner page offers, whatever its format.
impl<P: Persist, L: Layout> Pages<'_, P, L> {
    /// How many children an inner page has. It is at least 1, and in a small page unverified.
    #[inline]
    pub fn ways(self, page: u32) -> Result<usize, P::Error> {
        if L::SMALL { self.small_ways(page) } else { Ok(self.open_inner(page)?.count() + 1) }
    }

    /// Where in an inner page the link to a child is.
    #[inline]
    pub fn child_offset(self, page: u32, index: usize) -> Result<usize, P::Error> {
        Ok(if L::SMALL {
            self.shape.layout.children() + SHORT_LINK * index
        } else {
            self.open_inner(page)?.child(index)
        })
    }

    #[inline]
    pub fn child(self, page: u32, index: usize) -> Result<u32, P::Error> {
        let at = self.child_offset(page, index)?;
        let child = match L::SMALL {
            true => self.small(page, &mut None)?.link(at),
            false => follow(self.load(self.shape.at(page) + at as u64)?, 0),
        };
        child.ok_or_else(|| self.damaged(BAD_LINK, page))
    }

    /// The separator to the right of a child.
    #[inline(always)]
    pub fn separator(self, page: u32, index: usize) -> Result<Separator, P::Error> {
        if L::SMALL {
            let at = self.shape.at(page) + (self.shape.layout.key_bytes() * index) as u64;
            return Ok(Separator {
                key: Extent { at, len: self.shape.layout.key_bytes() },
                sum: 0,
            });
        }
        let cell = self.cell(&self.open(page)?, index)?;
        Ok(Separator { key: cell.key, sum: cell.header.key_sum })
    }

    /// Verifies the count and the separators of an inner page, which a descent does not.
    pub fn verify_inner(self, page: u32) -> Done<P> {
        if L::SMALL {
            return self.verify_small_inner(page);
        }
        let open = self.open_verified(page, false)?;
        (0..open.count()).try_for_each(|index| self.verify_key(&self.cell(&open, index)?))
    }

    /// The checksum by which a leaf knows a separator beside it.
    #[inline(always)]
    pub fn bound(self, key: Extent) -> Result<u32, P::Error> {
        if !L::SMALL {
            return self.key_sum(Piece::Stored(key), 0);
        }
        Ok(small_bound(self.shape.layout, &self.load::<Inline>(key.at)?))
    }

    /// The checksums of the separators on both sides of a leaf, as the leaf has them.
    pub fn bounds(self, leaf: u32) -> Result<[u32; 2], P::Error> {
        if L::SMALL {
            self.load(self.shape.at(leaf) + BOUNDS as u64)
        } else {
            Ok(self.open(leaf)?.header.bounds)
        }
    }

    /// Where a page's birth is: the number of the commit that it was written for.
    pub fn birth_offset(leaf: bool) -> usize {
        match (L::SMALL, leaf) {
            (true, true) => LEAF_BIRTH,
            (true, false) => INNER_BIRTH,
            (false, _) => 0,
        }
    }

    #[inline]
    pub fn birth(self, page: u32, leaf: bool) -> Result<u64, P::Error> {
        self.load(self.shape.at(page) + Self::birth_offset(leaf) as u64).map(birth_of)
    }

    /// Starts fetching what a search of a page reads first.
    #[inline(always)]
    pub fn prefetch(self, page: u32) {
        let lines = if L::SMALL { SMALL_PAGE as u64 / 64 } else { FETCHED_LINES };
        (0..lines).for_each(|line| self.medium.prefetch(self.shape.at(page) + 64 * line));
    }
}

/// The bounds of the first and the last leaf, where there is no separator.
pub const UNBOUNDED: [u32; 2] = [1, 2];
/// The start of a slotted page that holds its header and, for most leaves, both directories.
pub const FETCHED_LINES: u64 = 8;
