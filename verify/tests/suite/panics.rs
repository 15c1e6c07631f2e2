//! A panic in a user's code leaves the handle whole or poisoned, and the pool before or after.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use mtx_core::{Error, Map, Plain, SyncPool, Tree};
use mtx_verify::maps::{Large, Model, Small, Specimen, life, random_script};
use mtx_verify::{Explorer, Sim, SimError, Verdict, ensure, panic_point};

use crate::support::{create, filled, rng};

/// A key whose comparison can panic: where the explorer says, and on a NaN. 0.0 equals -0.0.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Real(pub f64);

impl Eq for Real {}

impl Ord for Real {
    fn cmp(&self, other: &Self) -> Ordering {
        panic_point();
        let order = self.0.partial_cmp(&other.0);
        order.unwrap_or_else(|| std::panic::resume_unwind(Box::new("a NaN")))
    }
}

impl PartialOrd for Real {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Plain for Real {
    const NAME: &'static str = "Real";
}

type Reals<'a> = Map<&'a mut Sim, Real, u64>;
type Contents = BTreeMap<u64, u64>;
type Outcome = Result<(), Error<SimError>>;

fn contents(map: &Reals<'_>) -> Result<Contents, Error<SimError>> {
    map.iter()?.map(|entry| entry.map(|(key, value)| (key.0 as u64, value))).collect()
}

fn caught<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Panics at every point of `update`, on a map of `len` keys. The handle is then used again, alone
/// or by the next thread.
fn panics_in(len: u32, update: impl Fn(&mut Reals<'_>) -> Outcome) {
    for (&tree, shared) in Tree::EVERY.iter().flat_map(|tree| [(tree, false), (tree, true)]) {
        let mut memory = Sim::new(1 << 15);
        let mut map: Reals = create(&mut memory, tree);
        map.load_sorted((0..len).map(|key| (Real(key.into()), 0))).unwrap();
        let before = contents(&map).unwrap();
        drop(map);
        let mut done = memory.clone();
        let mut map = Reals::open(&mut done).unwrap();
        update(&mut map).unwrap();
        let allowed = [before, contents(&map).unwrap()];
        let judge = |map: &Reals<'_>| -> Verdict {
            let mut found = contents(map)?;
            found.remove(&999);
            ensure!(allowed.contains(&found), "found {found:?}");
            Ok(map.check()?)
        };

        let life = |memory: &mut Sim, again: &mut bool| {
            let mut map = Reals::open(memory)?;
            if std::mem::replace(again, true) {
                return judge(&map);
            }
            if shared {
                let pool = SyncPool::new(map);
                caught(|| update(&mut *pool.handle().write(|| false)?)).transpose()?;
                return judge(&*pool.handle().read(|| false)?);
            }
            caught(|| update(&mut map)).transpose()?;
            match map.insert(Real(999.0), 1) {
                Err(Error::Poisoned) => Ok(()),
                result => result.map_err(Into::into).and_then(|_| judge(&map)),
            }
        };
        let explorer = Explorer::new().first(usize::MAX, 0).depth(0).panics(true);
        let report = explorer.explore(&memory, &false, life).unwrap();
        assert!(report.panics > 20 && report.skipped_panic_points == 0, "{report}");
    }
}

#[test]
fn in_single_updates() {
    panics_in(20, |map| map.insert(Real(20.0), 1).map(drop));
    panics_in(20, |map| map.once(0, 1).remove(&Real(10.0)).map(drop));
    panics_in(20, |map| map.pop_first().map(drop));
    panics_in(20, |map| {
        let change = |_| {
            panic_point();
            Some(4)
        };
        map.update(Real(3.0), change).map(drop)
    });
}

#[test]
fn in_a_batch() {
    panics_in(20, |map| {
        let mut batch = map.batch()?;
        batch.remove(&Real(7.0))?;
        (20..23).try_for_each(|key| batch.insert(&Real(key.into()), &1))?;
        batch.commit()
    });
}

#[test]
fn in_a_bulk_loads_iterator() {
    panics_in(0, |map| {
        map.load_sorted((0..30_u32).inspect(|_| panic_point()).map(|key| (Real(key.into()), 1)))
    });
}

#[test]
fn in_the_backend_under_every_layout() {
    fn run<L: Specimen>(tree: Tree, seed: u64) {
        let memory = filled::<L>(1 << 16, tree, 0..8);
        let script = random_script(&mut rng(seed), 8, 12, true);
        let pool = mtx_core::Pool::<_, L>::open(memory.clone()).unwrap();
        let model = Model::new(&pool, script, 4).unwrap();
        let explorer = Explorer::new().first(400, 0).later(1, 1).depth(1).panics(true);
        let life = |memory: &mut Sim, model: &mut Model| life::<_, L>(memory, model);
        assert!(explorer.explore(&memory, &model, life).unwrap().panics > 50);
    }
    for (seed, &tree) in (0..).zip(Tree::EVERY) {
        run::<Small>(tree, seed);
        run::<Large>(tree, seed);
        run::<mtx_core::Bytes>(tree, seed);
    }
}

#[test]
fn a_key_that_cannot_be_compared_is_never_accepted() {
    let nan = Real(f64::NAN);
    let attempts: [&dyn Fn(&mut Reals<'_>) -> Outcome; 4] = [
        &|map| map.insert(nan, 0).map(drop),
        &|map| map.load_sorted([(nan, 0)]),
        &|map| map.batch().and_then(|mut batch| batch.insert(&nan, &0).and(batch.commit())),
        &|map| {
            let mut batch = map.batch()?;
            batch.insert(&Real(1.0), &0).and(batch.remove(&nan)).and(batch.commit())
        },
    ];
    for (&tree, attempt) in Tree::EVERY.iter().flat_map(|tree| attempts.map(|each| (tree, each))) {
        let mut memory = Sim::new(1 << 15);
        assert!(caught(|| attempt(&mut create(&mut memory, tree))).is_none());
        let mut map = Reals::open(&mut memory).unwrap();
        assert_eq!((map.insert(Real(1.0), 1), map.len()), (Ok(None), Ok(1)));
    }
}

#[test]
fn a_forgotten_guard_defeats_no_timeout() {
    let pool = SyncPool::new(Map::<_, u64, u64>::create(Sim::new(4096), Tree::Avl).unwrap());
    let mut handle = pool.handle();
    std::mem::forget(handle.write(|| false));
    for _ in 0..3 {
        assert_eq!(handle.write(|| false).err(), Some(Error::TimedOut));
        assert_eq!(pool.handle().read(|| false).err(), Some(Error::TimedOut));
    }
}
