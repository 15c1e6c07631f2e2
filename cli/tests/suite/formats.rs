//! Other programs' formats, titles, code pages and columns.

use std::process::Command;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::support::Folder;

const FRUIT: &str = "apple\t30\npear\t45\n";

/// Runs `command` on a new pool and a file. Returns the status, what the pool then holds, and the messages.
fn read(kind: &str, command: &str, bytes: impl AsRef<[u8]>) -> (i32, String, String) {
    let folder = Folder::with_pool(&format!("--type {kind} --size 64K"));
    folder.write("f", bytes);
    let (status, _, messages) = folder.run(command);
    (status, folder.ok("scan p"), messages)
}

#[track_caller]
fn loads(options: &str, bytes: impl AsRef<[u8]>, expected: &str, notice: &str) {
    let (status, rows, messages) = read("bytes", &format!("load p f{options}"), bytes);
    assert!(
        status == 0 && rows == expected && messages.contains(notice),
        "{status} {rows:?} {messages}"
    );
}

#[track_caller]
fn refuses(options: &str, bytes: impl AsRef<[u8]>, cause: &str) {
    let (status, rows, messages) = read("bytes", &format!("load p f{options}"), bytes);
    assert!(
        status == 2 && rows.is_empty() && messages.contains(cause),
        "{status} {rows:?} {messages}"
    );
}

fn lmdb(format: &str, data: &str) -> String {
    format!("VERSION=3\nformat={format}\ntype=btree\nmapsize=1048576\nHEADER=END\n{data}")
}

#[test]
fn lmdbs_dumps() {
    loads("", lmdb("bytevalue", " 6170706c65\n 3330\n 70656172\n 3435\nDATA=END\n"), FRUIT, "LMDB");
    loads(
        "",
        lmdb("print", " a\\0a\\\\b\n sour and yellow\n e\n \nDATA=END\n"),
        "a\n\\b\tsour and yellow\ne\t\n",
        "",
    );
    refuses("", lmdb("print", " a\n b\n"), "cut short");
    refuses("", lmdb("print", " a\n b\nDATA=END\n").repeat(2), "mdb_dump -s");
    refuses(
        "",
        lmdb("print\ndupsort=1", " a\n b\n a\n c\nDATA=END\n"),
        "line 9: this key has several values",
    );
    refuses("", lmdb("bytevalue", " 61\n 6\nDATA=END\n"), "line 7");
}

#[test]
fn an_lmdb_dump_that_only_names_databases_is_refused() {
    let words = |words: [u64; 5]| hex::encode(words.map(u64::to_le_bytes).concat());
    let stock = format!(" 73746f636b\n 0000000000000100{}\n", words([0, 1, 0, 1, 3]));
    let empty = format!(" 74\n 0000000000000000{}\n", words([0, 0, 0, 0, u64::MAX]));
    let dump = lmdb("bytevalue", &format!("{stock}{empty}DATA=END\n"));
    refuses("", &dump, "only lists named databases, such as `stock`");
    assert!(read("u64", "load p f", &dump).2.contains("mdb_dump -s"));
    let mixed = lmdb("bytevalue", &format!(" 61\n 62\n{stock}DATA=END\n"));
    let (status, _, messages) = read("bytes", "load p f", mixed);
    assert!(status == 0 && messages.contains("`stock` seems to name a database"), "{messages}");
    let zeros = lmdb("bytevalue", &format!(" 61\n {}\nDATA=END\n", "00".repeat(48)));
    assert_eq!(read("bytes", "load p f --format lmdb", zeros).2, "");
}

#[test]
fn what_an_lmdb_dump_leaves_open_is_pointed_out() {
    let messages = |kind, format, value: &str| {
        let key = if kind == "u64" { "07000000" } else { "k" };
        let dump = lmdb(format, &format!(" {key}\n {value}\nDATA=END\n"));
        let (status, _, messages) = read(kind, "load p f --format lmdb", dump);
        assert_eq!(status, 0);
        messages
    };
    assert!(messages("u64", "bytevalue\nintegerkey=1", "31323334").contains("`1234` looks like"));
    assert_eq!(messages("u64", "bytevalue\nintegerkey=1", "31000000"), "");
    for value in [r"C:\data\backup", r"C:\temp\\x", r"notes\2024"] {
        assert!(messages("bytes", "print", value).contains("line 7: a backslash"), "{value}");
    }
    for value in [r"C:\\data", r"C:\temp", r"caf\c3\a9\0a", r"\00\01\ff"] {
        assert_eq!(messages("bytes", "print", value), "", "{value}");
    }
}

