//! Files as people save them.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::support::Folder;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect()
}

/// What a fresh pool holds after loading `bytes`, and the notices.
fn loaded(kind: &str, options: &str, bytes: &[u8]) -> (String, String) {
    let folder = Folder::with_pool(&format!("--type {kind} --size 64K"));
    folder.write("rows", bytes);
    let (status, _, notices) = folder.run(&format!("load p rows{options}"));
    assert_eq!(status, 0, "{}: {notices}", bytes.escape_ascii());
    (folder.ok("scan p"), notices)
}

#[test]
fn numbers_in_every_dress() {
    let plain = [
        "2,20\n1,10\n",
        "1;10\r\n2;20",
        "1\t10\r2\t20\r",
        "\u{feff}\"1\",\"10\"\n\n   \n,\n 2 , \"20\" \n",
        "2,20\n+01,10\n",
        "1.0,10.00\n2,20.0000\n",
        "1;10\n2;20,00\n",
        "1,10,,\n2,20,,\n\x1a",
        "sep=;\n1;10\n2;20\n",
    ];
    let wide =
        [utf16("1\t10\r\n2\t20\r\n", u16::to_le_bytes), utf16("1,10\n2,20", u16::to_be_bytes)];
    for bytes in plain.map(|text| text.as_bytes().to_vec()).into_iter().chain(wide) {
        assert_eq!(
            loaded("u64", "", &bytes),
            ("1\t10\n2\t20\n".into(), String::new()),
            "{}",
            bytes.escape_ascii()
        );
    }
    let (rows, notices) = loaded("u64", "", b"2024 sales, by shop\n\nshop;sold\n1;10\n2;20\n");
    assert!(
        rows == "1\t10\n2\t20\n" && notices.contains("line 1") && notices.contains("line 3"),
        "{notices}"
    );
}

#[test]
fn strings_are_kept_exactly() {
    for (options, text, expected) in [
        ("", "key,value\n a , b \n", " a \t b \nkey\tvalue\n"),
        (" --header", "key;value\né;\"x;\"\"y\"\"\r\nz\"\n", "é\tx;\"y\"\r\nz\n"),
        ("", "a,b\tc;d\n5\" disk\t\n", "5\" disk\t\na,b\tc;d\n"),
        (" --delimiter semicolon", "a;1,5\n", "a\t1,5\n"),
        ("", "pear\nNew York\n", "New York\t\npear\t\n"),
        (" --hex", "61, 62\n", "a\tb\n"),
    ] {
        assert_eq!(loaded("bytes", options, text.as_bytes()).0, expected);
    }
}

#[test]
fn what_is_assumed_of_strings_is_said() {
    let notices = |options, text: &str| loaded("bytes", options, text.as_bytes()).1;
    assert!(
        notices(" --header", "\nkey,value\na,b\n").contains("line 2 as the header: `key value`")
    );
    assert!(notices("", "a, b\nc, d\n").contains("every value starts with a space"));
    assert_eq!(notices("", "a, b\nc,d\n"), "");

    let folder = Folder::with_pool("--size 64K");
    folder.write("rows", b"Fruit by colour,\nfruit,colour\napple,red\n");
    let (status, _, error) = folder.run("load p rows --header");
    assert!(status != 0 && error.contains("line 1: `Fruit by colour` names one column"), "{error}");
    assert_eq!(folder.ok("scan p"), "");
}

