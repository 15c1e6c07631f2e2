//! Doing what was asked.

use std::cell::Cell;
use std::ops::Range;

use mtx_core::format::LOG;
use mtx_core::lock::{self, Lock, Mode};
use mtx_core::{Guarantees, Persist};

use super::history::FRONT;
use super::pins;
use super::site::{self, Site};
use super::{Agent, BadPage, Client, Standing, Stop};
use crate::wire::{Action, CHAINS, Grant, Reply, Request, VERSION_3, Write};

/// The most bytes of the pool that come with the lock.
const GRANT_BYTES: u64 = 8 << 10;

type Served<T, P> = Result<T, Stop<<P as Persist>::Error>>;

impl<P: Persist> Agent<P> {
    pub(super) fn welcome(&self, id: u64, client: &mut Client) -> Vec<u8> {
        let mut guarantees = self.pool.guarantees();
        guarantees.set(Guarantees::READ_ONLY, client.standing == Standing::Reader);
        client.size = self.pool.size();
        let welcome = Reply::Welcome {
            client: id,
            size: client.size,
            guarantees: guarantees.bits() | CHAINS | VERSION_3,
            lease_ms: self.policy.lease.as_millis().try_into().unwrap_or(u32::MAX),
            // A key to the memory cannot be made read-only.
            window: if client.standing == Standing::Writer { &self.window } else { &[] },
        };
        welcome.encode()
    }

    /// Returns the answer's word, and adds its bytes to `data`.
    pub(super) fn serve(
        &mut self,
        id: u64,
        client: &mut Client,
        request: &Request<'_>,
        data: &mut Vec<u8>,
        bad_page: BadPage<P>,
    ) -> Served<u64, P> {
        for write in &request.writes {
            let (offset, len) = write.span();
            let range = offset..offset + len as u64;
            self.record(client, range.clone());
            match *write {
                Write::Data { data, .. } => self.pool.write(offset, data).map_err(Stop::Pool)?,
                Write::Landed { .. } => self.rewrite(range).map_err(Stop::Pool)?,
            }
        }
        match request.action {
            Action::Hello { .. } | Action::Nothing => {}
            Action::Read { offset, len } => {
                let failed = |error| bad_page(&error).map_or(Stop::Pool(error), Stop::Failed);
                data.extend(self.read(offset..offset + u64::from(len)).map_err(failed)?);
            }
            Action::Cas { offset, expected, new } => {
                self.record(client, offset..offset + 8);
                return self.pool.cas(offset, expected, new).map_err(Stop::Pool);
            }
            Action::Persist => self.pool.persist().map_err(Stop::Pool)?,
            Action::LockLoad | Action::LockCas { .. } if client.size != self.pool.size() => {
                return Err(Stop::Outdated);
            }
            Action::LockLoad => self.show_lock(data).map_err(Stop::Pool)?,
            Action::LockCas { index, expected, new } => {
                let word = Cell::from_mut(&mut self.words[usize::from(index)]);
                let found = site::cas(word, expected, new);
                return self.show_lock(data).map(|()| found).map_err(Stop::Pool);
            }
            Action::IsFenced { client } => return Ok((!self.clients.contains_key(&client)).into()),
            Action::Lock { write } => {
                let mode = if write { Mode::Write } else { Mode::Read };
                if self.advance(id, client, mode) {
                    data.extend(self.grant(client, bad_page).map_err(Stop::Pool)?);
                    return Ok(1);
                }
            }
            Action::Unlock => {
                self.with_lock(id, |lock| drop(lock.withdraw()));
                self.kept_until = self.now.and_then(|now| client.pace.releases(now));
            }
            Action::SecureLog => return self.secure_log(id).map(u64::from).map_err(Stop::Pool),
            Action::Grow { size } => {
                (self.grow)(&mut self.pool, size).map_err(Stop::Failed)?;
                return Ok(self.pool.size());
            }
            Action::KeepGrowth => {
                return self.pool.keep_growth().map(u64::from).map_err(Stop::Pool);
            }
            Action::Pin { table, birth, process } => {
                return self.pin(id, table, birth, process).map_err(Stop::Failed);
            }
            Action::Unpin { number } => self.unpin(id, Some(number)),
            Action::ReleaseDeadPins { table } => {
                if self.pool.release_dead_pins(table).map_err(Stop::Pool)? {
                    self.history.record(pins::bytes_of(table));
                }
                data.extend(self.read(pins::bytes_of(table)).map_err(Stop::Pool)?);
            }
        }
        Ok(0)
    }

