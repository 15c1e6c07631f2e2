//! Served pools, with real processes and real UCX on 127.0.0.1.

use std::io;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use mtx_backend_local::within;
use mtx_backend_rdma::wire::{Action, Refusal, Reply, Request, Write};
use mtx_backend_rdma::{Fabric, Remote, RemoteOptions, Transport, Ucx};
use mtx_core::lock::Mode;
use mtx_core::{Fixed, Guarantees, Map, Persist, Share, SharedPool};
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

fn connect(url: &str) -> SharedPool<Remote, Fixed<u64, u64>> {
    SharedPool::open(RemoteOptions::new().connect(&url[6..]).unwrap()).unwrap()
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
        folder.ok(&remote("grow URL --size 50M"));
        assert_eq!(folder.path("p").metadata().unwrap().len(), 50 << 20);
        folder.fails("put p f 6", 4, "busy");

        agent.signal(Signal::TERM);
        assert_eq!((agent.status(), folder.ok("get p d")), (Some(0), "4\n".into()));
        folder.fails(&remote("get URL d"), 4, "no agent answers");
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn four_clients_agree_with_the_model_through_100_kills() {
    for tree in ["rb", "btree"] {
        let (folder, mut agent, url) = served(&format!("{NUMBERS} --tree {tree}"), "");
        four_clients(&folder, &url, 5000, 25);
        assert!(agent.child.try_wait().unwrap().is_none());
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn clients_and_agents_killed_at_random_give_exact_counts() {
    const LINES: usize = 20_000;
    let (folder, mut agent, url) = served(&format!("{NUMBERS} --tree btree"), "");
    folder.write("script", adds(LINES, 100, 1));
    let start = |client| {
        // Only a client that has got through once rides out a restart.
        let mut apply = folder.spawn(&format!("apply {url} script --client {client}"));
        apply.line();
        apply
    };
    let (mut rng, mut clients) = (SmallRng::seed_from_u64(3), [0, 1, 2].map(start));
    for _ in 0..60 {
        let victim = rng.random_range(0..4);
        // Its output shows that the client is at work.
        (0..rng.random_range(1..300)).for_each(|_| drop(clients[victim % 3].line()));
        pause(&mut rng, 2000);
        if victim == 3 {
            drop(agent);
            agent = serve(&folder, &url[6..], "").0;
        } else {
            clients[victim].signal(Signal::KILL);
            clients[victim] = start(victim);
        }
    }
    for client in &mut clients {
        client.last_number();
        assert_eq!(client.status(), Some(0));
    }
    assert_eq!(folder.ok(&format!("scan {url}")), counters(100, 3 * LINES / 100));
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
    writer.say("add 0 1");
    writer.signal(Signal::CONT);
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
fn a_pause_of_the_agent_costs_no_waiter_its_lease() {
    let (folder, agent, url) = served(NUMBERS, " --lease 2");
    let mut holder = connect(&url);
    let guard = holder.write(|| false).unwrap();
    let mut waiters = [1, 2, 3].map(|key| folder.spawn(&format!("put {url} {key} 1")));
    folder.fails(&format!("get {url} 1 --timeout 0.5"), 4, "busy");
    agent.signal(Signal::STOP);
    std::thread::sleep(Duration::from_millis(2500));
    agent.signal(Signal::CONT);
    guard.release().unwrap();
    assert_eq!(waiters.each_mut().map(Running::status), [Some(0); 3]);
}

#[test]
#[ignore = "needs the package libucx0"]
fn bench_counts_round_trips() {
    for tree in ["rb", "btree"] {
        let (folder, _agent, url) = served(&format!("{NUMBERS} --tree {tree}"), "");
        let report = folder.json(&format!("bench {url} --clients 1,4"));
        let figure = |path: &str| report.pointer(path).unwrap().as_f64().unwrap();
        for (name, most) in [
            ("insert", 1.3),
            ("locking_each/insert", 2.5),
            ("locking_each/get", 1.1),
            ("taking_turns", 2.5),
            ("cold_get", 10.0),
        ] {
            assert!(figure(&format!("/{name}/round_trips_per_op")) <= most, "{name} in {report}");
        }
        assert!(
            figure("/insert/fences_per_op") <= 1.25 && figure("/round_trip_us") > 0.0,
            "{report}"
        );
        assert!(
            figure("/at_once/1/clients") == 4.0 && figure("/at_once/1/ops_per_sec") > 0.0,
            "{report}"
        );
        assert_eq!(folder.ok(&format!("scan {url}")), "");
        folder.ok(&format!("put {url} 1 1"));
        folder.fails(&format!("bench {url}"), 2, "empty pool");
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_served_pool_grows_by_itself_if_told_and_outlives_a_failure_to() {
    let (folder, _agent, url) = served("--type u64 --size 64K --tree btree", " --grow-up-to 1M");
    let mut early = connect(&url);
    folder.write("script", (0..10_000).map(|key| format!("put {key} 1\n")).collect::<String>());
    folder.ok(&format!("apply {url} script"));
    assert_eq!(early.read(|| false).unwrap().iter().unwrap().count(), 10_000);
    folder.fails(&format!("grow {url} --size 900G"), 4, "cannot enlarge");
    assert_eq!(folder.ok(&format!("check {url}")), "ok: 10000 entries\n");
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_reader_sees_a_dead_writers_operation_and_writes_nothing() {
    let (folder, _agent, url) = served(NUMBERS, " --token secret --read-token peek");
    let remote = RemoteOptions::new().token("secret").connect(&url[6..]).unwrap();
    let mut dying = Dying(remote, 1);
    dying.0.lock(Mode::Write, &mut || false).unwrap();
    assert!(Map::<_, u64, u64>::open(dying).unwrap().insert(7, 70).is_err());
    let before = folder.read("p");
    assert_eq!(folder.ok(&format!("scan {url} --token peek")), "7\t70\n");
    assert!(folder.read("p") == before);
    assert_eq!(folder.ok(&format!("get {url} 7 --token secret")), "70\n");
    assert!(folder.read("p") != before, "there was nothing to finish");
}

/// A client that writes nothing after so many persists.
struct Dying(Remote, u32);

impl Persist for Dying {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.0.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        if self.1 == 0 { Err(io::Error::other("dead")) } else { self.0.write(offset, data) }
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.0.cas(offset, expected, new)
    }
    fn persist(&mut self) -> io::Result<()> {
        self.1 -= 1;
        self.0.persist()
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_page_that_cannot_be_had_fails_only_its_request() {
    for method in ["msync", "clflush"] {
        let (folder, mut agent, url) =
            served(&format!("{NUMBERS} --tree btree"), &format!(" --persist {method}"));
        folder.write("rows", (0..20_000).map(|key| format!("{key},1\n")).collect::<String>());
        folder.ok(&format!("load {url} rows"));
        let (mut shared, sound) = (connect(&url), folder.read("p"));
        let file = std::fs::OpenOptions::new().write(true).open(folder.path("p")).unwrap();
        file.set_len(900 << 10).unwrap();

        let mut raw = RemoteOptions::new().connect(&url[6..]).unwrap();
        raw.lock(Mode::Write, &mut || false).unwrap();
        assert!(raw.read(1_000_000, &mut [0]).unwrap_err().to_string().contains("cut short"));
        raw.read((900 << 10) - 1, &mut [0]).unwrap();
        raw.write(1_000_000, b"lost").unwrap();
        assert!(raw.persist().unwrap_err().to_string().contains("cut short"));
        drop(raw);
        assert!(folder.read("p") == sound[..900 << 10]);
        shared.write(within(Duration::from_secs(30))).unwrap().insert(5, 6).unwrap();

        file.set_len(8192).unwrap();
        folder.fails(&format!("get {url} 15000"), 4, "cut short");
        file.write_all_at(&sound[8192..], 8192).unwrap();
        assert_eq!(folder.ok(&format!("get {url} 15000")), "1\n");
        assert!(agent.child.try_wait().unwrap().is_none());
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn a_release_reports_that_the_agent_was_replaced() {
    let (folder, agent, url) = served(NUMBERS, "");
    let mut shared = connect(&url);
    let guard = shared.read(|| false).unwrap();
    drop(agent);
    let _agent = serve(&folder, &url[6..], "");
    folder.ok(&format!("put {url} 1 1"));
    assert!(guard.release().is_err());
}

#[test]
#[ignore = "needs the package libucx0, and a later UCX's libucp in MTX_OTHER_UCX"]
fn two_releases_of_ucx_talk_to_each_other() {
    let other =
        std::env::var("MTX_OTHER_UCX").expect("verify/fetch-ucx prints a value for MTX_OTHER_UCX");
    for [at_agent, at_client] in
        [["libucp.so.0", &other], [&other, "libucp.so.0"], [&other, &other]]
    {
        let folder = Folder::with_pool(NUMBERS);
        let start = |line: &str, library| {
            Running::start(folder.command(line).env("MTX_UCX_LIBRARY", library))
        };
        let mut agent = start("serve p --listen 127.0.0.1:0", at_agent);
        let url = agent.line().unwrap().replace("listening on ", "ucx://");
        folder.write("script", adds(1000, 10, 1));
        folder.write("rows", (10..10_000).map(|key| format!("{key},1\n")).collect::<String>());
        for line in [format!("apply {url} script"), format!("load {url} rows")] {
            let mut client = start(&line, at_client);
            while client.line().is_some() {}
            assert_eq!(client.status(), Some(0), "{at_client} to {at_agent}");
        }
        assert_eq!(start(&format!("check {url}"), at_client).line().unwrap(), "ok: 10000 entries");
        drop(agent);
        assert_eq!(folder.ok("scan p --to 10"), counters(10, 100));
    }
}
