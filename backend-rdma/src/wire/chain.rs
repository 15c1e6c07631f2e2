//! Version 2: several requests in one frame, and the answer to a request for the lock.

use super::{Action, Input, MAX_DATA, MAX_FRAME, Output, Refusal, Request, Write};

const VERSION: u8 = 2;
/// Set in a welcome's guarantees by an agent that takes chains. Older clients ignore it.
pub const CHAINS: u32 = 1 << 31;
/// The same for one that takes the requests from [`Action::Pin`] on.
pub const VERSION_3: u32 = 1 << 30;
pub const MAX_REQUESTS: usize = 64;

/// Requests that the agent serves in order. The answer has the last one's word, and the bytes of all.
///
/// A `cas` that is not the last must succeed, or the client is refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain<'a> {
    /// Whether it is answered only if it is refused.
    pub quiet: bool,
    pub requests: Vec<Request<'a>>,
}

impl<'a> Chain<'a> {
    pub fn is_one(frame: &[u8]) -> bool {
        frame.first() == Some(&VERSION)
    }

    /// Makes one frame of requests that were each encoded.
    pub fn join(quiet: bool, requests: &[Vec<u8>]) -> Vec<u8> {
        let mut output = Output::new(quiet.into());
        output.0[0] = VERSION;
        requests.iter().fold(output, |output, request| output.bytes(&request[1..])).0
    }

    pub fn encode(&self) -> Vec<u8> {
        Self::join(self.quiet, &self.requests.iter().map(Request::encode).collect::<Vec<_>>())
    }

    pub fn decode(frame: &'a [u8]) -> Result<Self, Refusal> {
        let [VERSION, rest @ ..] = frame else { return Err(Refusal::Version) };
        let (mut input, mut requests) = (Input(rest), Vec::new());
        let (quiet, mut written, mut answered) = (input.flag()?, 0, 0);
        while !input.0.is_empty() || requests.is_empty() {
            let mut part = Input(input.bytes(MAX_FRAME)?);
            let request = Request::parse(part.take()?, part)?;
            written += request.writes.iter().map(|write| write.span().1).sum::<usize>();
            answered += match request.action {
                Action::Hello { .. } => return Err(Refusal::Malformed),
                Action::Read { len, .. } => len as usize,
                Action::ReleaseDeadPins { .. } => 8 * mtx_core::lock::pins::WORDS,
                Action::Lock { .. } | Action::LockLoad | Action::LockCas { .. } => MAX_DATA,
                _ => 0,
            };
            requests.push(request);
            if requests.len() > MAX_REQUESTS
                || written.max(answered) > MAX_DATA
                || frame.len() > MAX_FRAME
            {
                return Err(Refusal::Malformed);
            }
        }
        Ok(Self { quiet, requests })
    }
}

/// What comes with the lock: how to bring a cache up to date.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant<'a> {
    pub size: u64,
    /// Whether the cache must be emptied. The changes are then the start of the pool, to fill it with.
    pub afresh: bool,
    /// The bytes that others have written, or as [`Write::Landed`] only where.
    pub changes: Vec<Write<'a>>,
}

impl<'a> Grant<'a> {
    pub fn encode(&self) -> Vec<u8> {
        Output(Vec::with_capacity(512))
            .put(self.size)
            .put(u8::from(self.afresh))
            .writes(&self.changes)
            .0
    }

    pub fn decode(bytes: &'a [u8]) -> Result<Self, Refusal> {
        let mut input = Input(bytes);
        let (size, afresh, changes) = (input.take()?, input.flag()?, input.writes(usize::MAX)?);
        let inside = |(offset, len): (u64, usize)| {
            offset.checked_add(len as u64).is_some_and(|end| end <= size)
        };
        match changes.iter().map(Write::span).all(inside) {
            true => Ok(Self { size, afresh, changes }),
            false => Err(Refusal::Malformed),
        }
    }
}
