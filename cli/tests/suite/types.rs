//! Every type of a table as text, and the readable dump of a whole pool.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mtx_tables::{AsPlain, Cbor, Database, Postcard, Table, Total, key};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::support::Folder;

enum Level {
    Low,
    High,
}

struct Name(String);

struct Day {
    year: i16,
    level: Level,
}

key!(
    enum Level {
        Low,
        High,
    }
);
key!(Name(String));
key!(Day { year: i16, level: Level });

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Shape {
    Circle { radius: f32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Document {
    name: String,
    #[serde(default)]
    sizes: BTreeMap<i8, i128>,
    #[serde(flatten)]
    shape: Shape,
}

const DOCUMENTS: Table<u8, Cbor<Document>> = Table::new("documents");

/// A pool with a table of each type, and for most of them the row that `scan` must print.
fn every_type() -> (Folder, Vec<(String, &'static str)>) {
    let (folder, mut shown) = (Folder::new(), Vec::new());
    let database = Database::open(folder.path("p")).unwrap();
    let transaction = database.begin().unwrap();
    macro_rules! tables {
        ($($key:ty, $value:ty: $row:expr => $text:expr;)*) => {$(
            let name = format!("t{}", 99 - shown.len());
            transaction.open(Table::<$key, $value>::new(&name)).unwrap().extend([$row]).unwrap();
            shown.push((name, $text));
        )*};
    }
    let noon = UNIX_EPOCH + Duration::from_secs(1_709_294_400);
    let bytes = (vec![0, 255], b"\n".as_slice());
    tables! {
        (i128, char), (bool, f32): ((i128::MIN, '"'), (true, -0.0)) =>
            "[\"-170141183460469231731687303715884105728\",\"\\\"\"]\t[true,\"-0.0\"]";
        Vec<u8>, Box<[u8]>: bytes => "00ff\t0a";
        String, String: ("a b", "null") => "a b\tnull";
        Option<String>, Option<Option<u8>>: (Some("null".into()), Some(None)) => "\"null\"\t[null]";
        Vec<Option<i8>>, (): (vec![None, Some(-1)], ()) => "[null,-1]\t[]";
        SystemTime, Duration: (noon, Duration::from_millis(1500)) => "2024-03-01T12:00:00Z\t1.5";
        SystemTime, Duration: (UNIX_EPOCH - Duration::from_millis(250), Duration::ZERO) => "@-0.25\t0";
        IpAddr, (Ipv4Addr, Ipv6Addr): (IpAddr::from([10, 0, 0, 1]), (Ipv4Addr::LOCALHOST, Ipv6Addr::LOCALHOST)) =>
            "10.0.0.1\t[\"127.0.0.1\",\"::1\"]";
        (Reverse<String>, Total<f64>), Uuid: ((Reverse("a"), -1.5), Uuid::from_u128(255)) =>
            "[\"a\",\"-1.5\"]\t00000000-0000-0000-0000-0000000000ff";
        Day, Name: (Day { year: -3, level: Level::High }, Name("n".into())) =>
            "{\"year\":-3,\"level\":\"High\"}\tn";
        Level, Cbor<(Option<u8>, f64, BTreeMap<String, u64>)>:
            (Level::Low, (None, f64::INFINITY, BTreeMap::from([("$map".into(), u64::MAX)]))) =>
            "Low\t[null,{\"$float\":\"inf\"},{\"$map\":[[\"$map\",18446744073709551615]]}]";
        Total<f32>, (AsPlain<u16>, Postcard<String>): (2.0, (1, String::from("a"))) => "2.0\t01000161";
    }
    let odd_nan = f64::from_bits(f64::NAN.to_bits() + 1);
    transaction.open(Table::<u8, f64>::new("nan\n")).unwrap().put(&0, &odd_nan).unwrap();
    transaction.open(Table::<u8, u8>::new("empty")).unwrap();
    let (sizes, shape) = ([(-1, i128::MIN)].into(), Shape::Circle { radius: 0.5 });
    transaction
        .open(DOCUMENTS)
        .unwrap()
        .put(&1, &Document { name: "é".into(), sizes, shape })
        .unwrap();
    transaction.commit().unwrap();
    (folder, shown)
}

#[test]
fn each_type_is_printed_and_taken_as_text() {
    let (folder, shown) = every_type();
    let before = folder.ok("dump p --hex");
    for (name, row) in shown {
        assert_eq!(folder.ok(&format!("scan p --table {name}")), format!("{row}\n"));
        let (key, value) = row.split_once('\t').unwrap();
        let mut put = folder.command(&format!("put p --table {name} --"));
        assert!(put.args([key, value]).status().unwrap().success(), "{row}");
    }
    assert_eq!(folder.ok("dump p --hex"), before);
    assert_eq!(folder.ok(r#"scan p --table t90 --prefix {"year":-3}"#).lines().count(), 1);
    assert_eq!(folder.ok("scan p --table t95 --prefix [null]").lines().count(), 1);
    folder.fails("get p yesterday --table t94", 2, "2024-03-01T12:00:00Z");
}

#[test]
fn cbor_is_json_to_the_command() {
    let (folder, _) = every_type();
    let sizes = format!(r#"{{"$map":[[-1,{}]]}}"#, i128::MIN);
    assert_eq!(
        folder.ok("get p 1 --table documents"),
        format!("{{\"name\":\"é\",\"sizes\":{sizes},\"kind\":\"Circle\",\"radius\":0.5}}\n")
    );
    folder.ok(r#"put p 2 {"radius":0.1,"kind":"Circle","name":"n"} --table documents"#);
    assert_eq!(folder.json("get p 2 --table documents")["value"]["name"], "n");
    folder.fails("put p 3 {name} --table documents", 2, "as JSON");
    folder.fails(
        &format!("put p 3 {}{} --table documents", "[".repeat(300), "]".repeat(300)),
        2,
        "cbor",
    );
    let database = Database::open(folder.path("p")).unwrap();
    let (sizes, shape) = (BTreeMap::new(), Shape::Circle { radius: 0.1 });
    let found = database.table(DOCUMENTS).unwrap().get(&2).unwrap();
    assert_eq!(found, Some(Document { name: "n".into(), sizes, shape }));
}

#[test]
fn a_pool_with_a_table_of_each_type_survives_its_readable_dump() {
    let (folder, _) = every_type();
    let dump = folder.ok("dump p --tables");
    assert!(dump.contains(
        "{\"table\":\"t97\",\"key_type\":\"str\",\"value_type\":\"str\",\"len\":1}\n\
         {\"key\":\"a b\",\"value\":\"null\"}\n"
    ));
    // The bytes, the Postcard and the odd NaN.
    assert_eq!(dump.matches("_hex").count(), 3, "{dump}");
    folder.write("readable", &dump);
    folder.write("digits", folder.ok("dump p --tables --hex"));
    for (copy, file) in [("q", "readable"), ("r", "digits --tables")] {
        folder.ok(&format!("create {copy} --tree btree --size 1M"));
        folder.ok(&format!("load {copy} {file}"));
        assert_eq!(folder.ok(&format!("dump {copy} --hex")), folder.ok("dump p --hex"));
    }

    folder.ok("create s --tree btree --size 1M");
    let lines: Vec<_> = dump.lines().collect();
    for kept in [lines.len() - 1, lines.len() - 2] {
        folder.write("short", lines[..kept].join("\n"));
        folder.fails("load s short", 2, "cut short");
    }
    folder.write("fenced", format!("```json\n{dump}```\n"));
    folder.fails("load s fenced", 2, "line 1: a dump of tables starts");
    folder.write("wrong", dump.replace("\"High\"}", "\"Higher\"}"));
    folder.fails("load s wrong", 2, "line 21");
    assert_eq!(folder.ok("tables s"), "");
}
