//! The paper's table of remote inserts: 1,000 random keys into an empty tree, over TCP on loopback.

use std::io;
use std::time::Duration;

use mtx_backend_local::{CacheFlush, FileOptions, Method, within};
use mtx_backend_rdma::{Policy, Remote, RemoteOptions, Server, Transport};
use mtx_core::lock::Mode;
use mtx_core::{Guarantees, Map, Persist, Share, Tree};
use mtx_verify::{Verdict, bench};

const ROUNDS: usize = 11;

/// Without `flush`, no persist request is sent, and nothing is durable.
struct Client {
    remote: Remote,
    flush: bool,
}

impl Persist for Client {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.remote.size()
    }
    fn guarantees(&self) -> Guarantees {
        if self.flush { self.remote.guarantees() } else { Guarantees::empty() }
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.remote.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.remote.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.remote.cas(offset, expected, new)
    }
    fn persist(&mut self) -> io::Result<()> {
        if self.flush { self.remote.persist() } else { Ok(()) }
    }
}

/// Inserts a second, and round trips for each.
fn measure(tree: Tree, flush: bool, cache_bytes: usize) -> Verdict<(f64, f64)> {
    let folder = tempfile::tempdir_in("/dev/shm")?;
    let method = CacheFlush::new(Method::Auto).map_or(Method::Msync, CacheFlush::method);
    let file = FileOptions::new().method(method).create(folder.path().join("pool"), 1 << 20, Ok)?;
    let server = Server::bind(file, "127.0.0.1:0", Transport::Tcp, Policy::default())?;
    let (address, stopper) = (server.local_addr()?, server.stopper());
    let serving = std::thread::spawn(|| server.run());

    let mut remote = RemoteOptions::new().cache_bytes(cache_bytes).connect(address)?;
    remote.lock(Mode::Write, &mut within(Duration::from_secs(1)))?;
    let mut map = Map::create(Client { remote, flush }, tree)?;
    let [insert, ..] =
        bench::run(&mut map, 1000, |client| [client.remote.traffic().round_trips], |_| ())?;
    drop(map);
    stopper.stop();
    serving.join().map_err(|_| "the server panicked")??;
    Ok((insert.ops_per_sec, insert.per_op[0]))
}

fn main() -> Verdict {
    println!(
        "Inserts a second (round trips for each), median of {ROUNDS}\n\n| tree | flush | no cache | cache |\n|---|---|---|---|"
    );
    for (tree, flush) in
        [Tree::RedBlack, Tree::Avl].into_iter().flat_map(|tree| [(tree, false), (tree, true)])
    {
        print!("| {tree} | {} |", if flush { "on" } else { "off" });
        for cache_bytes in [0, 16 << 20] {
            let mut rounds = (0..ROUNDS)
                .map(|_| measure(tree, flush, cache_bytes))
                .collect::<Verdict<Vec<_>>>()?;
            rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
            print!(" {:.0} ({:.2}) |", rounds[ROUNDS / 2].0, rounds[ROUNDS / 2].1);
        }
        println!();
    }
    Ok(())
}
