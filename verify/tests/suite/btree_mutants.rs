//! The explorer catches a B+-tree that breaks any one of its rules.

use mtx_core::format::{LOG, STATE_LINE};
use mtx_core::{Persist, Pool, Tree};
use mtx_verify::maps::{Action, Large, Model, Op, Small, advance, judge};
use mtx_verify::{Explorer, Failure, Report, Sim, SimError};

use crate::commits::{EMPTY, List, PATCH_OF_A_FREED_PAGE, PUT, SMALL_PAGE, killed_after, records};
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
    ReuseAtOnce {
        replaced: Option<u64>,
    },
    /// A transaction takes every page for its own, and so patches it before the commit.
    PatchAtOnce,
}

fn word(memory: &Sim, at: u64) -> Result<u64, SimError> {
    let mut bytes = [0; 8];
    memory.read(at, &mut bytes).map(|()| u64::from_le_bytes(bytes))
}

impl Hook for Fault {
    fn read(&self, memory: &Sim, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        memory.read(offset, buffer)?;
        if *self == Self::PatchAtOnce && buffer.len() == 8 && offset.is_multiple_of(PAGE) {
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
            Self::ReuseAtOnce { replaced } if SPACE.contains(&offset) => {
                if let Some(page) = replaced.take() {
                    memory.write(page * PAGE + 8, &[0; 8])?;
                }
            }
            // The first link that joins the free queue names it.
            Self::ReuseAtOnce { replaced: replaced @ None }
                if page > SPACE[1] && data.len() == 8 =>
            {
                let link = u64::from_le_bytes(data.try_into().unwrap());
                let salt = (within as u32 / 8 + 1).wrapping_mul(0xc2b2_ae35);
                if (link >> 32) as u32
                    == !(link as u32).wrapping_mul(0x85eb_ca6b).wrapping_add(salt)
                {
                    *replaced = Some((link as u32).into());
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
    let in_place = [Action::Batch(vec![(0, Some(1)), (30, None)])];
    let splitting = [Action::Batch((1..5).map(|key| (key, Some(key))).collect())];
    for (fault, script) in [
        (Fault::SkipStagingFence { logged: false }, &puts[..]),
        (Fault::OverwriteSpace, &puts),
        (Fault::OverwriteDirectory, &puts),
        (Fault::ReuseAtOnce { replaced: None }, &splitting),
        (Fault::PatchAtOnce, &in_place),
    ] {
        explore(Fault::None, script).unwrap();
        let failure =
            explore(fault, script).err().unwrap_or_else(|| panic!("{fault:?} was not caught"));
        assert!(failure.schedule.crashes() > 0, "{fault:?} fails with no crash at all: {failure}");
    }
}

/// A writer that does not leave a commit's list alone for as long as recovery may read it.
#[derive(Clone, Copy, Debug, PartialEq)]
enum ListFault {
    None,
    /// The list's last page serves again while its record is the newest.
    ReuseWhileNewest(Option<List>),
    /// The list serves again before the empty record that covers its own is durable.
    SkipCoverFence {
        covering: bool,
    },
}

impl Hook for ListFault {
    fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
        match self {
            Self::ReuseWhileNewest(list) if LOG.contains(&offset) => *list = List::of(data),
            Self::ReuseWhileNewest(Some(list)) if data.len() as u64 == SMALL_PAGE => {
                memory.write(list.last_page * SMALL_PAGE, data)?
            }
            Self::SkipCoverFence { covering } if LOG.contains(&offset) => {
                *covering = data.len() == 64 && data[0] == EMPTY
            }
            // The state word would give it away.
            Self::SkipCoverFence { covering: true } if offset == STATE_LINE.start => return Ok(()),
            Self::SkipCoverFence { covering } => *covering = false,
            _ => {}
        }
        memory.write(offset, data)
    }

    fn persist(
        &mut self,
        memory: &mut Sim,
        _: &'static std::panic::Location<'static>,
    ) -> Result<(), SimError> {
        if *self == (Self::SkipCoverFence { covering: true }) { Ok(()) } else { memory.persist() }
    }
}

/// A pool of 20 full leaves, and a batch that has a list, as it changes each of them.
fn leaves_and_overwrites() -> (Sim, Action) {
    let memory = filled::<Small>(1 << 15, Tree::BTree, 0..240);
    (memory, Action::Batch((0..240).step_by(12).map(|key| (key, Some(!key))).collect()))
}

/// Splits leaves, and so takes all pages that were free.
fn appends() -> Action {
    Action::Batch((240..300).map(|key| (key, Some(key))).collect())
}

/// Explores `script` on small entries. Each life `prepares` its memory, and writes through `fault`.
fn explore_small(
    memory: &Sim,
    script: &[Action],
    fault: ListFault,
    prepare: &dyn Fn(&mut Sim) -> Result<(), SimError>,
) -> Result<Report, Failure> {
    let script = Vec::from_iter(script.iter().cloned().map(Op::from));
    let pool = Pool::<_, Small>::open(memory.clone()).unwrap();
    let model = Model::new(&pool, script, usize::MAX).unwrap();
    let life = |memory: &mut Sim, model: &mut Model| {
        prepare(memory)?;
        let mut fault = fault;
        let mut pool = Pool::<_, Small>::open(Hooked(memory, &mut fault))?;
        judge(&pool, model)?;
        advance(&mut pool, model)
    };
    Explorer::new().first(usize::MAX, 2).depth(0).explore(memory, &model, life)
}

#[test]
fn a_list_that_serves_again_too_soon_is_caught() {
    let (closed, overwrites) = leaves_and_overwrites();
    let killed = killed_after::<Small>(&closed, &overwrites);
    for (fault, memory, script) in [
        (ListFault::ReuseWhileNewest(None), &closed, vec![overwrites, appends()]),
        (ListFault::SkipCoverFence { covering: false }, &killed, vec![appends()]),
    ] {
        explore_small(memory, &script, ListFault::None, &|_| Ok(())).unwrap();
        let failure = explore_small(memory, &script, fault, &|_| Ok(())).unwrap_err();
        assert!(failure.schedule.crashes() > 0, "{fault:?} fails with no crash at all: {failure}");
        assert!(failure.message.contains("patches fail their checksum"), "{fault:?}: {failure}");
    }
}

/// Explores `script` with a recovery that makes the patches of the older record's list, whatever lies
/// there now, if it `redoes` them under the newest record's state.
fn explore_redoing_older(
    memory: &Sim,
    script: &[Action],
    redoes: fn(u8) -> bool,
) -> Result<Report, Failure> {
    explore_small(memory, script, ListFault::None, &|memory| {
        let Some([older, newest]) = records(memory)? else { return Ok(()) };
        let Some(list) = List::of(&older).filter(|_| redoes(newest[0])) else { return Ok(()) };
        list.patches(memory)?.iter().try_for_each(|patch| patch.make(memory))
    })
}

#[test]
fn a_recovery_that_trusts_a_list_without_its_checksum_is_caught() {
    let (memory, overwrites) = leaves_and_overwrites();
    // The put keeps the seal, and lets the appends take the list's pages.
    let script = [overwrites, Action::Set(1, Some(2)), appends()];
    explore_redoing_older(&memory, &script[..2], |state| state == PUT).unwrap();
    explore_small(&memory, &script, ListFault::None, &|_| Ok(())).unwrap();
    let failure = explore_redoing_older(&memory, &script, |state| state == PUT).unwrap_err();
    assert!(failure.schedule.crashes() > 0, "it fails with no crash at all: {failure}");
}

#[test]
fn a_recovery_that_patches_a_page_which_the_newest_record_has_taken_is_caught() {
    let (memory, script) = &*PATCH_OF_A_FREED_PAGE;
    explore_small(memory, script, ListFault::None, &|_| Ok(())).unwrap();
    let failure =
        explore_redoing_older(memory, script, |state| ![EMPTY, PUT].contains(&state)).unwrap_err();
    assert!(failure.schedule.crashes() > 0, "it fails with no crash at all: {failure}");
}
