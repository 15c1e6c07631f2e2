//! How a command fails, and with what exit status.

use std::io::{self, ErrorKind};

use mtx_core::Error;

pub type Outcome<T = ()> = Result<T, Failure>;
pub type PoolResult<T> = mtx_core::Result<T, io::Error>;

#[derive(Debug)]
pub enum Failure {
    NotFound,
    Usage(String),
    Pool(Error<io::Error>),
    /// Standard output is closed.
    ClosedPipe,
    /// A message and its status.
    Other(String, u8),
}

impl Failure {
    pub fn status(&self) -> u8 {
        match self {
            Self::ClosedPipe => 0,
            Self::NotFound => 1,
            Self::Usage(_) => 2,
            Self::Other(_, status) => *status,
            Self::Pool(error) => match error {
                Error::TooSmall { .. }
                | Error::TooLarge { .. }
                | Error::KeyTooLong
                | Error::ValueTooLong
                | Error::Overflow
                | Error::UnknownClient { .. }
                | Error::StaleSequence { .. }
                | Error::SequenceReused
                | Error::Invalid(_) => 2,
                Error::Empty
                | Error::NotAPool
                | Error::Truncated { .. }
                | Error::NewerFormat { .. }
                | Error::WrongType
                | Error::Damaged(_) => 3,
                Error::Backend(error) => match error.kind() {
                    ErrorKind::InvalidInput => 2,
                    ErrorKind::InvalidData | ErrorKind::IsADirectory => 3,
                    _ => 4,
                },
                _ => 4,
            },
        }
    }

    /// What to tell the user, if anything.
    pub fn message(&self) -> Option<String> {
        match self {
            Self::ClosedPipe => None,
            Self::NotFound => Some("key not found".into()),
            Self::Pool(Error::Full) => Some("the pool is full; `mtx grow` enlarges it".into()),
            Self::Pool(error @ (Error::HeldBySnapshots | Error::TooManySnapshots)) => {
                Some(format!("{error}; `mtx stat` shows who holds them"))
            }
            Self::Pool(error @ Error::Damaged(_)) => {
                Some(format!("{error}; `mtx salvage` gets out what is sound"))
            }
            Self::Pool(error) => Some(error.to_string()),
            Self::Usage(message) | Self::Other(message, _) => {
                Some(message.clone()).filter(|text| !text.is_empty())
            }
        }
    }

    /// Says where it happened.
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        match self.message() {
            Some(message) => Self::Other(format!("{place}: {message}"), self.status()),
            None => self,
        }
    }

    /// Names the pool in a failure that is the pool's.
    pub fn in_pool(self, pool: &std::path::Path) -> Self {
        if matches!(self, Self::Pool(_)) { self.at(pool.display()) } else { self }
    }
}

impl From<Error<io::Error>> for Failure {
    fn from(error: Error<io::Error>) -> Self {
        Self::Pool(error)
    }
}

impl From<mtx_tables::Error<io::Error>> for Failure {
    fn from(error: mtx_tables::Error<io::Error>) -> Self {
        match error {
            mtx_tables::Error::Pool(Error::KeyTooLong) | mtx_tables::Error::TableExists(_) => {
                Self::Usage(error.to_string())
            }
            mtx_tables::Error::Pool(error) => Self::Pool(error),
            mtx_tables::Error::NoSuchTable(_) => {
                Self::Usage(format!("{error}; `mtx tables` lists them"))
            }
            _ => Self::Other(error.to_string(), 3),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Pool(error.into())
    }
}

impl From<Box<dyn std::error::Error + Send + Sync>> for Failure {
    fn from(error: Box<dyn std::error::Error + Send + Sync>) -> Self {
        error
            .downcast()
            .map_or_else(|other| Self::Other(other.to_string(), 4), |error| Self::Pool(*error))
    }
}
