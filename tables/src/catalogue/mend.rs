//! Making the catalogue fit the rows that a salvage has saved.

use super::{NAMES, Record, counts};
use crate::buffer::Buffer;
use crate::error::{Error, Result};
use crate::keys::{Id, Span};
use crate::store::{End, Read, Write};

fn count_rows<E>(map: &dyn Read<E>, id: Id) -> Result<u64, E> {
    let mut rows = 0;
    map.scan(Span::all(id).bounds(), End::First, &mut |_| {
        rows += 1;
        Ok(true)
    })?;
    Ok(rows)
}

/// Sets the count of each listed table to the rows that it has.
pub fn mend<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    super::exists(map)?;
    let (mut key, mut value) = (Buffer::new(), Buffer::new());
    key.write(&NAMES);
    let mut names = Span::starting(key.clone());
    while names.take(map, End::First, &mut key, &mut value)? {
        let id = Record::parse(value.bytes()).ok_or(Error::Undecodable)?.id;
        let rows = count_rows(map, id)?;
        counts::set(map, id, rows)?;
    }
    Ok(())
}
