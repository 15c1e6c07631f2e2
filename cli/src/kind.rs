//! The two types of pool that the command knows, and how their keys and values read as text.

use std::borrow::{Borrow, Cow};
use std::ops::Bound;

use mtx_core::{Bytes, Entry, Error, Fixed, Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES, Pool};

use crate::backend::Backend;
use crate::failure::{Failure, Outcome, PoolResult};
use crate::output::{excerpt, notice};

pub type Numbers = Fixed<u64, u64>;
/// A client and its sequence number.
pub type Tag = Option<(u16, u64)>;
pub type Pairs<'a, T> = Box<dyn DoubleEndedIterator<Item = PoolResult<(T, T)>> + 'a>;

const ONLY_NUMBERS: &str = "`add` needs a u64 pool";

pub trait Kind: Layout {
    /// A key or a value.
    type Datum: Borrow<Self::Key> + Borrow<Self::Value> + Clone + Ord;
    const NAME: &'static str;
    const NUMERIC: bool;

    fn key(text: &[u8], hex: bool) -> Result<Self::Datum, String>;
    fn value(text: &[u8], hex: bool) -> Result<Self::Datum, String>;
    fn show(datum: &Self::Datum, hex: bool) -> Cow<'_, [u8]>;

    /// The bytes that are stored.
    fn stored(datum: &Self::Datum) -> Cow<'_, [u8]>;

    fn get(pool: &Pool<Backend, Self>, key: &Self::Datum) -> PoolResult<Option<Self::Datum>>;
    fn put(
        pool: &mut Pool<Backend, Self>,
        tag: Tag,
        key: &Self::Datum,
        value: &Self::Datum,
    ) -> PoolResult<()>;
    fn del(pool: &mut Pool<Backend, Self>, tag: Tag, key: &Self::Datum) -> PoolResult<bool>;
    fn select(
        pool: &Pool<Backend, Self>,
        rank: u64,
    ) -> PoolResult<Option<(Self::Datum, Self::Datum)>>;
    fn range<'a>(
        pool: &'a Pool<Backend, Self>,
        from: Option<&Self::Datum>,
        to: Option<&Self::Datum>,
    ) -> PoolResult<Pairs<'a, Self::Datum>>;

    /// As `put`, also over a damaged entry.
    fn put_anyway(
        pool: &mut Pool<Backend, Self>,
        tag: Tag,
        key: &Self::Datum,
        value: &Self::Datum,
    ) -> PoolResult<()> {
        match Self::put(pool, tag, key, value) {
            Err(Error::Damaged(_)) if Self::get(pool, key).is_err() => pool
                .discard(key.borrow())
                .inspect(discarded)
                .and_then(|_| Self::put(pool, tag, key, value)),
            put => put,
        }
    }

    /// As `del`, also of a damaged entry.
    fn del_anyway(pool: &mut Pool<Backend, Self>, tag: Tag, key: &Self::Datum) -> PoolResult<bool> {
        match (Self::del(pool, tag, key), tag) {
            // This may be the retry of a discard.
            (Err(Error::Damaged(_) | Error::SequenceReused), Some((client, sequence))) => {
                pool.once(client, sequence).discard(key.borrow()).map(|()| true).inspect(discarded)
            }
            (Err(Error::Damaged(_)), None) => pool.discard(key.borrow()).inspect(discarded),
            (deleted, _) => deleted,
        }
    }

    fn prefix<'a>(
        _: &'a Pool<Backend, Self>,
        _: &Self::Datum,
    ) -> PoolResult<Pairs<'a, Self::Datum>> {
        Err(Error::Invalid("--prefix needs a bytes pool"))
    }

    fn delta(_: &[u8], _: bool) -> Result<i128, String> {
        Err(ONLY_NUMBERS.into())
    }

    fn add(
        _: &mut Pool<Backend, Self>,
        _: Tag,
        _: &Self::Datum,
        _: i128,
    ) -> PoolResult<Self::Datum> {
        Err(Error::Invalid(ONLY_NUMBERS))
    }

    /// What `add` would store.
    fn sum(_: Option<Self::Datum>, _: i128) -> PoolResult<Self::Datum> {
        Err(Error::Invalid(ONLY_NUMBERS))
    }
}

