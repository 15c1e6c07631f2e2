//! Frames: a version, a kind, and little-endian fields.

mod chain;

use std::fmt;
use std::io::{self, ErrorKind};

use bytemuck::{Pod, bytes_of, pod_read_unaligned};

pub use chain::{CHAINS, Chain, Grant, MAX_REQUESTS, VERSION_3};

/// The first byte of every frame but a [`Chain`].
pub const VERSION: u8 = 1;
/// The most bytes that one frame reads or writes.
pub const MAX_DATA: usize = 64 << 10;
pub const MAX_FRAME: usize = 2 * MAX_DATA;
pub const MAX_TOKEN: usize = 1024;

/// Why an agent ends a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Version = 1,
    Malformed = 2,
    Token = 3,
    OutOfRange = 4,
    Forbidden = 5,
    BadPage = 6,
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Version => "the agent speaks another version of the protocol",
            Self::Malformed => "a frame was malformed",
            Self::Token => "the agent refused the token",
            Self::OutOfRange => "the agent refused an access that is out of range",
            Self::Forbidden => "the agent refused an access that this client may not make",
            Self::BadPage => {
                let causes = mtx_backend_local::BAD_PAGE_CAUSES;
                return write!(formatter, "the agent cannot write a part of the pool: {causes}");
            }
        })
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for io::Error {
    fn from(refusal: Refusal) -> Self {
        let kind = match refusal {
            Refusal::Token | Refusal::Forbidden => ErrorKind::PermissionDenied,
            Refusal::OutOfRange => ErrorKind::InvalidInput,
            Refusal::BadPage => ErrorKind::Other,
            Refusal::Version | Refusal::Malformed => ErrorKind::Unsupported,
        };
        Self::new(kind, refusal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write<'a> {
    Data {
        offset: u64,
        data: &'a [u8],
    },
    /// Bytes that were put one-sidedly, which the next persist must cover.
    Landed {
        offset: u64,
        len: u32,
    },
}

/// What the agent does after a request's writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action<'a> {
    Hello {
        read_only: bool,
        token: &'a [u8],
    },
    /// Renews the lease, as every request does.
    Nothing,
    Read {
        offset: u64,
        len: u32,
    },
    Cas {
        offset: u64,
        expected: u64,
        new: u64,
    },
    Persist,
    LockLoad,
    LockCas {
        index: u8,
        expected: u64,
        new: u64,
    },
    IsFenced {
        client: u64,
    },
    /// Has the agent take the lock, or a place in its queue. This and the rest need a [`Chain`].
    Lock {
        write: bool,
    },
    /// Gives up either.
    Unlock,
    SecureLog,
    /// To `size`, or with 0 as far as the pool grows by itself.
    Grow {
        size: u64,
    },
    /// Claims a row of the table of pins at `table`, for as long as the connection lasts.
    Pin {
        table: u64,
        birth: u64,
        process: u64,
    },
    /// Releases the pin with the number that its answer had.
    Unpin {
        number: u64,
    },
    ReleaseDeadPins {
        table: u64,
    },
    KeepGrowth,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub action: Action<'a>,
    pub writes: Vec<Write<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply<'a> {
    /// `window` is the fabric's own description of one-sided access, or empty.
    Welcome {
        client: u64,
        size: u64,
        guarantees: u32,
        lease_ms: u32,
        window: &'a [u8],
    },
    /// A word and bytes, whose meanings depend on the action.
    Done {
        word: u64,
        data: &'a [u8],
    },
    Refused(Refusal),
    /// A request of a chain had no effect, and the connection goes on.
    Failed {
        message: &'a [u8],
    },
}

struct Output(Vec<u8>);

impl Output {
    fn new(kind: u8) -> Self {
        let mut frame = Vec::with_capacity(512);
        frame.extend([VERSION, kind]);
        Self(frame)
    }

    fn put<T: Pod>(mut self, value: T) -> Self {
        self.0.extend_from_slice(bytes_of(&value));
        self
    }

    fn bytes(self, bytes: &[u8]) -> Self {
        let mut output = self.put(bytes.len() as u32);
        output.0.extend_from_slice(bytes);
        output
    }

    fn writes(self, writes: &[Write<'_>]) -> Self {
        writes.iter().fold(self, |output, write| match *write {
            Write::Data { offset, data } => output.put(0_u8).put(offset).bytes(data),
            Write::Landed { offset, len } => output.put(1_u8).put(offset).put(len),
        })
    }
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    /// The frame's kind, and the rest.
    fn new(frame: &'a [u8]) -> Result<(u8, Self), Refusal> {
        match frame {
            [VERSION, kind, rest @ ..] if frame.len() <= MAX_FRAME => Ok((*kind, Self(rest))),
            [version, ..] if *version != VERSION => Err(Refusal::Version),
            _ => Err(Refusal::Malformed),
        }
    }

    fn take<T: Pod>(&mut self) -> Result<T, Refusal> {
        self.0.split_off(..size_of::<T>()).map(pod_read_unaligned).ok_or(Refusal::Malformed)
    }

    fn len(&mut self, limit: usize) -> Result<u32, Refusal> {
        Some(self.take::<u32>()?).filter(|&len| len as usize <= limit).ok_or(Refusal::Malformed)
    }

    fn bytes(&mut self, limit: usize) -> Result<&'a [u8], Refusal> {
        let len = self.len(limit)? as usize;
        self.0.split_off(..len).ok_or(Refusal::Malformed)
    }

    fn flag(&mut self) -> Result<bool, Refusal> {
        Some(self.take::<u8>()?)
            .filter(|&flag| flag < 2)
            .map(|flag| flag == 1)
            .ok_or(Refusal::Malformed)
    }

    /// All the rest, as writes of up to `budget` bytes.
    fn writes(mut self, mut budget: usize) -> Result<Vec<Write<'a>>, Refusal> {
        let mut writes = Vec::new();
        while !self.0.is_empty() {
            let write = match self.flag()? {
                false => Write::Data { offset: self.take()?, data: self.bytes(budget)? },
                true => Write::Landed { offset: self.take()?, len: self.len(budget)? },
            };
            budget -= write.span().1;
            writes.push(write);
        }
        Ok(writes)
    }
}

