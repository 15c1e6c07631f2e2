//! Tables agree with `BTreeMap`, in transactions that commit and that do not.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use mtx_core::{BytesMap, Options, Tree};
use mtx_tables::{Table, Tables};
use mtx_verify::{Config, Sim, Verdict};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

type Key = (String, i16);
type Model = BTreeMap<&'static str, BTreeMap<Key, Vec<u8>>>;

const NAMES: [&str; 3] = ["", "a", "ab"];

fn key(rng: &mut SmallRng) -> Key {
    let text = (0..rng.random_range(0..3)).map(|_| *['\0', 'a', '\u{10ffff}'].choose(rng).unwrap());
    (text.collect(), rng.random_range(-8..8))
}

fn bound<T>(rng: &mut SmallRng, of: impl Fn(&mut SmallRng) -> T) -> Bound<T> {
    [Bound::Included(of(rng)), Bound::Excluded(of(rng)), Bound::Unbounded]
        .into_iter()
        .nth(rng.random_range(0..3))
        .unwrap()
}

#[test]
fn every_operation_in_a_pool_that_grows() -> Verdict {
    let memory = Sim::new(1 << 13).with(Config::default().grow_up_to(1 << 24));
    let mut pool = BytesMap::create(memory, Options::from(Tree::BTree).page_bytes(512))?;
    let (rng, mut committed) = (&mut SmallRng::seed_from_u64(1), Model::new());
    for _ in 0..600 {
        let (mut writer, mut all) = (pool.begin()?, committed.clone());
        for _ in 0..rng.random_range(0..40) {
            let (name, other) = (*NAMES.choose(rng).unwrap(), *NAMES.choose(rng).unwrap());
            let (mut table, model) =
                (writer.open(Table::<Key, Vec<u8>>::new(name))?, all.entry(name).or_default());
            let longest = if rng.random_ratio(1, 20) { 3000 } else { 40 };
            let (key, value) = (key(rng), vec![rng.random(); rng.random_range(0..longest)]);
            let (keys, firsts) = (
                (bound(rng, self::key), bound(rng, self::key)),
                [(); 2].map(|()| bound(rng, |rng| (self::key(rng).0,))),
            );
            let [start, end] = firsts;
            match rng.random_range(0..400) {
                0..220 => assert_eq!(table.insert(&key, &value)?, model.insert(key, value)),
                220..300 => assert_eq!(table.remove(&key)?, model.remove(&key)),
                300..320 => {
                    let new = table.update(&key, |old| old.xor(Some(value.clone())))?;
                    assert_eq!(new, model.remove(&key).xor(Some(value)));
                    model.extend(new.map(|new| (key, new)));
                }
                320..330 => assert_eq!(table.pop_first()?, model.pop_first()),
                330..340 => assert_eq!(table.pop_last()?, model.pop_last()),
                340..365 => {
                    let expected = model.clone().into_iter().filter(|(key, _)| keys.contains(key));
                    assert!(table.range(keys.clone())?.map(Result::unwrap).eq(expected));
                }
                365..390 => {
                    let range = (start, end);
                    let expected = model
                        .clone()
                        .into_iter()
                        .filter(|(key, _)| range.contains(&(key.0.clone(),)));
                    assert!(
                        table.range(range.clone())?.rev().map(Result::unwrap).eq(expected.rev())
                    );
                }
                390..393 => {
                    let before = model.len();
                    model.retain(|key, _| !keys.contains(key));
                    assert_eq!(table.remove_range(keys)? as usize, before - model.len());
                }
                393..397 => {
                    let keep = |key: &Key, value: &mut Vec<u8>| {
                        value.extend((key.1 > 0).then_some(0));
                        key.1 % 3 != 0
                    };
                    table.retain(keep)?;
                    model.retain(keep);
                }
                397 => table.clear().map(|()| model.clear())?,
                398 => assert_eq!(writer.delete(name)?, all.remove(name).is_some()),
                _ => {
                    assert_eq!(
                        writer.rename(name, other).is_ok(),
                        name == other || !all.contains_key(other)
                    );
                    if !all.contains_key(other) {
                        let entries = all.remove(name).unwrap();
                        all.insert(other, entries);
                    }
                }
            }
        }
        if rng.random_ratio(3, 4) {
            committed = writer.commit().map(|()| all)?;
        } else {
            drop(writer);
        }
        pool.check()?;
        let listed = pool
            .tables()?
            .map(|table| table.map(|table| (table.name().to_owned(), table.entries())).unwrap());
        assert!(
            listed.eq(committed.iter().map(|(name, model)| (name.to_string(), model.len() as u64)))
        );
        for (name, model) in &committed {
            assert!(
                pool.table(Table::<Key, Vec<u8>>::new(name))?
                    .iter()?
                    .map(Result::unwrap)
                    .eq(model.clone())
            );
        }
    }
    assert!(pool.stats()?.size_bytes > 1 << 14);
    Ok(())
}
