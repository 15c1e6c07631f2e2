//! Tables in full, foreign, growing and shared pools.

use std::fmt::Debug;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use mtx_core::{BytesMap, Options, Persist, SyncPool, Tree};
use mtx_tables::{Error, Table, Tables};
use mtx_verify::bench::shuffled;
use mtx_verify::{Config, Explorer, Sim, Verdict, ensure};

use crate::{entries, pool};

const NUMBERS: Table<u64, Vec<u8>> = Table::new("numbers");

#[test]
fn a_full_pool_is_as_it_was_and_can_be_emptied_one_entry_at_a_time() -> Verdict {
    for (size, page_bytes, len) in [
        (1 << 14, 512, 9),
        (1 << 16, 512, 300),
        (1 << 18, 512, 60),
        (1 << 16, 4096, 9),
        (1 << 20, 4096, 1500),
    ] {
        let mut pool =
            BytesMap::create(Sim::new(size), Options::from(Tree::BTree).page_bytes(page_bytes))?;
        let mut keys = shuffled(3000, 1);
        keys.retain(|key| {
            let mut writer = pool.begin().unwrap();
            let put = writer.open(NUMBERS).and_then(|mut table| table.put(key, &vec![1; len]));
            put.and_then(|_| writer.commit())
                .inspect_err(|error| assert_eq!(*error, mtx_core::Error::Full.into()))
                .is_ok()
        });
        assert!(
            keys.len() < 3000
                && pool.table(NUMBERS)?.len()? == keys.len() as u64
                && pool.check().is_ok()
        );
        for key in keys.iter().rev() {
            let mut writer = pool.begin()?;
            assert_eq!(writer.open(NUMBERS)?.remove(key)?, Some(vec![1; len]));
            writer.commit()?;
        }
        assert!(pool.table(NUMBERS)?.is_empty()? && pool.check().is_ok());
    }
    Ok(())
}

#[test]
fn a_file_grows_in_the_middle_of_a_transaction() -> Verdict {
    let folder = tempfile::tempdir()?;
    let mut pool = mtx_tables::open_or_create(folder.path().join("pool"))?;
    let mut writer = pool.begin()?;
    let mut table = writer.open(NUMBERS)?;
    (0..20_000).try_for_each(|key| table.put(&key, &[7; 100]).map(drop))?;
    table.put(&0, &vec![0; 3 << 20])?;
    writer.commit().and(pool.close().map_err(Error::Pool))?;
    let pool = mtx_tables::open_or_create(folder.path().join("pool"))?;
    assert_eq!(
        (pool.table(NUMBERS)?.len()?, pool.table(NUMBERS)?.get(&0)?),
        (20_000, Some(vec![0; 3 << 20]))
    );
    Ok(pool.check()?)
}

#[test]
fn hundreds_of_tables_keep_apart() -> Verdict {
    let (mut pool, names) =
        (pool(1 << 20), Vec::from_iter((0..300).map(|number| format!("{number}"))));
    let mut writer = pool.begin()?;
    for name in &names {
        writer.open(Table::<u8, String>::new(name))?.insert(&255, name)?;
    }
    writer.commit()?;
    for name in &names {
        assert_eq!(
            Vec::from_iter(pool.table(Table::<u8, String>::new(name))?.iter()?),
            [Ok((255, name.clone()))]
        );
    }
    Ok(())
}

#[test]
fn each_mistake_has_an_error_that_names_it() -> Verdict {
    let mut pool = pool(1 << 16);
    assert_eq!(pool.table(NUMBERS).unwrap_err().to_string(), "there is no table `numbers`");
    let mut writer = pool.begin()?;
    assert_eq!(
        writer.open(Table::<String, ()>::new("words"))?.put(&"w".repeat(1022), &()),
        Err(mtx_core::Error::KeyTooLong.into())
    );
    assert!(
        writer
            .open(Table::<u8, u8>::new(&"n".repeat(129)))
            .unwrap_err()
            .to_string()
            .contains("128 bytes")
    );
    writer.open(NUMBERS)?;
    assert!(matches!(writer.rename("words", "numbers"), Err(Error::TableExists(_))));
    writer.commit()?;
    assert_eq!(
        pool.table(Table::<(i64, String), [bool; 2]>::new("numbers")).unwrap_err().to_string(),
        "wrong types: the table has u64 => bytes, and was opened as (i64, str) => [bool; 2]"
    );

    let mut plain = self::pool(1 << 16);
    plain.insert(b"key", b"value")?;
    assert_eq!(
        (plain.tables().err(), plain.begin().err()),
        (Some(Error::NotTables), Some(Error::NotTables))
    );
    let mut binary = BytesMap::create(Sim::new(4096), Tree::RedBlack)?;
    assert!(binary.begin().unwrap_err().to_string().contains("Tree::BTree"));
    Ok(())
}

#[test]
fn threads_share_tables() -> Verdict {
    let shared = SyncPool::new(pool(1 << 18));
    let count = || -> Verdict {
        let mut handle = shared.handle();
        let mut guard = handle.write(|| true)?;
        let mut writer = guard.begin()?;
        writer
            .open(Table::<(), u32>::new("count"))?
            .update(&(), |count| Some(count.unwrap_or(0) + 1))?;
        Ok(writer.commit()?)
    };
    std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| (0..50).try_for_each(|_| count()).unwrap())).len()
    });
    assert_eq!(shared.into_inner().table(Table::<(), u32>::new("count"))?.get(&())?, Some(150));
    Ok(())
}