    fn read(&self, range: Range<u64>) -> Result<Vec<u8>, P::Error> {
        let mut data = vec![0; (range.end - range.start) as usize];
        self.pool.read(range.start, &mut data).map(|()| data)
    }

    /// Writing bytes over themselves makes them part of the backend's epoch.
    fn rewrite(&mut self, range: Range<u64>) -> Result<(), P::Error> {
        self.pool.write(range.start, &self.read(range)?)
    }

    /// A client that knew all earlier writes knows its own too.
    fn record(&mut self, client: &mut Client, range: Range<u64>) {
        let before = self.history.now();
        self.history.record(range);
        client.seen =
            client.seen.map(|seen| if seen == before { self.history.now() } else { seen });
    }

    /// Takes the lock for a client, or a place in the queue, and says whether it has the lock.
    fn advance(&mut self, id: u64, client: &mut Client, mode: Mode) -> bool {
        let may_overtake = self.now.is_some_and(|now| client.pace.asks(now));
        let held = self.with_lock(id, |lock| lock.advance(mode, may_overtake).ok().flatten());
        if may_overtake {
            self.kept_until = None;
        }
        if let (Some(held), Some(now)) = (&held, self.now) {
            client.pace.gets(held.overtook(), now);
        }
        held.is_some()
    }

    fn with_lock<T>(&mut self, id: u64, work: impl FnOnce(Lock<'_, Site<'_>>) -> T) -> T {
        let words = Cell::from_mut(&mut self.words[..]).as_slice_of_cells();
        work(Lock::new(&Site { words, is_connected: &|id| self.clients.contains_key(&id) }, id))
    }

    /// The lock's words, then the log and the state line. The client would ask for these next.
    fn show_lock(&self, data: &mut Vec<u8>) -> Result<(), P::Error> {
        data.extend_from_slice(bytemuck::cast_slice(&self.words));
        if self.pool.size() >= FRONT.end {
            data.extend(self.read(FRONT)?);
        }
        Ok(())
    }

    /// What has changed since the client last held the lock: the bytes while they are few, and then their places.
    fn grant(&self, client: &mut Client, bad_page: BadPage<P>) -> Result<Vec<u8>, P::Error> {
        let (size, seen) = (self.pool.size(), client.seen.replace(self.history.now()));
        let changed = seen.and_then(|seen| self.history.since(seen)).filter(|_| size >= FRONT.end);
        let (afresh, mut room, mut changes) = (changed.is_none(), GRANT_BYTES, Vec::new());
        for range in changed.unwrap_or_else(|| Vec::from_iter(Some(0..size.min(GRANT_BYTES)))) {
            let (offset, len) = (range.start, range.end - range.start);
            let bytes = match (len <= room).then(|| self.read(range)).transpose() {
                Err(error) if bad_page(&error).is_some() => None,
                bytes => bytes?,
            };
            room -= if bytes.is_some() { len } else { 0 };
            changes.push((offset, len as u32, bytes));
        }
        let changes = changes.iter().map(|&(offset, len, ref bytes)| match bytes {
            Some(data) => Write::Data { offset, data },
            None => Write::Landed { offset, len },
        });
        Ok(Grant { size, afresh, changes: changes.collect() }.encode())
    }

    pub(super) fn is_reader(&self, id: u64) -> bool {
        self.words[lock::WORDS - lock::READERS..].contains(&id)
    }

    /// While the client holds the lock for reading, no one's put can cross the rewriting.
    fn secure_log(&mut self, id: u64) -> Result<bool, P::Error> {
        let reads = self.is_reader(id);
        if !reads
            || self.pool.size() < LOG.end
            || self.pool.guarantees().contains(Guarantees::READ_ONLY)
        {
            return self.pool.secure_log();
        }
        self.rewrite(0..LOG.end)?;
        self.pool.persist().map(|()| true)
    }
}