/// Damage to another key can make it read as this one, so this is not done in silence.
fn discarded(&found: &bool) {
    if found {
        notice("removed a damaged entry that reads as this key");
    }
}

/// Parses an operand of the command line.
pub fn operand<T>(
    parse: fn(&[u8], bool) -> Result<T, String>,
    text: impl AsRef<std::ffi::OsStr>,
    hex: bool,
) -> Outcome<T> {
    parse(text.as_ref().as_encoded_bytes(), hex).map_err(Failure::Usage)
}

fn bounds<T>(from: Option<T>, to: Option<T>) -> (Bound<T>, Bound<T>) {
    (from.map_or(Bound::Unbounded, Bound::Included), to.map_or(Bound::Unbounded, Bound::Excluded))
}

/// `7` for `7.0`, as spreadsheets write it. Three zeros may be thousands, and a float above 2^53 may have
/// been rounded, so those stay as they are.
pub fn without_zero_decimals(number: &str) -> &str {
    let Some((whole, zeros)) = number.split_once(['.', ',']) else { return number };
    let is_exact = whole.parse().is_ok_and(|whole: i64| whole.unsigned_abs() < 1 << 53);
    let are_decimals = ![0, 3].contains(&zeros.len()) && zeros.bytes().all(|byte| byte == b'0');
    if is_exact && are_decimals { whole } else { number }
}

impl Kind for Numbers {
    type Datum = u64;
    const NAME: &'static str = "u64";
    const NUMERIC: bool = true;

    fn key(text: &[u8], hex: bool) -> Result<u64, String> {
        use std::num::IntErrorKind::{Empty, PosOverflow};
        let digits = str::from_utf8(text).unwrap_or("?").trim();
        let (digits, radix) =
            if hex { (digits.strip_prefix("0x").unwrap_or(digits), 16) } else { (digits, 10) };
        let whole = if hex { digits } else { without_zero_decimals(digits) };
        u64::from_str_radix(whole, radix).map_err(|error| match error.kind() {
            Empty => "a number is missing".into(),
            PosOverflow => {
                format!("{} is out of range: the most is {}", excerpt(text), u64::MAX)
            }
            _ if digits.parse::<i128>().is_ok() => {
                format!("{} is out of range: the least is 0", excerpt(text))
            }
            _ => format!(
                "{} is not a whole number in plain {}digits",
                excerpt(text),
                if hex { "hexadecimal " } else { "" }
            ),
        })
    }

    fn value(text: &[u8], hex: bool) -> Result<u64, String> {
        Self::key(text, hex)
    }

    fn show(number: &u64, hex: bool) -> Cow<'_, [u8]> {
        if hex { format!("{number:016x}") } else { number.to_string() }.into_bytes().into()
    }

    fn stored(number: &u64) -> Cow<'_, [u8]> {
        number.to_le_bytes().to_vec().into()
    }

    fn get(pool: &Pool<Backend, Self>, key: &u64) -> PoolResult<Option<u64>> {
        pool.get(key)
    }

    fn put(pool: &mut Pool<Backend, Self>, tag: Tag, &key: &u64, &value: &u64) -> PoolResult<()> {
        match tag {
            Some((client, sequence)) => pool.once(client, sequence).insert(key, value).map(drop),
            None => pool.insert(key, value).map(drop),
        }
    }

    fn del(pool: &mut Pool<Backend, Self>, tag: Tag, key: &u64) -> PoolResult<bool> {
        match tag {
            Some((client, sequence)) => Ok(pool.once(client, sequence).remove(key)?.is_some()),
            None => Ok(pool.remove(key)?.is_some()),
        }
    }

    fn select(pool: &Pool<Backend, Self>, rank: u64) -> PoolResult<Option<(u64, u64)>> {
        pool.select(rank)
    }

    fn range<'a>(
        pool: &'a Pool<Backend, Self>,
        from: Option<&u64>,
        to: Option<&u64>,
    ) -> PoolResult<Pairs<'a, u64>> {
        Ok(Box::new(pool.range(bounds(from, to))?))
    }

    fn delta(text: &[u8], hex: bool) -> Result<i128, String> {
        match text
            .trim_ascii()
            .strip_prefix(b"-")
            .filter(|rest| rest.first().is_some_and(u8::is_ascii_hexdigit))
        {
            Some(magnitude) => Ok(-i128::from(Self::key(magnitude, hex)?)),
            None => Ok(Self::key(text, hex)?.into()),
        }
    }

    fn add(pool: &mut Pool<Backend, Self>, tag: Tag, &key: &u64, delta: i128) -> PoolResult<u64> {
        match tag {
            Some((client, sequence)) => pool.once(client, sequence).add(key, delta),
            None => pool.add(key, delta),
        }
    }

    fn sum(old: Option<u64>, delta: i128) -> PoolResult<u64> {
        (i128::from(old.unwrap_or(0)) + delta).try_into().map_err(|_| Error::Overflow)
    }
}

