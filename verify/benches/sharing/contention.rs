//! Many clients that each lock for one insert: threads, processes, and clients of an agent.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};
use std::{env, thread};

use mtx_backend_local::{FileOptions, MappedFile, Method, within};
use mtx_backend_rdma::{Policy, RemoteOptions, Server, Transport};
use mtx_core::{Fixed, Map, Share, SharedPool, SyncPool, Tree};
use mtx_verify::Verdict;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const ROUNDS: usize = 5;
const SPELL: Duration = Duration::from_millis(600);
const PATIENCE: Duration = Duration::from_secs(10);

/// What clients did in one spell.
#[derive(Clone, Copy)]
struct Work {
    inserts: u64,
    /// Of the client that made the fewest.
    fewest: u64,
    longest_wait: Duration,
}

impl Work {
    fn of_all(clients: Vec<Verdict<Self>>) -> Verdict<Self> {
        let sum = |one: Self, other: Self| Self {
            inserts: one.inserts + other.inserts,
            fewest: one.fewest.min(other.fewest),
            longest_wait: one.longest_wait.max(other.longest_wait),
        };
        let clients = clients.into_iter().collect::<Verdict<Vec<_>>>()?;
        Ok(clients.into_iter().reduce(sum).ok_or("no clients")?)
    }
}

/// Inserts random keys for one spell.
fn work(seed: u64, mut insert: impl FnMut(u64) -> Verdict) -> Verdict<Work> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut inserts = 0;
    let mut longest_wait = Duration::ZERO;
    let start = Instant::now();
    let mut last = start;
    loop {
        insert(rng.random())?;
        let now = Instant::now();
        longest_wait = longest_wait.max(now - last);
        if now - start > SPELL {
            return Ok(Work { inserts, fewest: inserts, longest_wait });
        }
        inserts += 1;
        last = now;
    }
}

fn file() -> FileOptions {
    FileOptions::new().method(Method::None).prefault(true)
}

fn create(path: &Path) -> Verdict<Map<MappedFile, u64, u64>> {
    Ok(file().open_or_create(path, 128 << 20, Tree::BTree)?)
}

fn in_threads(count: u64, client: impl Fn(u64) -> Verdict<Work> + Sync) -> Verdict<Work> {
    let ready = Barrier::new(count as usize);
    let run = |seed| {
        ready.wait();
        client(seed)
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|seed| scope.spawn(move || run(seed))));
        let ends = threads.into_iter().map(|thread| thread.join().map_err(|_| "a panic")?);
        Work::of_all(ends.collect())
    })
}

fn mutex(path: &Path, count: u64) -> Verdict<Work> {
    let map = Mutex::new(create(path)?);
    let insert = |key| Ok(map.lock().map_err(|_| "a panic")?.insert(key, key).map(drop)?);
    in_threads(count, |seed| work(seed, insert))
}

fn threads(path: &Path, count: u64) -> Verdict<Work> {
    let shared = SyncPool::new(create(path)?);
    in_threads(count, |seed| {
        let mut handle = shared.handle();
        work(seed, |key| Ok(handle.write(within(PATIENCE))?.insert(key, key).map(drop)?))
    })
}

fn processes(path: &Path, count: u64) -> Verdict<Work> {
    create(path)?.close()?;
    in_processes(path.to_str().ok_or("the path is not UTF-8")?, count)
}

fn remote(path: &Path, count: u64) -> Verdict<Work> {
    create(path)?.close()?;
    let server =
        Server::bind(file().open(path)?, "127.0.0.1:0", Transport::Tcp, Policy::default())?;
    let address = server.local_addr()?;
    let stopper = server.stopper();
    let serving = thread::spawn(|| server.run());
    let work = in_processes(&address.to_string(), count);
    stopper.stop();
    serving.join().map_err(|_| "the server panicked")??;
    work
}

