//! Opening a pool, and going on from its log.

use bytemuck::{Zeroable, bytes_of, bytes_of_mut};

use super::log::{Logger, Status};
use super::{ROOT_BYTES, STEP_BYTES};
use crate::format::log::{self, Front, Record, StateWord};
use crate::format::{DATA, LOG, MAGIC};
use crate::medium::{Done, Fault, Found, Medium, Outcome, Refusal, Source};
use crate::{Error, Guarantees};

pub(crate) const UNKNOWN_STATE: &str = "the log names an unknown state";

/// A step as its record has it.
pub type Encoded = [u8; STEP_BYTES];

/// What recovery asks of a structure. It never hands over a step that does nothing.
pub trait Replay {
    /// Makes the writes of `step`. `later` is the step that follows it in the log, if there is one.
    fn redo(&self, step: &Encoded, later: Option<&Encoded>, to: &mut dyn Medium) -> Done;

    /// Gets the root as it will be once the log is applied, before anything is written, and may refuse
    /// the pool.
    fn admit(&mut self, root: &[u8; ROOT_BYTES], source: &dyn Source) -> Done;

    /// Whether a step must be [covered](Logger::cover) before the pool is written to by another.
    fn needs_cover(&self, _: &Encoded) -> bool {
        false
    }

    /// Whether the structure may be read while it is recovered.
    fn has_snapshots(&self) -> bool {
        false
    }
}

impl Logger<'_> {
    /// Takes up the pool as someone else left it, as far as its newest record. Returns that record's
    /// step if the structure may have to go on from it.
    #[inline(never)] // its frame is gone before the next step needs the stack
    pub fn recover(&mut self, structure: &mut dyn Replay, may_write: bool) -> Found<Encoded> {
        if self.log.status == Status::Poisoned {
            return Err(self.medium.refuse(Error::Poisoned));
        }
        let mut front = Front::zeroed();
        self.medium.read(LOG.start, bytes_of_mut(&mut front))?;
        if front.is_settled().map_err(|damage| self.medium.refuse(damage))? {
            structure.admit(&front.root, &self.medium)?;
            self.log.sequence = front.state.sequence();
            self.log.status = Status::Settled;
            self.log.exposed = false;
            return Ok(None);
        }

        front.mend();
        let (mut older, newest) = front.live().map_err(|damage| self.medium.refuse(damage))?;
        // A snapshot that was taken after the newest record must not see the older one's writes again.
        // They are durable by then. Elsewhere the state word does not prove that, as recovery moves it
        // with no fence behind those writes.
        let has_snapshots = cfg!(feature = "snapshots") && structure.has_snapshots();
        if has_snapshots && was_applied(newest, front.state) {
            older = None;
        }
        // A pool that was settled at its newest record needs nothing of either.
        let records = if front.was_settled_at(newest) { [None; 2] } else { [older, Some(newest)] };
        let mut preview = Preview { root: front.root, source: &self.medium };
        redo(structure, records, &mut preview)?;
        structure.admit(&preview.root, &self.medium)?;
        if !may_write || self.medium.guarantees().contains(Guarantees::READ_ONLY) {
            return Err(self.medium.refuse(Error::NeedsRecovery));
        }

        self.log.sequence = newest.sequence();
        self.log.state = newest.step[0];
        self.log.exposed = false;
        let needs_cover = cfg!(feature = "btree") && structure.needs_cover(&newest.step);
        let next = log::slot(log::after(newest.sequence()));
        self.guarded(Status::Idle, |logger| {
            // 1. After a kill, what we just read may be visible and not yet durable.
            logger.medium.write(0, &MAGIC)?;
            logger.medium.write(LOG.start, bytes_of(&front.records))?;
            // A commit may patch a page that it frees, and which a torn record's operation has filled.
            // So that record goes first.
            if needs_cover && older.is_none() {
                logger.medium.write(next, bytes_of(&Record::zeroed()))?;
            }
            logger.medium.persist()?;
            // 2. The fence of the newest record may not have finished, so the older one's writes
            // are in doubt too.
            redo(structure, records, &mut logger.medium)?;
            if has_snapshots && older.is_some() {
                logger.medium.barrier()?;
            }
            logger.applied()?;
            logger.medium.persist()?;
            // 3. The next slot is overwritten. Otherwise one word of a later record could complete a
            // torn one, and bring back an operation that was reported as not done.
            if needs_cover {
                logger.append(&log::EMPTY_STEP)?;
            } else {
                logger.medium.write(next, bytes_of(&Record::zeroed()))?;
            }
            logger.medium.persist()?;
            if needs_cover { logger.applied() } else { Ok(()) }
        })?;
        Ok(Some(newest.step).filter(|step| step[0] != 0))
    }

    /// Runs the `steps` that finish an operation which recovery has found.
    pub fn resume(&mut self, steps: &mut dyn FnMut(&mut Self) -> Done) -> Done {
        self.guarded(Status::Idle, steps)
    }

    /// Applies the log's records, if it has any, and goes no further. After `forget_root`, the root has
    /// only what they set. This is for a private copy of a pool that does not open.
    #[cfg(feature = "alloc")]
    pub fn force(&mut self, structure: &dyn Replay, forget_root: bool) -> Done {
        let front: Front = crate::medium::load(&self.medium, LOG.start)?;
        let live = front.live::<()>();
        // A log that has rotted leaves a root that nothing speaks against.
        if forget_root && (live.is_ok() || front.is_settled::<()>().is_err()) {
            self.medium.write(DATA, &[0; ROOT_BYTES])?;
        }
        if let Ok((older, newest)) = live {
            for (step, later) in steps([older, Some(newest)]) {
                crate::medium::sound(structure.redo(step, later, &mut self.medium))?;
            }
        }
        Ok(())
    }
}