fn string(text: &[u8], hex: bool, what: &str, limit: usize) -> Result<Vec<u8>, String> {
    let not_hex = |_| format!("{} is not pairs of hexadecimal digits", excerpt(text));
    let bytes = if hex { hex::decode(text.trim_ascii()).map_err(not_hex)? } else { text.to_vec() };
    match bytes.len() {
        len if len > limit => {
            Err(format!("the {what} is too long: {len} bytes, and the limit is {limit}"))
        }
        _ => Ok(bytes),
    }
}

fn pair(entry: Entry<'_, Backend>) -> PoolResult<(Vec<u8>, Vec<u8>)> {
    entry.to_vecs()
}

impl Kind for Bytes {
    type Datum = Vec<u8>;
    const NAME: &'static str = "bytes";
    const NUMERIC: bool = false;

    fn key(text: &[u8], hex: bool) -> Result<Vec<u8>, String> {
        string(text, hex, "key", MAX_KEY_BYTES)
    }

    fn value(text: &[u8], hex: bool) -> Result<Vec<u8>, String> {
        string(text, hex, "value", MAX_VALUE_BYTES)
    }

    fn show(bytes: &Vec<u8>, hex: bool) -> Cow<'_, [u8]> {
        if hex { hex::encode(bytes).into_bytes().into() } else { bytes.into() }
    }

    fn stored(bytes: &Vec<u8>) -> Cow<'_, [u8]> {
        bytes.into()
    }

    fn get(pool: &Pool<Backend, Self>, key: &Vec<u8>) -> PoolResult<Option<Vec<u8>>> {
        pool.get_vec(key)
    }

    fn put(
        pool: &mut Pool<Backend, Self>,
        tag: Tag,
        key: &Vec<u8>,
        value: &Vec<u8>,
    ) -> PoolResult<()> {
        match tag {
            Some((client, sequence)) => pool.once(client, sequence).insert(key, value).map(drop),
            None => pool.insert(key, value).map(drop),
        }
    }

    fn del(pool: &mut Pool<Backend, Self>, tag: Tag, key: &Vec<u8>) -> PoolResult<bool> {
        match tag {
            Some((client, sequence)) => pool.once(client, sequence).remove(key),
            None => pool.remove(key),
        }
    }

    fn select(pool: &Pool<Backend, Self>, rank: u64) -> PoolResult<Option<(Vec<u8>, Vec<u8>)>> {
        pool.select(rank)?.map(pair).transpose()
    }

    fn range<'a>(
        pool: &'a Pool<Backend, Self>,
        from: Option<&Vec<u8>>,
        to: Option<&Vec<u8>>,
    ) -> PoolResult<Pairs<'a, Vec<u8>>> {
        let entries = pool.range(bounds(from.map(Vec::as_slice), to.map(Vec::as_slice)))?;
        Ok(Box::new(entries.map(|entry| pair(entry?))))
    }

    fn prefix<'a>(
        pool: &'a Pool<Backend, Self>,
        prefix: &Vec<u8>,
    ) -> PoolResult<Pairs<'a, Vec<u8>>> {
        Ok(Box::new(pool.prefix(prefix)?.map(|entry| pair(entry?))))
    }
}
