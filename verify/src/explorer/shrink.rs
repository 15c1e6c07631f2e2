//! Making a failure as simple as it can be.

use super::failure::{Failure, replay};
use super::schedule::Kind;
use super::search::Found;
use super::{Schedule, Subject};

/// Shrinking gives up after this many replays.
const ATTEMPTS: usize = 2000;

/// Drops crashes, and the writes that they kept, for as long as the workload still fails.
pub(super) fn shrink<M: Clone>(subject: &Subject<'_, M>, (schedule, message): Found) -> Failure {
    let Err(mut best) = replay(subject, &schedule) else {
        let story = "the workload is not deterministic: this failure does not replay\n".into();
        return Failure { message, replay: schedule.to_string(), schedule, story };
    };
    let mut attempts = 0..ATTEMPTS;
    loop {
        let mut candidates = simpler(&best.schedule).zip(&mut attempts);
        let found = candidates.find_map(|(candidate, _)| replay(subject, &candidate).err());
        drop(candidates);
        match found {
            Some(failure) => best = failure,
            None => return best,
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
    without.chain(milder)
}
