//! How keys and values become bytes. The encodings are part of the format: see `docs/format.md`.

mod buffers;
mod composite;
#[cfg(feature = "postcard")]
mod postcard;
mod scalar;
mod strings;

#[cfg(feature = "postcard")]
pub use self::postcard::Postcard;
pub use buffers::{Input, Output};
pub use scalar::AsPlain;
pub use strings::Untyped;

/// A type that a table's values can have.
///
/// | types | as keys too |
/// |---|---|
/// | integers, `bool`, `()` | yes |
/// | `String` and `Vec<u8>`, or with no heap `&str` and `&[u8]` | yes |
/// | arrays, and tuples of up to six | if their parts are |
/// | `f32`, `f64`, [`AsPlain`] structs, `serde` types through `Postcard` | no |
///
/// Your own type is made of these:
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
pub trait Value {
    /// What reading gives. It may borrow from the caller's buffer.
    type Read<'a>;

    /// Whether a value of just this type is stored as its bytes, with no mark of its end.
    #[doc(hidden)]
    const IS_STRING: bool = false;

    /// Writes the type's name, in at most 255 bytes. A table opens only with the names that it was
    /// made with, so change the name when the encoding changes.
    fn describe(name: &mut Output);

    /// Takes exactly the bytes that were encoded, or gives `None` if they are no such encoding.
    fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>>;

    /// Decodes a whole value.
    #[doc(hidden)]
    fn decode_value(bytes: &mut [u8]) -> Option<Self::Read<'_>> {
        Input::whole(bytes, Self::decode)
    }
}

/// A type that a table's keys can have. Its encodings sort as bytes in the order that its values
/// should have, and none is the start of another.
pub trait Key: Value {}

/// What can be given where a table has the type `T`: a `str` for a `String`, for example.
pub trait Encode<T> {
    /// Appends the encoding.
    fn encode(&self, output: &mut Output);

    /// A string's bytes, which need no copy to be a value.
    #[doc(hidden)]
    fn as_string(&self) -> Option<&[u8]> {
        None
    }
}

/// A bound of a range of keys of the type `K`: a whole key, or a tuple of its first parts.
pub trait Prefix<K> {
    /// Appends the start of the encodings of all keys that begin so.
    fn encode_prefix(&self, output: &mut Output);
}

impl<K, Q: Encode<K> + ?Sized> Prefix<K> for Q {
    fn encode_prefix(&self, output: &mut Output) {
        self.encode(output);
    }
}

/// A type whose reading borrows nothing, and so needs no buffer. It is implemented for all such.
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

    /// The bytes that a table stores for `value`. `self` must be empty.
    pub(crate) fn value<'a, V: Value, E>(
        &'a mut self,
        value: &'a (impl Encode<V> + ?Sized),
    ) -> crate::Result<&'a [u8], E> {
        if let Some(string) = value.as_string().filter(|_| V::IS_STRING) {
            return Ok(string);
        }
        value.encode(self);
        let bytes = self.finish_value()?;
        match V::IS_STRING {
            true => Input::whole(bytes, strings::unescape).ok_or(crate::Error::Unencodable),
            false => Ok(bytes),
        }
    }
}
