//! Any `serde` type, in the `postcard` format.

use core::marker::PhantomData;

use serde::Serialize;
use serde::de::{self, DeserializeOwned, Visitor};

use super::{Encode, Input, Output, Value};

/// The type of values that are a `serde` type `T`, stored in version 1 of the `postcard` format.
/// They are given and read as `T`.
///
/// A table records the name that `T` has in `serde`, and not its fields. When those change, give it
/// a new one with `#[serde(rename)]`.
#[derive(Debug)]
pub struct Postcard<T>(PhantomData<fn() -> T>);

impl<T: DeserializeOwned> Value for Postcard<T> {
    type Read<'a> = T;

    fn describe(name: &mut Output) {
        name.write(b"postcard<");
        // It always fails, having written what it was first asked for.
        let _ = T::deserialize(Namer(name));
        name.write(b">");
    }

    fn decode(input: &mut Input<'_>) -> Option<T> {
        let (value, rest) = postcard::take_from_bytes(input.rest()).ok()?;
        input.take(input.rest().len() - rest.len()).map(|_| value)
    }
}

impl<T: Serialize> Encode<Postcard<T>> for T {
    fn encode(&self, output: &mut Output) {
        if postcard::serialize_with_flavor(self, Sink(output)).is_err() {
            output.fail();
        }
    }
}

struct Sink<'a>(&'a mut Output);

impl postcard::ser_flavors::Flavor for Sink<'_> {
    type Output = ();

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.try_extend(&[byte])
    }

    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.write(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Writes the name of the type that is deserialized from it, or its kind if it has no name.
struct Namer<'a>(&'a mut Output);

macro_rules! names {
    ($($method:ident($($parameter:tt: $type:ty),*) $name:expr;)*) => {$(
        fn $method<V: Visitor<'de>>(self, $($parameter: $type,)* _: V) -> Result<V::Value, Self::Error> {
            self.0.write($name.as_bytes());
            Err(postcard::Error::WontImplement)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Namer<'_> {
    type Error = postcard::Error;

    fn is_human_readable(&self) -> bool {
        false
    }

    names! {
        deserialize_struct(name: &'static str, _: &'static [&'static str]) name;
        deserialize_enum(name: &'static str, _: &'static [&'static str]) name;
        deserialize_newtype_struct(name: &'static str) name;
        deserialize_tuple_struct(name: &'static str, _: usize) name;
        deserialize_unit_struct(name: &'static str) name;
        deserialize_tuple(_: usize) "tuple";
        deserialize_seq() "seq"; deserialize_map() "map"; deserialize_option() "option";
        deserialize_str() "str"; deserialize_string() "str"; deserialize_char() "char";
        deserialize_bytes() "bytes"; deserialize_byte_buf() "bytes";
        deserialize_bool() "bool"; deserialize_unit() "unit";
        deserialize_u8() "u8"; deserialize_u16() "u16"; deserialize_u32() "u32";
        deserialize_u64() "u64"; deserialize_u128() "u128";
        deserialize_i8() "i8"; deserialize_i16() "i16"; deserialize_i32() "i32";
        deserialize_i64() "i64"; deserialize_i128() "i128";
        deserialize_f32() "f32"; deserialize_f64() "f64";
        deserialize_any() "any"; deserialize_ignored_any() "any"; deserialize_identifier() "any";
    }
}
