//! Strings of text and of bytes.
//!
//! Within a key or a tuple, each 0 is followed by 0xff, and two zeros end the string. So strings sort
//! as their bytes do, whatever follows them.

#[cfg(feature = "alloc")]
use alloc::string::String;

use super::{Encode, Input, Key, Output, Value};

fn escape(bytes: &[u8], output: &mut Output) {
    for part in bytes.split_inclusive(|&byte| byte == 0) {
        output.write(part);
        if part.last() == Some(&0) {
            output.write(&[0xff]);
        }
    }
    output.write(&[0, 0]);
}

/// Takes a string, and restores its bytes where they lie.
pub fn unescape<'a>(input: &mut Input<'a>) -> Option<&'a [u8]> {
    let end = input.rest().windows(2).position(|pair| pair == [0, 0])?;
    let bytes = input.take(end + 2)?;
    let (mut from, mut len) = (0, 0);
    while from < end {
        let byte = bytes[from];
        if byte == 0 && bytes[from + 1] != 0xff {
            return None;
        }
        bytes[len] = byte;
        (from, len) = (from + 1 + usize::from(byte == 0), len + 1);
    }
    Some(&bytes[..len])
}

/// Defines a type of string, and all that can be given for it.
macro_rules! string {
    ($type:ty, $name:literal, $read:ty, $from:expr, [$($({$($generics:tt)*})? $given:ty),*]) => {
        impl Value for $type {
            type Read<'a> = $read;
            const IS_STRING: bool = true;
            const END_MARK_BYTES: usize = 2;

            fn describe(name: &mut Output) {
                name.write($name);
            }

            fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
                unescape(input).and_then($from)
            }

            fn decode_value(bytes: &mut [u8]) -> Option<Self::Read<'_>> {
                $from(&*bytes)
            }

            fn make_witness() -> Option<Self> {
                Some(Self::default())
            }
        }

        impl Key for $type {}

        $(impl<$($($generics)*)?> Encode<$type> for $given {
            fn encode(&self, output: &mut Output) {
                escape(self.as_ref(), output);
            }

            fn as_string(&self) -> Option<&[u8]> {
                Some(self.as_ref())
            }
        })*
    };
}

fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok()
}

string!(&str, b"str", &'a str, text, [str, &str]);
string!(&[u8], b"bytes", &'a [u8], Some, [[u8], &[u8], {const N: usize} [u8; N], {const N: usize} &[u8; N]]);
#[cfg(feature = "alloc")]
string!(
    String,
    b"str",
    String,
    |bytes| text(bytes).map(String::from),
    [str, &str, String, &String]
);

/// The type, for keys and values alike, of a tool that does not know a table's own. It opens any
/// table that exists, and takes and gives the stored bytes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Untyped;

impl Value for Untyped {
    type Read<'a> = &'a [u8];

    /// The empty name matches all.
    fn describe(_: &mut Output) {}

    fn decode<'a>(input: &mut Input<'a>) -> Option<&'a [u8]> {
        input.take(input.rest().len()).map(|bytes| &*bytes)
    }
}

impl Key for Untyped {}

impl Encode<Untyped> for [u8] {
    fn encode(&self, output: &mut Output) {
        output.write(self);
    }
}

impl Encode<Untyped> for &[u8] {
    fn encode(&self, output: &mut Output) {
        output.write(self);
    }
}
