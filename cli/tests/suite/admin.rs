//! Running a pool: backups, damage, shrinking, and readers that may not write.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::time::Duration;

use mtx_backend_local::FileOptions;
use mtx_core::{Fixed, Layout, Map, Plain, Pool, Tree};
use mtx_tables::{Table, Tables};
use rustix::process::{Signal, geteuid};

use crate::support::{Folder, adds, counters};

const TREES: [&str; 4] = ["rb", "avl", "wb", "btree"];

fn numbers(tree: &str, keys: usize) -> Folder {
    let folder = Folder::with_pool(&format!("--type u64 --size 4M --tree {tree}"));
    folder.write("rows", counters(keys, 7));
    folder.ok("load p rows");
    folder
}

fn damage(folder: &Folder, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = folder.read("p");
    change(&mut bytes);
    folder.write("p", bytes);
}

fn places<'a>(bytes: &'a [u8], part: &'a [u8]) -> Vec<usize> {
    (0..bytes.len() - part.len()).filter(|&at| bytes[at..].starts_with(part)).collect()
}

/// Flips a bit in every copy of `part`, so many bytes into it.
fn flip(folder: &Folder, part: &[u8], within: usize) {
    damage(folder, |bytes| {
        places(&bytes[576..], part).into_iter().for_each(|at| bytes[576 + at + within] ^= 4)
    });
}

/// Leaves a pool as a writer does that is killed after `update`.
fn killed<L: Layout>(
    folder: &Folder,
    update: impl FnOnce(&mut Pool<&mut mtx_backend_local::MappedFile, L>),
) {
    let mut file = FileOptions::new().open(folder.path("p")).unwrap();
    let mut pool = Pool::open(&mut file).unwrap();
    update(&mut pool);
    std::mem::forget(pool);
}

#[test]
fn each_backup_under_a_running_writer_is_a_state_that_the_pool_had() {
    for tree in ["rb", "btree"] {
        let folder = Folder::with_pool(&format!("--type u64 --size 4M --tree {tree}"));
        let (mut writer, mut moments) =
            (folder.spawn("apply p - --client 0"), std::collections::BTreeSet::new());
        let mut input = writer.child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while std::io::Write::write_all(&mut input, adds(5000, 5000, 1).as_bytes()).is_ok()
                {
                }
            });
            let (pid, mut writer) = (rustix::process::Pid::from_child(&writer.child), writer);
            writer.line().unwrap();
            scope.spawn(move || writer.last_number());
            let backups =
                Vec::from_iter((0..10).map(|copy| folder.run(&format!("backup p {copy}"))));
            rustix::process::kill_process(pid, Signal::KILL).unwrap();
            assert!(backups.iter().all(|backup| backup.0 == 0), "{backups:?}");
        });
        for copy in 0..10 {
            let done: usize =
                folder.ok(&format!("status {copy} --client 0")).trim().parse().unwrap();
            let state =
                (0..done.min(5000)).map(|key| format!("{key}\t{}\n", (done + 4999 - key) / 5000));
            assert!(folder.ok(&format!("dump {copy}")) == state.collect::<String>());
            folder.ok(&format!("check {copy}"));
            moments.insert(done);
        }
        assert!(moments.len() > 1);
        folder.fails("backup p 0", 4, "exists");
    }
}

#[test]
fn a_torn_copy_is_neither_dumped_nor_backed_up() {
    for tree in TREES {
        let folder = numbers(tree, 500);
        let front = folder.read("p")[..576].to_vec();
        folder.write("script", (400..440).map(|key| format!("del {key}\n")).collect::<String>());
        folder.ok("apply p script");
        damage(&folder, |bytes| bytes[..576].copy_from_slice(&front));
        assert_eq!(
            ["dump p", "scan p", "backup p q"].map(|line| folder.run(line).0),
            [3; 3],
            "{tree}"
        );
        assert!(!folder.path("q").exists());
    }
}

