//! Clients and the agent, over the in-process fabric.

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind};
use std::time::Duration;

use mtx_backend_rdma::wire::{self, Refusal, Reply, Request, Write};
use mtx_backend_rdma::{Agent, Fabric, InProcess, Policy, Remote, RemoteOptions};
use mtx_core::lock::WRITER;
use mtx_core::{Bytes, Error, Pool, SharedPool, Tree};
use mtx_verify::bench;
use mtx_verify::maps::{Action, Model, Op, Small, Specimen, advance, judge, random_script};
use mtx_verify::{Config, Explorer, Sim, Tear, Verdict, ensure};

use crate::support::{filled, rng};

type Served<'a> = RefCell<Agent<&'a mut Sim>>;

/// A connection that breaks at one of its messages: before it arrives, or before its answer does.
struct Fragile<'a, 'b> {
    inner: InProcess<'a, &'b mut Sim>,
    /// Counts half messages.
    fuse: &'a Cell<u64>,
}

impl<'a, 'b> Fragile<'a, 'b> {
    fn carry<T>(
        &mut self,
        message: impl FnOnce(&mut InProcess<'a, &'b mut Sim>) -> io::Result<T>,
    ) -> io::Result<T> {
        let burn = || {
            self.fuse
                .get()
                .checked_sub(1)
                .map(|left| self.fuse.set(left))
                .ok_or(ErrorKind::ConnectionReset)
        };
        burn()?;
        let answer = message(&mut self.inner)?;
        Ok(burn().map(|()| answer)?)
    }
}

impl Fabric for Fragile<'_, '_> {
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>> {
        self.carry(|inner| inner.call(frame))
    }
    fn vouch(&mut self) -> io::Result<()> {
        self.inner.vouch()
    }
    fn open_window(&mut self, window: &[u8]) -> io::Result<bool> {
        self.inner.open_window(window)
    }
    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.carry(|inner| inner.get(offset, buffer))
    }
    /// Each put is a message of its own, so any number of them may land.
    fn put(&mut self, writes: &[(u64, &[u8])]) -> io::Result<()> {
        writes.iter().rev().try_for_each(|write| self.carry(|inner| inner.put(&[*write])))
    }
}

fn client<'a, 'b, L: Specimen>(
    agent: &'a Served<'b>,
    one_sided: bool,
    fuse: &'a Cell<u64>,
) -> Verdict<SharedPool<Remote<Fragile<'a, 'b>>, L>> {
    let fabric = Fragile { inner: InProcess::connect(agent, one_sided)?, fuse };
    Ok(SharedPool::open(RemoteOptions::new().cache_bytes(4096).over(fabric)?)?)
}

/// One life of the server. A client loses its connection after `fuse` half messages, which is also
/// how its death looks. A second client, whose cache is warm, then takes over.
fn life<L: Specimen>(
    memory: &mut Sim,
    model: &mut Model,
    one_sided: bool,
    fuse: &Cell<u64>,
) -> Verdict {
    let (agent, lasting) =
        (RefCell::new(Agent::new(memory, Policy::default())), Cell::new(u64::MAX));
    let mut survivor = client::<L>(&agent, one_sided, &lasting)?;
    judge(&*survivor.read(|| false)?, model)?;
    let doomed = client::<L>(&agent, one_sided, fuse).and_then(|mut doomed| {
        let mut guard = doomed.write(|| false)?;
        advance(&mut guard, model)?;
        Ok(guard.release()?)
    });
    ensure!(doomed.is_ok() || fuse.get() == 0, "{doomed:?}");
    judge(&*survivor.read(|| false)?, model)?;
    let mut guard = survivor.write(|| false)?;
    advance(&mut guard, model)?;
    judge(&guard, model)?;
    Ok(guard.release()?)
}

fn every_message<L: Specimen>(tree: Tree, script: Vec<Op>, one_sided: bool) {
    let memory = filled::<L>(if tree == Tree::BTree { 1 << 15 } else { 8192 }, tree, 0..5);
    let model = Model::new(&Pool::<_, L>::open(&mut memory.clone()).unwrap(), script, 2).unwrap();
    let fuse = Cell::new(u64::MAX);
    life::<L>(&mut memory.clone(), &mut model.clone(), one_sided, &fuse).unwrap();
    let halves = u64::MAX - fuse.get();
    for cut in 0..=halves {
        // With the connection whole, the server loses power at every point, and otherwise at some.
        let explorer = Explorer::new()
            .seed(cut)
            .depth(1)
            .first(if cut == halves { usize::MAX } else { 8 }, 4)
            .later(1, 1);
        let memory = memory.with(Config::default().tear(Tear::ALL[cut as usize % Tear::ALL.len()]));
        explorer
            .explore(&memory, &model, |memory, model| {
                life::<L>(memory, model, one_sided, &Cell::new(cut))
            })
            .unwrap();
    }
}

#[test]
fn power_cuts_lost_connections_and_deaths_at_every_message() {
    let tagged = |action| Op { action, client: Some(1) };
    let scripts = [
        [tagged(Action::Set(5, Some(9))), Action::Set(1, None).into()],
        [
            tagged(Action::Batch(vec![(7, Some(60)), (2, None), (0, Some(1))])),
            tagged(Action::Set(3, None)),
        ],
        [Action::Clear.into(), Action::Load((0..5).map(|key| (key, 50)).collect()).into()],
    ];
    for (script, one_sided) in scripts.iter().flat_map(|script| [(script, false), (script, true)]) {
        let script = [&script[..], &random_script(&mut rng(1), 6, 8, false)].concat();
        for tree in [Tree::ALL[usize::from(one_sided)], Tree::BTree] {
            every_message::<Small>(tree, script.clone(), one_sided);
            every_message::<Bytes>(tree, script.clone(), one_sided);
        }
    }
}

