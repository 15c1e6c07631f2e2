//! A B+-tree under any updates, and under any damage between them.
#![no_main]

use std::collections::BTreeMap;

use mtx_backend_sim::Sim;
use mtx_core::{BytesMap, Error, Map, Options, Persist, Tree};

/// Runs the updates in `input`, two bytes each, and checks every result against a model. `set`
/// returns the old value. One kind of update damages a byte, after which errors are allowed.
macro_rules! run {
    ($map:ty, $input:expr, $set:expr, $get:expr) => {{
        let (mut memory, mut model, mut damaged) = (Sim::new(1 << 19), BTreeMap::new(), false);
        <$map>::create(&mut memory, Options::from(Tree::BTree).page_bytes(512)).unwrap();
        for &[kind, operand] in $input.as_chunks::<2>().0 {
            if kind >= 240 {
                // One byte in all, as more can cancel out in a short link's check.
                let at = 4096 + u64::from(kind % 16) * 256 + u64::from(operand);
                if !std::mem::replace(&mut damaged, true) {
                    memory.write(at, &[kind ^ operand]).unwrap();
                }
                continue;
            }
            let Ok(mut map) = <$map>::open(&mut memory) else { return assert!(damaged) };
            for key in (operand..=255).take(1 << (kind / 2 % 6)) {
                let value = (kind % 2 == 0).then_some(kind);
                match $set(&mut map, key, value) {
                    Ok(found) => assert_eq!(found, model.remove(&key).is_some()),
                    Err(Error::Damaged(_)) if damaged => continue,
                    Err(error) => panic!("{error}"),
                }
                model.extend(value.map(|value| (key, value)));
            }
            match $get(&map, !operand) {
                Ok(found) => assert_eq!(found, model.get(&!operand).copied()),
                Err(error) => assert!(damaged, "{error}"),
            }
            assert!(map.check().is_ok() || damaged);
        }
    }};
}

type Numbers<'a> = Map<&'a mut Sim, u64, u8>;
type Strings<'a> = BytesMap<&'a mut Sim>;

fn text(key: u8) -> Vec<u8> {
    [vec![key / 64; usize::from(key % 5) * 40], vec![key]].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let set = |map: &mut Numbers, key: u8, value: Option<u8>| match value {
        Some(value) => map.insert(key.into(), value).map(|old| old.is_some()),
        None => map.remove(&key.into()).map(|old| old.is_some()),
    };
    run!(Numbers, input, set, |map: &Numbers, key: u8| map.get(&key.into()));
    let set = |map: &mut Strings, key, value: Option<u8>| match value {
        Some(value) => map.insert(&text(key), &vec![value; 1 + usize::from(value)]),
        None => map.remove(&text(key)),
    };
    let get = |map: &Strings, key| {
        map.get(&text(key), &mut [0; 256]).map(|value| value.map(|value| value[0]))
    };
    run!(Strings, input, set, get);
});
