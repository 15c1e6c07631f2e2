//! The list of tables, which lies in the same map under the first byte 0.
//!
//! | key | value |
//! |---|---|
//! | 0, 0, `mtx tables` | the version, 1 |
//! | 0, 1, a name | the table's id, the length of its key type's name, and both types' names |
//! | 0, 2, an id | its number of entries |

pub mod counts;
mod list;
mod mend;
mod record;

use core::ops::Bound::{Excluded, Included, Unbounded};

#[cfg(feature = "std")]
pub use list::list;
pub use list::{List, TableInfo};
pub use mend::{mend, mend_as_tables};
pub use record::{Names, Record, Types};

use crate::buffer::Buffer;
use crate::error::{Error, Result, Text};
use crate::keys::Id;
use crate::store::{Bounds, End, Read, Write};

const MARK: &[u8] = b"\0\0mtx tables";
const VERSION: u8 = 1;
const NAMES: [u8; 2] = [0, 1];
const COUNTS: [u8; 2] = [0, 2];
const MAX_NAME: usize = 128;

pub const ALL_NAMES: Bounds<'_> = (Included(&NAMES), Excluded(&COUNTS));
const ALL_COUNTS: Bounds<'_> = (Included(&COUNTS), Excluded(&[0, 3]));

/// The key under which a name is listed.
fn name_key<E>(name: &str) -> Result<Buffer, E> {
    if name.len() > MAX_NAME {
        return Err(mtx_core::Error::Invalid("a table's name has at most 128 bytes").into());
    }
    let mut key = Buffer::new();
    key.write(&NAMES);
    key.write(name.as_bytes());
    Ok(key)
}

/// Whether the map has a catalogue. One without must be empty.
pub fn exists<E>(map: &dyn Read<E>) -> Result<bool, E> {
    let mut mark = Buffer::new();
    if !map.get(MARK, &mut mark)? {
        return if map.is_empty()? { Ok(false) } else { Err(Error::NotTables) };
    }
    match *mark.bytes() {
        [VERSION] => Ok(true),
        [version, ..] => {
            Err(mtx_core::Error::NewerFormat { version: version.into(), features: 0 }.into())
        }
        [] => Err(Error::NotTables),
    }
}

pub fn find<E>(map: &dyn Read<E>, name: &str) -> Result<Option<Record>, E> {
    let mut value = Buffer::new();
    if !map.get(name_key(name)?.bytes(), &mut value)? {
        return Ok(None);
    }
    Record::parse(value.bytes()).map(Some).ok_or(Error::Undecodable)
}

/// The record of a table that must exist.
pub fn require<E>(map: &dyn Read<E>, name: &str) -> Result<Record, E> {
    find(map, name)?.ok_or_else(|| missing(name))
}

pub fn missing<E>(name: &str) -> Error<E> {
    Error::NoSuchTable(Text::new(&[name.as_bytes()]))
}

/// Fails if a table has this name.
pub fn require_free<E>(map: &dyn Read<E>, name: &str) -> Result<(), E> {
    match find(map, name)? {
        Some(_) => Err(Error::TableExists(Text::new(&[name.as_bytes()]))),
        None => Ok(()),
    }
}

/// Finds a table for reading.
pub fn open<E>(map: &dyn Read<E>, name: &str, types: Types<'_>) -> Result<Id, E> {
    exists(map)?;
    require(map, name)?.admit(types)
}

/// What `id_of` makes of the key at one end of a range.
fn id_at<E>(
    map: &dyn Read<E>,
    bounds: Bounds<'_>,
    end: End,
    id_of: fn(&[u8]) -> Option<Id>,
) -> Result<Option<Id>, E> {
    let mut id = None;
    map.scan(bounds, end, &mut |entry| {
        id = id_of(entry.key(&mut Buffer::new())?);
        Ok(false)
    })?;
    Ok(id)
}

/// Gives out the id after the highest that has a count or a row, and counts no rows for it.
pub fn new_id<E>(map: &mut dyn Write<E>) -> Result<Id, E> {
    let counted = id_at(map, ALL_COUNTS, End::Last, counts::id_of)?;
    let used = id_at(map, (Unbounded, Unbounded), End::Last, Id::of_row)?;
    let id = match counted.max(used) {
        Some(last) => last.next().ok_or(mtx_core::Error::Full)?,
        None => {
            map.insert(MARK, &[VERSION])?;
            Id::FIRST
        }
    };
    counts::set(map, id, 0)?;
    Ok(id)
}

pub fn put<E>(map: &mut dyn Write<E>, name: &str, record: &Record) -> Result<(), E> {
    map.insert(name_key(name)?.bytes(), record.to_bytes().bytes())?;
    Ok(())
}

/// Takes a name off the list.
pub fn remove<E>(map: &mut dyn Write<E>, name: &str) -> Result<(), E> {
    map.remove(name_key(name)?.bytes())?;
    Ok(())
}
