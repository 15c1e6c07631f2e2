//! The walk over crash points and images.

use mtx_backend_sim::Sim;
use rand::rngs::SmallRng;
use rand::seq::index;
use rand::{Rng, SeedableRng};

use super::schedule::{Crash, Kind, Stop};
use super::{End, Explorer, Report, Schedule, Subject};

/// The crashes that led to a failure, and its message.
pub(super) type Found = (Schedule, String);

struct Search<'a, M> {
    explorer: &'a Explorer,
    subject: &'a Subject<'a, M>,
    rng: SmallRng,
    report: Report,
}

pub(super) fn run<M: Clone>(
    explorer: &Explorer,
    subject: &Subject<'_, M>,
) -> Result<Report, Found> {
    let rng = SmallRng::seed_from_u64(explorer.seed);
    let mut search = Search { explorer, subject, rng, report: Report::default() };
    search.life(subject.memory, subject.model, 0)?;
    Ok(search.report)
}

impl<M: Clone> Search<'_, M> {
    fn is_spent(&self) -> bool {
        self.report.images >= self.explorer.limit
    }

    /// Runs a life to its end, which judges the image, and then crashes it.
    fn life(&mut self, memory: &Sim, model: &M, crashes: usize) -> Result<(), Found> {
        let subject = self.subject;
        let live = |events| {
            let end = subject.live(memory, model, Stop { events, ..Stop::NEVER });
            end.map_err(|why| (Schedule::default(), why))
        };
        let whole = live(u64::MAX)?;
        let events = whole.memory.counters().events() - memory.counters().events();
        if crashes > self.explorer.depth {
            return Ok(());
        }
        let breadth = if crashes == 0 { self.explorer.first } else { self.explorer.later };
        // The last point is after the life's end.
        let all = events + 1;
        let points = self.sample(all, breadth.points);

        let mut tried = 0;
        for after in points {
            if self.is_spent() {
                break;
            }
            let End { memory: crashed, model, .. } = live(after)?;
            let exhaustive = self.point(&crashed, &model, after, breadth.images, crashes + 1)?;
            if crashes == 0 {
                self.report.exhaustive_points += u64::from(exhaustive);
                self.report.sampled_points += u64::from(!exhaustive);
            }
            tried += 1;
        }
        if crashes == 0 {
            self.report.skipped_points += all - tried;
        }
        if crashes == 0 && self.explorer.panics {
            self.panics(whole.panic_points)?;
        }
        Ok(())
    }

    fn sample(&mut self, all: u64, most: usize) -> Vec<u64> {
        let points = index::sample(&mut self.rng, all as usize, most.min(all as usize));
        let mut points: Vec<_> = points.into_iter().map(|point| point as u64).collect();
        points.sort_unstable();
        points
    }

    /// Makes the first life panic at its points, of which it has `all`.
    fn panics(&mut self, all: u64) -> Result<(), Found> {
        let Subject { memory, model, .. } = self.subject;
        for after in self.sample(all, self.explorer.first.points) {
            if self.is_spent() {
                break;
            }
            let crash = Crash { after, kind: Kind::Panic };
            let end = self.subject.live(memory, model, crash.stop());
            let end = end.map_err(|why| (Schedule(vec![crash.clone()]), why))?;
            self.report.panics += 1;
            self.image(&Kind::Panic.image(&end.memory), &end.model, 1, || crash)?;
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
        crashes: usize,
    ) -> Result<bool, Found> {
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
            self.image(&crashed.kill(partial), model, crashes, || Crash {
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
            self.image(&cut.image(&choices), model, crashes, crash)?;
        }
        Ok(exhaustive)
    }

    fn image(
        &mut self,
        image: &Sim,
        model: &M,
        crashes: usize,
        crash: impl FnOnce() -> Crash,
    ) -> Result<(), Found> {
        self.report.images += 1;
        self.report.nested += u64::from(crashes > 1);
        self.life(image, model, crashes).map_err(|(mut schedule, why)| {
            schedule.0.insert(0, crash());
            (schedule, why)
        })
    }
}
