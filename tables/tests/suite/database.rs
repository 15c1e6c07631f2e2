//! The handle for a whole program: several tables at once, iterators that borrow nothing, and threads.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::thread;

use mtx_core::BytesMap;
use mtx_tables::{
    Database, Error, Iter, Reader, Result, Table, Tables, Transaction, WriteTable, Writing,
};
use mtx_verify::{Config, Explorer, Sim, Verdict, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::pool;

const LEFT: Table<u16, Vec<u8>> = Table::new("left");
const RIGHT: Table<u16, Vec<u8>> = Table::new("right");

/// Its pool has snapshots.
fn fresh() -> Result<Database> {
    Database::on(Sim::new(1 << 16).with(Config::default().grow_up_to(1 << 24)))
}

/// Its pool is as the first releases made them.
fn released() -> Result<Database> {
    Database::on(pool(1 << 18).backend().clone())
}

fn fill(database: &Database, table: Table<u16, Vec<u8>>, rows: u16) -> Result<()> {
    let transaction = database.begin()?;
    transaction.open(table)?.extend((0..rows).map(|key| (key, key.to_be_bytes())))?;
    transaction.commit()
}

#[track_caller]
fn refused<T>(result: Result<T>, cause: &str) {
    let message = result.err().map(|error| error.to_string());
    assert!(message.as_ref().is_some_and(|message| message.contains(cause)), "{message:?}");
}

#[test]
fn handles_cross_threads() {
    fn crosses<T: Send + Sync + 'static>() {}
    crosses::<(Database, Reader, Iter<u16, Vec<u8>>, Error)>();
}

/// An iterator, and the keys that it has not yet passed.
struct Walk {
    rows: Iter<u16, Vec<u8>, Writing>,
    ahead: std::ops::Range<u16>,
}

#[test]
fn tables_and_iterators_that_are_open_at_once_agree_with_btreemap() -> Verdict {
    let (database, rng) = (fresh()?, &mut SmallRng::seed_from_u64(1));
    let mut committed = [BTreeMap::<u16, Vec<u8>>::new(), BTreeMap::new()];
    for round in 0..40 {
        let (transaction, mut models) = (database.begin()?, committed.clone());
        let mut tables =
            [transaction.open(LEFT)?, transaction.open(RIGHT)?, transaction.open(LEFT)?];
        let mut walks: [Option<Walk>; 2] = [None, None];
        for _ in 0..60 {
            let which = rng.random_range(0..3);
            let (table, model) = (&mut tables[which], &mut models[which % 2]);
            let key = rng.random_range(0..300);
            let (span, value) = (key..key + 12, vec![round; rng.random_range(0..200)]);
            match rng.random_range(0..20) {
                0..4 => assert_eq!(table.insert(&key, &value)?, model.insert(key, value)),
                4..6 => assert_eq!(table.remove(&key)?, model.remove(&key)),
                6..8 => {
                    table.extend(span.clone().map(|key| (key, &value)))?;
                    model.extend(span.map(|key| (key, value.clone())));
                }
                8 => {
                    let expected = model.clone().into_iter().filter(|row| span.contains(&row.0));
                    assert_eq!(table.drain(span.clone())?, Vec::from_iter(expected));
                    model.retain(|key, _| !span.contains(key));
                }
                9 => {
                    let odd = model.keys().rev().filter(|&&odd| odd <= key && odd % 2 == 1).take(3);
                    let odd = Vec::from_iter(odd.copied());
                    let taken = table.extract_from_if(..=key, |key, _| key % 2 == 1)?.rev().take(3);
                    let expected = odd.iter().flat_map(|key| model.remove_entry(key));
                    assert!(taken.map(Result::unwrap).eq(expected));
                }
                _ => {
                    let walk = &mut walks[which % 2];
                    let Walk { rows, ahead } = match walk {
                        Some(walk) => walk,
                        None => walk.insert(Walk { rows: table.range(key..)?, ahead: key..999 }),
                    };
                    let from_back = rng.random_ratio(1, 4);
                    for _ in 0..rng.random_range(1..12) {
                        let mut rest =
                            model.range(ahead.clone()).map(|row| (*row.0, row.1.clone()));
                        let expected = if from_back { rest.next_back() } else { rest.next() };
                        let found = if from_back { rows.next_back() } else { rows.next() };
                        assert_eq!(found.transpose()?, expected);
                        match expected {
                            Some((key, _)) if from_back => ahead.end = key,
                            Some((key, _)) => ahead.start = key + 1,
                            None => *ahead = 0..0,
                        }
                    }
                    walk.take_if(|walk| walk.ahead.is_empty());
                }
            }
            assert_eq!(table.len()?, model.len() as u64);
        }
        if round % 4 < 3 {
            transaction.commit()?;
            committed = models;
        } else {
            drop(transaction);
        }
        for (table, model) in [LEFT, RIGHT].into_iter().zip(&committed) {
            let table = database.table(table)?;
            assert!(table.keys()?.map(Result::unwrap).eq(model.keys().copied()));
            assert!(table.values()?.rev().map(Result::unwrap).eq(model.values().rev().cloned()));
            assert_eq!(table.len()?, model.len() as u64);
        }
    }
    Ok(database.check()?)
}

#[test]
fn a_table_that_has_outlived_its_transaction_or_itself_gives_errors() -> Verdict {
    fn kept(database: &Database) -> Result<(Transaction, WriteTable<u16, Vec<u8>>)> {
        let transaction = database.begin()?;
        let table = transaction.open(LEFT)?;
        Ok((transaction, table))
    }
    let database = fresh()?;
    fill(&database, LEFT, 20)?;
    let (transaction, mut table) = kept(&database)?;
    let mut rows = table.iter()?;
    rows.nth(2);
    transaction.commit()?;
    refused(table.put(&1, b""), "committed or dropped");
    refused(rows.next().unwrap(), "committed or dropped");
    assert!(rows.next().is_none());

    // The new table gets the id of the deleted one.
    let (transaction, mut table) = kept(&database)?;
    transaction.delete(LEFT.name())?;
    let right = transaction.open(RIGHT)?;
    refused(table.put(&1, b""), "deleted");
    assert!(right.is_empty()?);
    Ok(())
}

#[test]
fn a_thread_that_would_wait_for_itself_gets_an_error() -> Verdict {
    let database = released()?;
    let transaction = database.begin()?;
    refused(database.clone().begin(), "has a transaction open");
    refused(database.read(), "has a transaction open");
    drop(transaction);
    fill(&database, LEFT, 3)?;
    let rows = database.table(LEFT)?.iter()?;
    refused(database.begin(), "has no snapshots");
    drop(rows);
    Ok(fill(&database, LEFT, 3)?)
}

#[test]
fn without_snapshots_a_writer_waits_for_a_reader_which_can_still_read_again() -> Verdict {
    let database = released()?;
    fill(&database, LEFT, 3)?;
    let table = database.table(LEFT)?;
    let (sender, committed) = mpsc::channel();
    thread::scope(|scope| -> Verdict {
        scope.spawn(|| sender.send(fill(&database, LEFT, 5)));
        for _ in 0..500 {
            assert_eq!((table.len()?, database.table(LEFT)?.len()?), (3, 3));
            thread::yield_now();
        }
        drop(table);
        Ok(committed.recv()??)
    })?;
    assert_eq!(database.table(LEFT)?.len()?, 5);
    Ok(())
}

#[test]
fn threads_see_whole_transactions() -> Verdict {
    for database in [fresh()?, released()?] {
        fill(&database, LEFT, 0).and(fill(&database, RIGHT, 0))?;
        let work = || -> Result<()> {
            for _ in 0..25 {
                let transaction = database.begin()?;
                let (mut left, mut right) = (transaction.open(LEFT)?, transaction.open(RIGHT)?);
                let next = left.len()? as u16;
                left.put(&next, b"").and(right.put(&next, b""))?;
                transaction.commit()?;
                let reader = database.read()?;
                let rows = reader.table(LEFT)?.keys()?.count() as u64;
                thread::yield_now();
                assert_eq!(reader.table(RIGHT)?.len()?, rows);
            }
            Ok(())
        };
        thread::scope(|scope| {
            let threads = [(); 6].map(|()| scope.spawn(work));
            threads.into_iter().try_for_each(|thread| thread.join().unwrap())
        })?;
        assert_eq!(database.table(RIGHT)?.len()?, 150);
    }
    Ok(())
}

#[test]
fn an_iterator_reports_a_damaged_row_in_its_place() -> Verdict {
    let mut memory = Sim::new(1 << 17);
    Database::borrowing(&mut memory, |database| {
        fill(database, LEFT, 40)?;
        let transaction = database.begin()?;
        transaction.open(LEFT)?.put(&20, &b"precious".repeat(1000))?;
        transaction.commit()
    })?;
    let at = memory.to_bytes().windows(800).position(|bytes| bytes == b"precious".repeat(100));
    memory.flip_bit(8 * at.ok_or("no such value")? as u64);
    let borrowed = BytesMap::open(memory.clone())?;
    let expected = Vec::from_iter(borrowed.table(LEFT)?.iter()?.map(|row| row.ok()));
    assert_eq!((expected.len(), &expected[20]), (40, &None));
    assert!(Database::on(memory)?.table(LEFT)?.iter()?.map(|row| row.ok()).eq(expected));
    Ok(())
}

#[test]
fn a_file_is_backed_up_and_opens_again() -> Verdict {
    let folder = tempfile::tempdir()?;
    let database = Database::open(folder.path().join("pool"))?;
    fill(&database, LEFT, 100)?;
    database.backup(folder.path().join("copy"))?;
    database.begin_once(0, 1, b"")?.ok_or("it was never begun")?.commit()?;
    assert!(database.begin_once(0, 1, b"")?.is_none());
    drop(database);
    for (name, last) in [("pool", 1), ("copy", 0)] {
        let database = Database::open(folder.path().join(name))?;
        assert_eq!((database.table(LEFT)?.len()?, database.last_sequence(0)?), (100, last));
    }
    Ok(())
}

const WIDER: Table<u32, Vec<u8>> = Table::new("left");

#[test]
fn a_conversion_that_fails_cannot_be_committed() -> Verdict {
    let database = fresh()?;
    fill(&database, LEFT, 10).and(fill(&database, RIGHT, 1))?;
    let transaction = database.begin()?;
    let mut old = transaction.open(LEFT)?;
    refused(transaction.convert(LEFT, RIGHT, |key, value| (key, value)), "already a table");
    refused(transaction.convert(WIDER, LEFT, |_, value| (0, value)), "wrong types");
    old.put(&10, b"")?;
    refused(transaction.convert(LEFT, WIDER, |key, value| (u32::from(key / 2), value)), "same key");
    refused(old.get(&1), "other types");
    refused(transaction.commit(), "half-way");
    assert_eq!(database.table(LEFT)?.len()?, 10);
    Ok(())
}

#[test]
fn a_conversion_and_the_other_series_are_all_or_none() -> Verdict {
    let mut memory = Sim::new(1 << 16);
    Database::borrowing(&mut memory, |database| fill(database, LEFT, 6))?;
    let life = |memory: &mut Sim, _: &mut ()| {
        Database::borrowing(memory, |database| -> Verdict {
            database.check()?;
            let reader = database.read()?;
            let listed = format!("{:?}", reader.tables()?);
            if let Ok(table) = reader.table(WIDER) {
                let keys = table.keys()?.collect::<Result<Vec<_>>>()?;
                ensure!(keys == [0, 10, 20, 30], "{keys:?}");
                ensure!(listed == "[left: u32 => bytes (4), right: u16 => bytes (2)]", "{listed}");
                return Ok(());
            }
            ensure!(listed == "[left: u16 => bytes (6)]", "{listed}");
            drop(reader);
            let transaction = database.begin()?;
            let moved = transaction.open(LEFT)?.drain(4..)?;
            transaction.open(RIGHT)?.extend(moved)?;
            transaction.convert(LEFT, WIDER, |key, value| (10 * u32::from(key), value))?;
            Ok(transaction.commit()?)
        })
    };
    let report = Explorer::new().first(40, 3).depth(1).panics(true).explore(&memory, &(), life)?;
    assert!(report.images > 40);
    Ok(())
}

#[test]
fn a_reader_never_changes_and_never_stops_a_writer() -> Verdict {
    let database = fresh()?;
    fill(&database, LEFT, 300)?;
    let reader = database.read()?;
    let mut rows = reader.table(LEFT)?.keys()?;
    assert_eq!(rows.nth(9).transpose()?, Some(9));
    let transaction = database.begin()?;
    transaction.delete(LEFT.name())?;
    transaction.open(RIGHT)?.put(&0, &vec![1; 300_000])?;
    assert_eq!(reader.table(LEFT)?.len()?, 300);
    transaction.commit()?;
    fill(&database, RIGHT, 600)?;
    assert_eq!(format!("{:?}", reader.tables()?), "[left: u16 => bytes (300)]");
    drop(reader);
    assert!(thread::spawn(|| rows.map(Result::unwrap).eq(10..300)).join().unwrap());
    Ok(database.check()?)
}

#[test]
fn it_is_a_reader_that_hears_of_too_many_snapshots() -> Verdict {
    let (database, mut readers) = (fresh()?, Vec::new());
    for rows in 1..=64 {
        fill(&database, LEFT, rows)?;
        readers.push(database.table(LEFT)?);
    }
    assert_eq!(database.table(LEFT)?.len()?, 64);
    fill(&database, LEFT, 65)?;
    refused(database.read(), "at most 64");
    fill(&database, LEFT, 66)?;
    assert!(readers.drain(..).map(|table| table.len().unwrap()).eq(1..=64));
    assert_eq!(database.table(LEFT)?.len()?, 66);
    Ok(())
}
