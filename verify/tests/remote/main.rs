//! Clients and the agent, over the in-process fabric.

mod crashes;
mod rules;
mod sharing;
mod snapshots;
#[allow(dead_code)] // the other suite uses the rest
#[path = "../suite/support.rs"]
mod support;
mod trips;

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind};

use mtx_backend_rdma::wire::{self, Reply};
use mtx_backend_rdma::{Agent, Fabric, InProcess, Remote, RemoteOptions};
use mtx_core::{Layout, SharedPool};
use mtx_verify::maps::Small;
use mtx_verify::{Sim, Verdict};

type Served<'a> = RefCell<Agent<&'a mut Sim>>;

fn connect<'a, 'b>(
    agent: &'a Served<'b>,
    options: RemoteOptions,
    one_sided: bool,
) -> SharedPool<Remote<InProcess<'a, &'b mut Sim>>, Small> {
    SharedPool::open(options.over(InProcess::connect(agent, one_sided).unwrap()).unwrap()).unwrap()
}

/// How a client reaches the agent.
#[derive(Clone, Copy, Debug)]
struct Way {
    one_sided: bool,
    /// Whether the agent seems to speak only version 1.
    old: bool,
}

const TCP: Way = Way { one_sided: false, old: false };
const VERBS: Way = Way { one_sided: true, old: false };
const OLD: Way = Way { one_sided: false, old: true };
const OLD_VERBS: Way = Way { one_sided: true, old: true };

/// A connection that breaks at one of its messages: before it arrives, or before its answer does.
struct Fragile<'a, 'b> {
    inner: InProcess<'a, &'b mut Sim>,
    /// Counts half messages.
    fuse: &'a Cell<u64>,
    old: bool,
}

impl<'a, 'b> Fragile<'a, 'b> {
    fn carry<T>(
        &mut self,
        message: impl FnOnce(&mut InProcess<'a, &'b mut Sim>) -> io::Result<T>,
    ) -> io::Result<T> {
        let burn = || {
            self.fuse
                .get()
                .checked_sub(1)
                .map(|left| self.fuse.set(left))
                .ok_or(ErrorKind::ConnectionReset)
        };
        burn()?;
        let answer = message(&mut self.inner)?;
        Ok(burn().map(|()| answer)?)
    }
}

impl Fabric for Fragile<'_, '_> {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        assert!(!self.old || wire::Request::decode(frame).is_ok(), "version 1 has no such frame");
        let answer = self.carry(|inner| inner.call(frame))?;
        let mut reply = Reply::decode(&answer)?;
        if let (true, Reply::Welcome { guarantees, .. }) = (self.old, &mut reply) {
            *guarantees &= !wire::CHAINS;
        }
        Ok(reply.encode())
    }
    /// The sender does not learn that it was lost.
    fn post(&mut self, frame: &[u8]) -> io::Result<bool> {
        assert!(!self.old);
        self.carry(|inner| inner.post(frame)).or(Ok(true))
    }
    fn vouch(&mut self) -> io::Result<()> {
        self.inner.vouch()
    }
    fn open_window(&mut self, window: &[u8]) -> io::Result<bool> {
        self.inner.open_window(window)
    }
    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.carry(|inner| inner.get(offset, buffer))
    }
    /// Each put is a message of its own, so any number of them may land.
    fn put(&mut self, writes: &[(u64, &[u8])]) -> io::Result<()> {
        writes.iter().rev().try_for_each(|write| self.carry(|inner| inner.put(&[*write])))
    }
}

fn client<'a, 'b, L: Layout>(
    agent: &'a Served<'b>,
    way: Way,
    options: RemoteOptions,
    fuse: &'a Cell<u64>,
) -> Verdict<SharedPool<Remote<Fragile<'a, 'b>>, L>> {
    let fabric = Fragile { inner: InProcess::connect(agent, way.one_sided)?, fuse, old: way.old };
    Ok(SharedPool::open(options.over(fabric)?)?)
}
