//! The explorer catches a B+-tree that breaks any one of its rules.

use mtx_core::format::{LOG, STATE_LINE};
use mtx_core::{Persist, Pool, Tree};
use mtx_verify::maps::{Action, Large, Model, Op, advance, judge};
use mtx_verify::{Explorer, Failure, Report, Sim, SimError};

use crate::support::{Hook, Hooked, filled};

const PAGE: u64 = 512;
/// The two copies of the allocator's state, behind three clients.
const SPACE: [u64; 2] = [960, 1024];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    /// A record is logged in the same epoch as the bytes that it names.
    SkipStagingFence {
        logged: bool,
    },
    /// The allocator has one copy of its state.
    OverwriteSpace,
    /// A leaf has one directory.
    OverwriteDirectory,
    /// A replaced page is written to before the commit.
    ReuseAtOnce,
    /// A transaction takes every page for its own.
    SkipShadowing,
}

fn word(memory: &Sim, at: u64) -> Result<u64, SimError> {
    let mut bytes = [0; 8];
    memory.read(at, &mut bytes).map(|()| u64::from_le_bytes(bytes))
}

impl Hook for Fault {
    fn read(&self, memory: &Sim, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        memory.read(offset, buffer)?;
        if *self == Self::SkipShadowing && buffer.len() == 8 && offset.is_multiple_of(PAGE) {
            let birth = word(memory, SPACE[word(memory, STATE_LINE.end - 24)? as usize & 1])?;
            buffer.copy_from_slice(&birth.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes());
        }
        Ok(())
    }

    fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
        let (page, within) = (offset - offset % PAGE, offset % PAGE);
        match self {
            Self::SkipStagingFence { logged } => {
                *logged = LOG.contains(&offset) || offset == STATE_LINE.start
            }
            Self::OverwriteSpace if SPACE.contains(&offset) => {
                memory.write(SPACE[0] + SPACE[1] - offset, data)?
            }
            Self::OverwriteDirectory
                if page > SPACE[1]
                    && word(memory, page + 16)? >> 56 == 1
                    && within == 64 + 8 * (word(memory, page + 16)? >> 32 & 0xffff) =>
            {
                memory.write(page + 64, data)?
            }
            Self::ReuseAtOnce if page > SPACE[1] && data.len() == 8 => {
                let link = u64::from_le_bytes(data.try_into().unwrap());
                let salt = (within as u32 / 8 + 1).wrapping_mul(0xc2b2_ae35);
                if (link >> 32) as u32
                    == !(link as u32).wrapping_mul(0x85eb_ca6b).wrapping_add(salt)
                {
                    memory.write(u64::from(link as u32) * PAGE + 8, &[0; 8])?;
                }
            }
            _ => {}
        }
        memory.write(offset, data)
    }

    fn persist(
        &mut self,
        memory: &mut Sim,
        _: &'static std::panic::Location<'static>,
    ) -> Result<(), SimError> {
        if *self == (Self::SkipStagingFence { logged: false }) { Ok(()) } else { memory.persist() }
    }
}

fn explore(fault: Fault, script: &[Action]) -> Result<Report, Failure> {
    let memory = filled::<Large>(1 << 15, Tree::BTree, [0, 10, 20, 30, 5, 15, 25]);
    let script = script.iter().cloned().map(Op::from).collect();
    let model = Model::new(&Pool::<_, Large>::open(memory.clone()).unwrap(), script, 4).unwrap();
    let life = |memory: &mut Sim, model: &mut Model| {
        judge(&Pool::<_, Large>::open(&mut *memory)?, model)?;
        advance(&mut Pool::<_, Large>::open(Hooked(memory, &mut { fault }))?, model)
    };
    Explorer::new().first(usize::MAX, 8).later(1, 1).depth(1).explore(&memory, &model, life)
}

#[test]
fn each_broken_rule_is_caught_and_needs_a_crash() {
    let puts = [1, 2, 3, 4].map(|key| Action::Set(key, Some(key)));
    let batch = [Action::Batch(vec![(0, None), (30, None)])];
    for (fault, script) in [
        (Fault::SkipStagingFence { logged: false }, &puts[..]),
        (Fault::OverwriteSpace, &puts),
        (Fault::OverwriteDirectory, &puts),
        (Fault::ReuseAtOnce, &batch),
        (Fault::SkipShadowing, &batch),
    ] {
        explore(Fault::None, script).unwrap();
        let failure =
            explore(fault, script).err().unwrap_or_else(|| panic!("{fault:?} was not caught"));
        assert!(failure.schedule.crashes() > 0, "{fault:?} fails with no crash at all: {failure}");
    }
}
