//! The explorer can fail: it catches the engine with any one fence or rule taken away.

use std::collections::BTreeSet;
use std::panic::Location;
use std::sync::Mutex;

use mtx_core::engine::{Engine, Machine, Reader, Writer};
use mtx_core::format::{Header, LOG, STATE_LINE};
use mtx_core::{Error, Persist, Result};
use mtx_verify::{Explorer, Failure, Report, Sim, SimError, Verdict, ensure};

use crate::support::{Hook, Hooked};

// Two accounts and two places for a note, each in a cache line of its own.
const PAYER: u64 = 40;
const PAYEE: u64 = 104;
const NOTES: [u64; 2] = [168, 232];
const TOTAL: u64 = 1 << 20;

mtx_core::steps! {
    enum Transfer {
        /// `note` is the last note that was staged, and its place. It goes in the root.
        Debit { balance: u64, amount: u32, note: [u32; 2] } = 1,
        Credit { balance: u64 } = 2,
    }
}

struct Ledger {
    /// Whether `next` goes on after a step that this machine did not see begin.
    resumes: bool,
}

impl Machine for Ledger {
    const NAME: &'static str = "ledger";
    type Step = Transfer;

    fn next<P: Persist>(
        &mut self,
        step: &Transfer,
        reader: Reader<'_, P>,
    ) -> Result<Option<Transfer>, P::Error> {
        Ok(match *step {
            Transfer::Debit { amount, .. } if self.resumes => {
                Some(Transfer::Credit { balance: reader.get::<u64>(PAYEE)? + u64::from(amount) })
            }
            _ => None,
        })
    }