#[test]
fn whatever_is_doubtful_is_refused_with_its_line_and_changes_nothing() {
    let long = format!("a,b\n{},c\n", "k".repeat(1025));
    let numbers: &[(&[u8], &str)] = &[
        (b"1,2\n3,x\n", "line 2: `x` is not a whole number"),
        (b"1,x\n3,4\n", "line 1: `x`"),
        (b"-1,2\n3,4\n", "line 1: `-1` is out of range"),
        (b"1,2\n\n3,18446744073709551616\n", "line 3: `18446744073709551616` is out of range"),
        (b"1;1,5\n", "line 1: `1,5`"),
        (b"1,1,000\n", "line 1: expected a key and a value, and found 3"),
        (b"1,2\n3;4\n5,6\n", "line 2"),
        (b"1 2\n", "line 1"),
        (b"1,4.000\n", "`4.000`"),
        (b"1,1.250E+03\n", "`1.250E+03`"),
        (b"1,9007199254740992.0\n", "line 1"),
        (b"1=2\n", "--delimiter ="),
        (b"1,2\n3,\n", "line 2: a number is missing"),
        (b"1,2\ntotal,2\n", "line 2"),
        (b"apple,red\n", "line 1"),
        (b"1\0,\x002\0", "line 1: a NUL byte"),
    ];
    let strings: &[(&[u8], &str)] = &[
        (b"a,b\nc,\"d\ne,f\n", "line 2: a quote is never closed"),
        (b"a,\"x\ny\"\nc,\"d\"e\n", "line 3: text after a closing quote"),
        (b"a, \"b\"\n", "line 1: a space before a quote"),
        (b"\xc3\xa9,b\ncaf\xe9,d\n", "line 2: the byte 0xe9 is not UTF-8"),
        (b"a;1,5\nb;2,5\n", "--delimiter"),
        (b"a 1\nb 2\n", "--delimiter none"),
        (b"a,b\nc\n", "line 2"),
        (b"a,b\nc,d,\n", "line 2"),
        (b"a,b\n\xef\xbb\xbfc,d\n", "line 2: a byte-order mark"),
        (b"\xff\xfea\0\n\0\0\xd8", "line 2: this is not valid UTF-16"),
        (long.as_bytes(), "line 2: the key is too long"),
    ];
    for (kind, cases) in [("u64", numbers), ("bytes", strings)] {
        let folder = Folder::with_pool(&format!("--type {kind} --size 64K"));
        let before = folder.read("p");
        for (bytes, cause) in cases {
            folder.write("rows", bytes);
            folder.fails("load p rows", 2, cause);
        }
        folder.fails("load p /dev/zero", 2, "NUL");
        assert!(folder.read("p") == before);
    }
}

#[test]
fn a_load_that_does_not_fit_changes_nothing() {
    let folder = Folder::with_pool("--size 8K");
    folder.write("rows", crate::support::counters(500, 1));
    for expected in ["", "0\told\n"] {
        folder.fails("load p rows", 4, "full");
        assert_eq!(folder.ok("scan p"), expected);
        folder.ok("put p 0 old");
    }
    folder.ok("check p");
}

#[test]
fn dump_and_load_reproduce_a_pool() {
    let mut rng = SmallRng::seed_from_u64(1);
    let text =
        ["\t", "\"", "\n", "\r", ",", ";", " ", "a", "é", "\u{feff}", "sep=", "\x1a", "#", "\\"]
            .map(str::as_bytes);
    for round in 0..60 {
        let (binary, folder) = (round % 10 == 9, Folder::with_pool("--size 256K"));
        let mut field = || match binary {
            true => (0..rng.random_range(0..5)).map(|_| rng.random()).collect(),
            false => (0..rng.random_range(0..4))
                .flat_map(|_| text.choose(&mut rng).unwrap().to_vec())
                .collect::<Vec<u8>>(),
        };
        // In a small pool, a few odd rows decide what the reader detects.
        let rows = if binary { 50 } else { 1 + round % 4 * round };
        folder.write(
            "rows",
            (0..rows)
                .map(|_| format!("\"{}\",{}\n", hex::encode(field()), hex::encode(field())))
                .collect::<String>(),
        );
        folder.ok("load p rows --hex");
        let (status, _, advice) = folder.run("dump p");
        assert!(!binary || status == 2 && advice.contains("--hex"));

        let hex = if binary { " --hex" } else { "" };
        folder.write("dump", folder.ok(&format!("dump p{hex}")));
        folder.ok("create q --size 256K --tree avl");
        folder.ok(&format!("load q dump{hex}"));
        assert_eq!(folder.ok("scan q --hex"), folder.ok("scan p --hex"), "round {round}");
    }
}

#[test]
fn a_million_rows() {
    let folder = Folder::with_pool("--type u64 --size 32004096");
    folder.write(
        "rows",
        mtx_verify::bench::shuffled(1_000_000, 1)
            .iter()
            .map(|key| format!("{key},7\n"))
            .collect::<String>(),
    );
    folder.ok("load p rows");
    assert!(folder.ok("scan p") == crate::support::counters(1_000_000, 7));
    assert_eq!(folder.ok("check p"), "ok: 1000000 entries\n");
}

#[test]
#[ignore = "needs the package wamerican"]
fn the_word_list_scans_in_byte_order() {
    const WORDS: &str = "/usr/share/dict/american-english";
    let folder = Folder::with_pool("--size 16M");
    folder.ok(&format!("load p {WORDS}"));
    let sorted = std::process::Command::new("sort")
        .args(["-u", WORDS])
        .env("LC_ALL", "C")
        .output()
        .unwrap()
        .stdout;
    assert!(
        sorted.len() > 900_000 && folder.ok("scan p").replace("\t\n", "\n").as_bytes() == sorted
    );
}