/// Whether the state word has reached `record`. Its guard tells, also in the middle of settling.
fn was_applied(record: &Record, state: StateWord) -> bool {
    let running = StateWord::running(record.sequence(), record.step[0]);
    [running.guard, running.settled().guard].contains(&state.guard)
}

/// The steps of the older record and of the newest that do something, each with the one after it.
fn steps(records: [Option<&Record>; 2]) -> impl Iterator<Item = (&Encoded, Option<&Encoded>)> {
    let [older, newest] = records.map(|record| record.map(|record| &record.step));
    let both = [(older, newest), (newest, None)].into_iter();
    both.filter_map(|(step, later)| Some((step.filter(|step| step[0] != 0)?, later)))
}

fn redo(structure: &dyn Replay, records: [Option<&Record>; 2], to: &mut dyn Medium) -> Done {
    steps(records).try_for_each(|(step, later)| structure.redo(step, later, to))
}

/// Takes a step's writes and keeps only those to the root, in a copy.
struct Preview<'a> {
    root: [u8; ROOT_BYTES],
    source: &'a dyn Source,
}

impl Source for Preview<'_> {
    fn erased(&self) -> &dyn Source {
        self
    }
    fn size(&self) -> u64 {
        self.source.size()
    }
    fn read(&self, at: u64, buffer: &mut [u8]) -> Done {
        self.source.read(at, buffer)
    }
    fn lend(&self, _: u64, _: usize) -> Option<&[u8]> {
        None
    }
    fn prefetch(&self, _: u64, _: usize) {}
    fn prefetch_each(&self, _: &[u64]) {}
    fn read_ahead(&self) -> usize {
        0
    }
    fn refuse(&self, error: Refusal) -> Fault {
        self.source.refuse(error)
    }
    fn damaged(&self, what: &'static str, at: u64) -> Fault {
        self.source.damaged(what, at)
    }
}

impl Medium for Preview<'_> {
    fn guarantees(&self) -> Guarantees {
        Guarantees::empty()
    }
    fn write(&mut self, at: u64, data: &[u8]) -> Done {
        let start = at.wrapping_sub(DATA).min(ROOT_BYTES as u64) as usize;
        self.root[start..].iter_mut().zip(data).for_each(|(to, from)| *to = *from);
        Ok(())
    }
    fn cas(&mut self, _: u64, expected: u64, _: u64) -> Outcome<u64> {
        Ok(expected)
    }
    fn persist(&mut self) -> Done {
        Ok(())
    }
    fn barrier(&mut self) -> Done {
        Ok(())
    }
    fn outgrow(&mut self, _: u64) -> Outcome<bool> {
        Ok(false)
    }
    fn release_dead_pins(&mut self, _: u64) -> Outcome<bool> {
        Ok(false)
    }
}
