//! How many rows each table has.
//!
//! A transaction writes a count once, when it commits. Until then it notes the change in its memo,
//! where every reader of its map finds it. A word of the memo is 0, or has a table's id in its upper
//! half and the signed change in its lower.

use super::COUNTS;
use crate::buffer::Buffer;
use crate::error::{Error, Result};
use crate::keys::Id;
use crate::store::{Read, Write};

/// With so many pages free, one more update leaves room to write all the counts that wait.
const AMPLE_PAGES: u64 = 32;

pub fn key(id: Id) -> [u8; 6] {
    let [a, b, c, d] = id.number().to_be_bytes();
    [COUNTS[0], COUNTS[1], a, b, c, d]
}

/// The table whose count lies under `key`.
pub fn id_of(key: &[u8]) -> Option<Id> {
    Id::new(u32::from_be_bytes(key.strip_prefix(&COUNTS)?.try_into().ok()?))
}

pub fn parse(value: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(value.try_into().ok()?))
}

fn unpack(word: u64) -> (Option<Id>, i32) {
    (Id::new((word >> 32) as u32), word as i32)
}

fn pack(id: Id, change: i32) -> u64 {
    u64::from(id.number()) << 32 | u64::from(change as u32)
}

fn place(memo: &[u64], id: Id) -> Option<usize> {
    memo.iter().position(|&word| word >> 32 == u64::from(id.number()))
}

pub fn get<E>(map: &dyn Read<E>, id: Id) -> Result<u64, E> {
    let mut value = Buffer::new();
    map.get(&key(id), &mut value)?;
    let stored = parse(value.bytes()).ok_or(Error::Undecodable)?;
    Ok(stored.saturating_add_signed(waiting(map.memo(), id)))
}

/// The change to a table's count that is not yet written.
fn waiting(memo: &[u64], id: Id) -> i64 {
    place(memo, id).map_or(0, |place| unpack(memo[place]).1.into())
}

fn forget(memo: &mut [u64], id: Id) {
    if let Some(place) = place(memo, id) {
        memo[place] = 0;
    }
}

pub fn set<E>(map: &mut dyn Write<E>, id: Id, count: u64) -> Result<(), E> {
    map.insert(&key(id), &count.to_be_bytes())?;
    forget(map.memo_mut(), id);
    Ok(())
}

/// Writes a count at once, with `change` and whatever waited.
pub fn add<E>(map: &mut dyn Write<E>, id: Id, change: i64) -> Result<(), E> {
    if !map.add(&key(id), change.saturating_add(waiting(map.memo(), id)))? {
        return Err(Error::Undecodable);
    }
    forget(map.memo_mut(), id);
    Ok(())
}

pub fn remove<E>(map: &mut dyn Write<E>, id: Id) -> Result<(), E> {
    map.remove(&key(id))?;
    forget(map.memo_mut(), id);
    Ok(())
}

/// Writes the counts that wait.
pub fn settle<E>(map: &mut dyn Write<E>) -> Result<(), E> {
    for place in 0..map.memo().len() {
        match unpack(map.memo()[place]) {
            (None, _) => {}
            (_, 0) => map.memo_mut()[place] = 0,
            (Some(id), _) => add(map, id, 0)?,
        }
    }
    Ok(())
}

/// The word of the memo in which one more row of a table, or one less, can be noted.
pub struct Tally(usize, Id);

impl Tally {
    /// Call it before an update of so many bytes. It gives `None` if the count must be written at
    /// once, and then none waits: a transaction that fills its pool can still be committed.
    pub fn reserve<E>(map: &mut dyn Write<E>, id: Id, bytes: usize) -> Result<Option<Self>, E> {
        if map.memo().is_empty() {
            return Ok(None);
        }
        if !map.has_room(AMPLE_PAGES, 2 * bytes as u64)? {
            settle(map)?;
            return Ok(None);
        }
        let memo = map.memo();
        let found = place(memo, id).or_else(|| memo.iter().position(|&word| word == 0));
        match found {
            Some(place) if unpack(memo[place]).1.unsigned_abs() < 1 << 30 => {
                Ok(Some(Self(place, id)))
            }
            _ => {
                settle(map)?;
                Ok(Some(Self(0, id)))
            }
        }
    }

    pub fn add(self, memo: &mut [u64], change: i32) {
        let Self(place, id) = self;
        memo[place] = pack(id, unpack(memo[place]).1 + change);
    }
}
