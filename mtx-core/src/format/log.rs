//! Redo records and the state word, and what the two say together.

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut};

use super::checksum::record_sum;
use super::{LOG, STATE_LINE, checksum};
use crate::medium::{Outcome, Source, load};
use crate::{Error, Persist, Result};

/// The most bytes that a step can encode to.
pub const STEP_BYTES: usize = 51;

/// How many of a machine's first bytes share a cache line with the state word. They cost no flush
/// of their own, and a settled pool checksums them: the place for roots and counters.
pub const ROOT_BYTES: usize = 40;

/// The step that does nothing. It begins a log, and covers a commit.
pub const EMPTY_STEP: [u8; STEP_BYTES] = [0; STEP_BYTES];

/// Sequence numbers have 40 bits and wrap.
const SEQUENCE: u64 = (1 << 40) - 1;
pub const SETTLED: u64 = 1 << 48;

#[inline]
pub(crate) fn after(sequence: u64) -> u64 {
    (sequence + 1) & SEQUENCE
}

/// Where the record with this sequence number goes.
#[inline]
pub(crate) fn slot(sequence: u64) -> u64 {
    LOG.start + (sequence & 1) * size_of::<Record>() as u64
}

/// One step in the log. A step whose first byte, its state, is 0 does nothing.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Record {
    pub step: [u8; STEP_BYTES],
    sequence: [u8; 5],
    checksum: u64,
}

impl Record {
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn new(sequence: u64, step: &[u8; STEP_BYTES]) -> Self {
        let [.., a, b, c] = *step;
        let mut words = [0; 8];
        bytes_of_mut(&mut words)[..48].copy_from_slice(&step[..48]);
        words[6] = u64::from(u32::from_le_bytes([a, b, c, 0])) | sequence << 24;
        let [covered @ .., _] = words;
        words[7] = record_sum(covered);
        bytemuck::cast(words)
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    fn sum(&self) -> u64 {
        record_sum(bytemuck::pod_read_unaligned(&bytes_of(self)[..56]))
    }

    pub fn sequence(&self) -> u64 {
        let [a, b, c, d, e] = self.sequence;
        u64::from_le_bytes([a, b, c, d, e, 0, 0, 0])
    }
}

/// The 7-byte state word, and a guard that exposes it when it is torn.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct StateWord {
    pub word: u64,
    pub guard: u64,
}

impl StateWord {
    pub const WORD: u64 = STATE_LINE.start;
    pub const GUARD: u64 = Self::WORD + 8;
    /// Where a settled pool keeps the checksum of its root.
    pub const SEAL: u64 = Self::WORD + 16;

    #[inline]
    pub fn running(sequence: u64, state: u8) -> Self {
        Self::guarded(sequence | u64::from(state) << 40)
    }

    pub fn settled(self) -> Self {
        Self::guarded(self.word | SETTLED)
    }

    #[inline]
    fn guarded(word: u64) -> Self {
        // Every byte of the guard depends on every byte of the word.
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed = (!word).wrapping_mul(ODD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
        Self { word, guard: mixed ^ mixed >> 32 }
    }

    #[inline]
    pub fn sequence(self) -> u64 {
        self.word & SEQUENCE
    }
}

/// The log and the state line, as one read finds them.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Front {
    pub records: [Record; 2],
    pub state: StateWord,
    seal: u64,
    pub root: [u8; ROOT_BYTES],
}

static_assertions::assert_eq_size!(Record, [u8; 64]);
static_assertions::assert_eq_size!(Front, [u8; (STATE_LINE.end - LOG.start) as usize]);

impl Front {
    pub fn read<P: Persist>(&mut self, backend: &P) -> Result<(), P::Error> {
        Ok(backend.read(LOG.start, bytes_of_mut(self))?)
    }

    /// Whether the log or the state word has validly left the value that creation gives it. Noise
    /// passes for that with a chance of 2^-62.
    pub fn shows_use(source: &dyn Source) -> Outcome<bool> {
        if source.size() < STATE_LINE.end {
            return Ok(false);
        }
        let front: Self = load(source, LOG.start)?;
        let logged = |parity| front.valid(parity).is_some_and(|record| record.step[0] != 0);
        Ok(logged(0) || logged(1) || front.reached().is_some() && front.state.word != 0)
    }

    fn valid(&self, parity: u64) -> Option<&Record> {
        let record = &self.records[parity as usize & 1];
        (record.checksum == record.sum() && (record.sequence() ^ parity) & 1 == 0).then_some(record)
    }

    /// The state word's sequence number, unless the word is torn.
    fn reached(&self) -> Option<u64> {
        (self.state == StateWord::guarded(self.state.word)).then(|| self.state.sequence())
    }

    /// Whether the step with this number is the last that was applied, and the last in the log.
    pub fn ends_at(&self, sequence: u64) -> bool {
        let next = after(sequence);
        self.state.sequence() == sequence
            && self.valid(next).is_none_or(|record| record.sequence() != next)
    }

    /// Whether the step with this number has only an empty one behind it.
    pub fn ends_with_cover_of(&self, sequence: u64) -> bool {
        let next = after(sequence);
        self.valid(next) == Some(&Record::new(next, &EMPTY_STEP))
            && self.valid(sequence).is_some_and(|record| record.sequence() == sequence)
    }

    /// Whether all steps are durably applied and no later record was even begun.
    pub fn is_settled<E>(&self) -> Result<bool, E> {
        let Some(reached) = self.reached().filter(|_| self.state.word & SETTLED != 0) else {
            return Ok(false);
        };
        let next = after(reached);
        let untouched = match self.valid(next) {
            Some(record) => after(record.sequence()) == reached,
            None => self.records[next as usize & 1] == Record::zeroed(),
        };
        if untouched && self.seal != checksum(0, &self.root) {
            return Err(Error::damaged("the root fails its checksum", StateWord::SEAL));
        }
        Ok(untouched)
    }

    /// Whether the pool was settled at this record, whatever was begun since.
    pub fn was_settled_at(&self, record: &Record) -> bool {
        self.is_sealed() && self.reached() == Some(record.sequence())
    }

    fn is_sealed(&self) -> bool {
        self.state.word & SETTLED != 0 && self.seal == checksum(0, &self.root)
    }

    /// A settled pool needs nothing of its last record. If that has rotted and the next is torn,
    /// an empty one takes its place.
    pub fn mend(&mut self) {
        if let (Some(reached), true, None, None) =
            (self.reached(), self.is_sealed(), self.valid(0), self.valid(1))
        {
            self.records[reached as usize & 1] = Record::new(reached, &EMPTY_STEP);
        }
    }

    /// The record before the newest, if it is still whole, and the newest.
    pub fn live<E>(&self) -> Result<(Option<&Record>, &Record), E> {
        let (older, newest) = match (self.valid(0), self.valid(1)) {
            (Some(a), Some(b)) if after(a.sequence()) == b.sequence() => (Some(a), b),
            (Some(a), Some(b)) if after(b.sequence()) == a.sequence() => (Some(b), a),
            (Some(only), None) | (None, Some(only)) => (None, only),
            _ => return Err(Error::damaged("the log holds no usable record", LOG.start)),
        };
        // The state word is written after its record is durable. If it is ahead of the log, that
        // record has rotted; a torn one would never have been applied.
        match self.reached() {
            Some(reached) if newest.sequence().wrapping_sub(reached) & SEQUENCE > 2 => {
                Err(Error::damaged("the newest log record fails its checksum", slot(reached)))
            }
            _ => Ok((older, newest)),
        }
    }
}
