//! A durable doubly linked queue, on the public engine. `docs/state-machines.md` explains it.

use std::collections::VecDeque;

use mtx_core::engine::{Engine, Machine, ROOT_BYTES, Reader, Writer};
use mtx_core::{Error, Persist, Result};
use mtx_verify::{Config, Explorer, Report, Sim, Tear, Verdict, ensure};

const FRONT: u8 = 0;
const BACK: u8 = 1;

/// Nodes are numbered from 1. Node 0 is the root, and closes the ring: its links are the two ends.
const ROOT: u32 = 0;
/// The first free node, and the highest node ever used.
const FREE: u64 = 8;
const HIGH: u64 = 12;

/// A node is two links and a value. Link `end` leads away from that end.
fn link(node: u32, end: u8) -> u64 {
    let start = if node == ROOT { 0 } else { ROOT_BYTES as u64 + 16 * u64::from(node - 1) };
    start + 4 * u64::from(end)
}

fn value_of(node: u32) -> u64 {
    link(node, 0) + 8
}

mtx_core::steps! {
    enum Step {
        /// Takes a node from the allocator and fills it.
        Fill { end: u8, node: u32, free: u32, high: u32, value: u64 } = 1,
        /// Puts it between the root and `inner`.
        Link { end: u8, node: u32, inner: u32 } = 2,
        /// Takes the node at an end out of the ring.
        Unlink { end: u8, node: u32, inner: u32 } = 3,
        /// Gives it back to the allocator.
        Free { node: u32, rest: u32 } = 4,
    }
}

struct Ring;

impl Machine for Ring {
    const NAME: &'static str = "queue of u64, v1";
    type Step = Step;

    fn next<P: Persist>(
        &mut self,
        step: &Step,
        reader: Reader<'_, P>,
    ) -> Result<Option<Step>, P::Error> {
        Ok(match *step {
            Step::Fill { end, node, .. } => {
                Some(Step::Link { end, node, inner: reader.get(link(ROOT, end))? })
            }
            Step::Unlink { node, .. } => Some(Step::Free { node, rest: reader.get(FREE)? }),
            Step::Link { .. } | Step::Free { .. } => None,
        })
    }

    fn apply<P: Persist>(&self, step: &Step, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        let mut join = |outer: u32, inner: u32, end: u8| {
            writer.set(link(outer, end), inner)?;
            writer.set(link(inner, end ^ 1), outer)
        };
        match *step {
            Step::Fill { node, free, high, value, .. } => {
                writer.set(value_of(node), value)?;
                writer.set(FREE, free)?;
                writer.set(HIGH, high)
            }
            Step::Link { end, node, inner } => {
                join(ROOT, node, end)?;
                join(node, inner, end)
            }
            Step::Unlink { end, inner, .. } => join(ROOT, inner, end),
            Step::Free { node, rest } => {
                writer.set(link(node, 0), rest)?;
                writer.set(FREE, node)
            }
        }
    }
}

struct Queue<P: Persist>(Engine<P, Ring>);

impl<P: Persist> Queue<P> {
    /// A root of zeros is an empty queue, so there is nothing to initialise.
    fn create(backend: P) -> Result<Self, P::Error> {
        Engine::create(backend, Ring, |_| Ok(())).map(Self)
    }

    fn open(backend: P) -> Result<Self, P::Error> {
        Engine::open(backend, Ring).map(Self)
    }

    fn push(&mut self, end: u8, value: u64) -> Result<(), P::Error> {
        let reader = self.0.reader()?;
        let (node, free, high) = match (reader.get::<u32>(FREE)?, reader.get::<u32>(HIGH)?) {
            (0, high) => (high.saturating_add(1), 0, high.saturating_add(1)),
            (node, high) => (node, reader.get(link(node, 0))?, high),
        };
        if value_of(node) + 8 > reader.size() {
            return Err(Error::Full);
        }
        self.0.run(Step::Fill { end, node, free, high, value })
    }

    fn pop(&mut self, end: u8) -> Result<Option<u64>, P::Error> {
        let reader = self.0.reader()?;
        let node = reader.get(link(ROOT, end))?;
        if node == ROOT {
            return Ok(None);
        }
        let (value, inner) = (reader.get(value_of(node))?, reader.get(link(node, end))?);
        self.0.run(Step::Unlink { end, node, inner })?;
        Ok(Some(value))
    }

    /// The values from the front, having checked both links of each node and that none leaked.
    fn contents(&self) -> Result<VecDeque<u64>, P::Error> {
        let reader = self.0.reader()?;
        let (mut values, mut node, mut unseen) = (VecDeque::new(), ROOT, reader.get::<u32>(HIGH)?);
        let mut see = |node| {
            unseen = unseen
                .checked_sub(1)
                .ok_or(Error::damaged("the links form a cycle", link(node, 0)))?;
            Ok::<_, Error<P::Error>>(node)
        };
        loop {
            let next = reader.get(link(node, FRONT))?;
            if reader.get::<u32>(link(next, BACK))? != node {
                return Err(Error::damaged("two links disagree", link(next, BACK)));
            }
            if next == ROOT {
                break;
            }
            node = see(next)?;
            values.push_back(reader.get(value_of(node))?);
        }
        let mut free = reader.get(FREE)?;
        while free != 0 {
            free = reader.get(link(see(free)?, 0))?;
        }
        if unseen == 0 { Ok(values) } else { Err(Error::damaged("a node has leaked", HIGH)) }
    }
}

/// What the queue holds without and with the operation in flight, and how many were begun.
type Model = ([VecDeque<u64>; 2], u64);

fn life(memory: &mut Sim, (possible, begun): &mut Model) -> Verdict {
    let mut queue = Queue::open(memory)?;
    let found = queue.contents()?;
    ensure!(possible.contains(&found), "found {found:?}, expected one of {possible:?}");
    *possible = [found.clone(), found];
    for _ in 0..7 {
        *begun += 1;
        let (end, after) = ((*begun / 3 % 2) as u8, &mut possible[1]);
        if [1, 2, 5, 6].contains(&(*begun % 7)) {
            after.insert(if end == FRONT { 0 } else { after.len() }, *begun);
            queue.push(end, *begun)?;
        } else {
            let expected = if end == FRONT { after.pop_front() } else { after.pop_back() };
            ensure!(queue.pop(end)? == expected, "a pop did not return {expected:?}");
        }
        possible[0] = possible[1].clone();
    }
    Ok(())
}

fn explore() -> Verdict<Report> {
    let (mut memory, mut total) = (Sim::new(1024), Report::default());
    Queue::create(&mut memory)?;
    for &tear in Tear::ALL {
        total += Explorer::new().explore(
            &memory.with(Config::default().tear(tear)),
            &Model::default(),
            life,
        )?;
    }
    Ok(total)
}

fn main() -> Verdict {
    println!("no failure in {}", explore()?);
    Ok(())
}

#[test]
fn the_queue_passes_the_explorer() {
    assert!(explore().unwrap().images > 10_000);
}

#[test]
fn the_guide_quotes_this_file() {
    let squeeze = |text: &str| text.replace(char::is_whitespace, "");
    let guide =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/state-machines.md"))
            .unwrap();
    let excerpts: Vec<_> = guide
        .split("```rust,ignore\n")
        .skip(1)
        .filter_map(|rest| rest.split("```").next())
        .collect();
    assert!(!excerpts.is_empty());
    for excerpt in excerpts {
        assert!(squeeze(include_str!("queue.rs")).contains(&squeeze(excerpt)), "{excerpt}");
    }
}
