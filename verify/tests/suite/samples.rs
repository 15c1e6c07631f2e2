//! Entries made from numbers, with byte strings long enough for overflow pages.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use mtx_core::{Bytes, Error, Fixed, Persist, Plain, Pool};
use mtx_verify::maps::Specimen;
use mtx_verify::{Sim, SimError};

pub type Outcome<T = ()> = Result<T, Error<SimError>>;

/// The numbers of a map's keys and values.
pub type Contents = BTreeMap<u64, u64>;

/// A key and its new value, or `None` to remove it.
pub type Item = (u64, Option<u64>);

pub fn apply(contents: &mut Contents, (key, value): Item) {
    match value {
        Some(value) => contents.insert(key, value),
        None => contents.remove(&key),
    };
}

/// What a map must hold after a crash.
#[derive(Clone, Default)]
pub struct Ledger {
    pub certain: Contents,
    /// The same with the commit in flight.
    pub possible: Option<Contents>,
}

impl Ledger {
    /// Runs `commit`, which either gives the map these `contents` or is refused. Only a crash or a
    /// panic leaves that open.
    pub fn commit(&mut self, contents: Contents, commit: impl FnOnce() -> Outcome) -> Outcome {
        let earlier = self.possible.replace(contents);
        let outcome = commit();
        match outcome {
            Ok(()) => self.certain = self.possible.take().unwrap(),
            Err(Error::Backend(_)) => {}
            Err(_) => self.possible = earlier,
        }
        outcome
    }
}

/// One value in five takes up to three pages of 512 bytes.
pub fn string(number: u64) -> Vec<u8> {
    let len = 8 + number % if number.is_multiple_of(5) { 1499 } else { 97 };
    number.to_le_bytes().repeat(190)[..len as usize].to_vec()
}

/// The number that a value was made from. It panics if there is none.
pub fn number_in(value: &[u8], make: impl Fn(u64) -> Vec<u8>) -> u64 {
    let number = u64::from_le_bytes(*value.first_chunk().expect("a value is too short"));
    assert!(value == make(number), "a value is a mixture");
    number
}

pub trait Sample: Specimen {
    fn sample(number: u64) -> Self::OwnedValue;

    fn put<P: Persist<Error = SimError>>(pool: &mut Pool<P, Self>, item: Item) -> Outcome;

    fn read<P: Persist<Error = SimError>>(pool: &Pool<P, Self>, key: u64) -> Outcome<Option<u64>>;

    /// All entries, in the order of a scan.
    fn scan<P: Persist<Error = SimError>>(pool: &Pool<P, Self>) -> Outcome<Vec<(u64, u64)>>;
}

fn fixed_number<V: Plain>(value: V) -> u64 {
    let make = |number| bytemuck::bytes_of(&Fixed::<u64, V>::value(number)).to_vec();
    number_in(bytemuck::bytes_of(&value), make)
}

impl<V: Plain> Sample for Fixed<u64, V> {
    fn sample(number: u64) -> V {
        Self::value(number)
    }

    fn put<P: Persist<Error = SimError>>(pool: &mut Pool<P, Self>, (key, value): Item) -> Outcome {
        Self::set(pool, None, key, value).map(drop)
    }

    fn read<P: Persist<Error = SimError>>(pool: &Pool<P, Self>, key: u64) -> Outcome<Option<u64>> {
        Ok(pool.get(&key)?.map(fixed_number))
    }

    fn scan<P: Persist<Error = SimError>>(pool: &Pool<P, Self>) -> Outcome<Vec<(u64, u64)>> {
        pool.iter()?.map(|entry| entry.map(|(key, value)| (key, fixed_number(value)))).collect()
    }
}

impl Sample for Bytes {
    fn sample(number: u64) -> Vec<u8> {
        string(number)
    }

    fn put<P: Persist<Error = SimError>>(pool: &mut Pool<P, Self>, (key, value): Item) -> Outcome {
        match value {
            Some(value) => pool.insert(&Self::key(key), &string(value)).map(drop),
            None => pool.remove(&Self::key(key)).map(drop),
        }
    }

    fn read<P: Persist<Error = SimError>>(pool: &Pool<P, Self>, key: u64) -> Outcome<Option<u64>> {
        Ok(pool.get_vec(Self::key(key).borrow())?.map(|value| number_in(&value, string)))
    }

    fn scan<P: Persist<Error = SimError>>(pool: &Pool<P, Self>) -> Outcome<Vec<(u64, u64)>> {
        let mut entries = Vec::new();
        for entry in pool.iter()? {
            let (key, value) = entry?.to_vecs()?;
            let number = u64::from_be_bytes(key[22..30].try_into().unwrap());
            assert!(key == Self::key(number), "a key is a mixture");
            entries.push((number, number_in(&value, string)));
        }
        Ok(entries)
    }
}

/// Whether a scan gave exactly these contents.
pub fn is_scan_of(scan: &[(u64, u64)], contents: &Contents) -> bool {
    scan.iter().map(|(key, value)| (key, value)).eq(contents)
}

/// The number in an environment variable, which makes a test longer than it `usually` is.
pub fn count(variable: &str, usually: u64) -> u64 {
    std::env::var(variable).map_or(usually, |count| count.parse().unwrap())
}

/// The offsets at which `memory` holds these bytes.
pub fn places_of(memory: &Sim, bytes: &[u8]) -> Vec<u64> {
    let all = memory.to_bytes();
    (0..)
        .zip(all.windows(bytes.len()))
        .filter(|(_, here)| *here == bytes)
        .map(|(at, _)| at)
        .collect()
}
