//! Making a failure as simple as it can be.

use super::replay::{Replay, State};
use super::schedule::Kind;
use super::search::{self, Found};
use super::{Explorer, Failure, Schedule, Subject};

/// Shrinking gives up after this many replays.
const ATTEMPTS: usize = 2000;

/// The report of the simplest failure that `found` leads to.
pub(super) fn shrink<M: Clone>(
    explorer: &Explorer,
    subject: &Subject<'_, M>,
    found: Found,
) -> Failure {
    let start = State::first(subject);
    let Some(replay) = simplest(&start, &found.schedule) else {
        let mut failure = Failure::bare(found.schedule, found.message);
        failure.story = "the workload is not deterministic: this failure does not replay\n".into();
        return failure;
    };

    // The search goes deep first. So it may meet a bug by way of a kill and a later power cut, when
    // a power cut in place of the kill shows it directly. Dropping crashes does not find that one.
    let limit = explorer.limit.min(found.images.saturating_add(ATTEMPTS as u64));
    let shorter = (0..replay.schedule().crashes().saturating_sub(1)).find_map(|depth| {
        let found = search::run(&explorer.depth(depth).limit(limit), subject).err()?;
        simplest(&start, &found.schedule)
    });
    Failure::of(&shorter.unwrap_or(replay))
}

/// Drops crashes and the writes that they kept, and moves crashes earlier, for as long as the
/// workload still fails.
fn simplest<'a>(start: &State<'a>, schedule: &Schedule) -> Option<Replay<'a>> {
    let mut best = Replay::run(start, &schedule.0)?;
    let mut attempts = 0..ATTEMPTS;
    loop {
        let schedule = best.schedule();
        let mut candidates = simpler(&schedule).zip(&mut attempts);
        match candidates.find_map(|(candidate, _)| Replay::run(start, &candidate.0)) {
            Some(replay) => best = replay,
            None => return Some(best),
        }
    }
}

fn simpler(schedule: &Schedule) -> impl Iterator<Item = Schedule> {
    let crashes = &schedule.0;
    let without =
        (0..crashes.len()).map(|at| Schedule([&crashes[..at], &crashes[at + 1..]].concat()));
    let milder = crashes.iter().enumerate().flat_map(move |(at, crash)| {
        let kinds: Box<dyn Iterator<Item = Kind>> = match &crash.kind {
            Kind::Kill(partial) => Box::new((*partial > 0).then_some(Kind::Kill(0)).into_iter()),
            Kind::Panic => Box::new(std::iter::empty()),
            Kind::Cut(kept) => {
                let sizes = std::iter::successors(Some(kept.len()), |size| Some(size / 2));
                Box::new(sizes.take_while(|&size| size > 0).flat_map(move |size| {
                    (0..kept.len()).step_by(size).map(move |start| {
                        Kind::Cut([&kept[..start], &kept[kept.len().min(start + size)..]].concat())
                    })
                }))
            }
        };
        kinds.map(move |kind| {
            let mut milder = crashes.clone();
            milder[at].kind = kind;
            Schedule(milder)
        })
    });
    let earlier = (0..crashes.len()).filter_map(|at| {
        let mut earlier = crashes.clone();
        earlier[at].after = crashes[at].after.checked_sub(1)?;
        Some(Schedule(earlier))
    });
    without.chain(milder).chain(earlier)
}
