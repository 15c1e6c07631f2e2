//! What goes wrong with files.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::time::Duration;

use mtx_backend_local::{FileOptions, SharedFile, open_or_create, within};
use mtx_core::{Error, Fixed, Map, SharedPool};

use crate::support::Folder;

#[test]
fn wrong_files_get_their_own_errors_and_keep_their_bytes() {
    let folder = Folder::with_pool("--type u64 --size 8K");
    folder.ok("put p 1 2");
    let good = folder.read("p");
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    let value = good
        .windows(16)
        .rposition(|entry| entry == [1_u64, 2].map(u64::to_le_bytes).concat())
        .unwrap()
        + 8;
    for (bytes, cause) in [
        (Vec::new(), "empty"),
        (b"some text, long enough to hold a lock".repeat(99), "not a pool"),
        (good[..5000].to_vec(), "truncated"),
        (with(8, 2), "newer format"),
        (with(40, 2), "header fails its checksum"),
        (with(value, 3), "entry fails its checksum"),
    ] {
        folder.write("bad", &bytes);
        for command in ["get bad 1", "add bad 1 1", "scan bad", "check bad"] {
            folder.fails(command, 3, cause);
        }
        if !bytes.is_empty() {
            folder.fails("create bad", 4, "exists");
        }
        assert!(folder.read("bad") == bytes, "{cause}");
    }
    assert!(Command::new("mkfifo").arg(folder.path("pipe")).status().unwrap().success());
    for name in ["pipe", ".", "/dev/null"] {
        folder.fails(&format!("get {name} 1"), 3, "not a pool");
    }
    folder.fails("get missing 1", 4, "missing");
    drop(open_or_create::<Fixed<u32, u8>>(folder.path("other"), 4096).unwrap());
    folder.fails("get other 1", 3, "u32");
}

#[test]
fn creating_reserves_every_block_or_fails_at_once() {
    let folder = Folder::with_pool("--size 3M");
    assert!(folder.path("p").metadata().unwrap().blocks() * 512 >= 3 << 20);
    folder.fails("create huge --size 900T", 4, "no space");
    folder.fails("create tiny --size 100", 2, "at least");
    let mut limited = Command::new("sh");
    limited
        .args(["-c", "ulimit -f 100; exec \"$0\" create \"$1\"", env!("CARGO_BIN_EXE_mtx")])
        .arg(folder.path("limited"));
    assert_eq!(limited.output().unwrap().status.code(), Some(4));
    assert_eq!(folder.names(), ["p"]);
}

#[test]
fn a_killed_create_leaves_no_pool_or_a_whole_one() {
    let folder = Folder::new();
    let (mut outcomes, mut delay) = ([0; 2], Duration::ZERO);
    // The delay hunts for the moment at which the pool appears.
    while outcomes.iter().any(|&count| count < 25) {
        let creating = folder.spawn("create p --size 4M");
        std::thread::sleep(delay);
        drop(creating);
        let exists = folder.path("p").exists();
        outcomes[usize::from(exists)] += 1;
        delay = if exists { delay * 3 / 4 } else { delay + Duration::from_micros(200) };
        assert_eq!(folder.run("create p --size 8K").0, if exists { 4 } else { 0 });
        assert_eq!(folder.ok("check p"), "ok: 0 entries\n");
        std::fs::remove_file(folder.path("p")).unwrap();
    }
    assert!(!cfg!(target_os = "linux") || folder.names().is_empty());
}

#[test]
fn an_owner_keeps_everyone_else_out() {
    let folder = Folder::with_pool("--type u64 --size 8K");
    let (path, reading) = (folder.path("p"), FileOptions::new().read_only(true));
    let owner: Map<_, u64, u64> = open_or_create(&path, 0).unwrap();
    folder.fails("put p 1 1", 4, "busy");
    assert_eq!(FileOptions::new().open(&path).unwrap_err().kind(), ErrorKind::ResourceBusy);
    assert_eq!(reading.open(&path).unwrap_err().kind(), ErrorKind::ResourceBusy);
    drop(owner);

    let mut reader = Map::<_, u64, u64>::open(reading.open(&path).unwrap()).unwrap();
    assert!(matches!(reader.insert(1, 1), Err(Error::ReadOnly)));
    folder.fails("get p 1", 1, "not found");
    folder.fails("put p 1 1 --timeout 0.05", 4, "busy");
    drop(reader);
    folder.ok("put p 1 1 --timeout 0");
}

#[test]
fn reading_a_settled_pool_does_not_touch_it() {
    let folder = Folder::with_pool("--size 8K");
    folder.ok("put p a 1");
    let long_ago = std::time::UNIX_EPOCH + Duration::from_secs(1 << 30);
    std::fs::File::open(folder.path("p")).unwrap().set_modified(long_ago).unwrap();
    let before = folder.read("p");
    ["get p a", "dump p", "check p", "stat p"].into_iter().for_each(|line| drop(folder.ok(line)));
    assert!(
        folder.read("p") == before
            && folder.path("p").metadata().unwrap().modified().unwrap() == long_ago
    );
}

#[test]
fn a_process_follows_anothers_growth() {
    let folder = Folder::with_pool("--type u64 --size 4K");
    let mut shared = share(&folder, false);
    let wait = || within(Duration::from_secs(60));
    shared.write(wait()).unwrap().insert(0, 1).unwrap();
    folder.ok("grow p --size 1M");
    folder.write("rows", crate::support::counters(9000, 1));
    folder.ok("load p rows");
    assert_eq!(shared.write(wait()).unwrap().add(8999, 1).unwrap(), 2);
    assert_eq!([folder.ok("get p 8999"), folder.ok("check p")], ["2\n", "ok: 9000 entries\n"]);
}

fn share(folder: &Folder, read_only: bool) -> SharedPool<SharedFile, Fixed<u64, u64>> {
    SharedPool::open(FileOptions::new().read_only(read_only).open_shared(folder.path("p")).unwrap())
        .unwrap()
}

#[test]
fn read_only_clients_cannot_starve_a_writer() {
    let folder = Folder::with_pool("--type u64 --size 4K");
    let [mut early, mut late, mut writer] =
        [true, true, false].map(|read_only| share(&folder, read_only));
    let mut reading = Some(early.read(|| false).unwrap());
    let wait = || {
        assert!(matches!(late.read(|| false), Err(Error::TimedOut)));
        reading.take().is_some()
    };
    writer.write(wait).unwrap().insert(1, 2).unwrap();
    assert_eq!(late.read(|| false).unwrap().get(&1).unwrap(), Some(2));
}

#[test]
fn a_panic_while_waiting_blocks_no_one() {
    let folder = Folder::with_pool("--type u64 --size 4K");
    for read_only in [false, true] {
        let [mut holder, mut waiter, mut next] =
            [read_only, false, false].map(|read_only| share(&folder, read_only));
        let guard = holder.read(|| false).unwrap();
        assert!(
            catch_unwind(AssertUnwindSafe(|| waiter.write(|| panic!("while waiting")).map(drop)))
                .is_err()
        );
        drop(guard);
        next.write(|| false).unwrap();
    }
}
