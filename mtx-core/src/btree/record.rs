//! What the log says of the tree. Every operation is one record.

use bytemuck::{Pod, Zeroable};

use super::path::Top;
use crate::clients::Tag;
use crate::engine::{Decoder, Encoded, Encoder, Step};
use crate::entry::Inline;
use crate::format::DATA;

/// The tree's part of the state line.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Root {
    pub size: u64,
    pub len: u64,
    /// The checksum of the allocator's state.
    pub seal: u32,
    pub height: u32,
    /// A link, whose check covers the height.
    pub top: u64,
}

impl Root {
    pub const SIZE: u64 = DATA;
    pub const LEN: u64 = DATA + core::mem::offset_of!(Self, len) as u64;
    pub const HEIGHT: u64 = DATA + core::mem::offset_of!(Self, height) as u64;
}

/// The part of a slotted page's header that a record changes.
pub type Status = [u8; 12];

crate::steps! {
    pub enum Edit {
        /// Changes no page: the record is there for its receipt, or for the allocator.
        Keep {} = 80,
        /// Fills a slot of a small leaf.
        Put { leaf: u32, slot: u8, entry: Inline } = 81,
        /// Empties such a slot.
        Clear { leaf: u32, slot: u8 } = 82,
        /// Turns a slotted leaf to its other directory, which was staged.
        SwitchDirectory { leaf: u32, status: Status } = 83,
        /// Marks an entry of a slotted leaf's directory as removed. `place` is its offset, in units.
        MarkRemoved { leaf: u32, status: Status, place: u16, key_len: u16 } = 84,
        /// Turns the link at byte `at` of an inner page to a subtree that was staged.
        Link { page: u32, at: u32, child: u32 } = 85,
        /// Gives the tree another top.
        SetTop { top: u32, height: u32 } = 86,
        /// Takes in the bytes that the medium has gained.
        Grow { size: u64 } = 87,
        /// As `SetTop`, and makes the writes of `near` patches, which lie before the first page.
        Patch { top: u32, height: u8, near: u8, sum: u64 } = 88,
        /// As `Patch`, and those of a list of `listed` more, which ends in the page `last`.
        Commit { top: u32, height: u8, near: u8, sum: u64, listed: u32, last: u32 } = 89,
    }
}

impl Edit {
    /// The top that it gives the tree.
    #[inline(always)]
    pub fn top(&self) -> Option<Top> {
        match *self {
            Self::SetTop { top, height } => Some(Top { page: top, height }),
            Self::Patch { top, height, .. } | Self::Commit { top, height, .. } => {
                Some(Top { page: top, height: height.into() })
            }
            _ => None,
        }
    }
}

/// The state that leads a numbered operation's record, in every tree.
const RECEIPT: u8 = 1;

/// An edit, and the root's fields after it. The count comes last, as its high bytes take no room.
#[derive(Clone, Copy)]
pub struct Record {
    pub tag: Tag,
    pub edit: Edit,
    pub seal: u32,
    pub len: u64,
}

impl Record {
    #[cfg_attr(target_pointer_width = "64", inline(always))] // so a known edit is a few stores
    pub fn encode(&self) -> Encoded {
        let mut output = Encoder::new();
        if let Some((client, row)) = self.tag {
            output.put(RECEIPT);
            output.put(client);
            output.put(row);
        }
        self.edit.encode(&mut output);
        output.put(self.seal);
        output.put(self.len);
        *output.bytes()
    }

    pub fn decode(step: &Encoded) -> Option<Self> {
        let mut input = Decoder::new(step);
        let mut tag = None;
        if input.peek() == RECEIPT {
            input.take::<u8>();
            tag = Some((input.take(), input.take()));
        }
        let edit = Edit::decode(&mut input)?;
        Some(Self { tag, edit, seal: input.take(), len: input.take() })
    }
}