#[test]
#[ignore = "needs the package lmdb-utils"]
fn binary_entries_go_from_lmdb_and_back_unchanged() {
    let (folder, mut rng) =
        (Folder::with_pool("--tree btree --size 4M"), SmallRng::seed_from_u64(1));
    let mut bytes = |least, most| {
        hex::encode(Vec::from_iter((0..rng.random_range(least..most)).map(|_| rng.random::<u8>())))
    };
    let data: String =
        (0..2000).map(|_| format!(" {}\n {}\n", bytes(1, 40), bytes(0, 100))).collect();
    folder.write("made", lmdb("bytevalue", &(data + "DATA=END\n")));
    let through = |file: &str| {
        let database = folder.path(&format!("{file}.mdb"));
        assert!(
            Command::new("mdb_load")
                .args(["-n", "-f"])
                .args([&folder.path(file), &database])
                .status()
                .unwrap()
                .success()
        );
        String::from_utf8(Command::new("mdb_dump").arg("-n").arg(database).output().unwrap().stdout)
            .unwrap()
    };
    let real = through("made");
    folder.write("real", &real);
    folder.ok("load p real");
    folder.write("ours", folder.ok("dump p --format lmdb"));
    let data = |dump: &str| dump.split_once("HEADER=END").unwrap().1.to_owned();
    assert!(real.len() > 200_000 && data(&through("ours")) == data(&real));
}

#[test]
fn json_in_its_usual_shapes() {
    for text in [
        "{\"apple\":30}\n{\"pear\":\"45\"}\n",
        "{\"key\":\"apple\",\"value\":30}\r\n\r\n{\"value\":45, \"key\":\"pear\"}",
        "[\"apple\",30]\n[\"p\\u0065ar\", 45]\n",
        "[\n  [\"apple\", 30],\n  {\"pear\": 45}\n]\n",
        "{\n  \"apple\": 30,\n  \"pear\": 45\n}\n",
    ] {
        loads("", text, FRUIT, "JSON");
    }
    let records = "{\"id\":1,\"name\":\"apple\",\"n\":30}\n{\"id\":2,\"name\":\"pear\",\"n\":45}\n";
    refuses("", records, "--columns");
    loads(" --format jsonl", "{\"apple\":30,\"pear\":45}\n", FRUIT, "if it is one record");
    loads(" --columns name,n", records, FRUIT, "");
    loads("", "[\"a\",{\"b\":1.10}]\n", "a\t{\"b\":1.10}\n", "");
    loads(" --format csv", "[a,b]\n", "[a\tb]\n", "");
    refuses("", "[\"a\",1]\n[\"b\",null]\n", "line 2: a key or value is null");
    refuses("", "[\"a\",1]\n[\"b\",\n", "not valid JSON");
    refuses("", "{\"key\":1,\"value\":2}\n{\"key\":3}\n", "line 2");
    assert_eq!(
        read("u64", "load p f", "[18446744073709551615,7.0]").1,
        "18446744073709551615\t7\n"
    );
}

#[test]
fn each_format_of_a_dump_loads_back() {
    for (kind, rows) in [
        ("u64", "0,1\n256,18446744073709551615\n"),
        ("bytes", "\"[1,2]\",\n{},\"\"\"\n\u{202e}\"\n"),
    ] {
        let folder = Folder::with_pool(&format!("--type {kind} --size 64K"));
        folder.write("rows", rows);
        folder.ok("load p rows");
        for (copy, (format, hex)) in
            [("csv", ""), ("jsonl", ""), ("jsonl", " --hex"), ("lmdb", "")].into_iter().enumerate()
        {
            folder.write("dump", folder.ok(&format!("dump p --format {format}{hex}")));
            folder.ok(&format!("create {copy} --type {kind} --size 64K"));
            folder.ok(&format!("load {copy} dump{hex}"));
            assert_eq!(folder.ok(&format!("scan {copy}")), folder.ok("scan p"));
        }
    }
}

