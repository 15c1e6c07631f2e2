//! Pools in temporary folders, and child processes.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, fmt};

use mtx_backend_local::{FileOptions, MappedFile, SharedFile, open_or_create};
use mtx_core::{Error, Fixed, Pool, SharedPool};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tempfile::TempDir;

pub type Numbers = Fixed<u64, u64>;
pub type Owned = Pool<MappedFile, Numbers>;
pub type Shared = SharedPool<SharedFile, Numbers>;

pub const SIZE: u64 = 1 << 16;
pub const DISK: &str = env!("CARGO_TARGET_TMPDIR");
pub const MEMORY: &str = "/dev/shm";

/// A name for a pool, in a folder that goes when this does.
pub struct Place {
    pub path: PathBuf,
    _folder: TempDir,
}

impl Place {
    pub fn under(root: &str) -> Self {
        let folder = tempfile::tempdir_in(root).unwrap();
        Self { path: folder.path().join("pool"), _folder: folder }
    }

    /// With a closed pool that holds the key 1.
    pub fn with_pool() -> Self {
        let place = Self::under(DISK);
        create(&place.path).close().unwrap();
        place
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }
}

/// A new pool that holds the key 1, and is not settled.
pub fn create(path: &Path) -> Owned {
    let mut map: Owned = open_or_create(path, SIZE).unwrap();
    map.insert(1, 1).unwrap();
    map
}

pub fn open(path: &Path) -> Owned {
    Pool::open(FileOptions::new().open(path).unwrap()).unwrap()
}

pub fn share(path: &Path) -> Shared {
    SharedPool::open(FileOptions::new().open_shared(path).unwrap()).unwrap()
}

/// Checks the pool, and lists its keys.
pub fn keys(path: &Path) -> Vec<u64> {
    let map = open(path);
    map.check().unwrap();
    map.iter().unwrap().map(|pair| pair.unwrap().0).collect()
}

pub fn is_settled(path: &Path) -> bool {
    Owned::open(FileOptions::new().read_only(true).open(path).unwrap()).is_ok()
}

pub fn is_owned(path: &Path) -> bool {
    let refusal = FileOptions::new().open(path).err();
    refusal.inspect(|error| assert_eq!(error.kind(), io::ErrorKind::ResourceBusy)).is_some()
}

pub fn is_locked(client: &mut Shared) -> bool {
    let refusal = client.write(tries(1000)).err();
    refusal.inspect(|error| assert!(matches!(error, Error::TimedOut), "{error}")).is_some()
}

/// A `wait` that gives up after a number of calls.
pub fn tries(count: usize) -> impl FnMut() -> bool {
    let mut calls = 0..count;
    move || calls.next().is_some()
}

#[track_caller]
pub fn io_error<T: fmt::Debug>(result: mtx_core::Result<T, io::Error>) -> io::Error {
    match result {
        Err(Error::Backend(error)) => error,
        other => panic!("expected an I/O error, got {other:?}"),
    }
}

/// Runs the test at `path` again in a new process, and there runs `body`.
pub fn isolate(path: &str, body: fn()) {
    // Not 0, which a name that matches no test would also give.
    const PASSED: i32 = 42;
    if env::var_os("MTX_TEST_ISOLATED").is_some() {
        body();
        process::exit(PASSED);
    }
    let output = Command::new(env::current_exe().unwrap())
        .args([path.split_once("::").unwrap().1, "--exact", "--nocapture", "--test-threads=1"])
        .env("MTX_TEST_ISOLATED", "1")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(PASSED), "{}", String::from_utf8_lossy(&output.stderr));
}

/// One side of a fork. The two sides take turns.
pub struct Side {
    peer: UnixStream,
    child: libc::pid_t,
}

impl Side {
    /// Lets the other side run until it pauses.
    pub fn pause(&mut self) {
        self.start();
        self.wait();
    }

    pub fn wait(&mut self) {
        self.peer.read_exact(&mut [0]).expect("the other side has ended");
    }

    /// Lets the other side go on at the same time.
    pub fn start(&mut self) {
        self.peer.write_all(&[0]).unwrap();
    }

    /// The child's process id.
    pub fn id(&self) -> u64 {
        self.child as u64
    }

    pub fn kill(self) {
        // SAFETY: neither call takes a pointer, and the child has not been waited for.
        unsafe {
            assert_eq!(libc::kill(self.child, libc::SIGKILL), 0);
            assert_eq!(libc::waitpid(self.child, std::ptr::null_mut(), 0), self.child);
        }
    }

    /// Lets the child run to its end.
    pub fn finish(mut self) {
        self.start();
        let mut status = 0;
        // SAFETY: `status` is an integer that outlives the call.
        assert_eq!(unsafe { libc::waitpid(self.child, &raw mut status, 0) }, self.child);
        assert_eq!(status, 0, "the child failed");
    }
}

/// Forks a child that waits for its turn and then runs `work` on its copy of `value`.
pub fn fork<T>(value: T, work: impl FnOnce(T, &mut Side)) -> (T, Side) {
    let (ours, theirs) = UnixStream::pair().unwrap();
    // SAFETY: in an isolated test no other thread is at work, so none holds a lock.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child > 0 {
        return (value, Side { peer: ours, child });
    }
    drop(ours);
    let mut side = Side { peer: theirs, child };
    let ended = catch_unwind(AssertUnwindSafe(|| {
        side.wait();
        work(value, &mut side);
    }));
    // SAFETY: it has no precondition, and leaves the parent's temporary folders alone.
    unsafe { libc::_exit(ended.is_err().into()) }
}

/// Runs `work` under a lower soft limit.
pub fn limited<T>(resource: Resource, limit: u64, work: impl FnOnce() -> T) -> T {
    let before = getrlimit(resource);
    setrlimit(resource, Rlimit { current: Some(limit), ..before }).unwrap();
    let result = work();
    setrlimit(resource, before).unwrap();
    result
}
