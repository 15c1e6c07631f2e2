//! The list of tables, which lies in the same map under the first byte 0.
//!
//! | key | value |
//! |---|---|
//! | 0, 0, `mtx tables` | the version, 1 |
//! | 0, 1, a name | the table's id, the length of its key type's name, and both types' names |
//! | 0, 2, an id | its number of entries |

use core::fmt;
use core::ops::Bound::{Excluded, Included};

use mtx_core::{BytesMap, Entries, Persist};

use crate::codec::{Output, Value};
use crate::error::{Error, Result, Text, valid_start};

const MARK: &[u8] = b"\0\0mtx tables";
const VERSION: u8 = 1;
const NAMES: [u8; 2] = [0, 1];
const COUNTS: [u8; 2] = [0, 2];
const MAX_NAME: usize = 128;
const MAX_TYPE: usize = 255;

/// A table's number, from 1.
#[derive(Clone, Copy, Debug)]
pub struct Id(u32);

impl Id {
    /// Starts a key of this table.
    #[inline]
    pub fn key(self) -> Output {
        let mut key = Output::new();
        match u8::try_from(self.0) {
            Ok(short @ ..=0xfe) => key.write(&[short]),
            _ => [&[0xff][..], &self.0.to_be_bytes()].into_iter().for_each(|part| key.write(part)),
        }
        key
    }

    /// How many bytes that start has.
    pub fn prefix_len(self) -> usize {
        if self.0 < 0xff { 1 } else { 5 }
    }

    fn count_key(self) -> [u8; 6] {
        let ([a, b], [c, d, e, f]) = (COUNTS, self.0.to_be_bytes());
        [a, b, c, d, e, f]
    }

    pub fn len<P: Persist>(self, map: &BytesMap<P>) -> Result<u64, P::Error> {
        let buffer = &mut [0; 8];
        let count = map.get(&self.count_key(), buffer)?.and_then(<[u8]>::first_chunk);
        count.map(|count| u64::from_be_bytes(*count)).ok_or(Error::Undecodable)
    }

    pub fn set_len<P: Persist>(self, map: &mut BytesMap<P>, len: u64) -> Result<(), P::Error> {
        Ok(map.insert(&self.count_key(), &len.to_be_bytes()).map(drop)?)
    }
}

/// A table's entry in the catalogue.
#[derive(Clone)]
pub struct Record {
    bytes: [u8; 5 + 2 * MAX_TYPE],
    len: usize,
}

impl Record {
    /// With no id yet.
    pub fn of<K: Value, V: Value, E>() -> Result<Self, E> {
        let mut record = Self { bytes: [0; _], len: 5 };
        for (is_key, describe) in [(true, K::describe as fn(&mut Output)), (false, V::describe)] {
            let (mut name, too_long) =
                (Output::new(), || mtx_core::Error::Invalid("a type's name has at most 255 bytes"));
            describe(&mut name);
            let name = Some(name.finish(too_long())?)
                .filter(|name| name.len() <= MAX_TYPE)
                .ok_or_else(too_long)?;
            record.bytes[record.len..][..name.len()].copy_from_slice(name);
            record.len += name.len();
            if is_key {
                record.bytes[4] = name.len() as u8;
            }
        }
        Ok(record)
    }

    fn read<P: Persist>(entry: &mtx_core::Entry<'_, P>) -> Result<Self, P::Error> {
        let mut bytes = [0; _];
        let len = entry.value(&mut bytes)?.len();
        if len >= 5 + usize::from(bytes[4]) {
            Ok(Self { bytes, len })
        } else {
            Err(Error::Undecodable)
        }
    }

    pub fn id(&self) -> Id {
        let [a, b, c, d, ..] = self.bytes;
        Id(u32::from_be_bytes([a, b, c, d]))
    }

    fn types(&self) -> [&[u8]; 2] {
        self.bytes[5..self.len].split_at(self.bytes[4].into()).into()
    }

    /// Whether it names both its types.
    pub fn is_typed(&self) -> bool {
        self.types().iter().all(|name| !name.is_empty())
    }

    /// Fails unless this table has the types of `asked`.
    pub fn admit<E>(&self, asked: &Self) -> Result<Id, E> {
        let text = |record: &Self| Text::new(&[record.types()[0], b" => ", record.types()[1]]);
        match self
            .types()
            .iter()
            .zip(asked.types())
            .all(|(&is, asked)| asked.is_empty() || is == asked)
        {
            true => Ok(self.id()),
            false => Err(Error::WrongTypes { stored: text(self), asked: text(asked) }),
        }
    }
}

/// The key under which a name is listed.
struct NameKey([u8; 2 + MAX_NAME], usize);

impl NameKey {
    fn new<E>(name: &str) -> Result<Self, E> {
        let mut key = [0; _];
        let too_long = mtx_core::Error::Invalid("a table's name has at most 128 bytes");
        key[..2].copy_from_slice(&NAMES);
        key.get_mut(2..2 + name.len()).ok_or(too_long)?.copy_from_slice(name.as_bytes());
        Ok(Self(key, 2 + name.len()))
    }

