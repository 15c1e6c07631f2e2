//! What a transaction does to tables, in bytes.

use crate::buffer::Buffer;
use crate::catalogue::counts::{self, Tally};
use crate::catalogue::{self, Names, Record, Types};
use crate::error::Result;
use crate::keys::{Id, Span};
use crate::recent::Recent;
use crate::store::{End, Write};

const UNTYPED: &str = "a table must be given its types, and `Untyped` has no name";
const TORN: &str = "an update failed half-way, so the transaction can only be dropped";

/// Fails unless a table's key and value decode.
type DecodeRow<E> = fn(Id, &mut [u8], &mut [u8]) -> Result<(), E>;

/// What a transaction knows beside its map.
pub struct State {
    /// Whether an update has stopped half-way.
    pub torn: bool,
    /// How many [series](crate::series) of updates have begun and not ended.
    pub unfinished: u32,
    pub recent: Recent,
}

impl State {
    /// That of a new transaction, which has been left these [notes](crate::recent).
    #[inline]
    pub fn new(notes: Option<&[u64]>) -> Self {
        Self { torn: false, unfinished: 0, recent: Recent::from_notes(notes) }
    }
}

/// A transaction that can be written to.
pub struct Session<'a, E> {
    pub map: &'a mut dyn Write<E>,
    pub state: &'a mut State,
}

impl<'a, E> Session<'a, E> {
    #[inline]
    pub fn new(map: &'a mut dyn Write<E>, state: &'a mut State) -> Result<Self, E> {
        if state.torn {
            return Err(mtx_core::Error::Invalid(TORN).into());
        }
        Ok(Self { map, state })
    }

    /// Runs updates that are right only together.
    fn together<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Write<E>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.state.torn = true;
        let result = work(self.map)?;
        self.state.torn = false;
        Ok(result)
    }

    /// Runs updates of the list of tables. They may take any room, so no count is left waiting.
    fn reorganise<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Write<E>) -> Result<T, E>,
    ) -> Result<T, E> {
        counts::settle(self.map)?;
        self.state.recent = Recent::default();
        self.together(work)
    }

    /// Finds a table, or creates it.
    pub fn open(&mut self, name: &str, types: Types<'_>) -> Result<Id, E> {
        if let Some(id) = self.state.recent.find(name, types) {
            return Ok(id);
        }
        let id = match catalogue::find(self.map, name)? {
            Some(record) => record.admit(types)?,
            None => {
                let names = types.names()?;
                if !names.are_given() {
                    return Err(catalogue::missing(name));
                }
                self.reorganise(|map| {
                    let id = catalogue::new_id(map)?;
                    catalogue::put(map, name, &Record { id, names })?;
                    Ok(id)
                })?
            }
        };
        self.state.recent.add(name, types, id);
        Ok(id)
    }

    pub fn rename(&mut self, from: &str, to: &str) -> Result<(), E> {
        let record = catalogue::require(self.map, from)?;
        if from == to {
            return Ok(());
        }
        catalogue::require_free(self.map, to)?;
        self.reorganise(|map| {
            catalogue::put(map, to, &record)?;
            catalogue::remove(map, from)
        })
    }

    /// The names of the types of a table `to` that may take the place of `from`.
    fn admit_successor(&self, from: &str, to: &str, types: Types<'_>) -> Result<Names, E> {
        let names = types.names()?;
        if !names.are_given() {
            return Err(mtx_core::Error::Invalid(UNTYPED).into());
        }
        if from != to {
            catalogue::require_free(self.map, to)?;
        }
        Ok(names)
    }

    /// Lists an empty table `to` in the place of `from`, and gives the old id and the new. The old rows
    /// must then be removed, and their count [dropped](Self::drop_count).
    pub fn succeed(
        &mut self,
        from: &str,
        old_types: Types<'_>,
        to: &str,
        new_types: Types<'_>,
    ) -> Result<(Id, Id), E> {
        let old = catalogue::require(self.map, from)?.admit(old_types)?;
        let names = self.admit_successor(from, to, new_types)?;
        self.reorganise(|map| {
            catalogue::remove(map, from)?;
            let id = catalogue::new_id(map)?;
            catalogue::put(map, to, &Record { id, names })?;
            Ok((old, id))
        })
    }

    pub fn drop_count(&mut self, id: Id) -> Result<(), E> {
        counts::remove(self.map, id)
    }

    /// Gives a table another name and other types, if all its rows `decode` as those.
    pub fn relabel(
        &mut self,
        from: &str,
        to: &str,
        types: Types<'_>,
        decode: DecodeRow<E>,
    ) -> Result<Id, E> {
        let id = catalogue::require(self.map, from)?.id;
        let record = Record { id, names: self.admit_successor(from, to, types)? };
        let (mut key, mut value) = (Buffer::new(), Buffer::new());
        self.map.scan(Span::all(record.id).bounds(), End::First, &mut |entry| {
            decode(record.id, entry.key(&mut key)?, entry.value(&mut value)?)?;
            Ok(true)
        })?;
        self.reorganise(|map| {
            catalogue::remove(map, from)?;
            catalogue::put(map, to, &record)?;
            Ok(record.id)
        })
    }

    /// Deletes a table with its rows, and gives its id if there was one.
    pub fn delete(&mut self, name: &str) -> Result<Option<Id>, E> {
        let Some(Record { id, .. }) = catalogue::find(self.map, name)? else { return Ok(None) };
        self.reorganise(|map| {
            catalogue::remove(map, name)?;
            counts::remove(map, id)?;
            map.remove_range(Span::all(id).bounds())?;
            Ok(Some(id))
        })
    }

    /// Says whether the key was there.
    pub fn put(&mut self, id: Id, key: &[u8], value: &[u8]) -> Result<bool, E> {
        let tally = Tally::reserve(self.map, id, value.len())?;
        if self.map.insert(key, value)? {
            return Ok(true);
        }
        match tally {
            Some(tally) => tally.add(self.map.memo_mut(), 1),
            None => self.together(|map| counts::add(map, id, 1))?,
        }
        Ok(false)
    }

    /// Says whether the key was there.
    pub fn discard(&mut self, id: Id, key: &[u8]) -> Result<bool, E> {
        if let Some(tally) = Tally::reserve(self.map, id, 0)? {
            let found = self.map.remove(key)?;
            tally.add(self.map.memo_mut(), -i32::from(found));
            return Ok(found);
        }
        if !self.map.contains(key)? {
            return Ok(false);
        }
        // The count comes first: a merge of pages may take what room is left.
        counts::add(self.map, id, -1)?;
        self.together(|map| map.remove(key))
    }

    /// Counts the rows that it removes.
    pub fn remove_span(&mut self, id: Id, span: &Span) -> Result<u64, E> {
        counts::settle(self.map)?;
        let before = counts::get(self.map, id)?;
        self.together(|map| {
            let removed = map.remove_range(span.bounds())?;
            if removed > 0 {
                counts::set(map, id, before.saturating_sub(removed))?;
            }
            Ok(removed)
        })
    }

    /// Makes the map ready to be committed.
    pub fn finish(&mut self) -> Result<(), E> {
        if self.state.unfinished > 0 {
            return Err(mtx_core::Error::Invalid(TORN).into());
        }
        counts::settle(self.map)
    }
}