/// Starts this program `count` times as a [`client`], and lets all begin once all are ready.
fn in_processes(pool: &str, count: u64) -> Verdict<Work> {
    let mut children = Vec::new();
    for seed in 0..count {
        let mut child = Command::new(env::current_exe()?)
            .args(["client", pool, &seed.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut lines = BufReader::new(child.stdout.take().ok_or("no output")?).lines();
        lines.next().ok_or("a client did not start")??;
        children.push((child, lines));
    }
    for (child, _) in &mut children {
        child.stdin.as_mut().ok_or("no input")?.write_all(b"\n")?;
    }
    let reports = Vec::from_iter(children.iter_mut().map(|(_, lines)| {
        let inserts = lines.next().ok_or("a client failed")??.parse()?;
        let micros = lines.next().ok_or("a client failed")??.parse()?;
        Ok(Work { inserts, fewest: inserts, longest_wait: Duration::from_micros(micros) })
    }));
    for (mut child, _) in children {
        child.wait()?;
    }
    Work::of_all(reports)
}

/// One process, on the file or at the address `pool`.
pub fn client(pool: &str, seed: u64) -> Verdict {
    fn run(backend: impl Share<Error = std::io::Error>, seed: u64) -> Verdict {
        let mut shared = SharedPool::<_, Fixed<u64, u64>>::open(backend)?;
        println!("ready");
        std::io::stdin().read_line(&mut String::new())?;
        let done =
            work(seed, |key| Ok(shared.write(within(PATIENCE))?.insert(key, key).map(drop)?))?;
        println!("{}\n{}", done.inserts, done.longest_wait.as_micros());
        // Its leaving would slow the others.
        std::io::stdin().read_line(&mut String::new())?;
        Ok(())
    }
    match Path::new(pool).exists() {
        true => run(file().open_shared(pool)?, seed),
        false => run(RemoteOptions::new().connect(pool)?, seed),
    }
}

type Case = (&'static str, fn(&Path, u64) -> Verdict<Work>, u64);

/// Runs both in each round, and prints the round with the median ratio.
fn compare(folder: &Path, case: Case, base: Case) -> Verdict {
    let run = |(_, clients, count): Case| {
        let path = folder.join("contended");
        let work = clients(&path, count);
        std::fs::remove_file(path)?;
        work
    };
    let ratio = |(work, base): &(Work, Work)| work.inserts as f64 / base.inserts as f64;
    let mut rounds =
        (0..ROUNDS).map(|_| Ok((run(case)?, run(base)?))).collect::<Verdict<Vec<_>>>()?;
    rounds.sort_by(|one, other| ratio(one).total_cmp(&ratio(other)));
    let (work, against) = rounds[ROUNDS / 2];
    let rate = |work: Work| work.inserts as f64 / SPELL.as_secs_f64();
    println!(
        "| {} {} | {:.0} | {} {}: {:.0} | {:.2} ({:.2}-{:.2}) | {:.2} | {:.0?} |",
        case.2,
        case.0,
        rate(work),
        base.2,
        base.0,
        rate(against),
        ratio(&rounds[ROUNDS / 2]),
        ratio(&rounds[0]),
        ratio(&rounds[ROUNDS - 1]),
        (work.fewest * case.2) as f64 / work.inserts as f64,
        work.longest_wait,
    );
    Ok(())
}

pub fn local(folder: &Path) -> Verdict {
    println!("| clients | inserts a second | beside | ratio | least share | longest wait |");
    for count in [2, 4, 16, 64] {
        compare(folder, ("threads", threads, count), ("on a Mutex", mutex, count))?;
    }
    for count in [4, 16] {
        compare(folder, ("processes", processes, count), ("process", processes, 1))?;
    }
    Ok(())
}

pub fn served(folder: &Path) -> Verdict {
    for count in [4, 16] {
        compare(folder, ("remote clients", remote, count), ("client", remote, 1))?;
    }
    Ok(())
}
