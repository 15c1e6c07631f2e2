//! A fabric with no network and no clock, for deterministic tests over a simulated pool.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::time::Duration;

use mtx_core::Persist;

use crate::{Agent, Fabric};

/// A connection to an agent in this thread. Dropping it fences its client.
#[derive(Debug)]
pub struct InProcess<'a, P: Persist> {
    agent: &'a RefCell<Agent<P>>,
    client: u64,
}

fn lost(cause: impl Display) -> io::Error {
    io::Error::new(
        ErrorKind::ConnectionReset,
        format!("the connection to the agent was lost: {cause}"),
    )
}

impl<'a, P: Persist<Error: Display>> InProcess<'a, P> {
    /// Connects. If `one_sided`, the agent's writers reach the pool directly, as over verbs.
    pub fn connect(agent: &'a RefCell<Agent<P>>, one_sided: bool) -> io::Result<Self> {
        let mut served = agent.borrow_mut();
        served.window = if one_sided { vec![1] } else { Vec::new() };
        let client = served.connect(Duration::ZERO).ok_or(ErrorKind::QuotaExceeded)?;
        Ok(Self { agent, client })
    }

    /// The client's id, for [`Agent::fenced`].
    pub fn client(&self) -> u64 {
        self.client
    }

    fn directly(&self, access: impl FnOnce(&mut P) -> Result<(), P::Error>) -> io::Result<()> {
        let mut agent = self.agent.borrow_mut();
        match agent.overdue(Duration::MAX).contains(&self.client) {
            true => access(&mut agent.pool).map_err(lost),
            false => Err(lost("fenced")),
        }
    }
}

impl<P: Persist<Error: Display>> Fabric for InProcess<'_, P> {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        let reply = self.agent.borrow_mut().handle(self.client, frame, || Duration::ZERO);
        reply.map_err(lost)?.ok_or_else(|| lost("fenced"))
    }

    fn post(&mut self, frame: &[u8]) -> io::Result<bool> {
        self.vouch()?;
        let reply = self.agent.borrow_mut().handle(self.client, frame, || Duration::ZERO);
        reply.map_err(lost)?.map_or(Ok(true), |_| Err(lost("refused")))
    }

    fn vouch(&mut self) -> io::Result<()> {
        self.directly(|_| Ok(()))
    }

    fn open_window(&mut self, _: &[u8]) -> io::Result<bool> {
        Ok(true)
    }

    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.directly(|pool| pool.read(offset, buffer))
    }

    /// The writes land last first, as nothing promises their order.
    fn put(&mut self, writes: &[(u64, &[u8])]) -> io::Result<()> {
        self.directly(|pool| {
            writes.iter().rev().try_for_each(|&(offset, data)| pool.write(offset, data))
        })
    }
}

impl<P: Persist> Drop for InProcess<'_, P> {
    fn drop(&mut self) {
        self.agent.borrow_mut().fenced(self.client);
    }
}
