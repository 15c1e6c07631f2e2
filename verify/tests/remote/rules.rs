//! Fencing, and what the agent refuses.

use std::cell::RefCell;
use std::io::ErrorKind;
use std::time::Duration;

use mtx_backend_rdma::wire::{self, Chain, Refusal, Reply, Request, Write};
use mtx_backend_rdma::{Agent, Fabric, InProcess, Policy, RemoteOptions};
use mtx_core::lock::WRITER;
use mtx_core::{Error, Tree};
use mtx_verify::maps::Small;

use super::connect;
use crate::support::filled;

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
    let chain = |actions: &[wire::Action<'_>]| {
        Chain::join(
            false,
            &actions
                .iter()
                .map(|&action| Request { action, writes: Vec::new() }.encode())
                .collect::<Vec<_>>(),
        )
    };
    let lock = wire::Action::Lock { write: true };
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
        (vec![chain(&[lock])], Refusal::Token),
        (vec![hello(b"write"), frame(lock, &[])], Refusal::Malformed),
        (vec![hello(b"write"), chain(&[])], Refusal::Malformed),
        (vec![hello(b"write"), chain(&[wire::Action::Nothing; 65])], Refusal::Malformed),
        (
            vec![hello(b"write"), chain(&[wire::Action::Read { offset: 0, len: 4096 }; 17])],
            Refusal::Malformed,
        ),
        (vec![hello(b"read"), chain(&[lock])], Refusal::Forbidden),
        (vec![hello(b"write"), chain(&[wire::Action::Grow { size: 1 << 20 }])], Refusal::Forbidden),
        (
            vec![hello(b"write"), chain(&[lock, wire::Action::Unlock, wire::Action::Persist])],
            Refusal::Forbidden,
        ),
        (
            vec![
                hello(b"write"),
                chain(&[
                    lock,
                    wire::Action::Cas { offset: 0, expected: 1, new: 2 },
                    wire::Action::Unlock,
                ]),
            ],
            Refusal::Forbidden,
        ),
    ];
    for (frames, refusal) in cases {
        let mut bad = InProcess::connect(&agent, false).unwrap();
        assert!(InProcess::connect(&agent, false).is_err(), "a third client got in");
        let answers: Vec<_> = frames.iter().map(|frame| bad.call(frame).unwrap()).collect();
        assert_eq!(Reply::decode(answers.last().unwrap()), Ok(Reply::Refused(refusal)));
        assert!(bad.call(&hello(b"write")).is_err());
        if frames.len() == 2 && Chain::is_one(&frames[1]) {
            // It may have got the lock first.
            drop(bad);
        }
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
