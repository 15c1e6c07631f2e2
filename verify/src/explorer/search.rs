//! The walk over crash points and images.

use std::collections::BTreeMap;

use mtx_backend_sim::Sim;
use rand::rngs::SmallRng;
use rand::seq::index;
use rand::{Rng, SeedableRng};

use super::novelty::Novelty;
use super::schedule::{Crash, Kind, Stop};
use super::{Breadth, End, Explorer, Report, Schedule, Subject};

/// The crashes that led to a failure, and its message.
type Path = (Schedule, String);

/// The first failure of a search.
pub(super) struct Found {
    pub schedule: Schedule,
    pub message: String,
    /// How many images it took.
    pub images: u64,
}

struct Search<'a, M> {
    explorer: &'a Explorer,
    subject: &'a Subject<'a, M>,
    rng: SmallRng,
    report: Report,
    novelty: Novelty,
}

/// The images that are tried at a rare point.
const RARE_IMAGES: usize = 8;

/// Which life an image begins.
#[derive(Clone, Copy)]
struct Life {
    /// How many crashes came before.
    crashes: usize,
    /// Whether it is crashed in turn, as far as the depth allows.
    followed: bool,
}

pub(super) fn run<M: Clone>(
    explorer: &Explorer,
    subject: &Subject<'_, M>,
) -> Result<Report, Found> {
    let rng = SmallRng::seed_from_u64(explorer.seed);
    let mut search =
        Search { explorer, subject, rng, report: Report::default(), novelty: Novelty::default() };
    match search.life(subject.memory, subject.model, Life { crashes: 0, followed: true }) {
        Ok(()) => Ok(search.report),
        Err((schedule, message)) => Err(Found { schedule, message, images: search.report.images }),
    }
}

impl<M: Clone> Search<'_, M> {
    fn is_spent(&self) -> bool {
        self.report.images >= self.explorer.limit
    }

    /// Runs a life to its end, which judges the image, and then crashes it.
    fn life(&mut self, memory: &Sim, model: &M, life: Life) -> Result<(), Path> {
        let (Life { crashes, followed }, Explorer { first, later, depth, .. }) =
            (life, *self.explorer);
        let subject = self.subject;
        let live = |memory: &Sim, events| {
            let end = subject.live(memory, model, Stop { events, ..Stop::NEVER });
            end.map_err(|why| (Schedule::default(), why))
        };
        let seeks_rare = crashes == 1 && depth > 0 && later.is_none();
        let whole = if seeks_rare {
            let mut traced = memory.clone();
            traced.start_trace();
            live(&traced, u64::MAX)?
        } else {
            live(memory, u64::MAX)?
        };
        if crashes > depth {
            return Ok(());
        }

        // The last point is after the life's end.
        let all = whole.memory.counters().events() - memory.counters().events() + 1;
        let breadth =
            if crashes == 0 { first } else { later.unwrap_or(Breadth { points: 1, images: 1 }) };
        let chosen = self.sample(all, if followed { breadth.points } else { 0 });
        let mut points: BTreeMap<_, _> =
            chosen.into_iter().map(|at| (at, (breadth.images, true))).collect();
        if seeks_rare {
            for rare in self.novelty.points(whole.memory.trace(), &mut self.rng) {
                points.entry(rare).or_insert((0, false)).0 = RARE_IMAGES;
            }
        }

        let (mut exhaustive, mut sampled) = (0, 0);
        for (after, (images, followed)) in points {
            if self.is_spent() {
                break;
            }
            let End { memory: crashed, model, .. } = live(memory, after)?;
            match self.point(
                &crashed,
                &model,
                after,
                images,
                Life { crashes: crashes + 1, followed },
            )? {
                true => exhaustive += 1,
                false => sampled += 1,
            }
        }
        let (report, skipped) = (&mut self.report, all - exhaustive - sampled);
        if crashes > 0 {
            report.later_exhaustive_points += exhaustive;
            report.later_sampled_points += sampled;
            report.later_skipped_points += skipped;
            return Ok(());
        }
        (report.exhaustive_points, report.sampled_points, report.skipped_points) =
            (exhaustive, sampled, skipped);
        if self.explorer.panics { self.panics(whole.panic_points) } else { Ok(()) }
    }

    fn sample(&mut self, all: u64, most: usize) -> Vec<u64> {
        let points = index::sample(&mut self.rng, all as usize, most.min(all as usize));
        let mut points: Vec<_> = points.into_iter().map(|point| point as u64).collect();
        points.sort_unstable();
        points
    }

    /// Makes the first life panic at its points, of which it has `all`.
    fn panics(&mut self, all: u64) -> Result<(), Path> {
        let Subject { memory, model, .. } = self.subject;
        for after in self.sample(all, self.explorer.first.points) {
            if self.is_spent() {
                break;
            }
            let crash = Crash { after, kind: Kind::Panic };
            let end = self.subject.live(memory, model, crash.stop());
            let end = end.map_err(|why| (Schedule(vec![crash.clone()]), why))?;
            self.report.panics += 1;
            self.image(
                &Kind::Panic.image(&end.memory),
                &end.model,
                Life { crashes: 1, followed: true },
                || crash,
            )?;
        }
        self.report.skipped_panic_points = all - self.report.panics;
        Ok(())
    }

    /// Tries up to `budget` images of one crash point, and says if those were all its power cuts.
    fn point(
        &mut self,
        crashed: &Sim,
        model: &M,
        after: u64,
        budget: usize,
        next: Life,
    ) -> Result<bool, Path> {
        // A kill between two writes, and one in the middle of the next. A small budget draws lots.
        let mut kills = vec![0];
        if crashed.interrupted_bytes() > 1 {
            kills.push(self.rng.random_range(1..crashed.interrupted_bytes()));
        }
        if budget <= kills.len() {
            let lot = self.rng.random_range(0..2 * kills.len());
            kills = kills.get(lot).copied().into_iter().take(budget).collect();
        }
        for &partial in &kills {
            if self.is_spent() {
                return Ok(false);
            }
            self.report.kills += 1;
            self.image(&crashed.kill(partial), model, next, || Crash {
                after,
                kind: Kind::Kill(partial),
            })?;
        }

        let budget = (budget - kills.len()) as u64;
        if budget == 0 {
            return Ok(false);
        }
        let cut = crashed.power_cut();
        let exhaustive = cut.images() <= budget;
        for index in 0..cut.images().min(budget) {
            if self.is_spent() {
                return Ok(false);
            }
            let choices = if exhaustive { cut.nth(index) } else { cut.sample(self.rng.random()) };
            let crash = || Crash { after, kind: Kind::cut(&cut, &choices) };
            self.image(&cut.image(&choices), model, next, crash)?;
        }
        Ok(exhaustive)
    }

    fn image(
        &mut self,
        image: &Sim,
        model: &M,
        next: Life,
        crash: impl FnOnce() -> Crash,
    ) -> Result<(), Path> {
        self.report.images += 1;
        self.report.nested += u64::from(next.crashes > 1);
        self.life(image, model, next).map_err(|(mut schedule, why)| {
            schedule.0.insert(0, crash());
            (schedule, why)
        })
    }
}
