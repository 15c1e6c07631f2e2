//! Requests and answers. Writes, and requests whose answer nobody needs, leave with the next request.

use std::io::{self, ErrorKind};

use super::pending::{OVERHEAD, Pending};
use crate::Fabric;
use crate::wire::{Action, Chain, MAX_DATA, MAX_REQUESTS, Refusal, Reply, Request, Write};

/// Writes up to this size travel inside a request even on verbs, as a put is one more wait. A frame of
/// this size also leaves at once, so that it can be posted.
const SMALL: usize = 4096;
/// How many requests may wait. The rest of a chain is for reads.
const MAX_DEFERRED: usize = 16;
pub const MAX_READS: usize = MAX_REQUESTS - MAX_DEFERRED;

/// What a client has sent, not counting heartbeats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Times that it waited for the network.
    pub round_trips: u64,
    /// Times that it asked the agent to persist.
    pub persists: u64,
    /// Round trips that were a one-sided read, or the completion of one-sided writes.
    pub one_sided: u64,
    /// Messages for whose answer it did not wait.
    pub one_way: u64,
}

#[derive(Debug)]
pub struct Link<F> {
    fabric: F,
    /// Whether the agent speaks version 2.
    pub chains: bool,
    /// How many of the pool's first bytes are open to one-sided access.
    pub window: u64,
    pending: Pending,
    /// Encoded requests that have not left yet, and the weight of their writes.
    deferred: (Vec<Vec<u8>>, usize),
    /// Whether the agent may still have a posted frame to serve.
    posted: bool,
    pub traffic: Traffic,
    /// What the agent has changed at the request of a snapshot, and the client's cache may still have.
    pub stale: Option<std::ops::Range<u64>>,
    /// Writes may have been lost, so nothing more may be sent.
    broken: bool,
}

impl<F: Fabric> Link<F> {
    pub fn new(fabric: F, chains: bool, window: u64) -> Self {
        let (pending, deferred, traffic) = Default::default();
        Self {
            fabric,
            chains,
            window,
            pending,
            deferred,
            posted: false,
            traffic,
            stale: None,
            broken: false,
        }
    }

    pub fn usable(&self) -> io::Result<()> {
        match self.broken {
            true => Err(io::Error::new(
                ErrorKind::ConnectionReset,
                "the connection to the agent was lost",
            )),
            false => Ok(()),
        }
    }

    /// Fails if the lock may have been taken away, and the cache is therefore worthless.
    pub fn vouch(&mut self) -> io::Result<()> {
        self.usable()?;
        self.fabric.vouch().inspect_err(|_| self.broken = true)
    }

    fn exchange<T>(&mut self, exchange: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        self.usable()?;
        self.traffic.round_trips += 1;
        exchange(self).inspect_err(|_| self.broken = true)
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        const PIECE: usize = MAX_DATA / 2;
        self.usable()?;
        for (offset, piece) in (offset..).step_by(PIECE).zip(data.chunks(PIECE)) {
            if self.deferred.1 + self.pending.weight + piece.len() + OVERHEAD > MAX_DATA {
                self.call(Action::Nothing)?;
            }
            self.pending.add(offset, piece);
        }
        Ok(())
    }

    /// Whether a one-sided access can reach these bytes, and would overtake no request.
    fn is_direct(&self, offset: u64, len: usize) -> bool {
        offset + len as u64 <= self.window && self.deferred.0.is_empty() && !self.posted
    }

    /// Makes a request of the waiting writes and `action`.
    fn append(&mut self, action: Action<'_>) -> io::Result<()> {
        let pending = std::mem::take(&mut self.pending);
        let runs: Vec<_> = pending.runs().collect();
        // An agent of version 1 offers its window even where a request can overtake a put.
        let put = self.chains
            && pending.weight > SMALL
            && runs.iter().all(|(at, run)| self.is_direct(*at, run.len()));
        if put {
            self.traffic.one_sided += 1;
            self.exchange(|link| link.fabric.put(&runs))?;
        }
        let write = |&(offset, data)| match put {
            true => Write::Landed { offset, len: <[u8]>::len(data) as u32 },
            false => Write::Data { offset, data },
        };
        self.deferred.0.push(Request { action, writes: runs.iter().map(write).collect() }.encode());
        self.deferred.1 += pending.weight;
        self.traffic.persists += u64::from(action == Action::Persist);
        Ok(())
    }

