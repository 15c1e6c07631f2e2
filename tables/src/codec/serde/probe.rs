//! Naming a `serde` type by what it asks of a deserializer: `seq<tuple<u32, Order>>`.
//!
//! A type asks for a tuple's next part only once it has the one before. So those parts are given a
//! sample. If one rejects its sample, the parts after it stay unknown, and are named `?`.

use serde::de::value::U32Deserializer;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, Visitor};

use crate::codec::Output;

type Stop = postcard::Error;
/// Ends a deserialization that has told what it can.
const STOP: Stop = postcard::Error::WontImplement;

/// How deeply names and samples nest. A type may contain itself.
const MAX_DEPTH: u8 = 8;

pub fn describe<'de, T: Deserialize<'de>>(name: &mut Output) {
    // Tables of earlier releases are named by the outermost kind alone.
    let depth = if name.wants_short_names() { 0 } else { MAX_DEPTH };
    let _ = T::deserialize(Probe::<false> { name: Some(name), depth });
}

/// Writes the name of the type that is deserialized from it. With `SAMPLE` it also gives a value of
/// that type. Without, none of a named type's own code is run, or compiled.
struct Probe<'a, const SAMPLE: bool> {
    /// `None` within a named type.
    name: Option<&'a mut Output>,
    /// How many more levels there may be.
    depth: u8,
}

impl<const SAMPLE: bool> Probe<'_, SAMPLE> {
    fn write(&mut self, text: &str) {
        if let Some(name) = &mut self.name {
            name.write(text.as_bytes());
        }
    }

    fn inner(&mut self) -> Probe<'_, SAMPLE> {
        Probe { name: self.name.as_deref_mut(), depth: self.depth - 1 }
    }

    /// Names a kind of container, and in brackets what `inside` finds in it.
    fn container<T>(
        mut self,
        kind: &str,
        inside: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        self.write(kind);
        if self.depth == 0 {
            return Err(STOP);
        }
        self.write("<");
        let sample = inside(&mut self);
        self.write(">");
        sample
    }

    /// Names a type that has a name, and gives the probe for its insides.
    fn named(mut self, name: &str) -> Result<Probe<'static, true>, Stop> {
        self.write(name);
        Ok(Probe { name: None, depth: self.depth.checked_sub(1).ok_or(STOP)? })
    }
}

macro_rules! scalars {
    ($($method:ident $name:literal $visit:ident($($sample:expr)?);)*) => {$(
        fn $method<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value, Stop> {
            self.write($name);
            if SAMPLE { visitor.$visit($($sample)?) } else { Err(STOP) }
        }
    )*};
}

macro_rules! named {
    ($($method:ident($($parameter:tt: $type:ty),*) |$inside:ident, $visitor:ident| $sample:expr;)*) => {$(
        fn $method<V: Visitor<'de>>(
            self,
            name: &'static str,
            $($parameter: $type,)*
            $visitor: V,
        ) -> Result<V::Value, Stop> {
            let $inside = self.named(name)?;
            if SAMPLE { $sample } else { Err(STOP) }
        }
    )*};
}

