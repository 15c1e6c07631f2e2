//! Opening a pool, and re-entering the loop from the log.

use bytemuck::{Zeroable, bytes_of};

use super::journal::{Journal, Status};
use super::{Decoder, Machine, ROOT_BYTES, Reader, Step, Writer};
use crate::format::log::{self, Front, Record};
use crate::format::{DATA, LOG, MAGIC};
use crate::{Error, Guarantees, Persist, Result};

pub(crate) const UNKNOWN_STATE: &str = "the log names an unknown state";

impl<P: Persist> Journal<P> {
    /// Takes up the pool as someone else left it.
    ///
    /// Before anything is written, `admit` gets the root as it will be once the log is applied,
    /// and the medium's size, and may refuse the pool.
    pub fn refresh<M: Machine>(
        &mut self,
        machine: &mut M,
        may_write: bool,
        admit: impl FnOnce(&mut M, &[u8; ROOT_BYTES], u64) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        let Some(newest) = self.replay(machine, may_write, admit)? else { return Ok(()) };
        self.guarded(Status::Idle, |journal| {
            match machine.next(&newest, Reader(&journal.backend))? {
                Some(next) => journal.finish(machine, next),
                None => Ok(()),
            }
        })
    }

    /// Applies the log's records, if it has any, and goes no further. After `forget_root`, the root has
    /// only what they set. This is for a private copy of a pool that does not open.
    #[cfg(feature = "alloc")]
    pub fn redo<M: Machine>(&mut self, machine: &M, forget_root: bool) -> Result<(), P::Error> {
        let mut front = Front::zeroed();
        front.read(&self.backend)?;
        let live = front.live::<P::Error>();
        // A log that has rotted leaves a root that nothing speaks against.
        if forget_root && (live.is_ok() || front.is_settled::<()>().is_err()) {
            self.backend.write(DATA, &[0; ROOT_BYTES])?;
        }
        for record in live.into_iter().flat_map(|(older, newest)| older.into_iter().chain([newest]))
        {
            crate::error::sound(apply(machine, record, &mut self.backend))?;
        }
        Ok(())
    }

    /// Brings the structure to where the newest record leaves it, and returns that record's step
    /// if the machine may have to go on from it.
    #[inline(never)] // its frame is gone before the loop needs the stack
    fn replay<M: Machine>(
        &mut self,
        machine: &mut M,
        may_write: bool,
        admit: impl FnOnce(&mut M, &[u8; ROOT_BYTES], u64) -> Result<(), P::Error>,
    ) -> Result<Option<M::Step>, P::Error> {
        if self.status == Status::Poisoned {
            return Err(Error::Poisoned);
        }
        let mut front = Front::zeroed();
        front.read(&self.backend)?;
        let size = self.backend.size();
        if front.is_settled()? {
            admit(machine, &front.root, size)?;
            (self.sequence, self.status) = (front.state.sequence(), Status::Settled);
            return Ok(None);
        }

        front.mend();
        let (older, newest) = front.live()?;
        let mut preview = Preview { root: front.root, medium: &self.backend };
        for record in older.into_iter().chain([newest]) {
            apply(machine, record, &mut preview)?;
        }
        admit(machine, &preview.root, size)?;
        if !may_write || self.backend.guarantees().contains(Guarantees::READ_ONLY) {
            return Err(Error::NeedsRecovery);
        }

        (self.sequence, self.state) = (newest.sequence(), newest.step[0]);
        self.guarded(Status::Idle, |journal| {
            // 1. After a kill, what we just read may be visible and not yet durable.
            journal.backend.write(0, &MAGIC)?;
            journal.backend.write(LOG.start, bytes_of(&front.records))?;
            journal.backend.persist()?;
            // 2. The fence of the newest record may not have finished, so the older one's writes
            // are in doubt too.
            for record in older.into_iter().chain([newest]) {
                apply(machine, record, &mut journal.backend)?;
            }
            journal.show_progress()?;
            journal.backend.persist()?;
            // 3. Otherwise one word of a later record could complete a torn one, and bring back
            // an operation that was reported as not done.
            let next = log::slot(log::after(journal.sequence));
            journal.backend.write(next, bytes_of(&Record::zeroed()))?;
            Ok(journal.backend.persist()?)
        })?;
        decode(newest)
    }
}

fn decode<S: Step, E>(record: &Record) -> Result<Option<S>, E> {
    if record.step[0] == 0 {
        return Ok(None);
    }
    match S::decode(&mut Decoder::new(&record.step)) {
        None => Err(Error::damaged(UNKNOWN_STATE, log::slot(record.sequence()))),
        step => Ok(step),
    }
}

fn apply<M: Machine, P: Persist>(
    machine: &M,
    record: &Record,
    backend: &mut P,
) -> Result<(), P::Error> {
    decode(record)?.map_or(Ok(()), |step| machine.apply(&step, &mut Writer(backend)))
}

/// Takes a step's writes and keeps only those to the root, in a copy.
struct Preview<'a, P> {
    root: [u8; ROOT_BYTES],
    medium: &'a P,
}

impl<P: Persist> Persist for Preview<'_, P> {
    type Error = P::Error;

    fn size(&self) -> u64 {
        self.medium.size()
    }
    fn only_tree() -> Option<crate::Tree> {
        P::only_tree()
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::empty()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> core::result::Result<(), P::Error> {
        self.medium.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> core::result::Result<(), P::Error> {
        let start = offset.wrapping_sub(DATA).min(ROOT_BYTES as u64) as usize;
        self.root[start..].iter_mut().zip(data).for_each(|(to, from)| *to = *from);
        Ok(())
    }
    fn cas(&mut self, _: u64, expected: u64, _: u64) -> core::result::Result<u64, P::Error> {
        Ok(expected)
    }
    fn persist(&mut self) -> core::result::Result<(), P::Error> {
        Ok(())
    }
}
