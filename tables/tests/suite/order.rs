//! Random keys of each type sort as the type does, and read back.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mtx_tables::{Cbor, Encode, Key, Owned, Postcard, Table, Tables, Total, Untyped, key};
use mtx_verify::Verdict;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use uuid::Uuid;

use crate::{golden, pool};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Low,
    Middle,
    High,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Name(String);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Alarm {
    level: Level,
    name: Name,
    day: i16,
}

key!(
    enum Level {
        Low,
        Middle,
        High,
    }
);
key!(Name(String));
key!(Alarm { level: Level, name: Name, day: i16 });

/// Each key is followed by a byte, which must not disturb its order.
fn sorts<K: Key + Owned<Item = K> + Encode<K> + Ord + Clone + Debug>(
    mut random: impl FnMut(&mut SmallRng) -> K,
) {
    let (rng, mut pool) = (&mut SmallRng::seed_from_u64(1), pool(1 << 18));
    let keys = Vec::from_iter((0..150).map(|_| (random(rng), *[0, 1, 255].choose(rng).unwrap())));
    let mut writer = pool.begin().unwrap();
    let mut table = writer.open(Table::<(K, u8), K>::new("")).unwrap();
    for key in &keys {
        table.put(key, &key.0).unwrap();
    }
    let expected = BTreeSet::from_iter(keys).into_iter().map(|key| Ok((key.clone(), key.0)));
    assert_eq!(Vec::from_iter(table.iter().unwrap()), Vec::from_iter(expected));
}

fn one_of<T: Clone>(rng: &mut SmallRng, all: &[T]) -> T {
    all.choose(rng).unwrap().clone()
}

fn list<T, L: FromIterator<T>>(rng: &mut SmallRng, item: impl Fn(&mut SmallRng) -> T) -> L {
    (0..rng.random_range(0..4)).map(|_| item(rng)).collect()
}

fn letter(rng: &mut SmallRng) -> char {
    one_of(rng, &['\0', '\u{1}', 'a', 'é', '\u{ffff}', char::MAX])
}

fn byte(rng: &mut SmallRng) -> u8 {
    one_of(rng, &[0, 1, 254, 255])
}

fn duration(rng: &mut SmallRng) -> Duration {
    Duration::new(one_of(rng, &[0, 1, 256, 1 << 33]), one_of(rng, &[0, 100, 999_999_900]))
}

#[test]
fn containers() {
    sorts::<Vec<Vec<u8>>>(|rng| list(rng, |rng| list(rng, byte)));
    sorts::<Box<[Option<char>]>>(|rng| list(rng, |rng| rng.random_bool(0.7).then(|| letter(rng))));
    sorts::<(Reverse<String>, Reverse<Box<[u8]>>)>(|rng| {
        (Reverse(list(rng, letter)), Reverse(list(rng, byte)))
    });
}

#[test]
fn floats() {
    let odd = [0.0, f64::MIN_POSITIVE / 2.0, 1.0, f64::MAX, f64::INFINITY, f64::NAN];
    sorts(|rng| {
        let sign = one_of(rng, &[-1.0, 1.0]);
        (Total(one_of(rng, &odd).copysign(sign)), Total(f32::from_bits(rng.random())))
    });
}

#[test]
fn times_and_addresses() {
    sorts(|rng| {
        let time = UNIX_EPOCH + duration(rng) - duration(rng);
        (rng.random_bool(0.5).then_some(time), one_of(rng, &[Duration::MAX, Duration::ZERO]))
    });
    sorts(|rng| {
        let four = IpAddr::from(Ipv4Addr::from_bits(rng.random::<u32>() >> (byte(rng) % 32)));
        let six = IpAddr::from(Ipv6Addr::from_bits(rng.random::<u128>() >> (byte(rng) % 128)));
        let address = one_of(rng, &[four, six]);
        (rng.random_bool(0.5).then_some(address), Uuid::from_bytes(rng.random()), duration(rng))
    });
}

