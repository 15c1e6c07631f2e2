//! The tree as a [`Machine`]. Every operation is one record.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::page::{
    Patches, STATUS, Shape, Slot, Status, UNIT, link_to, short_link_to, slot_bytes, slot_offset,
};
use super::search::Top;
use crate::clients::{Tag, row_at};
use crate::engine::{Decoder, Encoder, Machine, Reader, Step, Writer};
use crate::entry::{Inline, Sizes};
use crate::index::{Done, Found};
use crate::{Layout, Persist, Result};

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
    const LEN: u64 = core::mem::offset_of!(Self, len) as u64;
    const HEIGHT: u64 = core::mem::offset_of!(Self, height) as u64;
    const TOP: u64 = core::mem::offset_of!(Self, top) as u64;
}

crate::steps! {
    pub enum Edit {
        /// Changes no page: the record is there for its receipt.
        Keep {} = 80,
        /// Fills a slot of a small leaf.
        Put { leaf: u32, slot: u8, entry: Inline } = 81,
        /// Empties such a slot.
        Clear { leaf: u32, slot: u8 } = 82,
        /// Turns a slotted leaf to its other directory, which was staged.
        Flip { leaf: u32, status: Status } = 83,
        /// Marks a slot of a slotted leaf as dead. `slot` is its place in the page, in units.
        Strike { leaf: u32, status: Status, slot: u16, key_len: u16 } = 84,
        /// Turns the link at byte `at` of an inner page to a subtree that was staged.
        Link { page: u32, at: u32, child: u32 } = 85,
        /// Gives the tree another top.
        Crown { top: u32, height: u32 } = 86,
        /// Takes in the bytes that the medium has gained.
        Grow { size: u64 } = 87,
        /// As `Crown`, and makes the writes of `count` staged patches.
        Patch { top: u32, height: u8, count: u8, sum: u64 } = 88,
    }
}

impl Edit {
    /// The top that it gives the tree.
    #[inline(always)]
    pub fn top(self) -> Option<Top> {
        match self {
            Self::Crown { top, height } => Some(Top { page: top, height }),
            Self::Patch { top, height, .. } => Some(Top { page: top, height: height.into() }),
            _ => None,
        }
    }

    /// Hands its writes to pages to `store`.
    #[inline(always)]
    pub fn write<L: Layout, E>(
        self,
        shape: Shape<L>,
        mut store: impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let at = |page, offset: usize| shape.at(page) + offset as u64;
        match self {
            Self::Put { leaf, slot, entry } => {
                store(at(leaf, slot_offset(slot.into())), &slot_bytes(leaf, Some(&entry)))
            }
            Self::Clear { leaf, slot } => {
                store(at(leaf, slot_offset(slot.into())), &slot_bytes(leaf, None))
            }
            Self::Flip { leaf, status } => store(at(leaf, STATUS), bytes_of(&status)),
            Self::Strike { leaf, status, slot, key_len } => {
                let offset = usize::from(slot) * UNIT + core::mem::offset_of!(Slot, key_len);
                store(at(leaf, offset), &key_len.to_le_bytes())?;
                store(at(leaf, STATUS), bytes_of(&status))
            }
            Self::Link { page, at: offset, child } => match L::SMALL {
                true => store(at(page, offset as usize), &short_link_to(child)),
                false => store(at(page, offset as usize), &link_to(child, 0).to_le_bytes()),
            },
            Self::Keep {} | Self::Crown { .. } | Self::Patch { .. } | Self::Grow { .. } => Ok(()),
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

impl Step for Record {
    #[inline(always)]
    fn encode(&self, output: &mut Encoder) {
        if let Some((client, row)) = self.tag {
            output.put(RECEIPT);
            output.put(client);
            output.put(row);
        }
        self.edit.encode(output);
        output.put(self.seal);
        output.put(self.len);
    }

    fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        let tag =
            (input.peek() == RECEIPT).then(|| (input.take::<u8>(), input.take(), input.take()));
        let (tag, edit) = (tag.map(|(_, client, row)| (client, row)), Edit::decode(input)?);
        Some(Self { tag, edit, seal: input.take(), len: input.take() })
    }
}

impl<L: Layout> Machine for Shape<L> {
    /// Unused: the header names the tree.
    const NAME: &'static str = "";
    type Step = Record;

    #[inline(always)]
    fn next<P: Persist>(&mut self, _: &Record, _: Reader<'_, P>) -> Found<Record, P> {
        Ok(None)
    }

    #[inline(always)]
    fn apply<P: Persist>(&self, record: &Record, writer: &mut Writer<'_, P>) -> Done<P> {
        if let Some((client, row)) = record.tag {
            writer.store(row_at(self.layout, client), bytes_of(&row.stored(client)))?;
        }
        record.edit.write(
            *self,
            #[inline(always)]
            |at, data| writer.store(at, data),
        )?;
        if let Some(Top { page, height }) = record.edit.top() {
            writer.set(Root::HEIGHT, height)?;
            writer.set(Root::TOP, link_to(page, height))?;
        }
        match record.edit {
            Edit::Patch { count, sum, .. } => self.patch(record.seal, count, sum, writer)?,
            Edit::Grow { size } => writer.set(0, size)?,
            _ => {}
        }
        writer.set(Root::LEN, [record.len as u32, (record.len >> 32) as u32, record.seal])
    }
}

impl<L: Layout> Shape<L> {
    /// Makes the writes of a commit's patches. The commit after the next stages its own in their
    /// place. By then these writes are durable, and recovery, seeing another checksum, skips them.
    #[inline(never)]
    fn patch<P: Persist>(
        self,
        seal: u32,
        count: u8,
        sum: u64,
        writer: &mut Writer<'_, P>,
    ) -> Done<P> {
        let patches =
            Patches { all: Reader(&*writer.0).load(self.patches_at(seal))?, len: count.into() };
        let whole = if patches.sum(seal) == sum { patches.get() } else { &[] };
        whole.iter().try_for_each(|patch| {
            writer.store(self.at(patch.page) + u64::from(patch.at), patch.bytes())
        })
    }
}
