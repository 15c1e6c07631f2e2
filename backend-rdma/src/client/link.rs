//! Requests and answers. Writes wait here, and leave with the next request.

use std::io::{self, ErrorKind};

use super::pending::{OVERHEAD, Pending};
use crate::Fabric;
use crate::wire::{Action, MAX_DATA, Refusal, Reply, Request, Write};

/// What a client has sent, not counting heartbeats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Times that it waited for the network.
    pub round_trips: u64,
    /// Those that asked the agent to persist.
    pub persists: u64,
    /// Those that were a one-sided read, or the completion of one-sided writes.
    pub one_sided: u64,
}

#[derive(Debug)]
pub struct Link<F> {
    fabric: F,
    pub one_sided: bool,
    pending: Pending,
    pub traffic: Traffic,
    /// Writes may have been lost, so nothing more may be sent.
    broken: bool,
}

impl<F: Fabric> Link<F> {
    pub fn new(fabric: F, one_sided: bool) -> Self {
        Self {
            fabric,
            one_sided,
            pending: Pending::default(),
            traffic: Traffic::default(),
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
            if self.pending.weight + piece.len() + OVERHEAD > MAX_DATA {
                self.call(Action::Nothing)?;
            }
            self.pending.add(offset, piece);
        }
        Ok(())
    }

    /// Sends the waiting writes and then `action`. Returns the answer's word and bytes.
    pub fn call(&mut self, action: Action<'_>) -> io::Result<(u64, Vec<u8>)> {
        let pending = std::mem::take(&mut self.pending);
        let runs: Vec<_> = pending.runs().collect();
        if self.one_sided && !runs.is_empty() {
            self.traffic.one_sided += 1;
            self.exchange(|link| link.fabric.put(&runs))?;
        }
        let write = |&(offset, data)| match self.one_sided {
            true => Write::Landed { offset, len: <[u8]>::len(data) as u32 },
            false => Write::Data { offset, data },
        };
        let frame = Request { action, writes: runs.iter().map(write).collect() }.encode();
        self.traffic.persists += u64::from(action == Action::Persist);
        self.exchange(|link| match Reply::decode(&link.fabric.call(&frame)?)? {
            Reply::Done { word, data } => Ok((word, data.to_vec())),
            Reply::Refused(refusal) => Err(refusal.into()),
            Reply::Welcome { .. } | Reply::Failed { .. } => Err(Refusal::Malformed.into()),
        })
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (offset, piece) in (offset..).step_by(MAX_DATA).zip(buffer.chunks_mut(MAX_DATA)) {
            if self.one_sided {
                self.traffic.one_sided += 1;
                self.exchange(|link| link.fabric.get(offset, piece))?;
                self.overlay(offset, piece);
                continue;
            }
            let (_, data) = self.call(Action::Read { offset, len: piece.len() as u32 })?;
            if data.len() != piece.len() {
                return Err(Refusal::Malformed.into());
            }
            piece.copy_from_slice(&data);
        }
        Ok(())
    }

    /// A one-sided read overtakes the waiting writes.
    fn overlay(&self, offset: u64, buffer: &mut [u8]) {
        self.pending.runs().for_each(|(start, run)| patch(buffer, offset, run, start));
    }
}

/// Copies into `buffer`, which begins at `offset`, the part of `data` at `start` that overlaps it.
pub fn patch(buffer: &mut [u8], offset: u64, data: &[u8], start: u64) {
    let skip = |bytes: u64, len: usize| bytes.min(len as u64) as usize;
    let from = &data[skip(offset.saturating_sub(start), data.len())..];
    let at = skip(start.saturating_sub(offset), buffer.len());
    buffer[at..].iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}
