//! Handles that a fork has copied.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::path::Path;
use std::{fs, mem};

use mtx_backend_local::{FileOptions, MappedFile, Method};
use mtx_core::format::LOG;
use mtx_core::{BytesMap, Guarantees, Persist, Tree};
use rustix::process::Resource;

use crate::support::*;

fn child_leaves_the_pool_alone(end: fn(Owned)) {
    let place = Place::under(DISK);
    let (mut map, child) = fork(create(&place.path), |map, _| end(map));
    let unsettled = fs::read(&place.path).unwrap();
    child.finish();
    assert!(fs::read(&place.path).unwrap() == unsettled, "the child wrote");
    assert!(is_owned(&place.path));
    map.insert(2, 2).unwrap();
    map.close().unwrap();
    assert_eq!(keys(&place.path), [1, 2]);
}

/// The parent holds the write lock, and has written, when it forks.
fn child_leaves_the_turn_alone(end: fn(Shared)) {
    let place = Place::with_pool();
    let (mut client, mut other) = (share(&place.path), share(&place.path));
    let mut guard = client.write(tries(0)).unwrap();
    guard.insert(2, 2).unwrap();
    mem::forget(guard);
    let (mut client, child) = fork(client, |client, _| end(client));
    let unsettled = fs::read(&place.path).unwrap();
    child.finish();
    let log = LOG.start as usize;
    assert!(fs::read(&place.path).unwrap()[log..] == unsettled[log..], "the child wrote");
    assert!(is_locked(&mut other));
    client.write(tries(0)).unwrap().insert(3, 3).unwrap();
    drop((client, other));
    assert_eq!(keys(&place.path), [1, 2, 3]);
}

fn create_bytes(path: &Path) -> BytesMap<MappedFile> {
    FileOptions::new().open_or_create(path, 1 << 20, Tree::BTree).unwrap()
}

fn commit<P: Persist<Error = io::Error>>(map: &mut BytesMap<P>, key: &[u8]) {
    let mut transaction = map.transaction().unwrap();
    transaction.insert(key, key).unwrap();
    transaction.commit().unwrap();
}

/// The second commit patches the leaf of the first, so dropping the handle logs one more record.
fn commit_a_then_b<P: Persist<Error = io::Error>>(map: &mut BytesMap<P>) {
    commit(map, b"a");
    commit(map, b"b");
}

/// A file whose accesses another process comes between.
struct Interrupted<F> {
    file: MappedFile,
    before_write: F,
    /// What the next read of the log gives for its records, as if it were preempted behind them.
    old_records: Cell<Option<[u8; 128]>>,
}

impl<F: FnMut()> Persist for Interrupted<F> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.file.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.file.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read(offset, buffer)?;
        if offset == LOG.start
            && let Some(records) = self.old_records.take()
        {
            buffer[..records.len()].copy_from_slice(&records);
        }
        Ok(())
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        (self.before_write)();
        self.file.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        (self.before_write)();
        self.file.cas(offset, expected, new)
    }
    fn persist(&mut self) -> io::Result<()> {
        self.file.persist()
    }
    fn is_inherited(&self) -> bool {
        self.file.is_inherited()
    }
}

fn open_interrupted<F: FnMut()>(file: MappedFile, before_write: F) -> BytesMap<Interrupted<F>> {
    BytesMap::open(Interrupted { file, before_write, old_records: Cell::new(None) }).unwrap()
}