#[test]
fn a_killed_compact_or_backup_leaves_all_whole() {
    for (command, made) in [("compact p --tree btree", "p"), ("backup p q", "q")] {
        let folder = numbers("rb", 3000);
        let (original, rows) = (folder.read("p"), counters(3000, 7));
        let (mut outcomes, mut delay) = ([0; 2], Duration::ZERO);
        // The delay hunts for the moment at which the new file appears.
        while outcomes.iter().any(|&count| count < 15) {
            let running = folder.spawn(command);
            std::thread::sleep(delay);
            drop(running);
            let done = folder.path(made).exists()
                && (made == "q" || folder.read("p").len() < original.len());
            outcomes[usize::from(done)] += 1;
            delay = if done { delay * 7 / 8 } else { delay + Duration::from_micros(400) };
            assert!(
                folder.ok("dump p") == rows
                    && (!done || folder.ok(&format!("dump {made}")) == rows)
            );
            let _ = fs::remove_file(folder.path("q"));
            folder.write("p", &original);
        }
    }
}

#[test]
fn compact_shrinks_forgets_and_keeps_receipts_and_permissions() {
    for (from, to) in
        TREES.into_iter().zip(["btree", "wb", "avl", "rb"]).chain([("btree", "btree")])
    {
        let folder = Folder::with_pool(&format!("--size 4M --tree {from}"));
        folder.write("rows", counters(2000, 7));
        folder.all(&[
            "load p rows",
            "put p a secret",
            "put p b secret",
            "del p a",
            "put p b new --client 3 --seq 9",
        ]);
        fs::set_permissions(folder.path("p"), PermissionsExt::from_mode(0o640)).unwrap();
        let owner = Some(12_345).filter(|_| geteuid().is_root());
        std::os::unix::fs::chown(folder.path("p"), owner, owner).unwrap();
        std::os::unix::fs::symlink("p", folder.path("link")).unwrap();
        let (rows, before) = (folder.ok("dump p"), folder.path("p").metadata().unwrap());
        let mut late = File::open(folder.path("p")).unwrap();

        folder.fails("compact p --size 20K", 2, "too small");
        folder.ok(&format!("compact link --tree {to}"));
        let after = folder.path("p").metadata().unwrap();
        assert!(
            after.len() < 200 << 10
                && folder.ok("dump p") == rows
                && folder.json("stat p")["tree"] == to
        );
        assert_eq!(
            (after.mode(), after.uid(), after.gid()),
            (before.mode(), before.uid(), before.gid())
        );
        assert!(places(&folder.read("p"), b"secret").is_empty() && folder.names().len() == 3);
        folder.fails("put p b other --client 3 --seq 9", 2, "already used");
        folder.all(&[
            "put p b new --client 3 --seq 9",
            "put p c 1",
            "check p",
            "compact p --size 1M",
        ]);
        assert_eq!(folder.read("p").len(), 1 << 20);

        // Whoever had opened the old file finds no pool in it.
        std::io::copy(&mut late, &mut File::create(folder.path("old")).unwrap()).unwrap();
        assert_eq!(folder.run("put old a 1").0, 3);
    }
}

#[test]
fn compact_needs_the_pool_to_itself() {
    let folder = numbers("rb", 10);
    let mut other = folder.spawn("apply p -");
    other.say("put 1 1");
    other.line().unwrap();
    folder.fails("compact p", 4, "busy");
    drop(other);
    fs::hard_link(folder.path("p"), folder.path("q")).unwrap();
    folder.fails("compact p", 4, "hard links");
}

#[test]
fn salvage_says_what_is_lost() {
    for tree in TREES {
        let folder = Folder::with_pool(&format!("--size 1M --tree {tree}"));
        folder.write("rows", counters(2000, 7));
        folder.all(&[
            "load p rows",
            "put p gone old",
            "del p gone",
            "put p hurt precious --client 1 --seq 5",
        ]);
        flip(&folder, b"precious", 0);
        damage(&folder, |bytes| bytes[..128].fill(0));
        let (before, (status, report, notices)) = (folder.read("p"), folder.run("salvage p q"));
        assert_eq!(
            (status, &report[..]),
            (0, "saved: 2000 entries\nlost: 1 entry of 2001\ndamaged: the value of `hurt`\n"),
            "{notices}"
        );
        assert!(notices.contains("header is gone") && folder.read("p") == before);
        assert_eq!(
            ["check q", "status q --client 1"].map(|line| folder.ok(line)),
            ["ok: 2000 entries\n", "5\n"]
        );
        folder.fails("salvage p q", 4, "exists");
        folder.fails("salvage rows r", 3, "no entries were found");
    }
}

