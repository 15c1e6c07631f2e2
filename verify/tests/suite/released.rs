//! The last release's command, on pools that today's transactions have written to.
//!
//! That release does not know the `Commit` record, and its recovery reads both records of the log.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use mtx_backend_local::FileOptions;
use mtx_core::format::STATE_LINE;
use mtx_core::{Bytes, Pool, SharedPool, Tree};
use mtx_verify::Sim;
use mtx_verify::maps::{Medium, Small, Specimen};
use tempfile::TempDir;

use crate::commits::{COMMIT, records};
use crate::support::filled;

/// A layout as the command takes and prints it.
trait Spelled: Specimen {
    const OPTIONS: &[&str];
    fn spell(key: u64, value: u64) -> [String; 2];
}

impl Spelled for Small {
    const OPTIONS: &[&str] = &[];
    fn spell(key: u64, value: u64) -> [String; 2] {
        [key.to_string(), value.to_string()]
    }
}

impl Spelled for Bytes {
    const OPTIONS: &[&str] = &["--hex"];
    fn spell(key: u64, value: u64) -> [String; 2] {
        let hex = |bytes: Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        [hex(Self::key(key)), hex(Self::value(value))]
    }
}

/// A pool in a file, for the released command.
struct File {
    path: PathBuf,
    _folder: TempDir,
}

impl File {
    fn with(bytes: &[u8]) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let path = folder.path().join("pool");
        std::fs::write(&path, bytes).unwrap();
        Self { path, _folder: folder }
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(&self.path).unwrap()
    }

    fn command<L: Spelled>(&self, verb: &str) -> Command {
        let program = std::env::var_os("MTX_RELEASED")
            .expect("verify/build-release prints a value for MTX_RELEASED");
        let mut command = Command::new(program);
        command.arg(verb).arg(&self.path).args(L::OPTIONS);
        command
    }

    fn run<L: Spelled>(&self, verb: &str) -> Output {
        self.command::<L>(verb).output().unwrap()
    }

    /// Has the release put an entry, and kills it.
    fn put_and_kill<L: Spelled>(&self, key: u64, value: u64) {
        let mut command = self.command::<L>("apply");
        let mut child =
            command.arg("-").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let [key, value] = L::spell(key, value);
        writeln!(child.stdin.as_ref().unwrap(), "put {key} {value}").unwrap();
        let mut done = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut done).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(done, "1\n");
    }

    /// The release finds these entries in a sound pool, and leaves one in which today's code does.
    #[track_caller]
    fn assert_holds<L: Spelled>(&self, entries: &[(u64, u64)]) {
        let lines = entries.iter().map(|&(key, value)| L::spell(key, value).join("\t") + "\n");
        let scan = self.run::<L>("scan");
        assert!(scan.status.success(), "{}", String::from_utf8_lossy(&scan.stderr));
        assert_eq!(String::from_utf8_lossy(&scan.stdout), String::from_iter(lines));
        assert!(self.run::<L>("check").status.success());
        assert_eq!(contents::<L>(&self.bytes()), entries);
    }
}

fn contents<L: Specimen>(bytes: &[u8]) -> Vec<(u64, u64)> {
    let mut memory = Sim::from_bytes(bytes);
    let pool = Pool::<_, L>::open(&mut memory).unwrap();
    pool.check().unwrap();
    L::contents(&pool).unwrap()
}

const KEYS: u64 = 100;

/// Commits so many removes, far apart. More than a dozen need a list.
fn commit<P: Medium, L: Specimen>(pool: &mut Pool<P, L>, first: u64, removes: u64) -> bool {
    let Ok(mut transaction) = pool.transaction() else { return false };
    let mut keys = (0..removes).map(|index| first + 6 * index);
    keys.all(|key| L::set(&mut transaction, None, key, None).is_ok())
        && transaction.commit().is_ok()
}

/// The release writes to a pool that a commit has just left, and recovers its own death.
fn write_and_die<L: Spelled>(file: &File) {
    let before = file.bytes();
    let mut entries = contents::<L>(&before);
    entries[0].1 = 77;
    file.put_and_kill::<L>(entries[0].0, 77);

    // A signal cannot be aimed between its record and its state word, so that is turned back.
    let mut earlier = file.bytes();
    let line = STATE_LINE.start as usize..STATE_LINE.end as usize;
    earlier[line.clone()].copy_from_slice(&before[line]);
    File::with(&earlier).assert_holds::<L>(&entries);
    file.assert_holds::<L>(&entries);
}

#[test]
#[ignore = "needs the last release's command in MTX_RELEASED"]
fn the_release_goes_on_with_a_pool_that_was_closed_or_unlocked_after_a_commit() {
    fn run<L: Spelled>(removes: u64) {
        let mut memory = filled::<L>(1 << 16, Tree::BTree, 0..KEYS);
        let unchanged = File::with(&memory.to_bytes());

        let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
        assert!(commit(&mut pool, 0, removes));
        let mut killed = pool.backend().kill(0);
        pool.close().unwrap();
        write_and_die::<L>(&File::with(&memory.to_bytes()));

        Pool::<_, L>::open(&mut killed).unwrap().close().unwrap();
        write_and_die::<L>(&File::with(&killed.to_bytes()));

        let backend = FileOptions::new().open_shared(&unchanged.path).unwrap();
        let mut shared = SharedPool::<_, L>::open(backend).unwrap();
        for first in [0, 1] {
            let mut guard = shared.write(|| true).unwrap();
            assert!(commit(&mut guard, first, removes));
            guard.release().unwrap();
            write_and_die::<L>(&unchanged);
        }
    }
    for removes in [1, 16] {
        run::<Small>(removes);
        run::<Bytes>(removes);
    }
}

#[test]
#[ignore = "needs the last release's command in MTX_RELEASED"]
fn the_release_reads_what_a_crash_leaves_rightly_or_refuses_it_untouched() {
    fn run<L: Spelled>() {
        let start = filled::<L>(1 << 16, Tree::BTree, 0..KEYS);
        let crashed_after = |events| {
            let mut memory = start.clone();
            memory.stop_after(events);
            let mut pool = Pool::<_, L>::open(&mut memory).unwrap();
            let _ = commit(&mut pool, 0, 2)
                && commit(&mut pool, 1, 16)
                && L::set(&mut pool, None, 2, Some(5)).is_ok()
                && commit(&mut pool, 3, 2)
                && commit(&mut pool, 4, 16);
            drop(pool);
            memory
        };
        let mut read = 0;
        let mut refused = 0;
        for (seed, crashed) in (0..).zip((0..).map(crashed_after).take_while(Sim::has_crashed)) {
            let cut = crashed.power_cut();
            let image = if seed % 3 == 0 { crashed.kill(0) } else { cut.image(&cut.sample(seed)) };
            let bytes = image.to_bytes();
            let file = File::with(&bytes);
            let check = file.run::<L>("check");
            if check.status.success() {
                file.assert_holds::<L>(&contents::<L>(&bytes));
                read += 1;
                continue;
            }
            let message = String::from_utf8_lossy(&check.stderr);
            assert!(message.contains("unknown state"), "after {seed} events: {message}");
            let has_commit = |log: [[u8; 64]; 2]| log.iter().any(|record| record[0] == COMMIT);
            assert!(records(&image).unwrap().is_none_or(has_commit), "after {seed} events");
            assert!(
                file.bytes() == bytes,
                "after {seed} events, it wrote to a pool that it refused"
            );
            refused += 1;
        }
        assert!(read > 0 && refused > 0, "{read} read, {refused} refused");
    }
    run::<Small>();
    run::<Bytes>();
}