/// A daemon does all its work after so many `writes` of its parent's drop. Says whether that had more.
fn daemon_interrupts_its_parents_drop(method: Method, writes: usize) -> bool {
    let place = Place::under(DISK);
    let file = FileOptions::new().method(method);
    drop(create_bytes(&place.path));
    let waiting: RefCell<Option<Side>> = RefCell::new(None);
    let mut left_by_daemon = None;
    let mut writes_left = writes;
    let before_write = || {
        if waiting.borrow().is_some() && writes_left > 0 {
            writes_left -= 1;
        } else if let Some(daemon) = waiting.take() {
            daemon.finish();
            left_by_daemon = Some(fs::read(&place.path).unwrap());
        }
    };
    let mut map = open_interrupted(file.open(&place.path).unwrap(), before_write);
    commit_a_then_b(&mut map);
    let (map, daemon) = fork(map, |mut map, _| {
        commit(&mut map, b"c");
        assert!(map.remove(b"a").unwrap());
        map.close().unwrap();
    });
    waiting.replace(Some(daemon));
    map.close().unwrap();
    if let Some(daemon) = waiting.take() {
        daemon.finish();
    }
    if let Some(image) = &left_by_daemon {
        assert!(fs::read(&place.path).unwrap() == *image, "the parent wrote after its daemon");
    }
    let reader = file.read_only(true).open(&place.path).unwrap();
    drop(BytesMap::open(reader).expect("the pool is settled"));
    assert_eq!(byte_keys(&place.path), [b"b", b"c"]);
    left_by_daemon.is_some()
}

/// Which of "a" to "d" a sound pool has.
fn byte_keys(path: &Path) -> Vec<&'static [u8; 1]> {
    let map = BytesMap::open(FileOptions::new().open(path).unwrap()).unwrap();
    map.check().unwrap();
    [b"a", b"b", b"c", b"d"].into_iter().filter(|key| map.entry(*key).unwrap().is_some()).collect()
}