#[test]
fn what_may_be_old_goes_to_a_file_of_its_own() {
    let folder = numbers("btree", 1000);
    damage(&folder, |bytes| bytes[..4096].fill(0));
    assert!(folder.ok("salvage p q").contains("q.doubtful") && folder.ok("scan q").is_empty());
    folder.all(&["grow q --size 1M", "load q q.doubtful --hex"]);
    assert!(folder.ok("scan q") == counters(1000, 7));
}

#[test]
fn salvaged_tables_count_what_they_have() {
    let folder = Folder::new();
    let mut pool = mtx_tables::open_or_create(folder.path("p")).unwrap();
    let mut writer = pool.begin().unwrap();
    let mut table = writer.open(Table::<u8, String>::new("t")).unwrap();
    [(1, "plain"), (2, "precious")]
        .into_iter()
        .for_each(|(key, value)| assert!(table.put(&key, value).is_ok()));
    writer.commit().unwrap();
    drop(pool);
    folder.fails("compact p --tree rb", 2, "B+-tree");
    flip(&folder, b"precious", 0);
    folder.ok("salvage p q");
    assert_eq!(folder.ok("tables q"), "t\tu8\tstr\t1\n");
}

#[test]
fn a_salvaged_table_gets_its_name_and_types_again() {
    let folder = Folder::with_pool("--tree btree --size 256K");
    folder.write("rows", "1,one\n2,two\n");
    folder.ok("load p rows --table wages --key-type u16 --value-type str");
    let whole = folder.ok("dump p --hex");
    flip(&folder, b"\0\0mtx tables", 5);
    flip(&folder, b"\0\x01wages", 4);
    assert!(folder.ok("salvage p q").contains("a table of 2 entries is listed as `lost-1`"));
    assert_eq!(folder.ok("scan q --table lost-1"), "0001\t6f6e65\n0002\t74776f\n");
    folder.ok("grow q --size 256K");
    folder.fails("rename q wages --table lost-1 --key-type u32 --value-type str", 2, "no u32");
    folder.ok("rename q pay --table lost-1 --key-type u16 --value-type str");
    folder.ok("rename q wages --table pay");
    assert_eq!(folder.ok("dump q --hex"), whole);

    folder.write("doubtful", "000200000001\t0000000000000009\n010003\t78\n");
    folder.ok("load q doubtful --raw");
    assert_eq!(folder.ok("tables q"), "wages\tu16\tstr\t3\n");

    flip(&folder, b"\0\x02\0\0\0\x01", 1);
    folder.ok("salvage p r --tables");
    assert_eq!(folder.ok("tables r"), "lost-1\traw bytes\traw bytes\t2\n");
}

#[test]
fn del_and_put_work_on_a_damaged_entry() {
    let entry = [0x1122_3344_u64, 0x5566_7788].map(u64::to_le_bytes).concat();
    for (tree, within) in TREES.into_iter().flat_map(|tree| [(tree, 0), (tree, 9)]) {
        for (line, len) in [
            ("del p 287454020", 300),
            ("put p 287454020 1", 301),
            ("del p 287454020 --client 0 --seq 1", 300),
        ] {
            let folder = numbers(tree, 300);
            folder.ok("put p 287454020 1432778632");
            flip(&folder, &entry, within);
            folder.fails("get p 287454020", 3, "damaged");
            (0..1 + usize::from(line.contains("seq"))).for_each(|_| drop(folder.ok(line)));
            assert_eq!(folder.ok("check p"), format!("ok: {len} entries\n"));
        }
    }
}

