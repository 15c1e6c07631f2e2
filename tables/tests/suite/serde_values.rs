//! A `serde` value that is accepted comes back, and one that would not is refused with the reason.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::num::NonZeroU8;

use mtx_tables::{
    Cbor, Encode, Error, Input, Output, Owned, Postcard, Table, Tables, Untyped, Value,
};
use mtx_verify::Verdict;
use serde::{Deserialize, Serialize};

use crate::pool;

/// Checks that a value comes back, or gives the refusal.
fn put<V: Owned<Item: Encode<V> + PartialEq + Debug>>(value: V::Item) -> Result<(), String> {
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin().unwrap();
    let mut table = writer.open(Table::<(), V>::new("")).unwrap();
    let put = table.put(&(), &value);
    assert_eq!(table.get(&()).unwrap(), put.is_ok().then_some(value));
    put.map(drop).map_err(|error| error.to_string())
}

#[track_caller]
fn refused(result: Result<(), String>, cause: &str) {
    assert!(result.as_ref().is_err_and(|message| message.contains(cause)), "{result:?}");
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Sparse {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    least: Option<u8>,
    step: u8,
    rest: Vec<u8>,
}

/// In Postcard it has the bytes of `Some(2), 5, []`.
fn sparse(least: Option<u8>) -> Sparse {
    Sparse { least, step: 1, rest: vec![5, 0] }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    Circle { radius: u8 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(u8),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Flat {
    #[serde(flatten)]
    rest: BTreeMap<String, u8>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Shifted {
    First,
    #[serde(skip)]
    #[allow(dead_code)]
    Hidden,
    Third,
    Fourth,
}

/// A user's type that is built on `Postcard`, and asks no more of `T` than it must.
#[derive(Debug, PartialEq)]
struct Wrapped<T>(T);

impl<T: Serialize> Encode<Wrapped<T>> for Wrapped<T> {
    fn encode(&self, output: &mut Output) {
        output.put::<Postcard<T>>(&self.0);
    }
}

impl Value for Wrapped<Tagged> {
    type Read<'a> = Self;

    fn describe(name: &mut Output) {
        name.write(b"Wrapped");
    }

    fn decode(input: &mut Input<'_>) -> Option<Self> {
        Postcard::decode(input).map(Self)
    }
}

#[test]
fn postcard_refuses_the_value_and_not_the_type() {
    put::<Postcard<Sparse>>(sparse(Some(7))).unwrap();
    refused(put::<Postcard<Sparse>>(sparse(None)), "skip_serializing_if");
    put::<(String, [Postcard<Sparse>; 1])>(("a".into(), [sparse(Some(7))])).unwrap();
    refused(put::<(String, [Postcard<Sparse>; 1])>(("a".into(), [sparse(None)])), "skip_seria");
    put::<Postcard<Option<Tagged>>>(None).unwrap();
    refused(put::<Postcard<Option<Tagged>>>(Some(Tagged::Circle { radius: 1 })), "serde(tag)");
    refused(put::<Postcard<Untagged>>(Untagged::Number(1)), "untagged");
    refused(put::<Postcard<Flat>>(Flat { rest: BTreeMap::new() }), "flatten");
    put::<Postcard<Shifted>>(Shifted::First).unwrap();
    refused(put::<Postcard<Shifted>>(Shifted::Third), "variant");
    refused(put::<Wrapped<Tagged>>(Wrapped(Tagged::Circle { radius: 1 })), "read back");
    put::<Postcard<HashMap<u16, u16>>>((0..200).map(|key| (key, key * 3)).collect()).unwrap();
}

#[test]
fn cbor_takes_what_postcard_cannot() {
    type All = (Sparse, Tagged, Untagged, Flat, Shifted, u128);
    let flat = Flat { rest: [("a".into(), 1)].into() };
    let circle = Tagged::Circle { radius: 1 };
    put::<Cbor<All>>((sparse(None), circle, Untagged::Number(1), flat, Shifted::Third, u128::MAX))
        .unwrap();
    refused(put::<Cbor<Option<Option<u8>>>>(Some(None)), "another value");
}

#[test]
fn cbor_rows_outlive_their_struct() -> Verdict {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Later {
        #[serde(default)]
        retries: u32,
        step: u64,
    }
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin()?;
    writer.open(Table::<(), Cbor<Sparse>>::new(""))?.put(&(), &sparse(Some(7)))?;
    let later = writer.open(Table::<(), Cbor<Later>>::new(""))?.get(&())?;
    assert_eq!(later, Some(Later { retries: 0, step: 1 }));
    assert_eq!(writer.open(Table::<(), Cbor<Tagged>>::new(""))?.get(&()), Err(Error::Undecodable));
    Ok(())
}

#[derive(Deserialize)]
#[serde(transparent)]
struct Nested(#[allow(dead_code)] Vec<Nested>);

#[test]
fn a_table_records_what_a_container_holds() -> Verdict {
    type Many = (Sparse, Shifted, NonZeroU8, Option<Vec<char>>, BTreeMap<String, i64>);
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin()?;
    writer.open(Table::<(), Postcard<Many>>::new("a"))?;
    writer.open(Table::<(), Postcard<(Tagged, u8)>>::new("b"))?;
    writer.open(Table::<(), Postcard<Nested>>::new("c"))?;
    writer.open(Table::<(), Postcard<Vec<u32>>>::new("d"))?;
    let names = Vec::from_iter(writer.tables()?.flatten().map(|info| info.value_type().to_owned()));
    assert_eq!(
        names,
        [
            "postcard<tuple<Sparse, Shifted, u8, option<seq<char>>, map<str, i64>>>",
            "postcard<tuple<any, ?>>",
            "postcard<seq<seq<seq<seq<seq<seq<seq<seq<seq>>>>>>>>>",
            "postcard<seq<u32>>",
        ]
    );
    let other = writer.open(Table::<(), Postcard<Vec<i64>>>::new("d"));
    assert!(matches!(other, Err(Error::WrongTypes { .. })));

    // A name that is too long is shortened, and still tells types apart.
    writer.open(Table::<(), Postcard<([[u8; 32]; 4], u32)>>::new("e"))?;
    assert!(writer.open(Table::<(), Postcard<([[u8; 32]; 4], i64)>>::new("e")).is_err());

    writer.open(Table::<Untyped, Untyped>::with_type_names("released", "()", "postcard<seq>"))?;
    writer.open(Table::<(), Postcard<Vec<u32>>>::new("released"))?.put(&(), &vec![5])?;
    assert!(writer.open(Table::<(), Postcard<Many>>::new("released")).is_err());
    Ok(())
}