impl<'de, const SAMPLE: bool> Deserializer<'de> for Probe<'_, SAMPLE> {
    type Error = Stop;

    fn is_human_readable(&self) -> bool {
        false
    }

    // 1 suits the `NonZero` types too, and 16 bytes a UUID.
    scalars! {
        deserialize_bool "bool" visit_bool(false);
        deserialize_u8 "u8" visit_u8(1);
        deserialize_u16 "u16" visit_u16(1);
        deserialize_u32 "u32" visit_u32(1);
        deserialize_u64 "u64" visit_u64(1);
        deserialize_u128 "u128" visit_u128(1);
        deserialize_i8 "i8" visit_i8(1);
        deserialize_i16 "i16" visit_i16(1);
        deserialize_i32 "i32" visit_i32(1);
        deserialize_i64 "i64" visit_i64(1);
        deserialize_i128 "i128" visit_i128(1);
        deserialize_f32 "f32" visit_f32(1.0);
        deserialize_f64 "f64" visit_f64(1.0);
        deserialize_char "char" visit_char('1');
        deserialize_str "str" visit_str("1");
        deserialize_string "str" visit_str("1");
        deserialize_bytes "bytes" visit_bytes(&[1; 16]);
        deserialize_byte_buf "bytes" visit_bytes(&[1; 16]);
        deserialize_unit "unit" visit_unit();
        deserialize_any "any" visit_unit();
        deserialize_ignored_any "any" visit_unit();
        deserialize_identifier "any" visit_u32(0);
    }

    named! {
        deserialize_unit_struct() |_inside, visitor| visitor.visit_unit();
        deserialize_newtype_struct() |inside, visitor| visitor.visit_newtype_struct(inside);
        deserialize_tuple_struct(len: usize) |inside, visitor| inside.deserialize_tuple(len, visitor);
        deserialize_struct(fields: &'static [&'static str])
            |inside, visitor| inside.deserialize_tuple(fields.len(), visitor);
        deserialize_enum(_: &'static [&'static str]) |inside, visitor| visitor.visit_enum(inside);
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        if self.name.is_none() {
            return visitor.visit_none();
        }
        self.container("option", |probe| visitor.visit_some(probe.inner()))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.container("seq", |probe| visitor.visit_seq(Empty(probe.inner())))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.container("map", |probe| visitor.visit_map(Empty(probe.inner())))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.container("tuple", |probe| {
            let mut parts = Parts { probe: probe.inner(), len, asked: 0 };
            let sample = visitor.visit_seq(&mut parts);
            if parts.asked < len {
                parts.probe.write(", ?");
            }
            sample
        })
    }
}

/// A sequence or a map with nothing in it, which names what it is asked for.
struct Empty<'a, const SAMPLE: bool>(Probe<'a, SAMPLE>);

impl<const SAMPLE: bool> Empty<'_, SAMPLE> {
    fn name<'de>(&mut self, seed: impl DeserializeSeed<'de>) {
        if let Some(name) = self.0.name.as_deref_mut() {
            let _ = seed.deserialize(Probe::<false> { name: Some(name), depth: self.0.depth });
        }
    }

    fn end<T>(&mut self) -> Result<Option<T>, Stop> {
        self.0.name = None;
        if SAMPLE { Ok(None) } else { Err(STOP) }
    }
}

impl<'de, const SAMPLE: bool> de::SeqAccess<'de> for Empty<'_, SAMPLE> {
    type Error = Stop;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Stop> {
        self.name(seed);
        self.end()
    }
}

impl<'de, const SAMPLE: bool> de::MapAccess<'de> for Empty<'_, SAMPLE> {
    type Error = Stop;

    fn next_entry_seed<K: DeserializeSeed<'de>, V: DeserializeSeed<'de>>(
        &mut self,
        key: K,
        value: V,
    ) -> Result<Option<(K::Value, V::Value)>, Stop> {
        self.name(key);
        self.0.write(", ");
        self.name(value);
        self.end()
    }

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, key: K) -> Result<Option<K::Value>, Stop> {
        self.name(key);
        self.0.write(", ?");
        self.end()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, _: V) -> Result<V::Value, Stop> {
        Err(STOP)
    }
}

/// The parts of a tuple.
struct Parts<'a, const SAMPLE: bool> {
    probe: Probe<'a, SAMPLE>,
    len: usize,
    asked: usize,
}

impl<'de, const SAMPLE: bool> de::SeqAccess<'de> for Parts<'_, SAMPLE> {
    type Error = Stop;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Stop> {
        if self.asked == self.len {
            return Ok(None);
        }
        if self.asked > 0 {
            self.probe.write(", ");
        }
        self.asked += 1;
        let (name, depth) = (self.probe.name.as_deref_mut(), self.probe.depth);
        if SAMPLE || self.asked < self.len {
            seed.deserialize(Probe::<true> { name, depth }).map(Some)
        } else {
            seed.deserialize(Probe::<false> { name, depth }).map(Some)
        }
    }
}

/// An enum's sample is its first variant.
impl<'de> de::EnumAccess<'de> for Probe<'_, true> {
    type Error = Stop;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Stop> {
        Ok((seed.deserialize(U32Deserializer::new(0))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Probe<'_, true> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        Ok(())
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Stop> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_tuple(fields.len(), visitor)
    }
}