#[test]
fn a_long_value_whose_links_are_cut_leaks_until_compact() {
    for (tree, line) in TREES.into_iter().zip(["del p long", "put p long 1"].into_iter().cycle()) {
        let folder = Folder::with_pool(&format!("--size 1M --tree {tree}"));
        folder.all(&["put p a 1", &format!("put p long {}", "x".repeat(30_000)), "put p z 2"]);
        damage(&folder, |bytes| bytes[16_384..][..128].fill(0));
        folder.ok(line);
        let rows = folder.ok("dump p");
        assert_eq!(
            rows,
            if line.starts_with("del") { "a\t1\nz\t2\n" } else { "a\t1\nlong\t1\nz\t2\n" }
        );
        folder.fails("check p", 3, "leaked");
        folder.all(&["compact p", "check p"]);
        assert_eq!(folder.ok("dump p"), rows);
    }
}

#[test]
fn a_killed_writers_pool_is_read_without_write_access() {
    for tree in TREES {
        let folder = numbers(tree, 3);
        killed::<Fixed<u64, u64>>(&folder, |map| assert_eq!(map.insert(1, 8).unwrap(), Some(7)));
        // As after a power cut, only the log has the new value.
        let new = [1_u64, 8].map(u64::to_le_bytes).concat();
        flip(&folder, &new, 8);
        // Were the copy open in this process, another test's child could inherit it, and keep it from running.
        let mut copy = std::process::Command::new("cp");
        assert!(
            copy.arg(env!("CARGO_BIN_EXE_mtx")).arg(folder.path("mtx")).status().unwrap().success()
        );
        for (name, mode) in [("p", 0o444), (".", 0o777)] {
            fs::set_permissions(folder.path(name), PermissionsExt::from_mode(mode)).unwrap();
        }
        let before = folder.read("p");
        for (line, expected) in [
            ("get p 1", "8\n"),
            ("check p", "ok: 3 entries\n"),
            ("backup p q", "copied 3 entries\n"),
            ("get q 1", "8\n"),
        ] {
            let mut command = folder.command(line);
            if geteuid().is_root() {
                command = std::process::Command::new(folder.path("mtx"));
                command.args(line.split(' ')).current_dir(folder.path(".")).uid(65_534).gid(65_534);
            }
            let output = command.output().unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{output:?}");
        }
        assert!(folder.read("p") == before);
    }
}

fn typed<K: Plain + Ord, V: Plain>(tree: Tree, entries: impl Iterator<Item = (K, V)>) -> Folder {
    let folder = Folder::new();
    let mut map: Map<_, K, V> =
        FileOptions::new().open_or_create(folder.path("p"), 1 << 20, tree).unwrap();
    entries.for_each(|(key, value)| assert!(map.insert(key, value).is_ok()));
    folder
}

#[test]
fn pools_of_any_fixed_types() {
    for &tree in Tree::EVERY {
        let folder = typed(tree, (-300..300_i32).rev().map(|key| (key, [key as u8; 16])));
        killed::<Fixed<i32, [u8; 16]>>(&folder, |map| assert!(map.remove(&299).unwrap().is_some()));
        let rows: String =
            (-300..299).map(|key| format!("{key}\t{}\n", hex::encode([key as u8; 16]))).collect();
        assert_eq!(folder.json("stat p")["type"], "i32 => [u8; 16]");
        folder.all(&["backup p copy", "salvage p saved", "compact p --tree btree"]);
        for name in ["p", "copy", "saved"] {
            assert_eq!(
                [folder.ok(&format!("check {name}")), folder.ok(&format!("dump {name}"))],
                ["ok: 599 entries\n", &rows]
            );
            let map =
                Map::<_, i32, [u8; 16]>::open(FileOptions::new().open(folder.path(name)).unwrap())
                    .unwrap();
            assert_eq!((map.get(&-1).unwrap(), map.check().is_ok()), (Some([255; 16]), true));
        }
        damage(&folder, |bytes| bytes[..128].fill(0));
        folder.fails("salvage p q", 3, "--like");
        assert!(
            folder.ok("salvage p q --like copy").contains("lost: 0") && folder.ok("dump q") == rows
        );
    }
}