    /// Sends the requests, and returns the answer's word and bytes.
    fn send(&mut self) -> io::Result<(u64, Vec<u8>)> {
        let (requests, _) = std::mem::take(&mut self.deferred);
        let frame = if self.chains { Chain::join(false, &requests) } else { requests.concat() };
        self.posted = false;
        self.exchange(|link| match Reply::decode(&link.fabric.call(&frame)?)? {
            Reply::Done { word, data } => Ok(Ok((word, data.to_vec()))),
            Reply::Failed { message } => {
                Ok(Err(io::Error::other(String::from_utf8_lossy(message))))
            }
            Reply::Refused(refusal) => Err(refusal.into()),
            Reply::Welcome { .. } => Err(Refusal::Malformed.into()),
        })?
    }

    /// Sends all that waits and then `action`. Returns the answer's word and bytes.
    pub fn call(&mut self, action: Action<'_>) -> io::Result<(u64, Vec<u8>)> {
        self.append(action)?;
        self.send()
    }

    /// Lets `action` wait for the next request, if the agent can take both at once.
    pub fn defer(&mut self, action: Action<'_>) -> io::Result<()> {
        self.usable()?;
        self.append(action)?;
        if self.chains {
            if self.deferred.0.len() < MAX_DEFERRED {
                return Ok(());
            }
            // A deferred `cas` is checked only if another request follows it.
            self.append(Action::Nothing)?;
        }
        self.send().map(drop)
    }

    /// Sends all that waits and then `action`, and waits for no answer if the fabric allows that.
    pub fn post(&mut self, action: Action<'_>) -> io::Result<()> {
        self.usable()?;
        self.append(action)?;
        let requests = &self.deferred.0;
        let is_small = requests.iter().map(Vec::len).sum::<usize>() <= SMALL;
        let mut post = || self.fabric.post(&Chain::join(true, requests));
        if !is_small || !post().inspect_err(|_| self.broken = true)? {
            return self.send().map(drop);
        }
        (self.deferred, self.posted) = (Default::default(), true);
        self.traffic.one_way += 1;
        Ok(())
    }

    /// Reads places of [`MAX_DATA`] bytes in all, in one round trip. Only chains can have several.
    pub fn gather(&mut self, places: &[(u64, usize)]) -> io::Result<Vec<u8>> {
        if let [(offset, len)] = *places
            && self.is_direct(offset, len)
        {
            let mut data = vec![0; len];
            return self.get(offset, &mut data).map(|()| data);
        }
        for &(offset, len) in places {
            self.append(Action::Read { offset, len: len as u32 })?;
        }
        let (_, data) = self.send()?;
        match data.len() == places.iter().map(|place| place.1).sum() {
            true => Ok(data),
            false => Err(Refusal::Malformed.into()),
        }
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (offset, piece) in (offset..).step_by(MAX_DATA).zip(buffer.chunks_mut(MAX_DATA)) {
            match self.is_direct(offset, piece.len()) {
                true => self.get(offset, piece)?,
                false => piece.copy_from_slice(&self.gather(&[(offset, piece.len())])?),
            }
        }
        Ok(())
    }

    /// Reads one-sidedly. That overtakes the waiting writes, so they are laid over the bytes.
    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.traffic.one_sided += 1;
        self.exchange(|link| link.fabric.get(offset, buffer))?;
        self.pending.runs().for_each(|(start, run)| patch(buffer, offset, run, start));
        Ok(())
    }
}

/// Copies into `buffer`, which begins at `offset`, the part of `data` at `start` that overlaps it.
pub fn patch(buffer: &mut [u8], offset: u64, data: &[u8], start: u64) {
    let skip = |bytes: u64, len: usize| bytes.min(len as u64) as usize;
    let from = &data[skip(offset.saturating_sub(start), data.len())..];
    let at = skip(start.saturating_sub(offset), buffer.len());
    buffer[at..].iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}
