//! Any frame decodes to what encodes to it, or is refused. The agent survives it from a writer.
#![no_main]

use mtx_backend_rdma::wire::{Action, Chain, Grant, Reply, Request};
use mtx_backend_rdma::{Agent, Policy};
use mtx_backend_sim::Sim;
use mtx_core::lock::WRITER;

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    assert!(Request::decode(frame).ok().is_none_or(|request| request.encode() == frame));
    assert!(Reply::decode(frame).ok().is_none_or(|reply| reply.encode() == frame));
    assert!(Chain::decode(frame).ok().is_none_or(|chain| chain.encode() == frame));
    assert!(Grant::decode(frame).ok().is_none_or(|grant| grant.encode() == frame));

    let mut agent = Agent::new(Sim::new(4096), Policy::default());
    let client = agent.connect(Default::default()).unwrap();
    let hello = Action::Hello { read_only: false, token: b"" };
    let lock = Action::LockCas { index: WRITER as u8, expected: 0, new: client };
    let prelude = [hello, lock].map(|action| Request { action, writes: Vec::new() }.encode());
    for frame in prelude.iter().map(Vec::as_slice).chain([frame]) {
        // An error would mean that a bad access got through to the pool.
        let answer = agent.handle(client, frame, Default::default).unwrap();
        let quiet = Chain::decode(frame).is_ok_and(|chain| chain.quiet);
        assert!(answer.map_or(quiet, |answer| Reply::decode(&answer).is_ok()));
    }
});
