//! How keys and values become bytes. The encodings are part of the format: see `docs/format.md`.

mod buffers;
mod common;
mod composite;
mod containers;
mod declare;
mod order;
mod scalar;
#[cfg(any(feature = "cbor", feature = "postcard"))]
mod serde;
mod strings;

#[cfg(feature = "cbor")]
pub use self::serde::Cbor;
#[cfg(feature = "postcard")]
pub use self::serde::Postcard;
pub use buffers::{Input, Output};
pub use order::Total;
pub use scalar::AsPlain;
pub use strings::Untyped;

/// A type that a table's values can have.
///
/// | types | as keys too |
/// |---|---|
/// | integers, `bool`, `char`, `()` | yes |
/// | `String` and `Vec<u8>`, or with no heap `&str` and `&[u8]` | yes |
/// | `Duration`, `SystemTime`, `IpAddr`, `Ipv4Addr`, `Ipv6Addr`, `Uuid` | yes |
/// | `Option`, `Vec`, `Box<[T]>`, `Reverse`, arrays, and tuples of up to six | if their parts are |
/// | your structs and enums, with [`key!`](crate::key) | yes |
/// | `f32`, `f64` | as [`Total`] |
/// | [`AsPlain`] structs, `serde` types through `Cbor` or `Postcard` | no |
///
/// Any other type is made of these:
///
/// ```
/// use mtx_tables::{Encode, Input, Key, Output, Value};
///
/// struct Day { year: i16, day: u16 }
///
/// impl Value for Day {
///     type Read<'a> = Day;
///
///     fn describe(name: &mut Output) {
///         name.write(b"Day");
///     }
///     fn decode(input: &mut Input<'_>) -> Option<Day> {
///         Some(Day { year: i16::decode(input)?, day: u16::decode(input)? })
///     }
/// }
///
/// impl Encode<Day> for Day {
///     fn encode(&self, output: &mut Output) {
///         output.put::<(i16, u16)>(&(self.year, self.day));
///     }
/// }
///
/// impl Key for Day {}
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a table's key or value type",
    note = "for a `serde` type, write `Cbor<{Self}>` or `Postcard<{Self}>`, with the feature `cbor` or `postcard`",
    note = "for a struct or a plain enum that is a key, add a line such as `mtx_tables::key!(Day {{ year: i16, number: u16 }});`",
    note = "for `usize` or `isize`, whose size depends on the machine, write `u64` or `i64`"
)]
pub trait Value {
    /// What reading gives. It may borrow from the caller's buffer.
    type Read<'a>;

    /// Whether a value of just this type is stored as its bytes, with no mark of its end.
    #[doc(hidden)]
    const IS_STRING: bool = false;

    /// Whether this is `u8`, whose lists are strings.
    #[doc(hidden)]
    const IS_BYTE: bool = false;

    /// How many bytes mark the end of a string or a list. A prefix of such a key goes without them.
    #[doc(hidden)]
    const END_MARK_BYTES: usize = 0;

    /// Whether a part of this type has to be read back before it is stored.
    #[doc(hidden)]
    const HAS_WITNESS: bool = false;

    /// Writes the type's name. A table opens only with the names that it was made with, so change
    /// the name when the encoding changes. Of a name longer than 255 bytes, the end is kept as a hash.
    fn describe(name: &mut Output);

    /// Takes exactly the bytes that were encoded, or gives `None` if they are no such encoding.
    fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>>;

    /// Decodes a whole value.
    #[doc(hidden)]
    fn decode_value(bytes: &mut [u8]) -> Option<Self::Read<'_>> {
        Input::whole(bytes, Self::decode)
    }

    /// The same list, if this is `u8`.
    #[doc(hidden)]
    fn list_as_bytes<'s>(_items: &'s [Self::Read<'_>]) -> Option<&'s [u8]> {
        None
    }

    /// A copy of the list, if this is `u8`.
    #[cfg(feature = "alloc")]
    #[doc(hidden)]
    fn list_from_bytes<'a>(_bytes: &[u8]) -> Option<alloc::vec::Vec<Self::Read<'a>>> {
        None
    }

    /// Any instance. That of `Postcard<T>` carries the means to read a `T` to its `Encode`, which
    /// cannot demand them without breaking programs.
    #[doc(hidden)]
    fn make_witness() -> Option<Self>
    where
        Self: Sized,
    {
        None
    }
}

