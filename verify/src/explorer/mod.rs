//! The crash explorer.

mod diagnosis;
mod failure;
mod lines;
mod novelty;
mod replay;
mod schedule;
mod search;
mod shrink;
mod story;
mod waste;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use mtx_backend_sim::{Sim, panic_after};

pub use diagnosis::{Bug, Diagnosis};
pub use failure::Failure;
pub use schedule::Schedule;
pub use waste::{Persists, Waste};

use crate::Verdict;
use failure::REPLAY_VARIABLE;
use lines::begin_explored_life;
use replay::{Replay, State};
use schedule::Stop;

/// Crashes a workload at every write and fence, and checks each memory image that can result.
///
/// A workload is one *life* of a program: a function that gets the memory and a model, and
///
/// 1. recovers;
/// 2. judges what it finds against the model (the oracle), and narrows the model to that;
/// 3. writes some more, noting in the model what it is about to do and what was acknowledged.
///
/// A crash makes every access fail, so the life returns early, and the next one gets the model as
/// it then was. An error or a panic in a life that was not crashed is a failure. A life must be
/// deterministic: it is run again for every crash point.
///
/// ```
/// use mtx_core::Persist;
/// use mtx_verify::{Explorer, Sim, ensure};
///
/// // A counter. The model is the least and the greatest value that it may have.
/// let life = |memory: &mut Sim, (least, most): &mut (u8, u8)| {
///     let mut counter = [0];
///     memory.read(0, &mut counter)?;
///     ensure!((*least..=*most).contains(&counter[0]), "the counter is {}", counter[0]);
///     *most = counter[0] + 1;
///     memory.write(0, &[*most])?;
///     memory.persist()?;
///     *least = *most;
///     Ok(())
/// };
/// let report = Explorer::new().explore(&Sim::new(64), &(0, 0), life)?;
/// assert_eq!(report.sampled_points, 0);
/// # Ok::<(), mtx_verify::Failure>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Explorer {
    seed: u64,
    first: Breadth,
    /// `None` for the default.
    later: Option<Breadth>,
    depth: usize,
    limit: u64,
    panics: bool,
}

/// How many crash points of a life are tried, and how many images at each.
#[derive(Clone, Copy, Debug)]
struct Breadth {
    points: usize,
    images: usize,
}

impl Default for Explorer {
    fn default() -> Self {
        let first = Breadth { points: usize::MAX, images: 64 };
        Self { seed: 0, first, later: None, depth: 3, limit: u64::MAX, panics: false }
    }
}

impl Explorer {
    /// Every crash point, up to 64 images at each, and three more crashes after every image.
    /// Each path through recovery is also crashed at all its points.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the seed of all sampling.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets how many crash points of the first life are tried, and how many images at each. Where
    /// there are no more than that, all are tried, and otherwise a seeded sample.
    #[must_use]
    pub fn first(self, points: usize, images: usize) -> Self {
        Self { first: Breadth { points, images }, ..self }
    }

    /// The same for every later life, which begins with recovery. The default is one of each, and
    /// up to 8 images at every point where a second life does what few others have done.
    #[must_use]
    pub fn later(self, points: usize, images: usize) -> Self {
        Self { later: Some(Breadth { points, images }), ..self }
    }

    /// Sets how many more crashes follow the first.
    #[must_use]
    pub fn depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// Stops after this many images.
    #[must_use]
    pub fn limit(self, images: u64) -> Self {
        Self { limit: images, ..self }
    }

    /// Also makes the first life panic, at as many of its [panic points](crate::panic_point) as it
    /// has crash points tried. Destructors run, and the next life gets the memory as they leave it.
    /// A life may catch the panic and go on, to judge the handle that it struck.
    #[must_use]
    pub fn panics(self, panics: bool) -> Self {
        Self { panics, ..self }
    }

    /// Explores `life`, starting from `memory` and `model`. The first failure is shrunk.
    ///
    /// If the environment variable `MTX_REPLAY` holds a [`Schedule`], those crashes are run first.
    /// If they lead to no failure, the exploration follows as usual.
    pub fn explore<M: Clone>(
        &self,
        memory: &Sim,
        model: &M,
        life: impl Fn(&mut Sim, &mut M) -> Verdict,
    ) -> Result<Report, Failure> {
        let subject = Subject { memory, model, life: &life };
        if let Some(schedule) = requested_replay()? {
            subject.replay(&schedule)?;
        }
        self.search(&subject)
    }

    /// As [`explore`](Self::explore), whatever the environment says.
    pub(crate) fn search<M: Clone>(&self, subject: &Subject<'_, M>) -> Result<Report, Failure> {
        search::run(self, subject).map_err(|found| shrink::shrink(self, subject, found))
    }