#[test]
fn structs_and_enums() {
    sorts(|rng| Alarm {
        level: one_of(rng, &[Level::Low, Level::Middle, Level::High]),
        name: Name(list(rng, letter)),
        day: rng.random(),
    });
}

#[test]
fn what_can_be_given() -> Verdict {
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin()?;
    let mut bytes = writer.open(Table::<Vec<u8>, Vec<u8>>::new("bytes"))?;
    bytes.put(&[], &Vec::new())?;
    bytes.put(&[1, 2], &&[3][..])?;
    bytes.put(&&b"a".to_vec(), &b"b")?;
    assert_eq!(writer.open(Table::<&[u8], Box<[u8]>>::new("bytes"))?.get(b"a")?, Some([98].into()));

    let mut options = writer.open(Table::<Option<u8>, Option<Postcard<i8>>>::new("options"))?;
    options.put(&None, &Some(-1))?;
    assert_eq!(options.first()?, Some((None, Some(-1))));
    writer.open(Table::<Option<&str>, Option<&[u8]>>::new("borrowed"))?.put(&Some("a"), &None)?;

    let mut alarms = writer.open(Table::<Alarm, ()>::new("alarms"))?;
    alarms.put(&Alarm { level: Level::Middle, name: Name("a".into()), day: 3 }, &())?;
    assert_eq!(alarms.prefix(&(Level::Middle,))?.count(), 1);
    assert_eq!(alarms.range((Level::High,)..)?.count(), 0);

    let mut paths = writer.open(Table::<Vec<u16>, ()>::new("paths"))?;
    for path in [&[1][..], &[1, 2], &[2]] {
        paths.put(path, &())?;
    }
    assert_eq!(paths.prefix(&[1])?.count(), 2);
    Ok(())
}

/// Never regenerate the golden pool.
#[test]
fn the_encodings_never_change() -> Verdict {
    type Keys = (Option<char>, Vec<i8>, Reverse<String>, Total<f32>, Total<f64>, Alarm);
    type Values = (Duration, SystemTime, [IpAddr; 2], Uuid, Cbor<(u16, String)>, Postcard<Vec<u8>>);
    const ALL: Table<Keys, Values> = Table::new("all");
    let alarm = Alarm { level: Level::High, name: Name("n".into()), day: 1 };
    let key = (Some('é'), vec![-1], Reverse("a".to_owned()), Total(-1.0), Total(1.0), alarm);
    let value = (
        Duration::new(1, 2),
        UNIX_EPOCH - Duration::from_millis(500),
        [IpAddr::from([10, 0, 0, 1]), IpAddr::from(Ipv6Addr::LOCALHOST)],
        Uuid::from_u128(7),
        (300, "c".to_owned()),
        vec![9],
    );
    let mut pool = pool(1 << 15);
    let mut writer = pool.begin()?;
    writer.open(ALL)?.put(&key, &value)?;
    writer.commit()?;

    let pool = golden("v1-more-types.mtx", pool)?;
    assert_eq!(pool.table(ALL)?.first()?, Some((key, value)));
    let table = pool.table(Table::<Untyped, Untyped>::with_type_names(
        "all",
        "(option<char>, list<i8>, reverse<str>, total<f32>, total<f64>, \
         Alarm{level: Level{Low, Middle, High}, name: Name{0: str}, day: i16})",
        "(duration, time, [ip; 2], uuid, cbor, postcard<seq<u8>>)",
    ))?;
    let row = table.all_rows()?.next().ok_or("no row")??;
    let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    let key = ["01000000e9", "017f00", "9effff", "407fffff", "bff0000000000000", "026e00008001"];
    assert_eq!(hex(row.key(&mut [0; 64])?), key.concat());
    let value = [
        "000000000000000100000002",
        "7fffffffffffffff1dcd6500",
        "040a000001",
        "0600000000000000000000000000000001",
        "00000000000000000000000000000007",
        "8219012c6163",
        "0109",
    ];
    assert_eq!(hex(row.value(&mut [0; 128])?), value.concat());
    Ok(())
}