#[test]
fn assignments() {
    let text = "a=1\nb=2\nc=x=y\n";
    loads("", text, "a=1\t\nb=2\t\nc=x=y\t\n", "--delimiter =");
    loads(" --delimiter =", text, "a\t1\nb\t2\nc\tx=y\n", "");
    loads(" --delimiter =", "# fruit\napple = 30\npear=\"45\"\n", FRUIT, "");
    refuses("", "apple = 30\npear = 45\n", "--delimiter =");
    loads(" --delimiter |", "apple|30\npear|45\n", FRUIT, "");
    loads(" --delimiter space", "a b c\n\"d e\"  f\n", "a\tb c\nd e\tf\n", "");
}

#[test]
fn titles_and_headers() {
    let table = "name,count\napple,30\npear,45\n";
    let with = |title: &str| format!("{title}{table}");
    refuses(" --header", with("Fruit list, March\n"), "`Fruit list  March` stands above");
    loads(" --header --skip 1", with("Fruit list, March\n"), FRUIT, "line 2 as the header");
    loads(
        "",
        with("Fruit list,\n,\n"),
        "Fruit list\t\napple\t30\nname\tcount\npear\t45\n",
        "--skip 2 --header",
    );
    loads("", "key,value\na,b\n", "a\tb\nkey\tvalue\n", "--header");
    loads("", "fruit,sold\napple,30\npear,45\n", "apple\t30\nfruit\tsold\npear\t45\n", "--header");
    assert_eq!(read("bytes", "load p f", FRUIT).2, "");
}

#[test]
fn columns() {
    let table = "id,name,count\n1,apple,30\n2,pear,45\n";
    refuses(" --header", table, "--columns KEY,VALUE");
    for options in
        [" --header --columns name,count", " --header --columns 2,3", " --columns NAME,3"]
    {
        loads(options, table, FRUIT, "line 1 as the header");
    }
    loads(" --columns name,count", format!("Fruit list\n{table}"), FRUIT, "line 1 as a title");
    refuses(" --columns name,price", table, "no header has the columns");
    refuses(" --header --columns 2,4", table, "no column 4");
    refuses(
        " --columns name,count",
        format!("{table}3,fig, dried,9\n"),
        "line 4: this row has 4 fields",
    );
    assert_eq!(read("u64", "load p f --columns 3,1", table).1, "30\t1\n45\t2\n");
}

#[test]
fn repeated_keys_are_pointed_out() {
    loads("", "apple,1\npear,45\napple,30\n", FRUIT, "repeat a key, such as `apple`");
    let (_, rows, messages) = read("u64", "load p f", "1,7\n2,20\n+01,10\n");
    assert!(rows == "1\t10\n2\t20\n" && messages.contains("repeat"));
}

#[test]
fn code_pages() {
    loads("", b"caf\xe9;3 \x80\r\nth\xe9;2 \x80\r\n", "café\t3 €\nthé\t2 €\n", "Windows-1252");
    let russian = "сок\tяблочный\nчай\tзелёный с мятой\n";
    let bytes = encoding_rs::WINDOWS_1251.encode(russian).0;
    refuses("", &bytes, "--encoding windows-1251");
    loads(" --encoding windows-1251", &bytes, russian, "");
    refuses("", b"a\0,\0b\0", "--encoding utf-16le");
    loads(" --encoding utf-16le", b"a\0,\0b\0", "a\tb\n", "");
    refuses("", b"PK\x03\x04\0\0", "spreadsheet");
}

#[test]
fn single_quotes_in_scripts() {
    for script in ["put 'my key' v\n", "del 'my key'\n", "put “my key” v\n"] {
        let (status, rows, messages) = read("bytes", "apply p f", script);
        assert!(status == 2 && rows.is_empty() && messages.contains("quotes"), "{messages}");
    }
    assert_eq!(
        read("bytes", "apply p f", "put 'tis it's so\n"),
        (0, "'tis\tit's so\n".into(), String::new())
    );
    let (_, rows, messages) = read("bytes", "apply p f", "put 'a' 'b c'\n");
    assert!(rows == "'a'\t'b c'\n" && messages.contains("keeps its quotes"));
}
