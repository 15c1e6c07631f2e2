//! Each command's contract.

use crate::support::{Folder, adds, counters};

#[test]
fn the_demo_recovers_from_a_rotation() {
    let story = Folder::new().ok("demo");
    assert!(
        story.contains("Insert -> RotateTwice")
            && story.contains("lost")
            && story.contains("check: ok"),
        "{story}"
    );
}

#[test]
fn numbers_in_every_tree() {
    for tree in ["rb", "avl", "wb"] {
        let folder = Folder::with_pool(&format!("--type u64 --size 64K --tree {tree}"));
        for key in [10, 9, 100, u64::MAX, 0] {
            assert_eq!(folder.ok(&format!("put p {key} 1")), "");
        }
        assert_eq!(
            [folder.ok("add p 9 41"), folder.ok("add p 9 -2"), folder.ok("add p 7 3")],
            ["42\n", "40\n", "3\n"]
        );
        assert_eq!(
            [folder.ok("get p 9"), folder.ok("get p a --hex"), folder.ok("del p 0")],
            ["40\n", "0000000000000001\n", ""]
        );
        assert_eq!(folder.ok("scan p --from 9 --to 100"), "9\t40\n10\t1\n");
        assert_eq!(folder.ok("scan p --to 101 --reverse --limit 2"), "100\t1\n10\t1\n");
        assert_eq!(folder.ok("scan p --from 50 --to 8"), "");
        assert_eq!(folder.ok("check p"), "ok: 5 entries\n");
        for (line, status, cause) in [
            ("get p 0", 1, "not found"),
            ("del p 0", 1, "not found"),
            ("get p -1", 2, "out of range"),
            ("put p 1 18446744073709551616", 2, "out of range"),
            ("put p 1.5 1", 2, "not a whole number"),
            ("add p 9 -41", 2, "out of range"),
            ("scan p --prefix 1", 2, "bytes pool"),
        ] {
            folder.fails(line, status, cause);
        }
        match tree {
            "wb" => {
                assert_eq!([folder.ok("rank p 11"), folder.ok("select p 1")], ["3\n", "9\t40\n"])
            }
            _ => folder.fails("rank p 11", 2, "weight-balanced"),
        }
        let stat = folder.json("stat p");
        let figures = ["tree", "type", "len", "size_bytes", "log_bytes", "format_version"]
            .map(|name| stat[name].to_string());
        assert_eq!(figures.join(" "), format!("\"{tree}\" \"u64\" 5 65536 128 1"));
    }
}

#[test]
fn strings_are_the_default() {
    let folder = Folder::with_pool("--size 1M");
    for line in ["put p ab 1", "put p '' ''", "put p abc é", "put p b 2", "put p 6162ff 00ff --hex"]
    {
        folder.ok(line);
    }
    assert_eq!(
        [folder.ok("get p abc"), folder.ok("get p ''"), folder.ok("get p 6162FF --hex")],
        ["é\n", "\n", "00ff\n"]
    );
    assert_eq!(
        folder.ok("scan p --prefix 6162 --hex --reverse"),
        "6162ff\t00ff\n616263\tc3a9\n6162\t31\n"
    );
    folder.fails(&format!("put p {} 1", "k".repeat(1025)), 2, "too long");
    folder.fails("put p 6 1 --hex", 2, "hexadecimal");
    folder.fails("add p ab 1", 2, "u64 pool");
}

#[test]
fn tagged_commands_happen_once() {
    let folder = Folder::with_pool("--type u64 --size 64K --clients 4");
    assert_eq!(folder.ok("status p --client 3"), "0\n");
    folder.fails("del p 5 --client 2 --seq 1", 1, "not found");
    for _ in 0..2 {
        assert_eq!(folder.ok("add p 5 10 --client 3 --seq 7"), "10\n");
        folder.ok("add p 5 1");
    }
    folder.fails("del p 5 --client 2 --seq 1", 1, "not found");
    assert_eq!([folder.ok("get p 5"), folder.ok("status p --client 3")], ["12\n", "7\n"]);
    folder.fails("add p 5 10 --client 3 --seq 6", 2, "last was 7");
    folder.fails("put p 5 10 --client 3 --seq 7", 2, "different operation");
    folder.fails("status p --client 4", 2, "out of range");
    folder.fails("add p 5 10 --client 3", 2, "--seq");
}

#[test]
fn apply_acknowledges_resumes_and_can_be_atomic() {
    let folder = Folder::with_pool("--type u64 --size 8K");
    folder.write("first", "put 1 10\r\n\r\n# a comment\r\nadd 1 5\r\ndel 9\r\n");
    for _ in 0..2 {
        assert_eq!(folder.ok("apply p first --client 1"), "1\n4\n5\n");
    }
    folder.write("second", "add 1 1\nput 2 2\nadd 1 1\ndel 2\nadd 3 7\n");
    for _ in 0..2 {
        assert_eq!(folder.ok("apply p second --atomic --client 2"), "1\n2\n3\n4\n5\n");
    }
    for (script, options, status, cause) in [
        ("put 4 4\n".into(), " --client 1", 2, "stale"),
        (adds(9, 9, 1), " --client 1", 2, "stale"),
        (adds(5, 5, 1), " --client 2 --atomic", 2, "stale"),
        ("put 4 4\nput 5\n".into(), "", 2, "line 2: the value is missing"),
        ("put 4 4\ndel 5 5\n".into(), "", 2, "line 2: unexpected"),
        ("put 4 4\nadd 1 -99\n".into(), " --atomic", 2, "line 2"),
        (adds(999, 999, 1), " --atomic", 4, "full"),
    ] {
        folder.write("bad", script);
        folder.fails(&format!("apply p bad{options}"), status, cause);
    }
    assert_eq!(folder.ok("scan p"), "1\t17\n3\t7\n");
}