#[derive(Clone, Copy, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Backwards(u32);

impl Plain for Backwards {
    const NAME: &'static str = "Backwards";
}

impl Ord for Backwards {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        other.0.cmp(&self.0)
    }
}

impl PartialOrd for Backwards {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn a_users_own_order_is_never_assumed() {
    fn run<V: Plain>(tree: Tree) {
        let folder = typed(tree, (0..600).map(|key| (Backwards(key * 7 % 600), V::zeroed())));
        for line in ["check p", "dump p", "backup p copy", "salvage p saved"] {
            let (status, data, notices) = folder.run(line);
            assert!(
                status == 0 && notices.contains("order of the key type `Backwards`"),
                "{line}: {notices}"
            );
            assert!(line != "dump p" || data.lines().count() == 600);
        }
        killed::<Fixed<Backwards, V>>(&folder, |map| assert!(map.remove(&Backwards(0)).is_ok()));
        let before = folder.read("p");
        ["check p", "dump p", "compact p"]
            .into_iter()
            .for_each(|line| folder.fails(line, 4, "its own program"));
        assert!(folder.run("backup p later").0 == 0 && folder.read("p") == before);
        let sorted = tree != Tree::BTree || size_of::<V>() > 12;
        for (name, len) in [("copy", 600), ("later", 599), ("saved", if sorted { 600 } else { 0 })]
        {
            let map =
                Map::<_, Backwards, V>::open(FileOptions::new().open(folder.path(name)).unwrap())
                    .unwrap();
            assert_eq!((map.len().unwrap(), map.check().is_ok()), (len, true), "{tree} {name}");
        }
        assert!(
            sorted || folder.read("saved.doubtful").split(|&byte| byte == b'\n').count() == 601
        );
    }
    for tree in [Tree::RedBlack, Tree::BTree] {
        run::<u32>(tree);
        run::<[u8; 20]>(tree);
    }
}

#[test]
fn stat_names_the_owner() {
    let folder = numbers("avl", 1);
    let _owner = FileOptions::new().open(folder.path("p")).unwrap();
    let figures = folder.json("stat p");
    assert!(figures["tree"] == "avl" && figures["type"] == "u64");
    assert!(!cfg!(target_os = "linux") || figures["owner_pid"] == std::process::id(), "{figures}");
}

#[test]
fn a_file_that_is_cut_short_under_the_command_gives_a_message() {
    let folder = numbers("rb", 100_000);
    folder.write("script", "add 99999 1\n".repeat(200_000));
    // Between two turns, the lock notices first.
    let cut_in_a_turn = (0..50).any(|_| {
        fs::copy(folder.path("p"), folder.path("q")).unwrap();
        let mut command = folder.command("apply q script");
        let apply = command
            .stdout(File::create(folder.path("acks")).unwrap())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        while folder.path("acks").metadata().unwrap().len() == 0 {}
        File::options().write(true).open(folder.path("q")).unwrap().set_len(4096).unwrap();
        let ended = apply.wait_with_output().unwrap();
        assert!(ended.status.code().is_some(), "{ended:?}");
        ended.status.code() == Some(4)
            && String::from_utf8_lossy(&ended.stderr).contains("cut short")
    });
    assert!(cut_in_a_turn);
}

#[test]
fn a_copy_is_no_more_open_than_its_original() {
    let folder = numbers("rb", 1);
    fs::set_permissions(folder.path("p"), PermissionsExt::from_mode(0o600)).unwrap();
    ["empty", "taken.doubtful"].into_iter().for_each(|name| folder.write(name, ""));
    folder.all(&["backup p empty", "salvage p new"]);
    assert_eq!(
        ["empty", "new"].map(|name| folder.path(name).metadata().unwrap().mode() & 0o777),
        [0o600; 2]
    );
    folder.fails("salvage p taken", 4, "taken.doubtful already exists");
}
