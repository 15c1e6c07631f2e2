//! Pools with snapshots: commands that read all of one do not stop its writers.

use std::time::Duration;

use mtx_backend_local::{FileOptions, within};
use mtx_core::{Fixed, Map, Options, SharedPool, Tree};
use rustix::process::Signal;

use crate::support::{Folder, Running, counters};

fn numbers(keys: usize) -> Folder {
    let folder = Folder::with_pool("--tree btree --type u64 --size 4M --snapshots");
    folder.write("rows", counters(keys, 1));
    folder.ok("load p rows");
    folder
}

fn holders(folder: &Folder) -> Vec<serde_json::Value> {
    folder.json("stat p")["snapshot_holders"].as_array().unwrap().clone()
}

#[test]
fn create_and_compact_give_snapshots_and_take_them_away() {
    let folder = Folder::with_pool("--tree btree --size 1M");
    folder.fails("create q --snapshots", 2, "--tree btree");
    folder.ok("put p a 1");
    for (options, has) in
        [("", false), (" --snapshots", true), ("", true), (" --no-snapshots", false)]
    {
        folder.ok(&format!("compact p{options}"));
        assert_eq!(folder.json("stat p")["snapshots"], has, "{options}");
        assert_eq!(folder.ok("scan p"), "a\t1\n");
    }
}

#[test]
fn stat_names_the_holder_and_a_full_pool_blames_it() {
    let folder = numbers(20_000);
    folder.ok("compact p");
    let file = FileOptions::new().open_shared(folder.path("p")).unwrap();
    let mut pool = SharedPool::<_, Fixed<u64, u64>>::open(file).unwrap();
    let snapshot = pool.read(within(Duration::from_secs(20))).unwrap().snapshot().unwrap();
    let [holder] = &holders(&folder)[..] else { panic!("there is one holder") };
    assert!(holder["pid"] == std::process::id() && holder["age_seconds"].is_u64());
    assert!(folder.ok("stat p").contains(&format!("snapshot: process {}, ", std::process::id())));

    folder.write(
        "script",
        String::from_iter((0..20_000).step_by(8).map(|key| format!("put {key} 2\n"))),
    );
    let (status, _, messages) = folder.run("apply p script");
    assert!(status == 4 && messages.contains("`mtx stat` shows who"), "{messages}");
    drop(snapshot);
    folder.ok("apply p script");
    assert!(holders(&folder).is_empty());
}

/// Starts a command, and stops it while it holds its snapshot. Under the lock, that would stop all.
fn stopped_reader(folder: &Folder, line: &str) -> Running {
    loop {
        let _ = std::fs::remove_file(folder.path("copy"));
        let mut reader = folder.spawn(line);
        for _ in 0..200 {
            std::thread::sleep(Duration::from_millis(1));
            reader.signal(Signal::STOP);
            let (status, figures, _) = folder.run("stat p --timeout 0");
            let holds = figures.contains(&format!("process {},", reader.child.id()));
            if status == 0 && holds && folder.run("del p 999999 --timeout 0").0 == 1 {
                return reader;
            }
            reader.signal(Signal::CONT);
            if reader.child.try_wait().unwrap().is_some() {
                break;
            }
        }
    }
}

#[test]
fn no_reader_stops_a_writer_and_each_sees_one_moment() {
    let folder = numbers(60_000);
    let rows = counters(60_000, 1);
    for (line, printed) in [
        ("scan p", &rows[..]),
        ("dump p", &rows),
        ("check p", "ok: 60000 entries\n"),
        ("backup p copy", "copied 60000 entries\n"),
    ] {
        let mut reader = stopped_reader(&folder, line);
        folder.all(&["del p 59999 --timeout 0", "put p 59998 2 --timeout 0"]);
        reader.signal(Signal::CONT);
        assert!(std::iter::from_fn(|| reader.line()).eq(printed.lines()), "{line}");
        assert_eq!(reader.status(), Some(0));
        folder.all(&["put p 59999 1", "put p 59998 1"]);
    }
    assert_eq!(folder.ok("scan copy"), rows);

    // `mtx scan p | sleep 60`
    let mut scan = folder.spawn("scan p");
    scan.line().unwrap();
    folder.ok("put p 0 2 --timeout 0");
    folder.ok("check p --locked");
}

#[test]
fn a_backup_from_a_snapshot_has_the_receipts_the_size_and_any_types() {
    let folder = Folder::new();
    let options = Options::from(Tree::BTree).snapshots(true);
    let mut map: Map<_, u32, [u8; 3]> =
        FileOptions::new().open_or_create(folder.path("p"), 1 << 20, options).unwrap();
    map.once(2, 9).insert(7, [1, 2, 3]).unwrap();
    drop(map);
    folder.ok("backup p copy");
    assert_eq!(
        (folder.ok("dump copy"), folder.ok("check copy")),
        ("7\t010203\n".into(), "ok: 1 entry\n".into())
    );
    assert_eq!(folder.json("stat copy")["size_bytes"], 1 << 20);
    let copy = Map::<_, u32, [u8; 3]>::open(FileOptions::new().open(folder.path("copy")).unwrap());
    assert_eq!(copy.unwrap().last_sequence(2).unwrap(), 9);
}
