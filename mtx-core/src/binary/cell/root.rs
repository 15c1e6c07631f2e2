//! The tree's root fields, which share a line with the state word.

use bytemuck::{Pod, Zeroable};

use super::link::{NIL, follow, index_of, link_to};
use super::space::Space;
use crate::engine::ROOT_BYTES;
use crate::format::DATA;

/// The numbers of the fields, each a `u32`.
#[derive(Clone, Copy)]
pub enum Field {
    /// The pool's size in bytes, in two halves.
    SizeLow,
    SizeHigh,
    /// A link to the top node.
    Top,
    /// The number of entries.
    Len,
    /// The number of cells that are not free.
    Used,
    /// A link to the first free cell.
    Free,
    /// The highest cell ever used.
    High,
    /// The next item of the running batch.
    Item,
    /// How many of its items are left.
    Items,
    /// 1 once damage has cut an accepted update short.
    Unfinished,
}

impl Field {
    pub fn at(self) -> u64 {
        DATA + 4 * self as u64
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Root(pub [u32; ROOT_BYTES / 4]);

impl core::ops::Index<Field> for Root {
    type Output = u32;

    #[inline]
    fn index(&self, field: Field) -> &u32 {
        &self.0[field as usize]
    }
}

impl Root {
    pub fn empty(size: u64) -> Self {
        let mut root = Self::zeroed();
        root.0[..2].copy_from_slice(&[size as u32, (size >> 32) as u32]);
        root.0[Field::Free as usize] = link_to(Space::UNUSED.free);
        root
    }

    pub fn size(&self) -> u64 {
        u64::from(self[Field::SizeLow]) | u64::from(self[Field::SizeHigh]) << 32
    }

    /// Checks what the accessors below rely on, for a pool of `cells` cells.
    pub fn is_valid(&self, cells: u32) -> bool {
        let Space { free, high, used } = self.space();
        let links = follow(self[Field::Top], high).is_some()
            && follow(self[Field::Free], cells + 1).is_some();

        links && used <= high && high <= cells && free != NIL && free <= high + 1
    }

    #[inline]
    pub fn top(&self) -> u32 {
        index_of(self[Field::Top])
    }

    #[inline]
    pub fn space(&self) -> Space {
        let (high, used) = (self[Field::High], self[Field::Used]);
        Space { free: index_of(self[Field::Free]), high, used }
    }
}
