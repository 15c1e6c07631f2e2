//! A client dies after each single operation on the lock's words, and the others get through.
//!
//! The clients are threads, of which a seeded scheduler lets one run at a time.

use std::sync::{Condvar, Mutex, MutexGuard};
use std::thread;

use mtx_core::lock::{Detector, Lock, Mode, Words};

const CLIENTS: usize = 5;
/// The outer lock, the writer, three places in the queue, and two readers.
const WORDS: usize = 7;
const QUEUE: std::ops::Range<usize> = 2..5;
/// With later seeds, the client that dies and one other overtake the queue.
const IN_ORDER: u64 = 12;

#[derive(Default)]
struct World {
    words: [u64; WORDS],
    running: usize,
    gone: [bool; CLIENTS],
    random: u64,
    /// How many operations client 0 has left.
    fuse: u64,
    steps: u64,
    inside: Vec<(usize, Mode)>,
    /// The live clients in the queue, in the order in which they entered it.
    queued: Vec<usize>,
    /// Whether client 0 died while holding the outer lock with a waiter in two places.
    died_mid_shift: bool,
    violation: Option<String>,
}

impl World {
    fn pass_turn(&mut self) {
        self.random = self
            .random
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        // Mostly one client runs on, so that both long runs and close races happen.
        if self.gone[self.running] || self.random >> 62 == 0 {
            let start = (self.random >> 40) as usize;
            self.running = (start..start + CLIENTS)
                .map(|id| id % CLIENTS)
                .find(|&id| !self.gone[id])
                .unwrap_or(0);
        }
    }
}

struct Client<'a> {
    index: usize,
    world: &'a (Mutex<World>, [Condvar; CLIENTS]),
}

#[derive(Debug)]
struct Dead;

impl Client<'_> {
    fn turn(&self) -> MutexGuard<'_, World> {
        let world = self.world.0.lock().unwrap();
        self.world.1[self.index].wait_while(world, |world| world.running != self.index).unwrap()
    }

    fn end_turn(&self, mut world: MutexGuard<'_, World>) {
        world.pass_turn();
        self.world.1[world.running].notify_one();
    }

    fn step<T>(&self, operation: impl FnOnce(&mut World) -> T) -> Result<T, Dead> {
        let mut world = self.turn();
        world.steps += 1;
        if world.steps > 200_000 {
            world.violation.get_or_insert("the survivors are stuck".into());
            return Err(Dead);
        }
        if self.index == 0 {
            world.fuse = world.fuse.checked_sub(1).ok_or(Dead)?;
        }
        let result = operation(&mut world);
        self.end_turn(world);
        Ok(result)
    }

    fn live(
        &self,
        modes: [Mode; 2],
        mut patience: u32,
        overtakes: bool,
    ) -> mtx_core::Result<(), Dead> {
        let lock = Lock::<_, 2, 3>::new(self, self.index as u64 + 1);
        for mode in modes {
            let mut wait = |_| patience.checked_sub(1).map(|left| patience = left).is_some();
            let held = match lock.acquire_or_overtake(mode, &mut || overtakes, &mut wait) {
                Err(mtx_core::Error::TimedOut) => continue,
                held => held?,
            };
            self.step(|world| {
                if world
                    .inside
                    .iter()
                    .any(|&(_, other)| mode == Mode::Write || other == Mode::Write)
                {
                    world.violation =
                        Some(format!("{} entered beside {:?}", self.index, world.inside));
                }
                world.inside.push((self.index, mode));
            })?;
            self.step(|world| world.inside.retain(|&(index, _)| index != self.index))?;
            lock.release(held)?;
        }
        Ok(())
    }

    fn leave(&self) {
        let mut world = self.turn();
        let waiters = &world.words[QUEUE];
        let twice =
            (1..3).any(|place| waiters[place] != 0 && waiters[..place].contains(&waiters[place]));
        world.died_mid_shift |= self.index == 0 && world.words[0] == 1 && twice;
        world.gone[self.index] = true;
        world.inside.retain(|&(index, _)| index != self.index);
        world.queued.retain(|&index| index != self.index);
        self.end_turn(world);
    }
}

impl Words for Client<'_> {
    type Error = Dead;

    fn load(&self, first: usize, words: &mut [u64]) -> Result<(), Dead> {
        (first..)
            .zip(words)
            .try_for_each(|(index, word)| self.step(|world| *word = world.words[index]))
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> Result<bool, Dead> {
        self.step(|world| {
            if world.words[index] != expected {
                return false;
            }
            let (me, was_queued) = (self.index as u64 + 1, world.queued.contains(&self.index));
            match (QUEUE.contains(&index), new == me) {
                (true, true) => world.queued.push(self.index),
                (true, false) if expected == me && new != 0 => {
                    world.queued.retain(|&index| index != self.index)
                }
                (false, true) if index > 0 && was_queued && world.queued[0] != self.index => {
                    world.violation =
                        Some(format!("{} overtook in {:?}", self.index, world.queued));
                }
                _ => {}
            }
            world.words[index] = new;
            true
        })
    }
}

impl Detector for Client<'_> {
    /// Only client 0 is ever suspected, so a word that another leaves behind blocks the rest.
    fn fence_if_dead(&self, client: u64) -> Result<bool, Dead> {
        self.step(|world| client == 1 && world.gone[0])
    }
}

/// Returns whether client 0 died, and whether that was in the middle of a shift.
fn run(seed: u64, fuse: u64) -> (bool, bool) {
    let world = (
        Mutex::new(World { random: seed, fuse, running: 1, ..World::default() }),
        Default::default(),
    );
    let results = thread::scope(|scope| {
        let threads = [0, 1, 2, 3, 4].map(|index| {
            let client = Client { index, world: &world };
            let mode =
                |round| if seed >> (index + round) & 1 == 0 { Mode::Write } else { Mode::Read };
            let modes = [mode(0), mode(2)];
            scope.spawn(move || {
                let overtakes = seed >= IN_ORDER && index < 2;
                // The last one gives up early, which races with shifts.
                let result = client.live(modes, if index == 4 { 2 } else { u32::MAX }, overtakes);
                client.leave();
                result.is_ok()
            })
        });
        threads.map(|thread| thread.join().unwrap())
    });
    let world = world.0.into_inner().unwrap();
    assert_eq!(
        (world.violation, &results[1..]),
        (None, &[true; 4][..]),
        "seed {seed}, fuse {fuse}"
    );
    (!results[0], world.died_mid_shift)
}

#[test]
fn the_others_get_through_whenever_one_dies() {
    let mut mid_shift = 0;
    for seed in 0..IN_ORDER + 4 {
        let outcomes = (0..).map(|fuse| run(seed, fuse)).take_while(|&(died, _)| died);
        mid_shift += outcomes.filter(|&(_, in_shift)| in_shift).count();
    }
    assert!(mid_shift > 0, "no death fell in the middle of a shift");
}
