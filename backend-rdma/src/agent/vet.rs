//! What a client may ask.

use mtx_core::format::STATE_LINE;
use mtx_core::lock::{self, WORDS};
use mtx_core::{Guarantees, Persist};

use super::pins::TABLE_BYTES;
use super::{Agent, Standing};
use crate::wire::{Action, Refusal, Request};

impl<P: Persist> Agent<P> {
    /// Checks all of a request before any of it happens. Returns the client's standing after it.
    pub(super) fn vet(
        &self,
        client: u64,
        standing: Standing,
        request: &Request<'_>,
    ) -> Result<Standing, Refusal> {
        let must = |holds: bool, refusal| if holds { Ok(()) } else { Err(refusal) };
        let within = |(offset, len): (u64, usize)| {
            must(
                offset.checked_add(len as u64).is_some_and(|end| end <= self.pool.size()),
                Refusal::OutOfRange,
            )
        };
        let may_write = standing == Standing::Writer && self.words[lock::WRITER] == client;
        for write in &request.writes {
            must(standing != Standing::Stranger, Refusal::Token)?;
            within(write.span())?;
            must(may_write, Refusal::Forbidden)?;
        }
        match request.action {
            Action::Hello { read_only, token } => {
                must(standing == Standing::Stranger, Refusal::Malformed)?;
                let writes = self.policy.admits(token).ok_or(Refusal::Token)?
                    && !read_only
                    && !self.pool.guarantees().contains(Guarantees::READ_ONLY);
                return Ok(if writes { Standing::Writer } else { Standing::Reader });
            }
            _ if standing == Standing::Stranger => return Err(Refusal::Token),
            Action::Read { offset, len } => within((offset, len as usize))?,
            Action::Cas { offset, .. } => {
                within((offset, 8))?;
                must(offset.is_multiple_of(8), Refusal::OutOfRange)?;
                must(may_write, Refusal::Forbidden)?;
            }
            Action::Persist | Action::Grow { .. } | Action::KeepGrowth => {
                must(may_write, Refusal::Forbidden)?
            }
            Action::LockCas { index, expected, new } => {
                must(usize::from(index) < WORDS, Refusal::OutOfRange)?;
                let index = usize::from(index);
                if !(lock::WRITER + 1..=lock::WRITER + lock::QUEUE).contains(&index) {
                    // A holder loses the lock only once it is fenced, whatever other clients think.
                    must(
                        expected == client || !self.clients.contains_key(&expected),
                        Refusal::Forbidden,
                    )?;
                    let may_hold = index != lock::WRITER || standing == Standing::Writer;
                    must(new == 0 || new == client && may_hold, Refusal::Forbidden)?;
                }
            }
            Action::Lock { write } => {
                must(!write || standing == Standing::Writer, Refusal::Forbidden)?
            }
            Action::Pin { table, .. } | Action::ReleaseDeadPins { table } => {
                within((table, TABLE_BYTES))?;
                must(table >= STATE_LINE.end && table.is_multiple_of(64), Refusal::OutOfRange)?;
                let may_pin = standing == Standing::Writer && self.is_reader(client);
                must(may_write || may_pin, Refusal::Forbidden)?;
            }
            Action::Nothing
            | Action::Unpin { .. }
            | Action::LockLoad
            | Action::IsFenced { .. }
            | Action::Unlock
            | Action::SecureLog => {}
        }
        Ok(standing)
    }
}
