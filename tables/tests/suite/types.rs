//! Keys sort as their types do, and the encodings never change.

use std::fmt::Debug;

use mtx_core::Plain;
use mtx_tables::{AsPlain, Encode, Key, Owned, Postcard, Table, Tables, Untyped};
use mtx_verify::Verdict;

use crate::{golden, pool};

fn sorts<K: Key + Owned<Item = K> + Encode<K> + Ord + Clone + Debug>(
    keys: impl IntoIterator<Item = K>,
) {
    let (mut pool, mut keys) = (pool(1 << 18), Vec::from_iter(keys));
    let mut writer = pool.begin().unwrap();
    let mut table = writer.open(Table::<K, K>::new("")).unwrap();
    keys.iter().for_each(|key| assert_eq!(table.insert(key, key), Ok(None)));
    keys.sort();
    assert_eq!(
        Vec::from_iter(table.iter().unwrap()),
        Vec::from_iter(keys.into_iter().map(|key| Ok((key.clone(), key))))
    );
}

#[test]
fn keys_have_their_natural_order() {
    let strings = || {
        [
            &b""[..],
            b"\0",
            b"\0\0",
            b"\0\xff",
            b"\x01",
            b"a",
            b"a\0",
            b"a\0b",
            b"ab",
            b"\xff",
            b"\xff\0",
        ]
        .map(Vec::from)
    };
    sorts([0, -1, 1, i8::MAX, i8::MIN]);
    sorts([256, -256, 255, i128::MAX, i128::MIN, -1]);
    sorts([256, 255, u64::MAX, 0]);
    sorts([true, false]);
    sorts(["é", "", "z", "\0", "zz"].map(String::from));
    sorts(strings().into_iter().rev());
    sorts(strings().into_iter().flat_map(|string| [(string.clone(), 255_u8), (string, 0)]));
    sorts(strings().into_iter().flat_map(|first| strings().map(|second| [second, first.clone()])));
    sorts([(1_u8, (-1_i32, true), [2_u16; 2]), (1, (-2, true), [3; 2]), (0, (5, false), [0, 1])]);
}

#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Point {
    x: u16,
    y: u16,
}

impl Plain for Point {
    const NAME: &'static str = "Point";
}

#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
struct Customer {
    name: String,
    orders: Vec<u32>,
}

const NUMBERS: Table<(i16, u32, bool), (f32, f64)> = Table::new("numbers");
const TEXT: Table<(String, Vec<u8>), String> = Table::new("text");
const POINTS: Table<[u8; 2], AsPlain<Point>> = Table::new("points");
const CUSTOMERS: Table<String, Postcard<Customer>> = Table::new("customers");

fn customer() -> Customer {
    Customer { name: "Ada".into(), orders: vec![1, 300] }
}

/// Never regenerate the golden pool.
#[test]
fn the_golden_pool_opens_whole_and_is_written_the_same() -> Verdict {
    let mut pool = pool(1 << 15);
    let mut writer = pool.begin()?;
    writer.open(NUMBERS)?.insert(&(-2, 3, true), &(1.0, -2.0))?;
    writer.open(TEXT)?.insert(&("a\0", b"b"), "c\0")?;
    writer.open(POINTS)?.insert(&[1, 2], &Point { x: 3, y: 4 })?;
    writer.open(CUSTOMERS)?.insert("ada", &customer())?;
    writer.commit()?;
    let pool = golden("v1-tables.mtx", pool)?;
    assert_eq!(pool.table(NUMBERS)?.first()?, Some(((-2, 3, true), (1.0, -2.0))));
    assert_eq!(pool.table(TEXT)?.last()?, Some((("a\0".into(), b"b".into()), "c\0".into())));
    assert_eq!(pool.table(POINTS)?.get(&[1, 2])?, Some(Point { x: 3, y: 4 }));
    assert_eq!(pool.table(CUSTOMERS)?.get("ada")?, Some(customer()));
    for (name, types, key, value) in [
        ("customers", "str postcard<Customer>", &b"ada\0\0"[..], &b"\x03Ada\x02\x01\xac\x02"[..]),
        (
            "numbers",
            "(i16, u32, bool) (f32, f64)",
            b"\x7f\xfe\0\0\0\x03\x01",
            b"\x3f\x80\0\0\xc0\0\0\0\0\0\0\0",
        ),
        ("points", "[u8; 2] plain<Point, 4>", b"\x01\x02", b"\x03\0\x04\0"),
        ("text", "(str, bytes) str", b"a\0\xff\0\0b\0\0", b"c\0"),
    ] {
        let info = pool.tables()?.flatten().find(|info| info.name() == name).ok_or(name)?;
        assert_eq!(format!("{} {}", info.key_type(), info.value_type()), types);
        let table = pool.table(Table::<Untyped, Untyped>::new(name))?;
        assert_eq!(table.row(key)?.ok_or(name)?.value(&mut [0; 16])?, value);
    }
    Ok(())
}

#[test]
fn strings_are_read_into_buffers_without_a_heap() -> Verdict {
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin()?;
    writer.open(Table::<(&str, &[u8]), &str>::new("text"))?.put(&("a\0b", b"\0"), "value")?;
    writer.commit()?;
    let table = pool.table(Table::<(&str, &[u8]), &str>::new("text"))?;
    let row = table.rows(("a",)..)?.next().ok_or("no row")??;
    assert_eq!((row.key(&mut [0; 16])?, row.value(&mut [0; 5])?), (("a\0b", &b"\0"[..]), "value"));
    assert_eq!(pool.table(TEXT)?.prefix(&("a\0b",))?.count(), 1);
    Ok(())
}

#[test]
fn a_long_composite_value_needs_no_buffer() -> Verdict {
    let (mut pool, value) = (pool(1 << 20), ("x".repeat(900), vec![0; 70_000], 7));
    let mut writer = pool.begin()?;
    let mut table = writer.open(Table::<u8, (String, Vec<u8>, u8)>::new("long"))?;
    table.put(&1, &value)?;
    assert_eq!(table.get(&1)?, Some(value));
    Ok(())
}

#[test]
fn a_prefix_of_a_string_finds_the_keys_that_start_so() -> Verdict {
    let keys = [&b""[..], b"\0", b"\0\0", b"a", b"a\0", b"a\0b", b"ab", b"b", b"\xff", b"\xff\xff"];
    let long = [[7; 125].as_slice(), &[7; 126], &[7; 127], &[7; 1021]];
    let mut keys = Vec::from_iter(keys.into_iter().chain(long).map(Vec::from));
    keys.sort();
    let mut pool = pool(1 << 17);
    let mut writer = pool.begin()?;
    let mut table = writer.open(Table::<Vec<u8>, ()>::new("bytes"))?;
    keys.iter().try_for_each(|key| table.put(key, &()).map(drop))?;
    for prefix in &keys {
        let expected = keys.iter().filter(|key| key.starts_with(prefix)).cloned();
        assert!(table.prefix(prefix)?.map(|row| row.unwrap().0).eq(expected), "{prefix:?}");
        assert_eq!(table.range(prefix.clone()..=prefix.clone())?.count(), 1);
    }
    let too_long = table.put(&[0; 512], &()).unwrap_err();
    assert_eq!(too_long, mtx_core::Error::KeyTooLong.into());
    assert!(too_long.to_string().contains("zeros count twice"));

    writer.open(TEXT)?.put(&("user:ada", b""), "")?;
    assert_eq!(writer.open(TEXT)?.prefix(&("user:",))?.count(), 0);
    Ok(())
}