impl<'a> Request<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let output = match self.action {
            Action::Hello { read_only, token } => {
                Output::new(1).put(u8::from(read_only)).bytes(token)
            }
            Action::Nothing => Output::new(2),
            Action::Read { offset, len } => Output::new(3).put(offset).put(len),
            Action::Cas { offset, expected, new } => Output::new(4).put([offset, expected, new]),
            Action::Persist => Output::new(5),
            Action::LockLoad => Output::new(6),
            Action::LockCas { index, expected, new } => {
                Output::new(7).put(index).put([expected, new])
            }
            Action::IsFenced { client } => Output::new(8).put(client),
            Action::Lock { write } => Output::new(9).put(u8::from(write)),
            Action::Unlock => Output::new(10),
            Action::SecureLog => Output::new(11),
            Action::Grow { size } => Output::new(12).put(size),
            Action::Pin { table, birth, process } => Output::new(13).put([table, birth, process]),
            Action::Unpin { number } => Output::new(14).put(number),
            Action::ReleaseDeadPins { table } => Output::new(15).put(table),
            Action::KeepGrowth => Output::new(16),
        };
        output.writes(&self.writes).0
    }

    pub fn decode(frame: &'a [u8]) -> Result<Self, Refusal> {
        match Input::new(frame)? {
            (kind @ 1..=8, input) => Self::parse(kind, input),
            _ => Err(Refusal::Malformed),
        }
    }

    fn parse(kind: u8, mut input: Input<'a>) -> Result<Self, Refusal> {
        let action = match kind {
            1 => Action::Hello { read_only: input.flag()?, token: input.bytes(MAX_TOKEN)? },
            2 => Action::Nothing,
            3 => Action::Read { offset: input.take()?, len: input.len(MAX_DATA)? },
            4 => Action::Cas { offset: input.take()?, expected: input.take()?, new: input.take()? },
            5 => Action::Persist,
            6 => Action::LockLoad,
            7 => Action::LockCas {
                index: input.take()?,
                expected: input.take()?,
                new: input.take()?,
            },
            8 => Action::IsFenced { client: input.take()? },
            9 => Action::Lock { write: input.flag()? },
            10 => Action::Unlock,
            11 => Action::SecureLog,
            12 => Action::Grow { size: input.take()? },
            13 => {
                Action::Pin { table: input.take()?, birth: input.take()?, process: input.take()? }
            }
            14 => Action::Unpin { number: input.take()? },
            15 => Action::ReleaseDeadPins { table: input.take()? },
            16 => Action::KeepGrowth,
            _ => return Err(Refusal::Malformed),
        };
        Ok(Self { action, writes: input.writes(MAX_DATA)? })
    }
}

impl Write<'_> {
    /// The offset and the length.
    pub fn span(&self) -> (u64, usize) {
        match *self {
            Self::Data { offset, data } => (offset, data.len()),
            Self::Landed { offset, len } => (offset, len as usize),
        }
    }
}

impl<'a> Reply<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let output = match *self {
            Self::Welcome { client, size, guarantees, lease_ms, window } => {
                Output::new(129).put([client, size]).put([guarantees, lease_ms]).bytes(window)
            }
            Self::Done { word, data } => Output::new(130).put(word).bytes(data),
            Self::Refused(refusal) => Output::new(131).put(refusal as u8),
            Self::Failed { message } => Output::new(132).bytes(message),
        };
        output.0
    }

    pub fn decode(frame: &'a [u8]) -> Result<Self, Refusal> {
        use Refusal::{BadPage, Forbidden, Malformed, OutOfRange, Token, Version};
        let (kind, mut input) = Input::new(frame)?;
        let reply = match kind {
            129 => Self::Welcome {
                client: input.take()?,
                size: input.take()?,
                guarantees: input.take()?,
                lease_ms: input.take()?,
                window: input.bytes(MAX_DATA)?,
            },
            130 => Self::Done { word: input.take()?, data: input.bytes(MAX_DATA)? },
            131 => {
                let code: u8 = input.take()?;
                let mut all =
                    [Version, Malformed, Token, OutOfRange, Forbidden, BadPage].into_iter();
                Self::Refused(all.find(|&refusal| refusal as u8 == code).ok_or(Malformed)?)
            }
            132 => Self::Failed { message: input.bytes(MAX_DATA)? },
            _ => return Err(Malformed),
        };
        if input.0.is_empty() { Ok(reply) } else { Err(Malformed) }
    }
}