fn connect<'a, 'b>(
    agent: &'a Served<'b>,
    options: RemoteOptions,
    one_sided: bool,
) -> SharedPool<Remote<InProcess<'a, &'b mut Sim>>, Small> {
    SharedPool::open(options.over(InProcess::connect(agent, one_sided).unwrap()).unwrap()).unwrap()
}

#[test]
fn round_trips_on_the_papers_workload() {
    for (one_sided, holding, locking) in [(false, 1.3, 6.3), (true, 2.5, 9.5)] {
        let mut memory = filled::<Small>(1 << 16, Tree::RedBlack, []);
        let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
        let mut shared = connect(&agent, RemoteOptions::new(), one_sided);
        let counters =
            |remote: &Remote<_>| [remote.traffic().persists, remote.traffic().round_trips];
        let [insert, get, _] =
            bench::run(&mut shared.write(|| false).unwrap(), 1000, counters, |_| ()).unwrap();
        assert!(
            insert.per_op[0] <= 1.25 && insert.per_op[1] <= holding && get.per_op == [0.0; 2],
            "{insert:?}"
        );
        let [insert, ..] =
            bench::run_locking_each(&mut shared, || || false, 1000, counters, |_| ()).unwrap();
        assert!(insert.per_op[1] <= locking, "{insert:?}");
    }
}

#[test]
fn a_fenced_client_changes_nothing_and_learns_so() {
    for one_sided in [false, true] {
        let mut memory = filled::<Small>(4096, Tree::Avl, 0..4);
        let agent = RefCell::new(Agent::new(&mut memory, Policy::default()));
        let [mut slow, mut other] =
            [(); 2].map(|()| connect(&agent, RemoteOptions::new(), one_sided));
        let mut guard = slow.write(|| false).unwrap();
        guard.insert(10, 1).unwrap();
        assert_eq!(
            other.read(|| false).err().map(|error| matches!(error, Error::TimedOut)),
            Some(true)
        );

        assert!(agent.borrow().overdue(Duration::from_millis(4999)).is_empty());
        assert_eq!(agent.borrow().overdue(Duration::from_secs(5)), [1, 2]);
        agent.borrow_mut().fenced(1);
        assert_eq!(other.write(|| false).unwrap().insert(10, 2).unwrap(), Some(1));
        assert!(guard.get(&10).is_err(), "it read a stale value from its cache");
        assert!(
            matches!(guard.insert(11, 1), Err(Error::Backend(error)) if error.kind() == ErrorKind::ConnectionReset)
        );
        drop(guard);
        let map = other.read(|| false).unwrap();
        map.check().unwrap();
        assert_eq!((map.len().unwrap(), map.get(&10).unwrap()), (5, Some(2)));
    }
}

#[test]
fn the_agent_refuses_what_a_client_may_not_do() {
    let mut memory = filled::<Small>(4096, Tree::Avl, 0..4);
    let before = memory.to_bytes();
    let policy = Policy::default().token("write").read_token("read").max_clients(2);
    let agent = RefCell::new(Agent::new(&mut memory, policy));
    let mut good = connect(&agent, RemoteOptions::new().token("write"), false);

    let frame = |action, writes: &[Write<'_>]| Request { action, writes: writes.to_vec() }.encode();
    let hello = |token| frame(wire::Action::Hello { read_only: false, token }, &[]);
    let write =
        |offset| frame(wire::Action::Persist, &[Write::Data { offset, data: b"overwritten" }]);
    let grab =
        |expected, new| frame(wire::Action::LockCas { index: WRITER as u8, expected, new }, &[]);
    let cases = [
        (vec![hello(b"wrong")], Refusal::Token),
        (vec![hello(b"")], Refusal::Token),
        (vec![frame(wire::Action::Read { offset: 0, len: 8 }, &[])], Refusal::Token),
        (vec![vec![9, 1]], Refusal::Version),
        (vec![hello(b"write"), vec![wire::VERSION, 3, 0]], Refusal::Malformed),
        (vec![hello(b"write"), vec![wire::VERSION; wire::MAX_FRAME + 1]], Refusal::Malformed),
        (
            vec![hello(b"write"), frame(wire::Action::Read { offset: 4090, len: 8 }, &[])],
            Refusal::OutOfRange,
        ),
        (vec![hello(b"write"), write(u64::MAX)], Refusal::OutOfRange),
        (vec![hello(b"write"), write(1000)], Refusal::Forbidden),
        (vec![hello(b"write"), grab(1, 0)], Refusal::Forbidden),
        (vec![hello(b"read"), grab(0, 12)], Refusal::Forbidden),
    ];
    for (frames, refusal) in cases {
        let mut bad = InProcess::connect(&agent, false).unwrap();
        assert!(InProcess::connect(&agent, false).is_err(), "a third client got in");
        let answers: Vec<_> = frames.iter().map(|frame| bad.call(frame).unwrap()).collect();
        assert_eq!(Reply::decode(answers.last().unwrap()), Ok(Reply::Refused(refusal)));
        assert!(bad.call(&hello(b"write")).is_err());
        assert_eq!(good.read(|| false).unwrap().get(&3).unwrap(), Some(3));
    }

    let mut reader = connect(&agent, RemoteOptions::new().token("read"), true);
    assert!(
        !reader.backend().is_one_sided() && matches!(reader.write(|| false), Err(Error::ReadOnly))
    );
    assert_eq!(reader.read(|| false).unwrap().len().unwrap(), 4);
    drop((good, reader));
    assert!(memory.to_bytes() == before);
}
