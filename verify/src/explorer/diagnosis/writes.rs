//! The writes before a crash, what became of each, and images in which it went otherwise.

use mtx_backend_sim::{Event, Sim};
use mtx_core::{Grow, Persist};

use crate::explorer::replay::{Call, Life, Replay};
use crate::explorer::schedule::Kind;

pub(super) struct Write {
    pub call: Call,
    offset: u64,
    old: Vec<u8>,
    new: Vec<u8>,
    /// The offsets of the bytes that it changed, and that a power cut changed back.
    lost: Vec<u64>,
}

impl Write {
    pub fn is_lost(&self) -> bool {
        !self.lost.is_empty()
    }

    /// The offsets of the bytes that it changed, and that `image` has as it left them.
    fn kept(&self, image: &Sim) -> Vec<u64> {
        let found = read(image, self.offset, self.new.len());
        let is_kept = |&at: &usize| self.old[at] != self.new[at] && found[at] == self.new[at];
        let kept = (0..self.new.len()).filter(is_kept).map(|at| self.offset + at as u64);
        kept.filter(|offset| self.lost.binary_search(offset).is_err()).collect()
    }

    /// Whether any of it is in `image`.
    pub fn shows_in(&self, image: &Sim) -> bool {
        !self.kept(image).is_empty()
    }

    /// Puts what was lost of it into `image`.
    pub fn restore(&self, image: &mut Sim) {
        self.patch(image, &self.lost, &self.new);
    }

    /// Takes what was kept of it out of `image`.
    pub fn undo(&self, image: &mut Sim) {
        self.patch(image, &self.kept(image), &self.old);
    }

    fn patch(&self, image: &mut Sim, offsets: &[u64], source: &[u8]) {
        let mut bytes = read(image, self.offset, source.len());
        for offset in offsets {
            let at = (offset - self.offset) as usize;
            bytes[at] = source[at];
        }
        store(image, self.offset, &bytes);
    }
}

/// Bytes beyond the end read as zeros, as they do once the memory has grown.
fn read(memory: &Sim, offset: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    let within = memory.size().saturating_sub(offset).min(len as u64) as usize;
    // It fails only if none of them is within.
    let _ = memory.read(offset, &mut bytes[..within]);
    bytes
}

/// Durably stores what a life once stored, in an image that has no fault set.
pub(super) fn store(image: &mut Sim, offset: u64, data: &[u8]) {
    let stored = (image.grow(offset + data.len() as u64))
        .and_then(|()| image.write(offset, data))
        .and_then(|()| image.persist());
    debug_assert_eq!(stored, Ok(()));
}

/// The writes from the last power cut up to the crash that ended life `last`, oldest first.
pub(super) fn history(replay: &Replay<'_>, last: usize) -> Vec<Write> {
    let is_cut = |life: &Life<'_>| matches!(life.kind(), Some(Kind::Cut(_)));
    let first = replay.lives[..last].iter().rposition(is_cut).map_or(0, |cut| cut + 1);
    let mut writes = Vec::new();
    for index in first..=last {
        let life = &replay.lives[index];
        let mut memory = life.start.memory.kill(0);
        let calls = life.run.calls();
        for (number, (event, _)) in calls.iter().enumerate() {
            let Event::Write { offset, data } = event else { continue };
            let old = read(&memory, *offset, data.len());
            store(&mut memory, *offset, data);
            let call = Call { life: index, number };
            writes.push(Write { call, offset: *offset, old, new: data.clone(), lost: Vec::new() });
        }
        writes.extend(partial_write(life, Call { life: index, number: calls.len() }));
    }
    if is_cut(&replay.lives[last]) {
        let crashed = &replay.lives[last].run.end.memory;
        mark_lost(&mut writes, crashed, &replay.lives[last + 1].start.memory);
    }
    writes
}

/// As much as was stored of the write that a kill fell into.
fn partial_write(life: &Life<'_>, call: Call) -> Option<Write> {
    let &Kind::Kill(partial @ 1..) = life.kind()? else { return None };
    let run = life.run_through(call.number);
    let (&Event::Write { offset, ref data }, _) = *run.calls().get(call.number)? else {
        return None;
    };
    let old = read(&life.run.end.memory.kill(0), offset, data.len());
    let new = read(&life.run.end.memory.kill(partial), offset, data.len());
    Some(Write { call, offset, old, new, lost: Vec::new() })
}

/// In each unit, takes writes back from the newest until it holds what the power cut left.
fn mark_lost(writes: &mut [Write], crashed: &Sim, image: &Sim) {
    let visible = crashed.kill(0);
    for doubt in crashed.power_cut().doubts() {
        let unit = &doubt.bytes;
        let len = (unit.end - unit.start) as usize;
        let left = read(image, unit.start, len);
        let mut value = read(&visible, unit.start, len);
        for write in writes.iter_mut().rev() {
            if value == left {
                break;
            }
            let end = write.offset + write.new.len() as u64;
            for offset in unit.start.max(write.offset)..unit.end.min(end) {
                let at = (offset - write.offset) as usize;
                if write.old[at] != write.new[at] {
                    value[(offset - unit.start) as usize] = write.old[at];
                    write.lost.push(offset);
                }
            }
        }
    }
    for write in writes {
        write.lost.sort_unstable();
    }
}
