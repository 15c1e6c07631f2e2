//! A small transaction's writes to small pages of the tree, which wait for its commit.
//!
//! Copying the path to a leaf dirties a block of a disk for each level. A patch dirties one.

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::format::checksum;

/// How many patches a transaction keeps. Beyond that it copies pages.
pub const MAX_PATCHES: usize = 12;
/// The room for a commit's patches in the medium.
pub const PATCH_BYTES: u64 = size_of::<[Patch; MAX_PATCHES]>().next_multiple_of(64) as u64;

/// A slot or a link, and where it goes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Patch {
    pub page: u32,
    pub at: u8,
    len: u8,
    bytes: [u8; 20],
}

impl Patch {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.bytes.len().min(self.len.into())]
    }
}

#[derive(Clone, Copy, Default)]
pub struct Patches {
    pub all: [Patch; MAX_PATCHES],
    pub len: usize,
}

impl Patches {
    #[inline(always)]
    pub fn get(&self) -> &[Patch] {
        &self.all[..self.len.min(MAX_PATCHES)]
    }

    pub fn push(&mut self, page: u32, at: u8, bytes: &[u8]) {
        let mut patch = Patch { page, at, len: bytes.len() as u8, bytes: [0; 20] };
        patch.bytes[..bytes.len()].copy_from_slice(bytes);
        (self.all[self.len], self.len) = (patch, self.len + 1);
    }

    /// Drops those whose bits are set in `void`.
    pub fn drop(&mut self, void: u16) {
        let (all, len) = (self.all, core::mem::take(&mut self.len));
        for index in (0..len).filter(|index| void >> index & 1 == 0) {
            (self.all[self.len], self.len) = (all[index], self.len + 1);
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &bytes_of(&self.all)[..size_of_val(self.get())]
    }

    /// `seal` is that of the commit.
    pub fn sum(&self, seal: u32) -> u64 {
        checksum(seal.into(), self.bytes())
    }
}
