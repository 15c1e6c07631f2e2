//! A ring buffer with a missing `persist`. All its writes go through one helper.

use mtx_core::Persist;
use mtx_verify::{Sim, Verdict, ensure};

use crate::{Example, Twin, load};

pub const EXAMPLE: Example = Example { memory, life };

/// How many items were ever popped, and pushed.
const HEAD: u64 = 0;
const TAIL: u64 = 8;
const SLOTS: u64 = 64;
const CAPACITY: u64 = 2;

fn slot(index: u64) -> u64 {
    SLOTS + 8 * (index % CAPACITY)
}

struct Queue<P> {
    memory: P,
    head: u64,
    tail: u64,
}

impl<P: Persist> Queue<P> {
    fn store(&mut self, offset: u64, word: u64) -> Result<(), P::Error> {
        self.memory.write(offset, &word.to_le_bytes())
    }

    fn open(memory: P) -> Result<Self, P::Error> {
        let mut queue = Self { head: load(&memory, HEAD)?, tail: load(&memory, TAIL)?, memory };
        queue.store(HEAD, queue.head)?;
        queue.store(TAIL, queue.tail)?;
        queue.memory.persist()?;
        Ok(queue)
    }

    /// The tail can reach the medium before the item.
    fn push(&mut self, item: u64) -> Result<(), P::Error> {
        self.store(slot(self.tail), item)?;
        self.tail += 1;
        self.store(TAIL, self.tail)?;
        self.memory.persist()
    }

    fn push_mended(&mut self, item: u64) -> Result<(), P::Error> {
        self.store(slot(self.tail), item)?;
        self.memory.persist()?;
        self.tail += 1;
        self.store(TAIL, self.tail)?;
        self.memory.persist()
    }

    fn drop_oldest(&mut self) -> Result<(), P::Error> {
        self.head += 1;
        self.store(HEAD, self.head)?;
        self.memory.persist()
    }
}

fn memory() -> Sim {
    let mut memory = Sim::new(128);
    memory.name_region("head", HEAD..HEAD + 8);
    memory.name_region("tail", TAIL..TAIL + 8);
    memory.name_array("slots", SLOTS..SLOTS + 8 * CAPACITY, 8);
    memory
}

fn life(memory: &mut Sim, pushed: &mut u64, twin: Twin) -> Verdict {
    let mut queue = Queue::open(memory)?;
    ensure!((*pushed..=*pushed + 1).contains(&queue.tail), "{} pushes, not {pushed}", queue.tail);
    for index in queue.head..queue.tail {
        let item = load(&queue.memory, slot(index))?;
        ensure!(item == 100 + index, "item {index} is {item}");
    }
    *pushed = queue.tail;

    if queue.tail - queue.head == CAPACITY {
        queue.drop_oldest()?;
    }
    match twin {
        Twin::Buggy => queue.push(100 + *pushed)?,
        Twin::Mended => queue.push_mended(100 + *pushed)?,
    }
    *pushed += 1;
    Ok(())
}
