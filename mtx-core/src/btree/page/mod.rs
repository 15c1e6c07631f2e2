//! Pages, whatever their format.

mod digest;
mod link;
mod patch;
mod piece;
mod shape;

pub use self::{digest::*, link::*, patch::*, piece::*, shape::*};

use crate::medium::{Done, Fault, Outcome, Source, load};

pub const BAD_PAGE: &str = "a page fails its checksum";

/// Reads pages.
pub struct Pages<'a, S: ?Sized = dyn Source + 'a> {
    pub source: &'a S,
    pub shape: &'a Shape,
    /// A transaction's writes that the pages do not have yet.
    pub patches: Option<&'a Patches>,
}

impl<S: ?Sized> Clone for Pages<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: ?Sized> Copy for Pages<'_, S> {}

impl<S: Source + ?Sized> Pages<'_, S> {
    #[inline]
    pub fn damaged(&self, what: &'static str, page: u32) -> Fault {
        self.source.damaged(what, self.shape.at(page))
    }

    /// The patches, if `page` may have any.
    #[inline(always)]
    pub fn patches_of(&self, page: u32, kind: Kind) -> Option<&Patches> {
        self.patches.filter(|patches| patches.may_have(page, kind))
    }
}

impl Pages<'_> {
    /// Calls `each` with the patches of `page`.
    #[inline]
    pub fn each_patch(&self, page: u32, kind: Kind, mut each: impl FnMut(&Patch)) -> Done {
        match self.patches_of(page, kind) {
            Some(patches) => patches.each(self.source, page, &mut each),
            None => Ok(()),
        }
    }

    /// The number of the commit that a page was written for.
    pub fn birth(&self, page: u32, kind: Kind) -> Outcome<u64> {
        let offset = self.shape.sizes.birth_offsets[kind as usize];
        load(self.source, self.shape.at(page) + u64::from(offset)).map(birth_of)
    }

    /// Starts fetching what a search of a page reads first.
    #[inline]
    pub fn prefetch(&self, page: u32) {
        self.source.prefetch(self.shape.at(page), self.shape.sizes.fetched_lines.into());
    }
}

/// A page's checksums are xored with this, which exposes a write that landed elsewhere. A page can
/// so be copied, damage and all, without being verified.
#[inline]
pub fn page_mask(page: u32) -> u32 {
    page.wrapping_mul(0x9e37_79b1)
}

const BIRTH_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
const BIRTH_INVERSE: u64 = 0xf1de_83e1_9937_733d;
static_assertions::const_assert_eq!(BIRTH_FACTOR.wrapping_mul(BIRTH_INVERSE), 1);

/// A birth is stored scrambled, so that damage does not turn an old one into the present one.
#[inline]
pub fn stamp(birth: u64) -> u64 {
    birth.wrapping_mul(BIRTH_FACTOR)
}

#[inline]
pub fn birth_of(stamp: u64) -> u64 {
    stamp.wrapping_mul(BIRTH_INVERSE)
}

/// The bounds of the first and the last leaf, where there is no separator.
pub const UNBOUNDED: [u32; 2] = [1, 2];
