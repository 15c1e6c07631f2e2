//! The size of pages, and where each lies.

use bytemuck::Pod;

use super::patch::{PATCH_BYTES, Patch};
use crate::engine::Reader;
use crate::entry::Sizes;
use crate::index::Done;
use crate::{Error, Layout, Persist, Result};

/// No page. Page 0 would overlap the header.
pub const NIL: u32 = 0;
pub const SMALL_PAGE: usize = 256;
/// The two copies of the allocator's state, which lie before the pages.
pub const SPACE_BYTES: u64 = 128;
/// It keeps the count of entries below 2^40, which a record relies on.
const MAX_SIZE: u64 = 1 << 44;

/// Page n lies at n times the size of a page.
#[derive(Clone, Copy)]
pub struct Shape<L> {
    shift: u8,
    /// Where the tree's space begins.
    pub start: u64,
    pub layout: L,
}

impl<L: Layout> Shape<L> {
    pub fn new(layout: L, shift: u8, start: u64) -> Self {
        Self { shift, start, layout }
    }

    #[inline(always)]
    pub fn shift(self) -> u8 {
        if L::SMALL { SMALL_PAGE.ilog2() as u8 } else { self.shift }
    }

    #[inline(always)]
    pub fn bytes(self) -> usize {
        1 << self.shift()
    }

    #[inline(always)]
    pub fn at(self, page: u32) -> u64 {
        u64::from(page) << self.shift()
    }

    pub fn first(self) -> u32 {
        let patches = if L::SMALL { 2 * PATCH_BYTES } else { 0 };
        (self.start + SPACE_BYTES + patches).div_ceil(self.bytes() as u64) as u32
    }

    /// Where the patches of the commit with this seal are. Commits use two places in turn.
    pub fn patches_at(self, seal: u32) -> u64 {
        self.start + SPACE_BYTES + u64::from(seal & 1) * PATCH_BYTES
    }

    /// The number behind the last page of a pool of `size` bytes.
    #[inline]
    pub fn end(self, size: u64) -> u32 {
        (size >> self.shift()) as u32
    }

    pub fn max_size(self) -> u64 {
        self.at(u32::MAX).min(MAX_SIZE)
    }
}

/// Reads pages.
pub struct Pages<'a, P, L> {
    pub medium: &'a P,
    pub shape: Shape<L>,
    /// A transaction's writes that the medium does not have yet.
    pub patches: &'a [Patch],
}

impl<P, L: Copy> Clone for Pages<'_, P, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P, L: Copy> Copy for Pages<'_, P, L> {}

impl<P: Persist, L: Layout> Pages<'_, P, L> {
    #[inline(always)]
    pub fn load<T: Pod>(self, at: u64) -> Result<T, P::Error> {
        Reader(self.medium).load(at)
    }

    #[inline(always)]
    pub fn read(self, at: u64, buffer: &mut [u8]) -> Done<P> {
        Reader(self.medium).load_into(at, buffer)
    }

    #[inline]
    pub fn damaged(self, what: &'static str, page: u32) -> Error<P::Error> {
        Error::damaged(what, self.shape.at(page))
    }
}

/// A page's checksums are xored with this, which exposes a write that landed elsewhere. A page can
/// so be copied, damage and all, without being verified.
#[inline(always)]
pub fn page_mask(page: u32) -> u32 {
    page.wrapping_mul(0x9e37_79b1)
}

const BIRTH_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
const BIRTH_INVERSE: u64 = 0xf1de_83e1_9937_733d;
static_assertions::const_assert_eq!(BIRTH_FACTOR.wrapping_mul(BIRTH_INVERSE), 1);

/// A birth is stored scrambled, so that damage does not turn an old one into the present one.
pub fn stamp(birth: u64) -> u64 {
    birth.wrapping_mul(BIRTH_FACTOR)
}

pub fn birth_of(stamp: u64) -> u64 {
    stamp.wrapping_mul(BIRTH_INVERSE)
}

pub const BAD_PAGE: &str = "a page fails its checksum";
