//! The explorer, aimed at mtx's maps in ever new seeded cases.

use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;

use mtx_backend_sim::{Config, Sim, Tear};
use mtx_core::{Bytes, Pool, Tree};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::explorer::Subject;
use crate::maps::{Large, Model, Small, Specimen, life, options, perform, random_script};
use crate::{Explorer, Failure, Report, Schedule, Verdict};

/// The cases are dealt into this many shares, so that no result depends on the number of cores.
const SHARES: u64 = 16;

/// Crashes small maps of every layout, at every tearing unit, in single and tagged operations,
/// batches, bulk loads and growth.
#[derive(Clone, Copy, Debug, Default)]
pub struct Campaign {
    tree: Option<Tree>,
    seed: u64,
}

/// What to do with a case.
#[derive(Clone, Copy)]
enum Task<'a> {
    Explore(u64),
    Replay(&'a Schedule),
}

impl Campaign {
    /// A campaign on one kind of tree, or on all.
    pub fn new(tree: Option<Tree>, seed: u64) -> Self {
        Self { tree, seed }
    }

    /// Checks `images` crash images on all cores, or stops at a failure. `progress` is told of
    /// each few thousand as they are done.
    pub fn run(&self, images: u64, progress: impl Fn(u64) + Sync) -> Result<Report, Failure> {
        let (next_share, failed) = (AtomicU64::new(0), AtomicBool::new(false));
        let work = || {
            let mut total = Report::default();
            while let share @ ..SHARES = next_share.fetch_add(1, Relaxed) {
                let mut left = images / SHARES + u64::from(share < images % SHARES);
                let mut case = share;
                while left > 0 && !failed.load(Relaxed) {
                    let report = self.case(case, Task::Explore(left));
                    let report = report.inspect_err(|_| failed.store(true, Relaxed))?;
                    progress(report.images);
                    (left, case) = (left - report.images, case + SHARES);
                    total += report;
                }
            }
            Ok(total)
        };
        thread::scope(|scope| {
            let cores = thread::available_parallelism().map_or(1, NonZero::get);
            let workers: Vec<_> =
                (0..cores.min(SHARES as usize)).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_fold(Report::default(), |mut total, worker| {
                total += worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
                Ok(total)
            })
        })
    }

    /// Runs exactly these crashes in the case with this number, as a failure's report names them.
    pub fn replay(&self, case: u64, schedule: &Schedule) -> Result<(), Failure> {
        self.case(case, Task::Replay(schedule)).map(drop)
    }

    fn case(&self, number: u64, task: Task<'_>) -> Result<Report, Failure> {
        let mut rng = SmallRng::seed_from_u64(self.seed.rotate_left(32) ^ number);
        let tree = self.tree.unwrap_or(Tree::EVERY[number as usize % Tree::EVERY.len()]);
        let result = match rng.random_range(0..10) {
            0..4 if tree == Tree::BTree => run_case::<Bytes>(&mut rng, tree, 1 << 16, task),
            4..6 if tree == Tree::BTree => run_case::<Large>(&mut rng, tree, 1 << 16, task),
            _ if tree == Tree::BTree => run_case::<Small>(&mut rng, tree, 1 << 16, task),
            0 => run_case::<Bytes>(&mut rng, tree, 16384, task),
            1 => run_case::<Large>(&mut rng, tree, 4096, task),
            _ => run_case::<Small>(&mut rng, tree, 4096, task),
        };
        result.map_err(|mut failure| {
            let tree = self.tree.map(|tree| format!(" --tree {tree}")).unwrap_or_default();
            let (seed, schedule) = (self.seed, &failure.schedule);
            failure.replay =
                format!("mtx crashtest{tree} --seed {seed} --replay {number}@{schedule}");
            failure
        })
    }
}

fn run_case<L: Specimen>(
    rng: &mut SmallRng,
    tree: Tree,
    size: u64,
    task: Task<'_>,
) -> Result<Report, Failure> {
    let (memory, model) = prepare::<L>(rng, tree, size).map_err(|error| {
        Failure::bare(Schedule::default(), format!("the case could not be set up: {error}"))
    })?;
    let life = |memory: &mut Sim, model: &mut Model| life::<_, L>(memory, model);
    match task {
        Task::Explore(limit) => Explorer::new()
            .seed(rng.random())
            .first(usize::MAX, 16)
            .later(1, 1) // many cases reach more of recovery than a few deep ones
            .limit(limit)
            .search(&Subject { memory: &memory, model: &model, life: &life }),
        Task::Replay(schedule) => {
            Explorer::replay(schedule, &memory, &model, life).map(|()| Report::default())
        }
    }
}

fn prepare<L: Specimen>(rng: &mut SmallRng, tree: Tree, size: u64) -> Verdict<(Sim, Model)> {
    let (mut memory, paged) = (Sim::new(size), tree == Tree::BTree);
    let keys = rng.random_range(1..=if paged { 48 } else { 16 });
    let mut pool = Pool::<_, L>::create(&mut memory, options(tree))?;
    if paged && rng.random_ratio(1, 6) {
        // Full pages, about to gain a level or just past it. The script's keys are at the low end.
        let level = L::TALL;
        for key in (0..rng.random_range(level - 2..level + 8)).rev() {
            L::set(&mut pool, None, 2 * key, Some(key))?;
        }
    }
    let warm_up = rng.random_range(0..=2 * keys as usize);
    for mut op in random_script(rng, warm_up, keys, false) {
        op.client = None;
        perform(&mut pool, &op, 0)?;
    }
    let model = Model::new(&pool, random_script(rng, 6, keys, true), 2)?;
    pool.close()?;
    let tear = Tear::ALL.choose(rng).copied().unwrap_or_default();
    let cache_lines = if rng.random_ratio(1, 4) { 3 } else { 64 };
    Ok((
        memory.with(Config::default().tear(tear).cache_lines(cache_lines).seed(rng.random())),
        model,
    ))
}
