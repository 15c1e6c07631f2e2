//! Every way in which an operation on tables can fail.

use core::fmt;

/// The error of a file, and so of a `Database`.
#[cfg(feature = "std")]
type Usual = std::io::Error;
#[cfg(not(feature = "std"))]
type Usual = core::convert::Infallible;

/// The result of an operation over a backend whose error type is `E`. A `Database` has the default.
pub type Result<T, E = Usual> = core::result::Result<T, Error<E>>;

/// Why an operation failed. `E` is the backend's error, and a `Database` has the default.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error<E = Usual> {
    /// The pool under the tables refused or failed.
    Pool(mtx_core::Error<E>),
    /// The pool has entries, and they are not tables.
    NotTables,
    /// There is no table of this name.
    NoSuchTable(Text),
    /// A table cannot take the name of another.
    TableExists(Text),
    /// The table was made with other types.
    WrongTypes {
        /// Its types, as `key => value`.
        stored: Text,
        /// Those that it was opened with.
        asked: Text,
    },
    /// A stored key or value, whose checksum holds, is not an encoding of its type.
    Undecodable,
    /// A type could not encode a key or value.
    Unencodable,
    /// A value was refused because it would not read back as it was given, for this reason.
    Unreadable(&'static str),
}

impl<E> From<mtx_core::Error<E>> for Error<E> {
    fn from(error: mtx_core::Error<E>) -> Self {
        Self::Pool(error)
    }
}

impl<E> fmt::Display for Error<E>
where
    mtx_core::Error<E>: fmt::Display,
{
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pool(mtx_core::Error::KeyTooLong) => formatter.write_str(
                "the key is too long: the limit is 1024 bytes as it is stored, where its table takes \
                 one or five, a string's end takes two, and a string's zeros count twice",
            ),
            Self::Pool(error) => error.fmt(formatter),
            Self::NotTables => formatter.write_str("the pool holds a plain map, not tables"),
            Self::NoSuchTable(name) => write!(formatter, "there is no table `{name}`"),
            Self::TableExists(name) => write!(formatter, "there is already a table `{name}`"),
            Self::WrongTypes { stored, asked } => {
                write!(formatter, "wrong types: the table has {stored}, and was opened as {asked}")
            }
            Self::Undecodable => {
                formatter.write_str("an entry does not decode as its table's types")
            }
            Self::Unreadable(reason) => {
                write!(formatter, "the value would not read back: {reason}")
            }
            Self::Unencodable => formatter.write_str("a key or value could not be encoded"),
        }
    }
}

impl<E: fmt::Debug> core::error::Error for Error<E>
where
    mtx_core::Error<E>: core::error::Error,
{
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        match self {
            Self::Pool(error) => error.source(),
            _ => None,
        }
    }
}

/// A name or a type in an error. Without the feature `alloc`, only its first 47 bytes are kept.
#[derive(Clone, PartialEq, Eq)]
pub struct Text(
    #[cfg(feature = "alloc")] alloc::vec::Vec<u8>,
    #[cfg(not(feature = "alloc"))] ([u8; 47], u8),
);

impl Text {
    pub(crate) fn new(parts: &[&[u8]]) -> Self {
        #[cfg(feature = "alloc")]
        return Self(parts.concat());
        #[cfg(not(feature = "alloc"))]
        {
            let (mut bytes, from) = ([0; 47], parts.iter().copied().flatten());
            let len = bytes.iter_mut().zip(from).map(|(to, from)| *to = *from).count();
            Self((bytes, len as u8))
        }
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        #[cfg(feature = "alloc")]
        return valid_start(&self.0);
        #[cfg(not(feature = "alloc"))]
        valid_start(&self.0.0[..self.0.1.into()])
    }
}

/// As much of `bytes` as is UTF-8.
pub(crate) fn valid_start(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

impl fmt::Display for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(formatter)
    }
}