    fn get(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

/// Whether the map has a catalogue. One without must be empty.
pub fn exists<P: Persist>(map: &BytesMap<P>) -> Result<bool, P::Error> {
    let Some(mark) = map.entry(MARK)? else {
        return if map.is_empty()? { Ok(false) } else { Err(Error::NotTables) };
    };
    match *mark.value(&mut [0; 64])? {
        [VERSION] => Ok(true),
        [version, ..] => {
            Err(mtx_core::Error::NewerFormat { version: version.into(), features: 0 }.into())
        }
        [] => Err(Error::NotTables),
    }
}

pub fn find<P: Persist>(map: &BytesMap<P>, name: &str) -> Result<Option<Record>, P::Error> {
    map.entry(NameKey::new(name)?.get())?.map(|entry| Record::read(&entry)).transpose()
}

pub fn missing<E>(name: &str) -> Error<E> {
    Error::NoSuchTable(Text::new(&[name.as_bytes()]))
}

/// Lists a new table, which gets the id after the highest in use.
pub fn add<P: Persist>(
    map: &mut BytesMap<P>,
    name: &str,
    mut record: Record,
) -> Result<Id, P::Error> {
    let buffer = &mut [0; 6];
    let last =
        map.prefix(&COUNTS)?.next_back().transpose()?.map(|entry| entry.key(buffer)).transpose()?;
    let last = last.and_then(<[u8]>::last_chunk).map_or(0, |id| u32::from_be_bytes(*id));
    let id = last.checked_add(1).ok_or(mtx_core::Error::Full)?;
    record.bytes[..4].copy_from_slice(&id.to_be_bytes());
    if last == 0 {
        map.insert(MARK, &[VERSION])?;
    }
    put(map, name, &record)?;
    Id(id).set_len(map, 0).map(|()| Id(id))
}

pub fn put<P: Persist>(map: &mut BytesMap<P>, name: &str, record: &Record) -> Result<(), P::Error> {
    Ok(map.insert(NameKey::new(name)?.get(), &record.bytes[..record.len]).map(drop)?)
}

/// Takes a name off the list, and with an `id` the table's count too.
pub fn remove<P: Persist>(
    map: &mut BytesMap<P>,
    name: &str,
    id: Option<Id>,
) -> Result<(), P::Error> {
    map.remove(NameKey::new(name)?.get())?;
    Ok(id.map_or(Ok(()), |id| map.remove(&id.count_key()).map(drop))?)
}

/// Sets the count of each listed table to the entries that it has.
pub fn recount<P: Persist>(map: &mut BytesMap<P>) -> Result<(), P::Error> {
    let mut last = NameKey::new("")?;
    for first in (0..).map(|round| round == 0) {
        let start = if first { Included(last.get()) } else { Excluded(last.get()) };
        let Some(entry) = map.range((start, Excluded(&COUNTS[..])))?.next().transpose()? else {
            break;
        };
        let (id, mut key) = (Record::read(&entry)?.id(), [0; _]);
        let len = entry.key(&mut key)?.len();
        let mut prefix = id.key();
        let mut entries = map.prefix(prefix.finish(mtx_core::Error::KeyTooLong)?)?;
        let count = entries.try_fold(0, |count, entry| entry.map(|_| count + 1))?;
        id.set_len(map, count)?;
        last = NameKey(key, len);
    }
    Ok(())
}

/// What a pool records of a table.
#[derive(Clone)]
pub struct TableInfo {
    key: [u8; 2 + MAX_NAME],
    key_len: usize,
    record: Record,
    entries: u64,
}

impl TableInfo {
    /// Its name.
    pub fn name(&self) -> &str {
        valid_start(&self.key[2..self.key_len])
    }

    /// The name of its keys' type, such as `(u64, str)`.
    pub fn key_type(&self) -> &str {
        valid_start(self.record.types()[0])
    }

    /// The name of its values' type.
    pub fn value_type(&self) -> &str {
        valid_start(self.record.types()[1])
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

/// An iterator over a pool's tables, in the order of their names.
#[must_use = "iterators are lazy"]
pub struct List<'a, P: Persist>(&'a BytesMap<P>, Entries<'a, P>);

impl<'a, P: Persist> List<'a, P> {
    pub(crate) fn new(map: &'a BytesMap<P>) -> Result<Self, P::Error> {
        exists(map)?;
        Ok(Self(map, map.prefix(&NAMES)?))
    }
}

impl<P: Persist> Iterator for List<'_, P> {
    type Item = Result<TableInfo, P::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.1.next()?.map_err(Error::Pool).and_then(|entry| {
            let (mut key, record) = ([0; _], Record::read(&entry)?);
            let key_len = entry.key(&mut key)?.len();
            Ok(TableInfo { key, key_len, entries: record.id().len(self.0)?, record })
        }))
    }
}

impl<P: Persist> fmt::Debug for List<'_, P> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("List").finish_non_exhaustive()
    }
}
