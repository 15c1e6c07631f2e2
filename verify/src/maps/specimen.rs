//! Lets one script, written in numbers, drive maps of every layout.

use std::borrow::Borrow;

use mtx_core::{Bytes, Fixed, Layout, Persist, Plain, Pool, Result};

use super::Medium;
use crate::{Verdict, ensure};

/// Entries that travel in the record.
pub type Small = Fixed<u64, u64>;
/// Entries that are staged, and straddle cache lines.
pub type Large = Fixed<u64, [u64; 6]>;

/// A client and its sequence number.
pub type Tag = Option<(u16, u64)>;

/// A layout whose keys and values are made from numbers. Keys sort like theirs.
pub trait Specimen: Layout {
    type OwnedKey: Borrow<Self::Key>;
    type OwnedValue: Borrow<Self::Value>;

    /// About how many entries, put in order, give a B+-tree its second level of inner pages.
    const TALL: u64;

    fn key(number: u64) -> Self::OwnedKey;
    fn value(number: u64) -> Self::OwnedValue;

    /// Puts a value or removes the key, and says whether it was there.
    fn set<P: Persist>(
        pool: &mut Pool<P, Self>,
        tag: Tag,
        key: u64,
        value: Option<u64>,
    ) -> Result<bool, P::Error>;

    /// The number that the value of `key` starts with.
    fn get<P: Persist>(pool: &Pool<P, Self>, key: u64) -> Result<Option<u64>, P::Error>;

    /// The numbers of all entries, having checked that each is exactly what its number makes.
    fn contents<P: Medium>(pool: &Pool<P, Self>) -> Verdict<Vec<(u64, u64)>>;
}

impl<V: Plain> Specimen for Fixed<u64, V> {
    type OwnedKey = u64;
    type OwnedValue = V;

    const TALL: u64 = if size_of::<V>() <= 8 { 229 } else { 45 };

    fn key(number: u64) -> u64 {
        number
    }

    fn value(number: u64) -> V {
        let mut value = V::zeroed();
        for (index, word) in bytemuck::bytes_of_mut(&mut value).chunks_exact_mut(8).enumerate() {
            word.copy_from_slice(&number.wrapping_mul(2 * index as u64 + 1).to_le_bytes());
        }
        value
    }

    fn set<P: Persist>(
        pool: &mut Pool<P, Self>,
        tag: Tag,
        key: u64,
        value: Option<u64>,
    ) -> Result<bool, P::Error> {
        let old = match (tag, value.map(Self::value)) {
            (None, Some(value)) => pool.insert(key, value),
            (None, None) => pool.remove(&key),
            (Some((client, sequence)), Some(value)) => {
                pool.once(client, sequence).insert(key, value)
            }
            (Some((client, sequence)), None) => pool.once(client, sequence).remove(&key),
        };
        Ok(old?.is_some())
    }

    fn get<P: Persist>(pool: &Pool<P, Self>, key: u64) -> Result<Option<u64>, P::Error> {
        Ok(pool
            .get(&key)?
            .map(|value| bytemuck::pod_read_unaligned(&bytemuck::bytes_of(&value)[..8])))
    }

    fn contents<P: Medium>(pool: &Pool<P, Self>) -> Verdict<Vec<(u64, u64)>> {
        let entry = |entry: Result<(u64, V), P::Error>| {
            let (key, value) = entry?;
            let number = bytemuck::pod_read_unaligned(&bytemuck::bytes_of(&value)[..8]);
            let whole = bytemuck::bytes_of(&value) == bytemuck::bytes_of(&Self::value(number));
            ensure!(whole, "the value of key {key} is a mixture");
            Ok((key, number))
        };
        pool.iter()?.map(entry).collect()
    }
}

impl Specimen for Bytes {
    type OwnedKey = Vec<u8>;
    type OwnedValue = Vec<u8>;

    const TALL: u64 = 20;

    /// The keys share a prefix, so that comparing them crosses into their second cell.
    fn key(number: u64) -> Vec<u8> {
        [&[b'k'; 22][..], &number.to_be_bytes(), &[b'-'; 56][..number as usize % 3 * 28]].concat()
    }

    fn value(number: u64) -> Vec<u8> {
        number.to_le_bytes().into_iter().cycle().take(8 + number as usize % 97).collect()
    }

    fn set<P: Persist>(
        pool: &mut Pool<P, Self>,
        tag: Tag,
        key: u64,
        value: Option<u64>,
    ) -> Result<bool, P::Error> {
        let key = Self::key(key);
        match (tag, value.map(Self::value)) {
            (None, Some(value)) => pool.insert(&key, &value),
            (None, None) => pool.remove(&key),
            (Some((client, sequence)), Some(value)) => {
                pool.once(client, sequence).insert(&key, &value)
            }
            (Some((client, sequence)), None) => pool.once(client, sequence).remove(&key),
        }
    }

    fn get<P: Persist>(pool: &Pool<P, Self>, key: u64) -> Result<Option<u64>, P::Error> {
        let mut buffer = [0; 128];
        let value = pool.get(&Self::key(key), &mut buffer)?;
        Ok(value
            .map(|value| value.first_chunk().map_or(u64::MAX, |word| u64::from_le_bytes(*word))))
    }

    fn contents<P: Medium>(pool: &Pool<P, Self>) -> Verdict<Vec<(u64, u64)>> {
        let (mut key, mut value, mut numbers) = ([0; 128], [0; 128], Vec::new());
        for entry in pool.iter()? {
            let entry = entry?;
            let (key, value) = (entry.key(&mut key)?, entry.value(&mut value)?);
            ensure!(key.len() >= 30 && value.len() >= 8, "an entry is too short");
            let pair = (
                u64::from_be_bytes(key[22..30].try_into()?),
                u64::from_le_bytes(value[..8].try_into()?),
            );
            ensure!(
                key == Self::key(pair.0) && value == Self::value(pair.1),
                "{pair:?} is a mixture"
            );
            numbers.push(pair);
        }
        Ok(numbers)
    }
}