#[test]
fn a_tagged_transaction_that_creates_renames_deletes_and_grows_happens_once() -> Verdict {
    let mut memory = Sim::new(1 << 13).with(Config::default().grow_up_to(1 << 16));
    let mut pool = BytesMap::create(&mut memory, Options::from(Tree::BTree).clients(1))?;
    let mut writer = pool.begin()?;
    writer.open(Table::<u8, u8>::new("old"))?.put(&1, &1)?;
    writer.open(Table::<u8, u8>::new("doomed"))?.put(&2, &2)?;
    writer.commit()?;
    drop(pool);
    let life = |memory: &mut Sim, _: &mut ()| {
        let mut pool = BytesMap::open(memory)?;
        pool.check()?;
        let listed = format!("{:?}", pool.tables()?.collect::<Result<Vec<_>, _>>()?);
        let states = [
            "[doomed: u8 => u8 (1), old: u8 => u8 (1)]",
            "[new: u8 => u8 (1), numbers: u64 => bytes (3)]",
        ];
        ensure!(listed == states[pool.last_sequence(0)? as usize], "{listed}");
        let Some(mut writer) = pool.begin_once(0, 1, b"migration")? else { return Ok(()) };
        writer.rename("old", "new").and(writer.delete("doomed"))?;
        (0..3).try_for_each(|key| writer.open(NUMBERS)?.put(&key, &[0; 1200]).map(drop))?;
        writer.commit()?;
        ensure!(pool.stats()?.size_bytes > 1 << 13, "the pool did not grow");
        Ok(())
    };
    Explorer::new().first(usize::MAX, 6).later(1, 1).panics(true).explore(&memory, &(), life)?;
    Ok(())
}

#[test]
fn half_a_retain_cannot_be_committed() -> Verdict {
    let mut pool = pool(1 << 18);
    let mut writer = pool.begin()?;
    (0..500).try_for_each(|key| writer.open(NUMBERS)?.put(&key, b"").map(drop))?;
    writer.commit()?;
    let before = entries(&pool);

    let mut writer = pool.begin()?;
    let swollen = writer.open(NUMBERS)?.retain(|_, value| {
        value.resize(1000, 1);
        true
    });
    assert_eq!(swollen, Err(mtx_core::Error::Full.into()));
    assert!(writer.commit().unwrap_err().to_string().contains("half-way"));

    for (panics_at, commits) in [(40, false), (0, true)] {
        let mut writer = pool.begin()?;
        let keep = |key: &u64, _: &mut Vec<u8>| *key == panics_at && resume_unwind(Box::new(()));
        assert!(catch_unwind(AssertUnwindSafe(|| writer.open(NUMBERS)?.retain(keep))).is_err());
        assert_eq!((writer.open(NUMBERS).is_ok(), writer.commit().is_ok()), (commits, commits));
    }
    assert_eq!(entries(&pool), before);
    Ok(())
}

#[test]
fn a_transaction_that_has_filled_its_pool_commits_with_the_right_counts() -> Verdict {
    for (size, len) in [(1 << 19, 10), (1 << 20, 900), (1 << 20, 70_000)] {
        let (mut pool, mut counts) = (pool(size), [0; 20]);
        let names = Vec::from_iter((0..counts.len()).map(|number| format!("{number:02}")));
        let mut writer = pool.begin()?;
        names
            .iter()
            .try_for_each(|name| writer.open(Table::<u64, Vec<u8>>::new(name)).map(drop))?;
        writer.commit()?;
        let mut writer = pool.begin()?;
        for key in 0.. {
            let which = key as usize / 3 % counts.len();
            let mut table = writer.open(Table::<u64, Vec<u8>>::new(&names[which]))?;
            match table.put(&key, &vec![1; len]) {
                Ok(_) => counts[which] += 1,
                Err(Error::Pool(mtx_core::Error::Full)) => break,
                Err(error) => return Err(error.into()),
            }
        }
        assert!(writer.tables()?.map(|table| table.unwrap().entries()).eq(counts));
        writer.commit()?;
        assert!(pool.tables()?.map(|table| table.unwrap().entries()).eq(counts));
    }
    Ok(())
}

#[test]
fn a_count_is_written_once_and_is_right_for_every_reader_of_the_transaction() -> Verdict {
    fn counts<P: Persist<Error: Debug>>(map: &BytesMap<P>) -> [u64; 2] {
        let stored = map.get_vec(b"\0\x02\0\0\0\x01").unwrap().unwrap();
        [map.table(NUMBERS).unwrap().len().unwrap(), u64::from_be_bytes(stored.try_into().unwrap())]
    }
    let mut pool = pool(1 << 20);
    let mut writer = pool.begin()?;
    let other = Table::<u64, Vec<u8>>::new("other");
    writer.open(NUMBERS)?;
    writer.open(other)?;
    for key in 0..100 {
        writer.open(NUMBERS)?.put(&key, b"")?;
        writer.open(other)?.put(&key, b"")?;
    }
    writer.open(NUMBERS)?.discard(&7)?;
    assert_eq!(counts(&writer), [99, 0]);
    writer.commit()?;
    assert_eq!(counts(&pool), [99, 99]);
    Ok(())
}

#[test]
fn prefetch_takes_any_keys_and_changes_nothing() -> Verdict {
    let mut pool = pool(1 << 18);
    let mut writer = pool.begin()?;
    let mut table = writer.open(Table::<Vec<u8>, ()>::new("keys"))?;
    let keys = Vec::from_iter((0..40).chain([600, 1021, 5000]).map(|len| vec![1; len]));
    table.extend(keys[..42].iter().map(|key| (key, ())))?;
    table.prefetch(&keys);
    assert!(table.keys()?.map(Result::unwrap).eq(keys[..42].iter().cloned()));
    Ok(())
}
