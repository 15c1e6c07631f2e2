//! A handle remembers its tables from one transaction to the next, and never when that would be wrong.

use mtx_backend_local::FileOptions;
use mtx_core::admin::Private;
use mtx_core::{Bytes, BytesMap, Persist, SharedPool};
use mtx_tables::{Database, Error, Table, Tables};
use mtx_verify::{Sim, Verdict};

use crate::{entries, pool};

const FIRST: Table<u32, u32> = Table::new("first");
const SECOND: Table<u32, u32> = Table::new("second");

fn put<P>(pool: &mut BytesMap<P>, table: Table<u32, u32>, key: u32) -> Verdict
where
    P: Persist<Error: std::error::Error + Send + Sync + 'static>,
{
    let mut writer = pool.begin()?;
    writer.open(table)?.put(&key, &key)?;
    Ok(writer.commit()?)
}

fn keys(pool: &BytesMap<Sim>, table: Table<u32, u32>) -> Verdict<Vec<u32>> {
    let table = pool.table(table)?;
    Ok(table.iter()?.map(|row| row.map(|(key, _)| key)).collect::<Result<_, _>>()?)
}

#[test]
#[cfg(target_pointer_width = "64")]
fn opening_what_the_last_transactions_opened_reads_nothing() -> Verdict {
    let mut pool = pool(1 << 18);
    // Creating a table forgets the others, so each is opened once more.
    for table in [FIRST, SECOND, FIRST, SECOND] {
        put(&mut pool, table, 1)?;
    }
    let reads_of_opening = |pool: &mut BytesMap<Sim>| -> Verdict<u64> {
        let before = pool.backend().counters().reads;
        let mut writer = pool.begin()?;
        writer.open(FIRST)?;
        writer.open(SECOND)?;
        drop(writer);
        Ok(pool.backend().counters().reads - before)
    };
    assert_eq!(reads_of_opening(&mut pool)?, 0);
    pool.insert(b"\xfe", b"")?;
    assert!(reads_of_opening(&mut pool)? > 0);
    Ok(())
}

#[test]
fn a_table_that_a_dropped_transaction_created_is_created_again() -> Verdict {
    let mut pool = pool(1 << 18);
    put(&mut pool, FIRST, 1)?;
    pool.begin()?.open(SECOND)?.put(&2, &2)?;
    put(&mut pool, SECOND, 3)?;
    assert_eq!(keys(&pool, SECOND)?, [3]);
    Ok(())
}

#[test]
fn a_name_follows_renaming_and_deleting() -> Verdict {
    let mut pool = pool(1 << 18);
    put(&mut pool, FIRST, 1)?;
    let mut writer = pool.begin()?;
    writer.rename("first", "second")?;
    writer.commit()?;
    put(&mut pool, FIRST, 2)?;
    assert_eq!((keys(&pool, FIRST)?, keys(&pool, SECOND)?), (vec![2], vec![1]));

    let mut writer = pool.begin()?;
    writer.delete("first")?;
    writer.commit()?;
    put(&mut pool, FIRST, 3)?;
    assert_eq!(keys(&pool, FIRST)?, [3]);
    Ok(())
}

#[test]
fn other_types_are_still_refused() -> Verdict {
    let database = Database::on(Sim::new(1 << 18))?;
    let transaction = database.begin()?;
    transaction.open(FIRST)?;
    transaction.commit()?;
    let opened = database.begin()?.open(Table::<u32, i32>::new("first"));
    assert!(matches!(opened, Err(Error::WrongTypes { .. })));
    Ok(())
}

#[test]
fn whatever_changes_the_map_beside_the_tables_is_noticed() -> Verdict {
    let mut swapped = pool(1 << 18);
    put(&mut swapped, SECOND, 2)?;
    put(&mut swapped, FIRST, 1)?;
    let swapped = entries(&swapped);

    for way in ["updates", "a transaction", "a batch"] {
        let mut pool = pool(1 << 18);
        put(&mut pool, FIRST, 1)?;
        put(&mut pool, SECOND, 2)?;
        let old = entries(&pool);
        let old = old.iter().map(|(key, _)| key);
        match way {
            "updates" => {
                pool.clear()?;
                for (key, value) in &swapped {
                    pool.insert(key, value)?;
                }
            }
            "a transaction" => {
                let mut transaction = pool.transaction()?;
                transaction.clear()?;
                for (key, value) in &swapped {
                    transaction.insert(key, value)?;
                }
                transaction.commit()?;
            }
            _ => {
                let mut batch = pool.batch()?;
                for key in old {
                    batch.remove(key)?;
                }
                for (key, value) in &swapped {
                    batch.insert(key, value)?;
                }
                batch.commit()?;
            }
        }
        put(&mut pool, FIRST, 3)?;
        assert_eq!((keys(&pool, FIRST)?, keys(&pool, SECOND)?), (vec![1, 3], vec![2]), "{way}");

        pool.remove(b"\0\0mtx tables")?;
        assert!(matches!(pool.begin(), Err(Error::NotTables)), "{way}");
    }
    Ok(())
}

#[test]
fn a_private_view_forgets_a_table_with_the_commit_that_made_it() -> Verdict {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pool");
    mtx_tables::open_or_create(&path)?.close()?;
    let open = || FileOptions::new().open_shared(&path);
    let mut view = SharedPool::<_, Bytes>::open(Private::new(open()?)?)?;
    let mut real = SharedPool::<_, Bytes>::open(open()?)?;
    put(&mut *view.write(|| true)?, FIRST, 1)?;
    put(&mut *real.write(|| true)?, SECOND, 2)?;
    assert_eq!(view.write(|| true)?.begin()?.open(FIRST)?.len()?, 0);
    Ok(())
}

#[test]
fn another_process_s_renaming_is_noticed() -> Verdict {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pool");
    mtx_tables::open_or_create(&path)?.close()?;
    let open = || -> Verdict<SharedPool<_, Bytes>> {
        Ok(SharedPool::open(FileOptions::new().open_shared(&path)?)?)
    };
    let (mut ours, mut theirs) = (open()?, open()?);
    put(&mut *ours.write(|| true)?, FIRST, 1)?;
    {
        let mut guard = theirs.write(|| true)?;
        let mut writer = guard.begin()?;
        writer.rename("first", "second")?;
        writer.commit()?;
    }
    let mut guard = ours.write(|| true)?;
    put(&mut guard, FIRST, 2)?;
    assert_eq!((guard.table(FIRST)?.len()?, guard.table(SECOND)?.len()?), (1, 1));
    Ok(())
}
