//! Changing one pointer of a leaf's directory.
//!
//! The directory that the last commit left in use is never written to before a record. So a change is
//! either small enough for a record or a patch, or goes to the spare directory. A transaction that has
//! switched to the spare one, or has written the whole leaf, changes the one in use as it likes.

use bytemuck::{bytes_of, cast};

use super::output::Output;
use super::page::{Header, Outline, POINTER, Page, Pending, Pointer, REMOVED, UNIT, leaf_patch};
use crate::btree::format::Change;
use crate::btree::page::birth_of;
use crate::btree::record::Edit;
use crate::btree::space::{Age, Builder};
use crate::medium::Outcome;

/// A pointer that goes at `index`, in place of the one there if it `replaces` that.
#[derive(Clone, Copy)]
pub struct NewPointer {
    pub index: usize,
    pub pointer: Pointer,
    pub replaces: bool,
}

/// Stages what a leaf needs for a new pointer. `header` has its new heap and load.
pub fn change(
    builder: &mut Builder,
    leaf: &Outline,
    mut header: Header,
    new: NewPointer,
    output: &mut Output,
) -> Outcome<Change> {
    let in_transaction = builder.patches.is_some();
    let is_ours =
        in_transaction && (leaf.switched != 0 || builder.age(birth_of(header.birth)) == Age::Own);
    let pending = Pending { offset: header.pointer_offset(new.index) as u32, pointer: new.pointer };
    let can_wait = in_transaction && [0, pending.offset].contains(&leaf.pending.offset);

    if new.replaces && (is_ours || can_wait) {
        let digest = Page::again(builder.pages(), leaf).digest(pending)?;
        header.status.sum = header.sum(leaf.page, digest);
        if !is_ours {
            return Ok(Change::Patch(leaf_patch(leaf.page, header.status, pending)));
        }
        let at = builder.shape.at(leaf.page) + u64::from(pending.offset);
        builder.logger.stage(at, bytes_of(&new.pointer))?;
    } else {
        header.status.side ^= u16::from(!is_ours);
        output.restart(builder.shape.at(leaf.page) + header.pointer_offset(0) as u64, true);
        header.status.count = rewrite(builder, leaf, new, is_ours, output)? as u16;
        header.status.sum = header.sum(leaf.page, output.finish(builder.logger)?);
    }
    Ok(Change::Edit(Edit::SwitchDirectory { leaf: leaf.page, status: cast(header.status) }))
}

/// The edit that marks a pointer outside a transaction. It stages nothing.
pub fn mark_removed(leaf: &Page<'_>, mut header: Header, new: NewPointer) -> Outcome<Change> {
    let offset = header.pointer_offset(new.index);
    let digest = leaf.digest(Pending { offset: offset as u32, pointer: new.pointer })?;
    header.status.sum = header.sum(leaf.outline.page, digest);
    Ok(Change::Edit(Edit::MarkRemoved {
        leaf: leaf.outline.page,
        status: cast(header.status),
        place: (offset / UNIT) as u16,
        key_len: new.pointer.key_len,
    }))
}

/// Gives `output` the live pointers with the new one, in blocks, and counts them.
fn rewrite(
    builder: &mut Builder,
    leaf: &Outline,
    new: NewPointer,
    in_place: bool,
    output: &mut Output,
) -> Outcome<usize> {
    let mut count = 0;
    let behind = new.index + usize::from(new.replaces);
    for (mut block, then) in
        [(0..new.index, Some(new.pointer)), (behind..leaf.header.count(), None)]
    {
        while !block.is_empty() {
            output.drain(builder.logger)?;
            let room = output.room();
            let len = block.len().min(room.len() / POINTER);
            let pointers = &mut room[..POINTER * len];
            let offset = leaf.header.pointer_offset(block.start);
            builder.logger.medium.read(builder.shape.at(leaf.page) + offset as u64, pointers)?;
            let pending = (leaf.pending.offset as usize).wrapping_sub(offset);
            if let Some(place) = pointers.get_mut(pending..).and_then(<[u8]>::first_chunk_mut) {
                *place = cast::<_, [u8; POINTER]>(leaf.pending.pointer);
            }
            let live = keep_live(pointers.as_chunks_mut().0);
            if in_place && then.is_some() && count == block.start && live == len {
                output.unchanged += POINTER * len;
            }
            output.filled(POINTER * live);
            count += live;
            block.start += len;
        }
        if let Some(pointer) = then.filter(|pointer| pointer.is_live()) {
            output.write_word(builder.logger, cast(pointer))?;
            count += 1;
        }
    }
    Ok(count)
}

/// Moves the live pointers to the front, and counts them.
#[inline]
fn keep_live(pointers: &mut [[u8; POINTER]]) -> usize {
    let is_live = |bits: u64| (bits >> 48) as u16 & REMOVED == 0;
    if is_live(pointers.iter().fold(0, |bits, &pointer| bits | u64::from_le_bytes(pointer))) {
        return pointers.len();
    }
    let mut live = 0;
    for index in 0..pointers.len() {
        pointers[live] = pointers[index];
        live += usize::from(is_live(u64::from_le_bytes(pointers[index])));
    }
    live
}