    fn apply<P: Persist>(
        &self,
        step: &Transfer,
        writer: &mut Writer<'_, P>,
    ) -> Result<(), P::Error> {
        match *step {
            Transfer::Debit { balance, amount, note } => {
                writer.set(PAYER, balance).and(writer.set(0, [amount, note[0], note[1]]))
            }
            Transfer::Credit { balance } => writer.set(PAYEE, balance),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    DropFence(&'static Location<'static>),
    KeepLogUnwritten,
    HideOlderRecord,
    KeepTornRecord,
    NeverResume,
    /// Turns the credit's store into an addition of the amount.
    AddInPlace,
}

static FENCES: Mutex<BTreeSet<&Location<'static>>> = Mutex::new(BTreeSet::new());

impl Hook for Fault {
    fn read(
        &self,
        memory: &Sim,
        offset: u64,
        buffer: &mut [u8],
    ) -> std::result::Result<(), SimError> {
        memory.read(offset, buffer)?;
        if *self == Self::HideOlderRecord && offset == LOG.start {
            let older = if buffer[51] > buffer[64 + 51] { 64 } else { 0 };
            // Only if the other is whole, which the engine itself can say.
            let mut without = memory.kill(0);
            without.write(LOG.start + older as u64, &[0; 64])?;
            if mtx_core::inspect::logged(&without, |_, _| ()).is_ok() {
                buffer[older..older + 64].fill(0);
            }
        }
        Ok(())
    }

    fn write(
        &mut self,
        memory: &mut Sim,
        offset: u64,
        data: &[u8],
    ) -> std::result::Result<(), SimError> {
        let exists = Header::read(memory).is_ok();
        match self {
            Self::KeepLogUnwritten if offset == LOG.start && data.len() == 128 => Ok(()),
            Self::KeepTornRecord if exists && LOG.contains(&offset) && data == [0; 64] => Ok(()),
            Self::AddInPlace if exists && offset == STATE_LINE.end + 64 => {
                let (mut balance, mut amount) = ([0; 8], [0; 4]);
                memory.read(offset, &mut balance)?;
                memory.read(STATE_LINE.end - 40, &mut amount)?;
                memory.write(
                    offset,
                    &(u64::from_le_bytes(balance) + u64::from(u32::from_le_bytes(amount)))
                        .to_le_bytes(),
                )
            }
            _ => memory.write(offset, data),
        }
    }

    fn persist(
        &mut self,
        memory: &mut Sim,
        caller: &'static Location<'static>,
    ) -> std::result::Result<(), SimError> {
        FENCES.lock().unwrap().insert(caller);
        if *self == Self::DropFence(caller) { Ok(()) } else { memory.persist() }
    }
}

#[derive(Clone, Default)]
struct Model {
    exists: bool,
    closed: bool,
    /// What the payee has, and what it has if the transfer in flight is in.
    paid: [u64; 2],
    transfers: u32,
}

fn life(mut fault: Fault, memory: &mut Sim, model: &mut Model) -> Verdict {
    let closed = std::mem::take(&mut model.closed);
    if fault == Fault::NeverResume && model.exists {
        Engine::open(&mut *memory, Ledger { resumes: false })?;
    }
    let absent = matches!(Header::read(memory), Err(Error::NotAPool));
    ensure!(!absent || !model.exists, "the pool is gone");
    let (backend, ledger) = (Hooked(memory, &mut fault), Ledger { resumes: true });
    let mut engine = match absent {
        true => Engine::create(backend, ledger, |writer| {
            [(PAYER, TOTAL), (PAYEE, 0), (NOTES[0], 0)]
                .into_iter()
                .try_for_each(|(at, value)| writer.set(at, value))
        })?,
        false => Engine::open(backend, ledger)?,
    };
    model.exists = true;
    ensure!(
        !closed || engine.backend().0.counters().events() == 0,
        "a closed pool needed recovery"
    );

    // Staging has a fence of its own, which would cover for a missing one in recovery.
    for stages in [false, true] {
        let reader = engine.reader()?;
        let (payer, paid, [last, note]) =
            (reader.get::<u64>(PAYER)?, reader.get::<u64>(PAYEE)?, reader.get::<[u32; 2]>(4)?);
        ensure!(
            payer.wrapping_add(paid) == TOTAL && model.paid.contains(&paid),
            "{payer} and {paid}, not {:?}",
            model.paid
        );
        ensure!(
            reader.get::<u32>(NOTES[note as usize & 1])? == last,
            "the note is not the last one staged"
        );
        model.transfers += 1;
        let amount: u32 = 1 << model.transfers;
        let note = if stages { [amount, 1 - note] } else { [last, note] };
        model.paid = [paid, paid + u64::from(amount)];
        if stages {
            engine.stage(NOTES[note[1] as usize], &amount.to_le_bytes())?;
        }
        engine.run(Transfer::Debit { balance: payer - u64::from(amount), amount, note })?;
        model.paid[0] = model.paid[1];
    }
    engine.close()?;
    model.closed = true;
    Ok(())
}

/// The rarest failures need two particular images in a row, which one seed's sample may lack.
fn hunt(fault: Fault) -> Failure {
    (0..20)
        .find_map(|seed| explore(fault, seed).err())
        .unwrap_or_else(|| panic!("{fault:?} was not caught"))
}

fn explore(fault: Fault, seed: u64) -> std::result::Result<Report, Failure> {
    // Noise, as in memory that was never written.
    let (memory, model) = (Sim::from_bytes(&[0xa7; 1024]), Model::default());
    let life = |memory: &mut Sim, model: &mut Model| life(fault, memory, model);
    let failure = match Explorer::new()
        .seed(seed)
        .first(usize::MAX, 40)
        .later(usize::MAX, 12)
        .depth(1)
        .explore(&memory, &model, life)
    {
        Ok(report) => return Ok(report),
        Err(failure) => failure,
    };
    // The printed line alone replays it.
    let replayed =
        Explorer::replay(&failure.replay.parse().unwrap(), &memory, &model, life).unwrap_err();
    assert_eq!(replayed.to_string(), failure.to_string());
    assert!(failure.schedule.crashes() > 0, "{fault:?} fails with no crash at all: {failure}");
    Err(failure)
}

#[test]
fn the_whole_engine_passes_and_each_dropped_fence_is_caught() {
    (0..3).for_each(|seed| assert!(explore(Fault::None, seed).unwrap().nested > 100_000));
    let fences = FENCES.lock().unwrap().clone();
    // Three in creation, two in running, three in recovery, and two in closing.
    assert_eq!(fences.len(), 10, "{fences:?}");
    for fence in fences {
        hunt(Fault::DropFence(fence));
    }
}

#[test]
fn each_dropped_rule_of_recovery_is_caught() {
    for (fault, crashes) in [
        (Fault::KeepLogUnwritten, 2),
        (Fault::HideOlderRecord, 1),
        (Fault::KeepTornRecord, 2),
        (Fault::NeverResume, 1),
    ] {
        let failure = hunt(fault);
        assert_eq!(failure.schedule.crashes(), crashes, "{fault:?} was not shrunk: {failure}");
    }
}

#[test]
fn a_step_that_is_not_idempotent_is_caught() {
    assert!(hunt(Fault::AddInPlace).message.contains(" and "));
}

#[test]
fn a_report_shows_what_was_lost_and_kept() {
    let report = hunt(Fault::HideOlderRecord).to_string();
    assert!(
        report.contains("kept bytes")
            && report.contains("lost bytes")
            && report.contains("write 3"),
        "{report}"
    );
}