    /// Runs exactly the crashes of `schedule`, as a [`Failure`] printed it.
    pub fn replay<M: Clone>(
        schedule: &Schedule,
        memory: &Sim,
        model: &M,
        life: impl Fn(&mut Sim, &mut M) -> Verdict,
    ) -> Result<(), Failure> {
        Subject { memory, model, life: &life }.replay(schedule)
    }
}

fn requested_replay() -> Result<Option<Schedule>, Failure> {
    let Some(text) = std::env::var_os(REPLAY_VARIABLE) else { return Ok(None) };
    text.to_string_lossy().parse().map(Some).map_err(|error| {
        let message = format!("{REPLAY_VARIABLE} must hold what a failure printed: {error}");
        Failure::bare(Schedule::default(), message)
    })
}

/// A workload, and where it starts.
pub(crate) struct Subject<'a, M> {
    pub memory: &'a Sim,
    pub model: &'a M,
    pub life: &'a dyn Fn(&mut Sim, &mut M) -> Verdict,
}

/// How a life ended.
struct End<M> {
    memory: Sim,
    model: M,
    panic_points: u64,
}

impl<M: Clone> Subject<'_, M> {
    fn replay(&self, schedule: &Schedule) -> Result<(), Failure> {
        match Replay::run(&State::first(self), &schedule.0) {
            Some(replay) => Err(Failure::of(&replay)),
            None => Ok(()),
        }
    }

    /// Runs one life, up to `stop` if it gets that far. It has failed if there is a message.
    fn run(&self, memory: &Sim, model: &M, stop: Stop) -> (End<M>, Option<String>) {
        let mut end = End { memory: memory.clone(), model: model.clone(), panic_points: 0 };
        end.memory.stop_after(stop.events);
        let mut life = || (self.life)(&mut end.memory, &mut end.model);
        let life = || panic_after(stop.panic_points, || begin_explored_life(&mut life));
        let message = match catch_unwind(AssertUnwindSafe(life)) {
            _ if end.memory.has_crashed() => None,
            Ok((None | Some(Ok(())), panic_points)) => {
                end.panic_points = panic_points;
                None
            }
            Ok((Some(Err(error)), _)) => Some(error.to_string()),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                Some(format!("panic: {}", text.or(panic.downcast_ref().copied()).unwrap_or("?")))
            }
        };
        (end, message)
    }

    /// As [`run`](Self::run), for a caller that wants nothing of a failed life but its message.
    fn live(&self, memory: &Sim, model: &M, stop: Stop) -> Result<End<M>, String> {
        let (end, message) = self.run(memory, model, stop);
        message.map_or(Ok(end), Err)
    }
}

/// What an exploration covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The crash images that were recovered and judged.
    pub images: u64,
    /// Those left by a kill. The others were left by a power cut.
    pub kills: u64,
    /// Those that came after an earlier crash.
    pub nested: u64,
    /// First crash points at which every surviving subset of the writes was tried.
    pub exhaustive_points: u64,
    /// First crash points at which a sample was.
    pub sampled_points: u64,
    /// First crash points that were not tried.
    pub skipped_points: u64,
    /// Crash points of later lives, down to the [depth](Explorer::depth), at which every surviving
    /// subset of the writes was tried.
    pub later_exhaustive_points: u64,
    /// Those at which a sample was.
    pub later_sampled_points: u64,
    /// Those that were not tried.
    pub later_skipped_points: u64,
    /// Injected panics. Each counts as an image too.
    pub panics: u64,
    /// Panic points that were not tried, if [panics](Explorer::panics) were asked for.
    pub skipped_panic_points: u64,
}

impl std::ops::AddAssign for Report {
    fn add_assign(&mut self, other: Self) {
        self.images += other.images;
        self.kills += other.kills;
        self.nested += other.nested;
        self.exhaustive_points += other.exhaustive_points;
        self.sampled_points += other.sampled_points;
        self.skipped_points += other.skipped_points;
        self.later_exhaustive_points += other.later_exhaustive_points;
        self.later_sampled_points += other.later_sampled_points;
        self.later_skipped_points += other.later_skipped_points;
        self.panics += other.panics;
        self.skipped_panic_points += other.skipped_panic_points;
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { images, kills, nested, .. } = self;
        write!(
            formatter,
            "{images} crash images ({kills} kills, {nested} after an earlier crash)"
        )?;
        for (which, [exhaustive, sampled, skipped]) in [
            ("first", [self.exhaustive_points, self.sampled_points, self.skipped_points]),
            (
                "later",
                [
                    self.later_exhaustive_points,
                    self.later_sampled_points,
                    self.later_skipped_points,
                ],
            ),
        ] {
            write!(
                formatter,
                "; {which} crash points: {exhaustive} with every subset, {sampled} sampled, {skipped} skipped"
            )?;
        }
        match (self.panics, self.skipped_panic_points) {
            (0, 0) => Ok(()),
            (tried, skipped) => {
                write!(formatter, "; panic points: {tried} tried, {skipped} skipped")
            }
        }
    }
}
