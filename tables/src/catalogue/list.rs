//! Listing a pool's tables.

use core::fmt;

use mtx_core::{BytesMap, Entries, Persist};

use super::{NAMES, Record, counts};
use crate::buffer::Buffer;
use crate::error::{Error, Result, valid_start};
use crate::store::{Read, Stored};

/// What a pool records of a table.
#[derive(Clone)]
pub struct TableInfo {
    key: Buffer,
    record: Record,
    entries: u64,
}

impl TableInfo {
    pub(crate) fn read<E>(map: &dyn Read<E>, entry: &dyn Stored<E>) -> Result<Self, E> {
        let mut key = Buffer::new();
        entry.key(&mut key)?;
        let record = Record::parse(entry.value(&mut Buffer::new())?).ok_or(Error::Undecodable)?;
        let entries = counts::get(map, record.id)?;
        Ok(Self { key, record, entries })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        valid_start(self.key.bytes().get(NAMES.len()..).unwrap_or_default())
    }

    /// The name of its keys' type, such as `(u64, str)`.
    pub fn key_type(&self) -> &str {
        valid_start(self.record.names.get()[0])
    }

    /// The name of its values' type.
    pub fn value_type(&self) -> &str {
        valid_start(self.record.names.get()[1])
    }

    /// The number under which its rows lie. A table that is created later has a greater one.
    pub fn id(&self) -> u32 {
        self.record.id.number()
    }

    /// Its number of entries.
    pub fn entries(&self) -> u64 {
        self.entries
    }
}

impl fmt::Debug for TableInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, key, value) = (self.name(), self.key_type(), self.value_type());
        write!(formatter, "{name}: {key} => {value} ({})", self.entries)
    }
}

#[cfg(feature = "std")]
pub fn list<E>(map: &dyn Read<E>) -> Result<alloc::vec::Vec<TableInfo>, E> {
    let mut tables = alloc::vec::Vec::new();
    map.scan(super::ALL_NAMES, crate::store::End::First, &mut |entry| {
        tables.push(TableInfo::read(map, entry)?);
        Ok(true)
    })?;
    Ok(tables)
}

/// An iterator over a pool's tables, in the order of their names.
#[must_use = "iterators are lazy"]
pub struct List<'a, P: Persist> {
    map: &'a BytesMap<P>,
    names: Entries<'a, P>,
}

impl<'a, P: Persist> List<'a, P> {
    pub(crate) fn new(map: &'a BytesMap<P>) -> Result<Self, P::Error> {
        super::exists(map)?;
        Ok(Self { map, names: map.prefix(&NAMES)? })
    }
}

impl<P: Persist> Iterator for List<'_, P> {
    type Item = Result<TableInfo, P::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(match self.names.next()? {
            Ok(entry) => TableInfo::read(self.map, &entry),
            Err(error) => Err(error.into()),
        })
    }
}

impl<P: Persist> fmt::Debug for List<'_, P> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("List").finish_non_exhaustive()
    }
}
