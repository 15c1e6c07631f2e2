//! What several tests need.

use mtx_core::{Grow, Guarantees, Layout, Map, Options, Persist, Pool, Tree};
use mtx_verify::maps::{CLIENTS, Model, Op, Specimen, life, options};
use mtx_verify::{Config, Explorer, Report, Sim, SimError, Tear};
use rand::SeedableRng;
use rand::rngs::SmallRng;

pub type Numbers<'a> = Map<&'a mut Sim, u64, u64>;

pub fn rng(seed: u64) -> SmallRng {
    SmallRng::seed_from_u64(seed)
}

pub fn create<L: Layout>(memory: &mut Sim, tree: Tree) -> Pool<&mut Sim, L> {
    Pool::create(memory, Options::from(tree).clients(CLIENTS)).unwrap()
}

/// A closed pool that holds these keys, each with its own number as its value.
pub fn filled<L: Specimen>(size: u64, tree: Tree, keys: impl IntoIterator<Item = u64>) -> Sim {
    let mut memory = Sim::new(size);
    let mut pool = Pool::<_, L>::create(&mut memory, options(tree)).unwrap();
    keys.into_iter().for_each(|key| assert!(!L::set(&mut pool, None, key, Some(key)).unwrap()));
    pool.close().unwrap();
    memory
}

/// Explores `script`, `burst` operations to a life, on the closed pool in `memory`.
pub fn explore<L: Specimen>(
    explorer: Explorer,
    memory: &Sim,
    tear: Tear,
    script: Vec<Op>,
    burst: usize,
) -> Report {
    let memory = memory.with(Config::default().tear(tear));
    let model =
        Model::new(&Pool::<_, L>::open(&mut memory.clone()).unwrap(), script, burst).unwrap();
    explorer.explore(&memory, &model, |memory, model| life::<_, L>(memory, model)).unwrap()
}

/// What a [`Hooked`] backend does differently.
pub trait Hook {
    fn guarantees(&self, memory: &Sim) -> Guarantees {
        memory.guarantees()
    }
    fn read(&self, memory: &Sim, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        memory.read(offset, buffer)
    }
    fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
        memory.write(offset, data)
    }
    fn persist(
        &mut self,
        memory: &mut Sim,
        _caller: &'static std::panic::Location<'static>,
    ) -> Result<(), SimError> {
        memory.persist()
    }
}

pub struct Hooked<'a>(pub &'a mut Sim, pub &'a mut (dyn Hook + Send + Sync));

impl Persist for Hooked<'_> {
    type Error = SimError;

    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.1.guarantees(self.0)
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), SimError> {
        self.1.read(self.0, offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), SimError> {
        self.1.write(self.0, offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, SimError> {
        self.0.cas(offset, expected, new)
    }
    #[track_caller]
    fn persist(&mut self) -> Result<(), SimError> {
        self.1.persist(self.0, std::panic::Location::caller())
    }
}

impl Grow for Hooked<'_> {
    fn grow(&mut self, size: u64) -> Result<(), SimError> {
        self.0.grow(size)
    }
}
