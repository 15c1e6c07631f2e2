//! What people expect of any command: help, JSON, pipes, and files from `mktemp`.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::support::{Folder, adds, counters};

#[test]
fn every_operand_has_help_and_the_manual_page_has_every_command() {
    let folder = Folder::new();
    let (help, page) = (folder.ok("--help"), folder.ok("man"));
    let commands = help.lines().skip_while(|&line| line != "Commands:").skip(1);
    let commands = Vec::from_iter(
        commands.map_while(|line| line.split_whitespace().next()).filter(|&name| name != "help"),
    );
    assert!(commands.len() > 20 && page.contains(".TH mtx 1"));
    for command in commands {
        assert!(page.contains(&format!(".SS mtx {command}\n")), "{command}");
        let help = folder.ok(&format!("{command} -h"));
        let lines = Vec::from_iter(help.lines().chain([""]));
        for pair in lines
            .windows(2)
            .filter(|pair| pair[0].starts_with("  ") && pair[0].trim().starts_with(['<', '[', '-']))
        {
            let below = Some(pair[1].trim()).filter(|_| pair[1].starts_with("        "));
            let text = pair[0].trim().split_once("  ").map(|line| line.1.trim()).or(below);
            assert!(
                text.is_some_and(|text| !text.starts_with(['[', '-'])),
                "{command}: {}",
                pair[0]
            );
        }
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.ok(&format!("completions {shell}")).contains("salvage"));
    }
}

#[test]
fn get_scan_and_check_print_json() {
    let folder = Folder::with_pool("--type u64 --size 8K");
    folder.ok("put p 1 18446744073709551615");
    assert_eq!(
        [folder.json("get p 1"), folder.json("scan p")],
        [(); 2].map(|()| json!({"key": 1, "value": u64::MAX}))
    );
    assert_eq!(folder.json("check p"), json!({"ok": true, "len": 1, "order_checked": true}));
    folder.ok("create q --size 8K");
    folder.ok("put q 61 220a --hex");
    assert_eq!(folder.json("get q a"), json!({"key": "a", "value": "\"\n"}));
    folder.ok("put q 61 ff --hex");
    folder.fails("get q a --json", 2, "--hex");
    folder.write("q", &folder.read("q")[..5000]);
    let (status, data, _) = folder.run("check q --json");
    assert!(
        status == 3 && serde_json::from_str::<serde_json::Value>(&data).unwrap()["ok"] == false
    );
}

#[test]
fn a_value_comes_from_a_file_or_standard_input() {
    let folder = Folder::with_pool("--size 8K");
    folder.write("value", b"\0\xff\n");
    folder.ok("put p a --value-file value");
    let mut put = folder.spawn("put p b --value-file -");
    put.say("x");
    assert_eq!(put.status(), Some(0));
    folder.ok("put p c -");
    assert_eq!(folder.ok("scan p --hex"), "61\t00ff0a\n62\t780a\n63\t2d\n");
    folder.fails("put p d --value-file /dev/zero", 2, "too long");
}

#[test]
fn create_takes_an_empty_file_and_keeps_it_private() {
    let folder = Folder::new();
    folder.write("p", "");
    std::fs::set_permissions(folder.path("p"), PermissionsExt::from_mode(0o600)).unwrap();
    folder.fails("create p --size 100", 2, "at least");
    assert_eq!(folder.read("p"), b"");
    folder.ok("create p --size 8K");
    assert_eq!(folder.ok("check p"), "ok: 0 entries\n");
    assert_eq!(folder.path("p").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.names(), ["p"]);
}

#[test]
fn a_pipeline_can_write_to_the_pool_that_it_reads() {
    let folder = Folder::with_pool("--type u64 --size 4M");
    folder.write("rows", counters(50_000, 1));
    folder.ok("load p rows");
    let pipeline =
        r#""$0" scan "$1" | awk '{ print "add", $1, 1 }' | "$0" apply "$1" - --timeout 20"#;
    let ran = Command::new("sh")
        .args(["-c", pipeline, env!("CARGO_BIN_EXE_mtx")])
        .arg(folder.path("p"))
        .output();
    assert!(ran.unwrap().status.success() && folder.ok("scan p") == counters(50_000, 2));
}

#[test]
fn a_slow_reader_holds_no_lock_and_still_sees_one_moment() {
    let folder = Folder::with_pool("--type u64 --size 4M");
    folder.write("rows", counters(50_000, 1));
    folder.ok("load p rows");
    let mut dump = folder.spawn("dump p");
    assert_eq!(dump.line().unwrap(), "0\t1");
    folder.ok("put p 49999 2 --timeout 20");
    assert!(std::iter::from_fn(|| dump.line()).eq((1..50_000).map(|key| format!("{key}\t1"))));

    // Its acknowledgements fill their pipe, and it then stands still.
    folder.write("script", adds(100_000, 1, 1));
    let (mut apply, mut before) = (folder.spawn("apply p script"), String::new());
    apply.line().unwrap();
    while std::mem::replace(&mut before, folder.ok("get p 0 --timeout 20")) != before {}
    assert_eq!(apply.last_number(), Some(100_000));
}