/// A type that a table's keys can have. Its encodings sort as bytes in the order that its values
/// should have, and none is the start of another.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a table's key type",
    note = "for a float, write `Total<f32>` or `Total<f64>`",
    note = "for a struct or a plain enum, add a line such as `mtx_tables::key!(Day {{ year: i16, number: u16 }});` and use it bare: `Cbor`, `Postcard` and `AsPlain` have no order",
    note = "for `usize` or `isize`, whose size depends on the machine, write `u64` or `i64`"
)]
pub trait Key: Value {}

/// What can be given where a table has the type `T`: a `str` for a `String`, for example.
#[diagnostic::on_unimplemented(
    message = "a table that has `{T}` cannot be given `{Self}`",
    note = "pass one reference to what reading gives, such as `&7`, `&(1, \"a\")` or `&job`, or a `&str` for a `String`",
    note = "an `Option` or a list must hold just what reading gives: write `&Some(String::from(\"a\"))`",
    note = "for `Cbor` and `Postcard`, derive `Serialize` and `Deserialize`"
)]
pub trait Encode<T> {
    /// Appends the encoding.
    fn encode(&self, output: &mut Output);

    /// As `encode`, and refuses a value that would not read back.
    #[doc(hidden)]
    fn encode_with_witness(&self, _witness: &T, output: &mut Output) {
        self.encode(output);
    }

    /// A string's bytes, which need no copy to be a value.
    #[doc(hidden)]
    fn as_string(&self) -> Option<&[u8]> {
        None
    }
}

/// A bound of a range of keys of the type `K`: a whole key, or a tuple of its first parts.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is neither a key of the type `{K}` nor its first parts",
    note = "write the first parts as a tuple, even a single one: `(3,)`"
)]
pub trait Prefix<K> {
    /// Appends the start of the encodings of all keys that begin so.
    fn encode_prefix(&self, output: &mut Output);

    /// Whether that is the encoding of a key.
    #[doc(hidden)]
    fn encodes_whole_key(&self) -> bool {
        false
    }
}

#[diagnostic::do_not_recommend]
impl<K, Q: Encode<K> + ?Sized> Prefix<K> for Q {
    fn encode_prefix(&self, output: &mut Output) {
        self.encode(output);
    }

    fn encodes_whole_key(&self) -> bool {
        true
    }
}

/// A type whose reading borrows nothing, and so needs no buffer. It is implemented for all such.
#[diagnostic::on_unimplemented(
    message = "reading `{Self}` needs a buffer",
    note = "give the table `String` or `Vec<u8>`, which open the same rows, or read with `row` and `rows`"
)]
pub trait Owned: for<'a> Value<Read<'a> = <Self as Owned>::Item> {
    /// What reading gives.
    type Item;
}

impl<T, V: for<'a> Value<Read<'a> = T>> Owned for V {
    type Item = T;
}

impl Output {
    /// Appends the encoding of `value` as a `T`.
    pub fn put<T>(&mut self, value: &(impl Encode<T> + ?Sized)) {
        value.encode(self);
    }

    /// As [`put`](Self::put), and refuses a value that would not read back.
    #[inline]
    pub(crate) fn put_checked<T: Value>(&mut self, value: &(impl Encode<T> + ?Sized)) {
        if T::HAS_WITNESS { self.put_witnessed(value) } else { value.encode(self) }
    }

    /// This is apart, as an instance of a large type would take its size of stack.
    fn put_witnessed<T: Value>(&mut self, value: &(impl Encode<T> + ?Sized)) {
        match T::make_witness() {
            Some(witness) => value.encode_with_witness(&witness, self),
            None => value.encode(self),
        }
    }

    /// The bytes that a table stores for `value`. `self` must be empty.
    #[inline]
    pub(crate) fn value<'a, V: Value, E>(
        &'a mut self,
        value: &'a (impl Encode<V> + ?Sized),
    ) -> crate::Result<&'a [u8], E> {
        if V::IS_STRING
            && let Some(string) = value.as_string()
        {
            return Ok(string);
        }
        self.put_checked(value);
        if V::IS_STRING {
            let bytes = self.finish_value()?;
            return Input::whole(bytes, strings::unescape).ok_or(crate::Error::Unencodable);
        }
        self.settle_doubt(|bytes| V::decode_value(bytes).is_some());
        Ok(self.finish_value()?)
    }
}
