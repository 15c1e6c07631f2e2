//! Every way in which an operation can fail.

use core::convert::Infallible;
use core::fmt;

pub const OUTSIDE: &str = "an offset points outside the pool";

/// The result of an operation over a backend whose error type is `E`.
pub type Result<T, E> = core::result::Result<T, Error<E>>;

/// What is wrong with a damaged pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Damage {
    /// The rule that is broken.
    pub what: &'static str,
    /// Where it was noticed.
    pub offset: u64,
}

/// Why an operation failed. `E` is the backend's error.
///
/// After [`Backend`](Self::Backend) from an update, that update is in doubt: reopen the pool to
/// see. The errors that refuse an operation, such as [`Full`](Self::Full), change nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The backend failed.
    Backend(E),
    /// The medium has no bytes at all.
    Empty,
    /// The medium holds something else, or a creation that never finished.
    NotAPool,
    /// The medium is shorter than the pool in it.
    Truncated {
        /// Bytes that the pool needs.
        expected: u64,
        /// Bytes that the medium has.
        actual: u64,
    },
    /// A later release wrote this pool.
    NewerFormat {
        /// Its format version.
        version: u32,
        /// Its feature bits.
        features: u32,
    },
    /// The pool holds another structure, or other key or value types.
    WrongType,
    /// The pool's bytes break a rule of the format.
    Damaged(Damage),
    /// Creation found a pool already there.
    AlreadyExists,
    /// The size is below what the pool needs.
    TooSmall {
        /// The least size that works.
        minimum: u64,
    },
    /// The size is above what the format can address.
    TooLarge {
        /// The greatest size that works.
        maximum: u64,
    },
    /// There is not enough free space now.
    Full,
    /// The entry would not fit even if the pool were empty.
    NeverFits,
    /// The key is longer than [`MAX_KEY_BYTES`](crate::MAX_KEY_BYTES).
    KeyTooLong,
    /// The value is longer than [`MAX_VALUE_BYTES`](crate::MAX_VALUE_BYTES).
    ValueTooLong,
    /// The caller's buffer cannot hold the result.
    BufferTooSmall {
        /// The result's length.
        needed: usize,
    },
    /// The sum is negative or above `u64::MAX`.
    Overflow,
    /// The backend refuses writes.
    ReadOnly,
    /// The last writer did not close the pool, and this handle may not write.
    NeedsRecovery,
    /// An earlier update failed half-way.
    Poisoned,
    /// The client id is not in the pool's table.
    UnknownClient {
        /// The size of the table.
        clients: u16,
    },
    /// The sequence number is 0, or below the client's last.
    StaleSequence {
        /// The client's last completed number.
        last: u64,
    },
    /// The client's last number was given again with another operation.
    SequenceReused,
    /// The lock did not come free in time.
    TimedOut,
    /// This client was taken for dead and removed from the lock.
    Expelled,
    /// The call breaks a documented rule, which the text names.
    Invalid(&'static str),
    /// There is not enough free space, and there would be more without the snapshots that are held.
    HeldBySnapshots,
    /// The pool has its 64 snapshots already.
    TooManySnapshots,
}

impl<E> Error<E> {
    /// A [`Damaged`](Self::Damaged) error: the rule `what` is broken at `offset`.
    #[cold]
    pub const fn damaged(what: &'static str, offset: u64) -> Self {
        Self::Damaged(Damage { what, offset })
    }

    /// Converts the backend's error, for a backend that wraps another.
    pub fn map_backend<F>(self, convert: impl FnOnce(E) -> F) -> Error<F> {
        self.narrow().unwrap_or_else(|error| Error::Backend(convert(error)))
    }

    /// The same error for any other backend, or else the backend's own.
    #[inline]
    pub(crate) fn narrow<F>(self) -> core::result::Result<Error<F>, E> {
        Ok(match self {
            Self::Backend(error) => return Err(error),
            Self::Empty => Error::Empty,
            Self::NotAPool => Error::NotAPool,
            Self::Truncated { expected, actual } => Error::Truncated { expected, actual },
            Self::NewerFormat { version, features } => Error::NewerFormat { version, features },
            Self::WrongType => Error::WrongType,
            Self::Damaged(damage) => Error::Damaged(damage),
            Self::AlreadyExists => Error::AlreadyExists,
            Self::TooSmall { minimum } => Error::TooSmall { minimum },
            Self::TooLarge { maximum } => Error::TooLarge { maximum },
            Self::Full => Error::Full,
            Self::NeverFits => Error::NeverFits,
            Self::KeyTooLong => Error::KeyTooLong,
            Self::ValueTooLong => Error::ValueTooLong,
            Self::BufferTooSmall { needed } => Error::BufferTooSmall { needed },
            Self::Overflow => Error::Overflow,
            Self::ReadOnly => Error::ReadOnly,
            Self::NeedsRecovery => Error::NeedsRecovery,
            Self::Poisoned => Error::Poisoned,
            Self::UnknownClient { clients } => Error::UnknownClient { clients },
            Self::StaleSequence { last } => Error::StaleSequence { last },
            Self::SequenceReused => Error::SequenceReused,
            Self::TimedOut => Error::TimedOut,
            Self::Expelled => Error::Expelled,
            Self::Invalid(rule) => Error::Invalid(rule),
            Self::HeldBySnapshots => Error::HeldBySnapshots,
            Self::TooManySnapshots => Error::TooManySnapshots,
        })
    }
}

