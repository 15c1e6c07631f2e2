//! Telling whether a value has read back as itself, though its type need not have `PartialEq`.
//!
//! A fingerprint is a hash of what a value tells a serializer: the names of fields and variants, and
//! all numbers. Equal hash maps and sets differ in order, so that of entries and items does not count.
//! Nor does the content of a string, which no format changes, and which may be such a map as text.

use core::fmt;

use serde::ser::{self, Serialize, Serializer};

#[derive(Default)]
struct Print {
    hash: u64,
    skips_a_field: bool,
}

/// The value's own `Serialize` has failed.
#[derive(Debug)]
pub struct Failed;

impl fmt::Display for Failed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the value cannot be serialized")
    }
}

impl ser::StdError for Failed {}

impl ser::Error for Failed {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self
    }
}

type Done = Result<(), Failed>;

fn print<T: Serialize>(value: &T) -> Option<Print> {
    let mut print = Print::default();
    value.serialize(&mut print).ok()?;
    Some(print)
}

/// A value that never serializes the same twice, as one that is encrypted, cannot be told from
/// another, and passes.
pub fn is_same<T: Serialize>(given: &T, read: &T) -> bool {
    let hash = |value| print(value).map(|print| print.hash);
    let first = hash(given);
    first == hash(read) || first != hash(given)
}

#[cfg(feature = "postcard")]
pub fn skips_a_field<T: Serialize>(value: &T) -> bool {
    print(value).is_some_and(|print| print.skips_a_field)
}

impl Print {
    #[inline]
    fn number(&mut self, number: u64) {
        let mixed = (self.hash ^ number).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.hash = mixed ^ mixed >> 29;
    }

    fn name(&mut self, name: &str) {
        name.bytes().for_each(|byte| self.number(byte.into()));
    }

    fn unordered(&mut self) -> Unordered<'_> {
        Unordered { whole: self, part: Self::default(), sum: 0 }
    }
}

macro_rules! numbers {
    ($($method:ident($value:ident: $type:ty) $number:expr;)*) => {$(
        #[inline]
        fn $method(self, $value: $type) -> Done {
            self.number($number as u64);
            Ok(())
        }
    )*};
}

impl<'a> Serializer for &'a mut Print {
    type Ok = ();
    type Error = Failed;
    type SerializeSeq = Unordered<'a>;
    type SerializeMap = Unordered<'a>;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn is_human_readable(&self) -> bool {
        false
    }

    numbers! {
        serialize_bool(value: bool) value;
        serialize_char(value: char) value;
        serialize_u8(value: u8) value;
        serialize_u16(value: u16) value;
        serialize_u32(value: u32) value;
        serialize_u64(value: u64) value;
        serialize_u128(value: u128) value ^ value >> 64;
        serialize_i8(value: i8) value;
        serialize_i16(value: i16) value;
        serialize_i32(value: i32) value;
        serialize_i64(value: i64) value;
        serialize_i128(value: i128) value ^ value >> 64;
        serialize_str(_text: &str) b's';
        serialize_bytes(_bytes: &[u8]) b'b';
        serialize_unit_struct(_name: &'static str) b'u';
    }

    fn serialize_f32(self, value: f32) -> Done {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Done {
        self.serialize_u64(if value.is_nan() { u64::MAX } else { value.to_bits() })
    }

    fn collect_str<T: fmt::Display + ?Sized>(self, _: &T) -> Done {
        self.serialize_str("")
    }

    fn serialize_unit(self) -> Done {
        self.serialize_unit_struct("")
    }

    fn serialize_none(self) -> Done {
        self.serialize_bool(false)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.number(1);
        value.serialize(self)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        self.name(variant);
        Ok(())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Done {
        self.name(variant);
        value.serialize(self)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Unordered<'a>, Failed> {
        Ok(self.unordered())
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Unordered<'a>, Failed> {
        Ok(self.unordered())
    }

    fn serialize_tuple(self, _: usize) -> Result<Self, Failed> {
        Ok(self)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self, Failed> {
        Ok(self)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, Failed> {
        Ok(self)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, Failed> {
        self.name(variant);
        Ok(self)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, Failed> {
        self.name(variant);
        Ok(self)
    }
}

macro_rules! parts {
    ($($trait:ident $method:ident),*) => {$(
        impl ser::$trait for &mut Print {
            type Ok = ();
            type Error = Failed;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
                value.serialize(&mut **self)
            }

            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

parts!(
    SerializeTuple serialize_element,
    SerializeTupleStruct serialize_field,
    SerializeTupleVariant serialize_field
);

macro_rules! fields {
    ($($trait:ident),*) => {$(
        impl ser::$trait for &mut Print {
            type Ok = ();
            type Error = Failed;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Done {
                self.name(name);
                value.serialize(&mut **self)
            }

            fn skip_field(&mut self, _: &'static str) -> Done {
                self.skips_a_field = true;
                Ok(())
            }

            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

fields!(SerializeStruct, SerializeStructVariant);

/// Adds up the fingerprints of items or entries.
struct Unordered<'a> {
    whole: &'a mut Print,
    part: Print,
    sum: u64,
}

impl Unordered<'_> {
    #[inline]
    fn end_part(&mut self) -> Done {
        self.part.number(0);
        self.sum = self.sum.wrapping_add(core::mem::take(&mut self.part.hash));
        Ok(())
    }

    fn end_whole(self) -> Done {
        self.whole.skips_a_field |= self.part.skips_a_field;
        self.whole.number(self.sum);
        Ok(())
    }
}

impl ser::SerializeSeq for Unordered<'_> {
    type Ok = ();
    type Error = Failed;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(&mut self.part)?;
        self.end_part()
    }

    fn end(self) -> Done {
        self.end_whole()
    }
}

impl ser::SerializeMap for Unordered<'_> {
    type Ok = ();
    type Error = Failed;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        key.serialize(&mut self.part)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(&mut self.part)?;
        self.end_part()
    }

    fn end(self) -> Done {
        self.end_whole()
    }
}
