//! Snapshots beside other threads and processes, and holders that die.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;
use std::{process, thread};

use mtx_backend_local::{FileOptions, FileReader, Method, within};
use mtx_core::{Error, Options, Persist, Pool, Snapshot, SyncPool, Tree};

use crate::support::*;

const KEYS: u64 = 500;

/// A pool with snapshots, in which each key has the value 0.
fn filled(path: &Path, size_limit: u64) -> Owned {
    let file = FileOptions::new().method(Method::None).grow_up_to(size_limit);
    let options = Options::from(Tree::BTree).snapshots(true);
    let mut map = file.open_or_create(path, SIZE, options).unwrap();
    set_all(&mut map, 0).unwrap();
    map
}

fn set_all<P: Persist>(map: &mut Pool<P, Numbers>, value: u64) -> mtx_core::Result<(), P::Error> {
    let mut transaction = map.transaction()?;
    (0..KEYS).try_for_each(|key| transaction.insert(key, value).map(drop))?;
    transaction.commit()
}

/// The value that all keys have.
fn value_in(snapshot: &Snapshot<FileReader, Numbers>) -> u64 {
    let entries: Vec<_> = snapshot.iter().unwrap().map(Result::unwrap).collect();
    assert!(entries.iter().copied().eq((0..KEYS).map(|key| (key, entries[0].1))));
    entries[0].1
}

fn holders<P: Persist<Error = std::io::Error>>(map: &Pool<P, Numbers>) -> Vec<u64> {
    map.pins().unwrap().map(|pin| pin.process).collect()
}

#[test]
fn a_snapshot_outlives_growth_its_pool_and_the_next_owners_writes() {
    let place = Place::under(MEMORY);
    let mut map = filled(&place.path, 0);
    let snapshot = map.snapshot().unwrap();
    map.grow(16 * SIZE).and(set_all(&mut map, 1)).and(map.close()).unwrap();

    let mut map = open(&place.path);
    assert_eq!(holders(&map), [process::id().into()]);
    (2..6).try_for_each(|value| set_all(&mut map, value)).and(map.clear()).unwrap();
    set_all(&mut map, 6).unwrap();
    assert_eq!(thread::spawn(move || value_in(&snapshot)).join().unwrap(), 0);
    assert_eq!(holders(&map), []);
    map.check().unwrap();
}

#[test]
fn threads_read_whole_commits_beside_a_writer() {
    const ROUNDS: u64 = 40;
    let place = Place::under(MEMORY);
    let shared = SyncPool::new(filled(&place.path, 1 << 24));
    let patience = || within(Duration::from_secs(60));
    let read = || {
        let mut handle = shared.handle();
        let values = (0..ROUNDS).map(|_| value_in(&handle.snapshot(patience()).unwrap()));
        assert!(values.collect::<Vec<_>>().is_sorted());
    };
    thread::scope(|scope| {
        scope.spawn(read);
        scope.spawn(read);
        let mut handle = shared.handle();
        (1..ROUNDS)
            .for_each(|value| set_all(&mut handle.write(patience()).unwrap(), value).unwrap());
    });
    shared.into_inner().check().unwrap();
}

#[test]
fn a_user_without_write_access_is_told_so() {
    let place = Place::under(MEMORY);
    filled(&place.path, 0).close().unwrap();
    let file = FileOptions::new().read_only(true).open_shared(&place.path).unwrap();
    let mut reader = Shared::open(file).unwrap();
    assert!(matches!(reader.snapshot(tries(0)), Err(Error::ReadOnly)));
    assert_eq!(reader.read(tries(0)).unwrap().len().unwrap(), KEYS);
}

#[test]
fn a_copy_of_the_file_has_no_holders() {
    let place = Place::under(MEMORY);
    let map = filled(&place.path, 0);
    let _snapshot = map.snapshot().unwrap();
    std::fs::copy(&place.path, place.beside("copy")).unwrap();
    assert_eq!(holders(&open(&place.beside("copy"))), []);
}

/// Forks a child that takes `count` snapshots, and then waits to be killed.
fn holder(path: &Path, count: usize) -> Side {
    let (_, mut child) = fork((), |(), parent| {
        let mut shared = share(path);
        let snapshots: Vec<_> = (0..count).map(|_| shared.snapshot(tries(0)).unwrap()).collect();
        parent.pause();
        assert!(snapshots.iter().all(|snapshot| value_in(snapshot) == 0));
        parent.pause();
    });
    child.pause();
    child
}

isolated! {
    fn a_killed_holder_gives_its_space_back() {
        let place = Place::under(MEMORY);
        filled(&place.path, 0).close().unwrap();
        let mut child = holder(&place.path, 1);
        let mut shared = share(&place.path);
        let mut map = shared.write(tries(0)).unwrap();
        set_all(&mut map, 1).unwrap();
        let mut keys = KEYS..;
        let refusal = keys.find_map(|key| map.insert(key, 0).err()).unwrap();
        assert!(matches!(refusal, Error::HeldBySnapshots), "{refusal}");
        assert_eq!(holders(&map), [child.id()]);

        child.pause();
        child.kill();
        keys.take(100).for_each(|key| assert_eq!(map.insert(key, 0).unwrap(), None));
        assert_eq!(holders(&map), []);
        map.check().unwrap();
    }

    fn a_killed_holder_gives_its_rows_back() {
        let place = Place::under(MEMORY);
        filled(&place.path, 0).close().unwrap();
        let child = holder(&place.path, 64);
        let mut shared = share(&place.path);
        assert!(matches!(shared.snapshot(tries(0)), Err(Error::TooManySnapshots)));
        child.kill();
        assert_eq!(value_in(&shared.snapshot(tries(0)).unwrap()), 0);
    }

    fn a_forked_copy_of_a_snapshot_fails_and_frees_nothing() {
        let place = Place::under(MEMORY);
        let mut map = filled(&place.path, 0);
        let (snapshot, child) = fork(map.snapshot().unwrap(), |copy, _| {
            assert_eq!(io_error(copy.get(&1)).kind(), ErrorKind::Other);
        });
        child.finish();
        set_all(&mut map, 1).unwrap();
        assert_eq!(value_in(&snapshot), 0);
    }
}
