//! Served pools, with real processes and real UCX on 127.0.0.1.

use std::time::Duration;

use mtx_backend_local::within;
use mtx_backend_rdma::wire::{Action, Refusal, Reply, Request, Write};
use mtx_backend_rdma::{Fabric, RemoteOptions, Transport, Ucx};
use mtx_core::{Fixed, SharedPool};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rustix::process::Signal;

use crate::processes::{four_clients, pause};
use crate::support::{Folder, Running, adds, counters};

/// The agent of the pool `p`, and its address.
fn serve(folder: &Folder, address: &str, options: &str) -> (Running, String) {
    let mut agent = folder.spawn(&format!("serve p --listen {address}{options}"));
    let address = agent.line().unwrap().strip_prefix("listening on ").unwrap().to_owned();
    (agent, address)
}

fn served(pool: &str, options: &str) -> (Folder, Running, String) {
    let folder = Folder::with_pool(pool);
    let (agent, address) = serve(&folder, "127.0.0.1:0", options);
    (folder, agent, format!("ucx://{address}"))
}

const NUMBERS: &str = "--type u64 --size 1M";

#[test]
#[ignore = "needs the package libucx0"]
fn every_data_command_works_remotely() {
    for transport in ["tcp", "shm"] {
        let (folder, mut agent, url) =
            served("--size 40M --tree wb", &format!(" --transport {transport}"));
        let remote = |line: &str| line.replace("URL", &format!("{url} --transport {transport}"));
        let huge = "0123456789abcdef".repeat(1 << 20);
        folder.write("rows", format!("b,2\na,1\nhuge,{huge}\n"));
        folder.write("more", "c,3\n");
        folder.write("script", "del a\nput d 4\n");
        for line in [
            "load URL rows",
            "load URL more",
            "apply URL script --atomic --client 1",
            "put URL e 5",
            "del URL e",
        ] {
            folder.ok(&remote(line));
        }
        assert_eq!(folder.ok(&remote("scan URL --to h")), "b\t2\nc\t3\nd\t4\n");
        assert!(folder.ok(&remote("get URL huge")).trim_end() == huge);
        let answers = ["status URL --client 1", "rank URL d", "check URL"]
            .map(|line| folder.ok(&remote(line)));
        assert_eq!(
            (answers.concat(), &folder.json(&remote("stat URL"))["len"]),
            ("2\n2\nok: 4 entries\n".into(), &4.into())
        );
        assert_eq!(folder.ok(&remote("backup URL copy")), "copied 4 entries\n");
        assert!(folder.ok("dump copy") == folder.ok(&remote("dump URL")));
        folder.fails(&remote("grow URL --size 50M"), 4, "stop the agent");
        folder.fails("put p f 6", 4, "busy");

        agent.signal(Signal::TERM);
        assert_eq!((agent.status(), folder.ok("get p d")), (Some(0), "4\n".into()));
        folder.fails(&remote("get URL d"), 4, "no agent answers");
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn four_clients_agree_with_the_model_through_100_kills() {
    let (folder, mut agent, url) = served(NUMBERS, "");
    four_clients(&folder, &url, 5000, 25);
    assert!(agent.child.try_wait().unwrap().is_none());
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_killed_clients_operation_is_finished_by_the_next() {
    let (folder, mut agent, url) = served("--type u64 --size 4M --tree wb", "");
    let (mut rng, mut finished) = (SmallRng::seed_from_u64(1), 0);
    for round in 0..100 {
        folder.write(
            "script",
            (0..1000).map(|line| format!("put {} 1\n", 1000 * round + line)).collect::<String>(),
        );
        let mut apply = folder.spawn(&format!("apply {url} script"));
        apply.line().unwrap();
        pause(&mut rng, 1000);
        apply.signal(Signal::KILL);
        let acknowledged = apply.last_number().unwrap_or(1);
        let present = folder.ok(&format!("scan {url} --from {}", 1000 * round)).lines().count();
        assert!((acknowledged..=acknowledged + 1).contains(&present));
        finished += present - acknowledged;
    }
    folder.ok(&format!("check {url}"));
    assert!(finished > 0 && agent.child.try_wait().unwrap().is_none());
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_stopped_writer_is_expelled_and_changes_nothing_afterwards() {
    let (folder, _agent, url) = served(NUMBERS, "");
    // A client that only waits keeps its lock for longer than a lease, as its heartbeat goes on.
    let remote = RemoteOptions::new().connect(url.trim_start_matches("ucx://")).unwrap();
    let mut shared = SharedPool::<_, Fixed<u64, u64>>::open(remote).unwrap();
    let guard = shared.write(within(Duration::from_secs(60))).unwrap();
    folder.fails(&format!("get {url} 0 --timeout 6"), 4, "busy");
    guard.release().unwrap();

    let mut writer = folder.stopped_writer(&url, "");
    // The lease is 5 s, counted from its last heartbeat.
    folder.ok(&format!("put {url} 0 1000000 --timeout 5.5"));
    let before = folder.read("p");
    writer.signal(Signal::CONT);
    writer.say("add 0 1");
    writer.last_number();
    assert_eq!(writer.status(), Some(4));
    assert!(folder.read("p") == before && folder.ok(&format!("get {url} 0")) == "1000000\n");
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_client_rides_out_restarts_of_the_server_exactly_once() {
    let (folder, mut agent, url) = served(NUMBERS, "");
    let mut rng = SmallRng::seed_from_u64(2);
    folder.write("script", adds(60_000, 10, 1));
    let mut apply = folder.spawn(&format!("apply {url} script --client 5"));
    let mut acknowledged = 0;
    for _ in 0..10 {
        for _ in 0..rng.random_range(2000..4000) {
            acknowledged += 1;
            assert_eq!(apply.line(), Some(acknowledged.to_string()));
        }
        drop(agent);
        let sum: usize =
            folder.ok("scan p").lines().map(|line| line[2..].parse::<usize>().unwrap()).sum();
        assert!(sum >= acknowledged);
        agent = serve(&folder, &url[6..], "").0;
    }
    assert_eq!((apply.last_number(), apply.status()), (Some(60_000), Some(0)));
    assert_eq!(folder.ok(&format!("scan {url}")), counters(10, 6000));
}

#[test]
#[ignore = "needs the package libucx0"]
fn bad_clients_are_refused_while_others_go_on() {
    let (folder, _agent, url) =
        served(NUMBERS, " --token secret --read-token peek --max-clients 8");
    let (address, patience) = (&url[6..], Duration::from_secs(30));
    let options = RemoteOptions::new().token("secret");
    let mut good =
        SharedPool::<_, Fixed<u64, u64>>::open(options.connect(address).unwrap()).unwrap();
    folder.fails(&format!("get {url} 1 --token wrong"), 4, "token");
    folder.fails(&format!("get {url} 1"), 4, "token");
    folder.fails(&format!("put {url} 1 1 --token peek"), 4, "read-only");

    let frame = |action, writes: &[Write<'_>]| Request { action, writes: writes.to_vec() }.encode();
    for (bad, refusal) in [
        (vec![1, 200, 3], Refusal::Malformed),
        (vec![1; 1 << 20], Refusal::Malformed),
        (frame(Action::Read { offset: 1 << 20, len: 1 }, &[]), Refusal::OutOfRange),
        (
            frame(Action::Persist, &[Write::Data { offset: 1 << 40, data: b"x" }]),
            Refusal::OutOfRange,
        ),
    ] {
        let mut fabric = Ucx::connect(address, Transport::Tcp, patience).unwrap();
        fabric.call(&frame(Action::Hello { read_only: false, token: b"secret" }, &[])).unwrap();
        assert_eq!(Reply::decode(&fabric.call(&bad).unwrap()), Ok(Reply::Refused(refusal)));
        assert!(fabric.call(&frame(Action::Nothing, &[])).is_err());
        good.write(within(patience)).unwrap().add(1, 1).unwrap();
    }
    assert_eq!(folder.ok(&format!("get {url} 1 --token peek")), "4\n");

    let crowd: Vec<_> = (0..9).map(|_| options.connect(address)).collect();
    assert!(crowd[0].is_ok() && crowd[8].as_ref().unwrap_err().to_string().contains("too many"));
}

#[test]
fn any_address_but_loopback_needs_a_token() {
    // It is refused before UCX is loaded or anything listens.
    Folder::with_pool(NUMBERS).fails("serve p --listen 0.0.0.0:0", 2, "needs a token");
}

#[test]
#[ignore = "needs the package libucx0"]
fn an_idle_agent_sleeps_and_a_stopped_one_times_its_clients_out() {
    let (folder, agent, url) = served(NUMBERS, "");
    let _idle = RemoteOptions::new().connect(&url[6..]).unwrap();
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", agent.child.id())).unwrap();
        stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
    };
    let before = ticks();
    std::thread::sleep(Duration::from_secs(2));
    assert!(ticks() - before < 10, "it spins");

    agent.signal(Signal::STOP);
    folder.fails(&format!("put {url} 1 1 --timeout 1"), 4, "did not answer");
    drop(agent);
}

#[test]
#[ignore = "needs the package libucx0"]
fn bench_counts_round_trips() {
    let (folder, _agent, url) = served(NUMBERS, "");
    let report = folder.json(&format!("bench {url}"));
    let figure = |path: &str| report.pointer(path).unwrap().as_f64().unwrap();
    assert!(
        figure("/insert/fences_per_op") <= 1.25 && figure("/insert/round_trips_per_op") <= 1.3,
        "{report}"
    );
    assert!(
        figure("/locking_each/insert/round_trips_per_op") <= 6.3 && figure("/round_trip_us") > 0.0,
        "{report}"
    );
    folder.ok(&format!("put {url} 1 1"));
    folder.fails(&format!("bench {url}"), 2, "empty pool");
}