#[test]
fn apply_runs_a_pipes_lines_as_they_come_and_lets_others_in() {
    let folder = Folder::with_pool("--size 64K");
    let mut apply = folder.spawn("apply p -");
    apply.say("put \"a key\" a \"long\" value");
    assert_eq!(apply.line().unwrap(), "1");
    assert_eq!(folder.ok("scan p --timeout 5"), "a key\ta \"long\" value\n");
    apply.say("get a");
    assert_eq!((apply.line(), apply.status()), (None, Some(2)));
}

#[test]
fn a_piped_script_resumes_too() {
    let folder = Folder::with_pool("--type u64 --size 8K");
    for lines in [2, 4] {
        let mut apply = folder.spawn("apply p - --client 1");
        (0..lines).for_each(|_| apply.say("add 1 1"));
        (1..=lines).for_each(|line| assert_eq!(apply.line(), Some(line.to_string())));
    }
    assert_eq!(folder.ok("get p 1"), "4\n");
}

#[test]
fn a_full_pool_grows() {
    let folder = Folder::with_pool("--type u64 --size 4K");
    folder.write("script", adds(500, 500, 1));
    let (status, acknowledged, message) = folder.run("apply p script --client 0");
    assert!(
        status == 4 && message.contains("full") && acknowledged.lines().count() > 90,
        "{message}"
    );
    folder.fails("grow p --size 2K", 2, "shrink");
    folder.ok("grow p --size 20K");
    folder.ok("apply p script --client 0");
    assert_eq!(folder.ok("scan p"), counters(500, 1));
}

#[test]
fn stat_says_what_a_write_survives() {
    let folder = Folder::with_pool("--size 64K");
    let stat = folder.json("stat p --persist none");
    assert_eq!(
        (&stat["durability"], &stat["survives_power_loss"]),
        (&"killed process only (none)".into(), &false.into())
    );
    assert_eq!(folder.json("stat p")["persist"], "msync");
    if cfg!(target_arch = "x86_64") {
        assert!(
            folder
                .ok("stat p --persist clflush")
                .contains("durability: killed process only (clflush)")
        );
    }
}

#[test]
fn bench_counts_fences_and_leaves_nothing() {
    let folder = Folder::new();
    let report = folder.json("bench scratch --tree avl --keys 5000 --persist none");
    let fences =
        ["insert", "get", "remove"].map(|phase| report[phase]["fences_per_op"].as_f64().unwrap());
    assert!(
        (1.0..1.4).contains(&fences[0]) && fences[1] == 0.0 && (1.0..1.4).contains(&fences[2]),
        "{report}"
    );
    assert!(report["get"]["ops_per_sec"].as_f64() > Some(0.0) && folder.names().is_empty());
    folder.write("precious", "data");
    folder.fails("bench precious", 4, "exists");
    assert_eq!(folder.read("precious"), b"data");
}

#[test]
fn crashtest_reports_and_replays() {
    let folder = Folder::new();
    let report = folder.json("crashtest --tree avl --seed 9 --crashes 5000");
    assert_eq!((&report["crashes"], &report["failures"]), (&5000.into(), &0.into()));
    assert_eq!(folder.ok("crashtest --replay 421@7:kill:45/3:cut:384=1"), "no failure\n");
    folder.fails("crashtest --replay 7:kill", 2, "--replay");
}

#[test]
fn graph_draws_pools() {
    let folder = Folder::with_pool("--size 64K");
    ["put p a 1", "put p \"b\\ 1"].into_iter().for_each(|line| drop(folder.ok(line)));
    let expected = "digraph pool {\n  ordering=out;\n  n2 [label=\"\\\"b\\\\\\\\\", color=red, fontcolor=red];\n  n1 [label=\"a\"];\n  n1:sw -> n2;\n}\n";
    assert_eq!(folder.ok("graph p"), expected);
    assert!(folder.ok("graph --machine avl").contains("Taller -> RotateTwice;"));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = Folder::with_pool("--type u64 --size 4M");
    folder.write("rows", counters(100_000, 1));
    folder.ok("load p rows");
    let (reader, writer) = std::io::pipe().unwrap();
    let scan = folder
        .command("scan p")
        .stdout(writer)
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    drop(reader);
    let output = scan.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

#[test]
fn a_missing_ucx_names_its_package() {
    let output = Folder::new()
        .command("get ucx://127.0.0.1:1 k")
        .env("MTX_UCX_LIBRARY", "/nonexistent")
        .output()
        .unwrap();
    assert!(
        output.status.code() == Some(4)
            && String::from_utf8_lossy(&output.stderr).contains("libucx0")
    );
}
