//! Making the catalogue fit the rows that a salvage has saved.
//!
//! Each step is one update, and none undoes another. So after a crash, or in a pool that was full,
//! mending again finishes the work.

use core::ops::Bound::{Excluded, Included, Unbounded};

use super::{ALL_NAMES, MARK, MAX_NAME, NAMES, Names, Record, VERSION, counts};
use crate::buffer::Buffer;
use crate::codec::Output;
use crate::error::{Error, Result, valid_start};
use crate::keys::{Id, Span};
use crate::store::{End, Read, Write};

/// The type of the keys and the values of a table that has lost its own.
const LOST_TYPE: &[u8] = b"raw bytes";

/// Mends a map of tables. A map without the mark is one if what is left of its catalogue shows that.
pub fn mend<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    match super::exists(map) {
        Ok(_) => {}
        Err(Error::NotTables) if has_remains(map)? => mark(map)?,
        Err(error) => return Err(error),
    }
    recount_named(map)?;
    name_lost(map)?;
    drop_idle_counts(map)
}

/// Mends a map that is known to hold tables.
pub fn mend_as_tables<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    if let Err(Error::NotTables) = super::exists(map) {
        mark(map)?;
    }
    mend(map)
}

fn mark<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    map.insert(MARK, &[VERSION])?;
    Ok(())
}

fn count_rows<E>(map: &dyn Read<E>, id: Id) -> Result<u64, E> {
    let mut rows = 0;
    map.scan(Span::all(id).bounds(), End::First, &mut |_| {
        rows += 1;
        Ok(true)
    })?;
    Ok(rows)
}

/// The table that an entry names, if it is such an entry to the letter.
fn named_by(key: &[u8], value: &[u8]) -> Option<Id> {
    let name = key.strip_prefix(&NAMES).filter(|name| name.len() <= MAX_NAME)?;
    str::from_utf8(name).ok()?;
    let record = Record::parse(value)?;
    let is_text = |name: &[u8]| {
        str::from_utf8(name).is_ok_and(|name| !name.is_empty() && !name.contains(char::is_control))
    };
    record.names.get().into_iter().all(is_text).then_some(record.id)
}

/// Whether all that lies before the first table is names and counts, and one of them fits the rest
/// of the map. A plain map whose keys merely start with a zero does not pass.
fn has_remains<E>(map: &dyn Read<E>) -> Result<bool, E> {
    let (mut key, mut value) = (Buffer::new(), Buffer::new());
    let (mut well_formed, mut fits) = (true, false);
    map.scan((Unbounded, Excluded(&[1])), End::First, &mut |entry| {
        if entry.lengths().1 > Record::MAX_BYTES {
            well_formed = false;
            return Ok(false);
        }
        let (key, value) = (entry.key(&mut key)?, entry.value(&mut value)?);
        if let Some(id) = named_by(key, value) {
            fits = fits || map.contains(&counts::key(id))? || count_rows(map, id)? > 0;
        } else if let Some((id, count)) = counts::id_of(key).zip(counts::parse(value)) {
            fits = fits || (1..=count).contains(&count_rows(map, id)?);
        } else {
            well_formed = false;
        }
        Ok(well_formed)
    })?;
    Ok(well_formed && fits)
}

fn entries_under(prefix: [u8; 2]) -> Span {
    let mut start = Buffer::new();
    start.write(&prefix);
    Span::starting(start)
}

fn recount_named<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    let (mut key, mut value) = (Buffer::new(), Buffer::new());
    let mut names = entries_under(NAMES);
    while names.take(map, End::First, &mut key, &mut value)? {
        let id = Record::parse(value.bytes()).ok_or(Error::Undecodable)?.id;
        let rows = count_rows(map, id)?;
        counts::set(map, id, rows)?;
    }
    Ok(())
}

/// Which ids have a name, for one window of them at a time. It needs no heap, and asked in order
/// it reads the names once for each window.
#[derive(Default)]
struct Named {
    window: Option<u32>,
    bits: [u32; 32],
}

impl Named {
    fn contains<E>(&mut self, map: &dyn Read<E>, id: Id) -> Result<bool, E> {
        let place = |id: Id| (id.number() / 1024, id.number() as usize / 32 % 32, id.number() % 32);
        let (window, word, bit) = place(id);
        if self.window != Some(window) {
            *self = Self { window: Some(window), ..Self::default() };
            map.scan(ALL_NAMES, End::First, &mut |entry| {
                let record = Record::parse(entry.value(&mut Buffer::new())?);
                let (its_window, word, bit) = place(record.ok_or(Error::Undecodable)?.id);
                self.bits[word] |= u32::from(its_window == window) << bit;
                Ok(true)
            })?;
        }
        Ok(self.bits[word] >> bit & 1 == 1)
    }
}

/// The least id from `least` on that has a row.
fn next_with_rows<E>(map: &dyn Read<E>, least: Option<Id>) -> Result<Option<Id>, E> {
    let Some(least) = least else { return Ok(None) };
    let mut found = None;
    map.scan((Included(least.key().buffer.bytes()), Unbounded), End::First, &mut |entry| {
        found = Id::of_row(entry.key(&mut Buffer::new())?);
        Ok(found.is_none())
    })?;
    Ok(found)
}

/// `lost-ID`, or if a table has that name, `lost-ID-2` and so on.
fn made_up_name<E>(map: &dyn Read<E>, id: Id) -> Result<Buffer, E> {
    let mut attempt = 1;
    loop {
        let mut name = Output::new();
        name.format(format_args!("lost-{}", id.number()));
        if attempt > 1 {
            name.format(format_args!("-{attempt}"));
        }
        if super::find(map, valid_start(name.buffer.bytes()))?.is_none() {
            return Ok(name.buffer);
        }
        attempt += 1;
    }
}

/// Lists the rows that no name leads to.
fn name_lost<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    let mut named = Named::default();
    let mut least = Some(Id::FIRST);
    while let Some(id) = next_with_rows(map, least)? {
        if !named.contains(map, id)? {
            let rows = count_rows(map, id)?;
            counts::set(map, id, rows)?;
            let name = made_up_name(map, id)?;
            let record = Record { id, names: Names::new(LOST_TYPE, LOST_TYPE)? };
            super::put(map, valid_start(name.bytes()), &record)?;
        }
        least = id.next();
    }
    Ok(())
}

/// Removes the counts of tables of which nothing else is left.
fn drop_idle_counts<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    let (mut key, mut value) = (Buffer::new(), Buffer::new());
    let mut named = Named::default();
    let mut counts = entries_under(super::COUNTS);
    while counts.take(map, End::First, &mut key, &mut value)? {
        if let Some(id) = counts::id_of(key.bytes())
            && !named.contains(map, id)?
        {
            counts::remove(map, id)?;
        }
    }
    Ok(())
}
