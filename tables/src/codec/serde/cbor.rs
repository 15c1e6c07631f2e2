//! Any `serde` type, in CBOR.

use alloc::vec::Vec;
use core::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fingerprint;
use crate::codec::{Encode, Input, Output, Value};

const FAILS: &str = "its type cannot read what it writes in CBOR, as when a field is never written \
                     and has no `#[serde(default)]`, or it is nested more than 256 deep";
const DIFFERS: &str = "in CBOR it reads as another value, as `Some(None)` does, or an untagged \
                       variant that an earlier one matches";

/// The type of values that are a `serde` type `T`, stored in CBOR (RFC 8949) with the names of their
/// fields and variants. They are given and read as `T`.
///
/// A table records only that its values are CBOR, so `T` can change: a row is read by any type that
/// its fields fit. A new field needs `#[serde(default)]`, or to be an `Option`. A field that is gone is
/// passed over.
///
/// Each value is read back before it is stored, and refused with
/// [`Unreadable`](crate::Error::Unreadable) if that fails or gives another.
#[derive(Debug)]
pub struct Cbor<T>(PhantomData<fn() -> T>);

impl<T: DeserializeOwned> Value for Cbor<T> {
    type Read<'a> = T;

    fn describe(name: &mut Output) {
        name.write(b"cbor");
    }

    fn decode(input: &mut Input<'_>) -> Option<T> {
        let mut rest = input.rest();
        let value = read(&mut rest)?;
        input.take(input.rest().len() - rest.len())?;
        Some(value)
    }

    fn make_witness() -> Option<Self> {
        Some(Self(PhantomData))
    }
}

fn read<T: DeserializeOwned>(bytes: &mut &[u8]) -> Option<T> {
    ciborium::from_reader(bytes).ok()
}

/// By way of a tree, so that every map and array has its length, even one that is flattened. A value
/// then has one encoding, which a tool can make again from JSON.
fn write(tree: &ciborium::Value) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(128);
    ciborium::into_writer(tree, &mut bytes).ok()?;
    Some(bytes)
}

impl<T: Serialize + DeserializeOwned> Encode<Cbor<T>> for T {
    fn encode(&self, output: &mut Output) {
        let Some(bytes) = ciborium::Value::serialized(self).ok().as_ref().and_then(write) else {
            return output.fail();
        };
        let mut rest = &bytes[..];
        match read::<T>(&mut rest) {
            Some(read) if rest.is_empty() && fingerprint::is_same(self, &read) => {
                output.write(&bytes)
            }
            Some(_) => output.refuse(DIFFERS),
            None => output.refuse(FAILS),
        }
    }
}