impl Error<Infallible> {
    #[inline]
    pub(crate) fn widen<E>(self) -> Error<E> {
        self.map_backend(|never| match never {})
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} (at byte {})", self.what, self.offset)
    }
}

impl core::error::Error for Damage {}

impl<E: fmt::Display> fmt::Display for Error<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Backend(error) => error.fmt(formatter),
            Self::Empty => formatter.write_str("not a pool: it is empty"),
            Self::NotAPool => {
                formatter.write_str("not a pool: it does not start with an mtx header")
            }
            Self::Truncated { actual, expected } => write!(
                formatter,
                "the pool is truncated: {actual} bytes are left of at least {expected}"
            ),
            Self::NewerFormat { version, features } => write!(
                formatter,
                "the pool has a newer format (version {version}, features {features:#x}); upgrade mtx"
            ),
            Self::WrongType => formatter.write_str(
                "wrong type: the pool was created with another structure, key type or value type",
            ),
            Self::Damaged(damage) => write!(formatter, "the pool is damaged: {damage}"),
            Self::AlreadyExists => formatter.write_str("a pool already exists there"),
            Self::TooSmall { minimum } => {
                write!(formatter, "the size is too small: this pool needs at least {minimum} bytes")
            }
            Self::TooLarge { maximum } => write!(
                formatter,
                "the size is too large: this pool can have at most {maximum} bytes"
            ),
            Self::Full => formatter.write_str("the pool is full"),
            Self::NeverFits => {
                formatter.write_str("the entry can never fit: it is larger than the whole pool")
            }
            Self::KeyTooLong => formatter.write_str("the key is too long: the limit is 1024 bytes"),
            Self::ValueTooLong => formatter.write_str("the value is too long: the limit is 16 MiB"),
            Self::BufferTooSmall { needed } => {
                write!(formatter, "the buffer is too small: {needed} bytes are needed")
            }
            Self::Overflow => {
                formatter.write_str("the sum is out of range for an unsigned 64-bit value")
            }
            Self::ReadOnly => formatter.write_str("the pool is open read-only"),
            Self::NeedsRecovery => {
                formatter.write_str("the pool needs recovery: open it once with write access")
            }
            Self::Poisoned => formatter.write_str("an earlier write failed; reopen the pool"),
            Self::UnknownClient { clients } => write!(
                formatter,
                "the client id is out of range: this pool has {clients} ids, counted from 0"
            ),
            Self::StaleSequence { last } => write!(
                formatter,
                "stale sequence number: numbers start at 1, and this client's last was {last}"
            ),
            Self::SequenceReused => formatter.write_str(
                "this client already used that sequence number for a different operation",
            ),
            Self::TimedOut => {
                formatter.write_str("the pool is busy: timed out waiting for its lock")
            }
            Self::Expelled => {
                formatter.write_str("this client was taken for dead and expelled from the lock")
            }
            Self::HeldBySnapshots => formatter.write_str(
                "the pool is full, as snapshots hold its old pages: drop them, or grow it",
            ),
            Self::TooManySnapshots => {
                formatter.write_str("there are too many snapshots: a pool has at most 64 at once")
            }
            Self::Invalid(rule) => formatter.write_str(rule),
        }
    }
}

impl<E: core::error::Error> core::error::Error for Error<E> {
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        match self {
            Self::Backend(error) => error.source(),
            _ => None,
        }
    }
}

impl<E> From<E> for Error<E> {
    #[inline]
    fn from(error: E) -> Self {
        Self::Backend(error)
    }
}

/// `None` in place of damage.
#[cfg(feature = "alloc")]
pub fn sound<T, E>(result: Result<T, E>) -> Result<Option<T>, E> {
    match result {
        Err(Error::Damaged(_)) => Ok(None),
        result => result.map(Some),
    }
}
