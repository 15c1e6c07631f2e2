//! Making the writes of a record: as it is logged, and again in recovery.

use super::format::Format;
use super::list::{Backwards, Committed};
use super::page::{BAD_PATCHES, NIL, Shape, link_to};
use super::record::{Edit, Record, Root};
use crate::clients::Clients;
use crate::engine::{Encoded, UNKNOWN_STATE};
use crate::format::LOG;
use crate::medium::{Done, Medium, sound};

/// Writes the count of entries and the seal.
#[cfg_attr(target_pointer_width = "64", inline(always))]
pub fn write_count(to: &mut (impl Medium + ?Sized), len: u64, seal: u32) -> Done {
    to.write(Root::LEN, bytemuck::bytes_of(&[len as u32, (len >> 32) as u32, seal]))
}

fn write_receipt(to: &mut dyn Medium, shape: &Shape, record: &Record) -> Done {
    let clients = Clients(shape.fixed.map_or(0, |[_, value]| value as usize));
    record.tag.map_or(Ok(()), |(client, row)| clients.write_row(to, client, row))
}

fn write_top(to: &mut dyn Medium, record: &Record) -> Done {
    if let Some(top) = record.edit.top() {
        to.write(Root::HEIGHT, &top.height.to_le_bytes())?;
        to.write(Root::HEIGHT + 4, &link_to(top.page, top.height).to_le_bytes())?;
    }
    if let Edit::Grow { size } = record.edit {
        to.write(Root::SIZE, &size.to_le_bytes())?;
    }
    Ok(())
}

fn write_patches(
    format: &dyn Format,
    to: &mut dyn Medium,
    shape: &Shape,
    patches: &Committed,
) -> Done {
    for patch in patches.near() {
        format.write_patch(to, shape, patch)?;
    }
    let mut list = patches.list;
    while let Some((listed, _)) = list.next(to, shape)? {
        if listed.patch.page != NIL {
            format.write_patch(to, shape, &listed.patch)?;
        }
    }
    Ok(())
}

/// Applies a record that was just logged, and that names these patches.
pub fn apply(
    format: &dyn Format,
    to: &mut dyn Medium,
    shape: &Shape,
    record: &Record,
    patches: Option<&Committed>,
) -> Done {
    write_receipt(to, shape, record)?;
    format.write_edit(to, shape, &record.edit)?;
    write_top(to, record)?;
    if let Some(patches) = patches {
        write_patches(format, to, shape, patches)?;
    }
    write_count(to, record.len, record.seal)
}

/// Applies a record that recovery has found. `later` is the step behind it in the log.
pub fn redo(
    format: &dyn Format,
    to: &mut dyn Medium,
    shape: &Shape,
    step: &Encoded,
    later: Option<&Encoded>,
) -> Done {
    let record = Record::decode(step).ok_or_else(|| to.damaged(UNKNOWN_STATE, LOG.start))?;
    write_receipt(to, shape, &record)?;
    write_top(to, &record)?;
    write_count(to, record.len, record.seal)?;

    // A record with another seal follows a fence, so this one's writes are durable. Making them again
    // could spoil a page that the later one has taken.
    if later.and_then(Record::decode).is_some_and(|later| later.seal != record.seal) {
        return Ok(());
    }
    let (near, sum, list) = match record.edit {
        Edit::Patch { near, sum, .. } => (near, sum, Backwards { left: 0, page: NIL }),
        Edit::Commit { near, sum, listed, last, .. } => {
            (near, sum, Backwards { left: listed, page: last })
        }
        _ => return format.write_edit(to, shape, &record.edit),
    };
    let patches = Committed::read(to, shape, record.seal, near, list)?;
    if sound(patches.sum(to, shape, record.seal))? == Some(sum) {
        return write_patches(format, to, shape, &patches);
    }
    // Their place is free once a later record is durable, and by then so are their writes.
    if later.is_some() {
        Ok(())
    } else {
        Err(to.damaged(BAD_PATCHES, shape.patches_at(record.seal)))
    }
}
