//! Every way in which an operation can fail.

/// The result of an operation over a backend whose error type is `E`.
pub type Result<T, E> = core::result::Result<T, Error<E>>;

/// What is wrong with a damaged pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} (at byte {offset})")]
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
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The backend failed.
    #[error(transparent)]
    Backend(E),
    /// The medium has no bytes at all.
    #[error("not a pool: it is empty")]
    Empty,
    /// The medium holds something else, or a creation that never finished.
    #[error("not a pool: it does not start with an mtx header")]
    NotAPool,
    /// The medium is shorter than the pool in it.
    #[error("the pool is truncated: {actual} bytes are left of at least {expected}")]
    Truncated {
        /// Bytes that the pool needs.
        expected: u64,
        /// Bytes that the medium has.
        actual: u64,
    },
    /// A later release wrote this pool.
    #[error("the pool has a newer format (version {version}, features {features:#x}); upgrade mtx")]
    NewerFormat {
        /// Its format version.
        version: u32,
        /// Its feature bits.
        features: u32,
    },
    /// The pool holds another structure, or other key or value types.
    #[error("wrong type: the pool was created with another structure, key type or value type")]
    WrongType,
    /// The pool's bytes break a rule of the format.
    #[error("the pool is damaged: {0}")]
    Damaged(Damage),
    /// Creation found a pool already there.
    #[error("a pool already exists there")]
    AlreadyExists,
    /// The size is below what the pool needs.
    #[error("the size is too small: this pool needs at least {minimum} bytes")]
    TooSmall {
        /// The least size that works.
        minimum: u64,
    },
    /// The size is above what the format can address.
    #[error("the size is too large: this pool can have at most {maximum} bytes")]
    TooLarge {
        /// The greatest size that works.
        maximum: u64,
    },
    /// There is not enough free space now.
    #[error("the pool is full")]
    Full,
    /// The entry would not fit even if the pool were empty.
    #[error("the entry can never fit: it is larger than the whole pool")]
    NeverFits,
    /// The key is longer than [`MAX_KEY_BYTES`](crate::MAX_KEY_BYTES).
    #[error("the key is too long: the limit is 1024 bytes")]
    KeyTooLong,
    /// The value is longer than [`MAX_VALUE_BYTES`](crate::MAX_VALUE_BYTES).
    #[error("the value is too long: the limit is 16 MiB")]
    ValueTooLong,
    /// The caller's buffer cannot hold the result.
    #[error("the buffer is too small: {needed} bytes are needed")]
    BufferTooSmall {
        /// The result's length.
        needed: usize,
    },
    /// The sum is negative or above `u64::MAX`.
    #[error("the sum is out of range for an unsigned 64-bit value")]
    Overflow,
    /// The backend refuses writes.
    #[error("the pool is open read-only")]
    ReadOnly,
    /// The last writer did not close the pool, and this handle may not write.
    #[error("the pool needs recovery: open it once with write access")]
    NeedsRecovery,
    /// An earlier update failed half-way.
    #[error("an earlier write failed; reopen the pool")]
    Poisoned,
    /// The client id is not in the pool's table.
    #[error("the client id is out of range: this pool has {clients} ids, counted from 0")]
    UnknownClient {
        /// The size of the table.
        clients: u16,
    },
    /// The sequence number is 0, or below the client's last.
    #[error("stale sequence number: numbers start at 1, and this client's last was {last}")]
    StaleSequence {
        /// The client's last completed number.
        last: u64,
    },
    /// The client's last number was given again with another operation.
    #[error("this client already used that sequence number for a different operation")]
    SequenceReused,
    /// The lock did not come free in time.
    #[error("the pool is busy: timed out waiting for its lock")]
    TimedOut,
    /// This client was taken for dead and removed from the lock.
    #[error("this client was taken for dead and expelled from the lock")]
    Expelled,
    /// The call breaks a documented rule, which the text names.
    #[error("{0}")]
    Invalid(&'static str),
}

impl<E> Error<E> {
    /// A [`Damaged`](Self::Damaged) error: the rule `what` is broken at `offset`.
    #[cold]
    pub const fn damaged(what: &'static str, offset: u64) -> Self {
        Self::Damaged(Damage { what, offset })
    }

    /// Converts the backend's error, for a backend that wraps another.
    pub fn map_backend<F>(self, convert: impl FnOnce(E) -> F) -> Error<F> {
        match self {
            Self::Backend(error) => Error::Backend(convert(error)),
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
#[inline]
pub fn sound<T, E>(result: Result<T, E>) -> Result<Option<T>, E> {
    match result {
        Err(Error::Damaged(_)) => Ok(None),
        result => result.map(Some),
    }
}