isolated! {
    fn a_childs_drop_neither_settles_nor_unlocks() {
        child_leaves_the_pool_alone(drop);
    }

    fn a_child_acknowledges_nothing_that_its_parents_last_record_will_undo() {
        let place = Place::under(DISK);
        let (mut map, child) = fork(create(&place.path), |mut map, _| {
            let same = map.get(&1).unwrap().unwrap();
            assert!(map.insert(1, same).is_err() && map.remove(&2).is_err());
        });
        // As if the parent had been killed in the record's fence.
        let (mut image, log) = (fs::read(&place.path).unwrap(), LOG.start as usize..LOG.end as usize);
        map.insert(2, 2).unwrap();
        image[log.clone()].copy_from_slice(&fs::read(&place.path).unwrap()[log]);
        fs::OpenOptions::new().write(true).open(&place.path).unwrap().write_all(&image).unwrap();
        child.finish();
        mem::forget(map);
    }

    fn a_childs_close_neither_settles_nor_unlocks() {
        child_leaves_the_pool_alone(|map| map.close().unwrap());
    }

    fn a_childs_drop_of_a_shared_handle_keeps_the_turn() {
        child_leaves_the_turn_alone(drop);
    }

    fn a_child_waits_for_its_parents_turn() {
        child_leaves_the_turn_alone(|mut client| assert!(is_locked(&mut client)));
    }

    fn a_childs_release_of_a_guard_keeps_the_turn() {
        let place = Place::with_pool();
        let (mut client, mut other) = (share(&place.path), share(&place.path));
        let mut guard = client.write(tries(0)).unwrap();
        guard.insert(2, 2).unwrap();
        let (mut guard, child) = fork(guard, |guard, _| guard.release().unwrap());
        let unsettled = fs::read(&place.path).unwrap();
        child.finish();
        assert!(fs::read(&place.path).unwrap() == unsettled, "the child wrote");
        assert!(is_locked(&mut other));
        guard.insert(3, 3).unwrap();
        guard.release().unwrap();
        assert_eq!(other.read(tries(0)).unwrap().len().unwrap(), 3);
    }

    fn parent_and_child_are_two_clients_of_a_shared_pool() {
        let place = Place::with_pool();
        let (mut client, mut child) = fork(share(&place.path), |mut client, parent| {
            let mut guard = client.write(tries(0)).unwrap();
            guard.insert(2, 2).unwrap();
            parent.pause();
            // It dies with the lock.
            mem::forget(guard);
            mem::forget(client);
        });
        child.pause();
        assert!(is_locked(&mut client));
        child.finish();
        client.write(tries(1000)).unwrap().insert(3, 3).unwrap();
        drop(client);
        assert_eq!(keys(&place.path), [1, 2, 3]);
    }

    fn an_idle_child_does_not_keep_a_closed_pool_busy() {
        let place = Place::under(DISK);
        let (map, child) = fork(create(&place.path), |map, _| drop(map));
        map.close().unwrap();
        let reopened = open(&place.path);
        child.finish();
        assert!(is_owned(&place.path));
        drop(reopened);
    }

    fn a_daemon_owns_the_pool_whenever_its_parent_drops_it() {
        // The parent drops before the daemon's first write, at the same time, or after it.
        for order in [-1, 1].into_iter().chain([0; 200]) {
            let place = Place::under(DISK);
            let (map, mut daemon) = fork(create(&place.path), |mut map, parent| {
                map.insert(2, 2).unwrap();
                parent.pause();
                map.insert(3, 3).unwrap();
                map.close().unwrap();
            });
            let mut map = Some(map);
            map.take_if(|_| order < 0);
            daemon.start();
            map.take_if(|_| order == 0);
            daemon.wait();
            drop(map);
            assert!(is_owned(&place.path));
            daemon.finish();
            assert!(is_settled(&place.path));
            assert_eq!(keys(&place.path), [1, 2, 3]);
        }
    }

    fn a_daemon_goes_on_from_its_parents_transaction() {
        for (parent_drops_first, grows) in [(true, false), (true, true), (false, false)] {
            let place = Place::under(DISK);
            let mut map = create_bytes(&place.path);
            commit_a_then_b(&mut map);
            let (map, mut daemon) = fork(map, |mut map, parent| {
                if grows {
                    map.grow(2 << 20).unwrap();
                }
                commit(&mut map, b"c");
                parent.pause();
                assert!(map.remove(b"a").unwrap());
                mem::forget(map);
            });
            let mut map = Some(map);
            map.take_if(|_| parent_drops_first);
            daemon.start();
            daemon.wait();
            drop(map);
            daemon.finish();
            assert_eq!(byte_keys(&place.path), [b"b", b"c"]);
        }
    }

    fn a_daemon_goes_on_with_its_parents_open_transaction() {
        for parent_drops_first in [true, false] {
            let place = Place::under(DISK);
            let mut map = create_bytes(&place.path);
            commit_a_then_b(&mut map);
            let mut transaction = map.transaction().unwrap();
            transaction.insert(b"c", b"").unwrap();
            let (transaction, daemon) = fork(transaction, |mut transaction, _| {
                transaction.insert(b"d", b"").unwrap();
                transaction.commit().unwrap();
            });
            drop(transaction);
            let mut map = Some(map);
            map.take_if(|_| parent_drops_first);
            daemon.finish();
            drop(map);
            assert_eq!(byte_keys(&place.path), [b"a", b"b", b"c", b"d"]);
        }
    }

    fn a_daemon_goes_on_if_its_parent_drops_while_it_reads_the_log() {
        let place = Place::under(DISK);
        let file = FileOptions::new();
        drop(create_bytes(&place.path));
        let mut map = open_interrupted(file.open(&place.path).unwrap(), || ());
        commit_a_then_b(&mut map);
        let mut records = [0; 128];
        map.backend().read(LOG.start, &mut records).unwrap();
        let (map, daemon) = fork(map, |mut map, _| {
            map.backend().old_records.set(Some(records));
            commit(&mut map, b"c");
            assert!(map.backend().old_records.get().is_none());
        });
        drop(map);
        daemon.finish();
        assert_eq!(byte_keys(&place.path), [b"a", b"b", b"c"]);
    }

    fn a_daemon_that_only_aborts_closes_what_its_parent_has_settled() {
        let place = Place::under(DISK);
        let mut map = create_bytes(&place.path);
        map.insert(b"a", b"").unwrap();
        let (map, daemon) = fork(map, |mut map, _| {
            map.transaction().unwrap().insert(b"b", b"").unwrap();
            map.close().unwrap();
        });
        drop(map);
        daemon.finish();
        assert_eq!(byte_keys(&place.path), [b"a"]);
    }

    fn a_parents_drop_writes_nothing_once_its_daemon_has() {
        for method in [Method::Msync, Method::None] {
            let points = (0..).take_while(|&writes| daemon_interrupts_its_parents_drop(method, writes));
            assert_eq!(points.count(), 5);
        }
    }

    fn a_daemon_is_refused_if_its_parent_wrote_after_a_transaction() {
        let place = Place::under(DISK);
        let mut map = create_bytes(&place.path);
        map.insert(b"a", b"").unwrap();
        commit(&mut map, b"b");
        let (mut map, daemon) = fork(map, |mut map, _| assert!(map.insert(b"c", b"").is_err()));
        assert!(map.remove(b"a").unwrap());
        drop(map);
        daemon.finish();
    }

    fn a_daemon_may_fork_twice() {
        let place = Place::under(DISK);
        let ((), starter) = fork((), |(), _| {
            let (map, middle) = fork(create(&place.path), |map, _| {
                let (map, daemon) = fork(map, |mut map, _| {
                    map.insert(2, 2).unwrap();
                    map.close().unwrap();
                });
                drop(map);
                assert!(is_owned(&place.path));
                daemon.finish();
            });
            mem::forget(map);
            middle.finish();
        });
        starter.finish();
        assert_eq!(keys(&place.path), [1, 2]);
    }

    fn a_daemon_is_refused_if_another_writer_came_first() {
        let place = Place::under(DISK);
        let (map, daemon) = fork(create(&place.path), |mut map, _| {
            map.insert(3, 3).unwrap_err();
            assert!(!is_owned(&place.path));
        });
        drop(map);
        open(&place.path).insert(2, 2).unwrap();
        daemon.finish();
        assert_eq!(keys(&place.path), [1, 2]);
    }

    fn a_parent_is_refused_once_its_child_has_written() {
        let place = Place::under(DISK);
        let (mut map, child) = fork(create(&place.path), |mut map, _| {
            map.insert(2, 2).unwrap();
        });
        child.finish();
        map.insert(3, 3).unwrap_err();
        drop(map);
        assert_eq!(keys(&place.path), [1, 2]);
    }

    fn a_shared_daemon_that_cannot_reopen_the_file_is_not_expelled() {
        let place = Place::with_pool();
        let (client, mut daemon) = fork(share(&place.path), |mut client, parent| {
            let mut guard = limited(Resource::Nofile, 0, || client.write(tries(0))).unwrap();
            parent.pause();
            guard.insert(2, 2).unwrap();
            guard.release().unwrap();
        });
        drop(client);
        daemon.pause();
        assert!(is_locked(&mut share(&place.path)));
        daemon.finish();
        assert_eq!(keys(&place.path), [1, 2]);
    }

    fn a_child_is_refused_once_its_parent_has_written() {
        let place = Place::under(DISK);
        let (mut map, child) = fork(create(&place.path), |mut map, _| {
            map.insert(3, 3).unwrap_err();
        });
        map.insert(2, 2).unwrap();
        child.finish();
        map.insert(4, 4).and(map.close()).unwrap();
        assert_eq!(keys(&place.path), [1, 2, 4]);
    }

    fn a_child_is_refused_once_its_sibling_has_written() {
        let place = Place::under(DISK);
        let (map, first) = fork(create(&place.path), |mut map, _| assert!(map.insert(2, 2).is_ok()));
        let (map, second) = fork(map, |mut map, _| assert!(map.insert(3, 3).is_err()));
        first.finish();
        second.finish();
        drop(map);
        assert_eq!(keys(&place.path), [1, 2]);
    }
}
