//! `put`, `del` and `add` on a table.

use mtx_tables::{Error, Tables, Writer};

use super::chosen::{Chosen, Open, Pool};
use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::kind::Tag;
use crate::output::notice;

/// Begins a transaction, unless it has a tag and was committed under this `name`.
pub fn begin<'a>(
    pool: &'a mut Pool,
    tag: Tag,
    name: &[u8],
) -> Outcome<Option<Writer<'a, Backend>>> {
    match tag {
        Some((client, sequence)) => Ok(pool.begin_once(client, sequence, name)?),
        None => Ok(Some(pool.begin()?)),
    }
}

/// Puts a value or removes the key, and says whether it was there.
pub fn set(
    chosen: &Chosen,
    pool: &mut Pool,
    tag: Tag,
    key: &[u8],
    value: Option<&[u8]>,
) -> Outcome<bool> {
    // The transaction's name holds its result, which a retry so finds out.
    let name = |found: bool| format!("{:?}", (chosen.table(), key, value, found)).into_bytes();
    let found = match tag {
        Some((client, sequence)) if pool.last_sequence(client)? == sequence => {
            pool.begin_once(client, sequence, &name(true)).is_ok()
        }
        _ => pool.table(chosen.table())?.contains_key(key)?,
    };
    if let Some(mut writer) = begin(pool, tag, &name(found))? {
        let mut table = chosen.open(&mut writer)?;
        match value {
            Some(value) => table.put(key, value)?,
            None => table.discard(key)?,
        };
        writer.commit()?;
    }
    Ok(found)
}

/// Adds to a value, where an absent one is 0, and gives the sum's encoding.
pub fn add_in(
    chosen: &Chosen,
    table: &mut Open<'_, '_>,
    key: &[u8],
    delta: i128,
) -> Outcome<Vec<u8>> {
    let mut buffer = [0; size_of::<u128>()];
    let old = table.row(key)?.map(|row| row.value(&mut buffer)).transpose()?;
    let sum = chosen.value.sum(old, delta).map_err(Failure::Usage)?;
    table.put(key, &sum[..])?;
    Ok(sum)
}

/// Gives the sum as text.
pub fn add(chosen: &Chosen, pool: &mut Pool, tag: Tag, key: &[u8], delta: i128) -> Outcome<String> {
    chosen.value.require_integer().map_err(Failure::Usage)?;
    let name = format!("{:?}", (chosen.table(), key, delta));
    if let Some(mut writer) = begin(pool, tag, name.as_bytes())? {
        let sum = add_in(chosen, &mut chosen.open(&mut writer)?, key, delta)?;
        writer.commit()?;
        return Ok(chosen.value.show(&sum).ok_or(Error::Undecodable)?);
    }
    notice("this was added before; a table keeps no result, so here is the value as it is now");
    let table = pool.table(chosen.table())?;
    let [_, value] = chosen.show(&table.row(key)?.ok_or(Failure::NotFound)?)?;
    Ok(value)
}
