//! A shared pool's lock, when a guard is forgotten or its holder panics.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fs, io, mem};

use mtx_backend_local::{FileOptions, SharedFile};
use mtx_core::lock::Mode;
use mtx_core::{Guarantees, Persist, Share, SharedPool};

use crate::support::*;

#[test]
fn a_forgotten_guard_defeats_no_timeout() {
    for mode in [Mode::Read, Mode::Write] {
        let place = Place::with_pool();
        let (mut client, mut other) = (share(&place.path), share(&place.path));
        match mode {
            Mode::Read => mem::forget(client.read(tries(0)).unwrap()),
            Mode::Write => mem::forget(client.write(tries(0)).unwrap()),
        }
        assert!((0..3).all(|_| is_locked(&mut other)));
        client.write(tries(0)).unwrap().insert(2, 2).unwrap();
        assert!(!is_locked(&mut other));
    }
}

#[test]
fn dropping_the_handle_ends_a_forgotten_guard() {
    let place = Place::with_pool();
    let (mut client, mut other) = (share(&place.path), share(&place.path));
    let mut guard = client.write(tries(0)).unwrap();
    guard.insert(2, 2).unwrap();
    mem::forget(guard);
    drop(client);
    assert_eq!(other.write(tries(1000)).unwrap().get(&2).unwrap(), Some(2));
}

#[test]
fn a_panic_while_waiting_leaves_the_queue() {
    let place = Place::with_pool();
    let [mut holder, mut waiter, mut other] = [(); 3].map(|()| share(&place.path));
    let guard = holder.read(tries(0)).unwrap();
    catch_unwind(AssertUnwindSafe(|| drop(waiter.write(|| panic!("in wait"))))).unwrap_err();
    drop(guard);
    assert!(!is_locked(&mut other) && !is_locked(&mut waiter));
}

/// Panics once, in the write or persist after `left` others.
struct Fused {
    file: SharedFile,
    left: Option<usize>,
}

impl Fused {
    fn burn(&mut self) -> &mut SharedFile {
        if let Some(left) = self.left.take() {
            self.left = Some(left.checked_sub(1).expect("the fuse has run down"));
        }
        &mut self.file
    }
}

impl Persist for Fused {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.file.size()
    }
    fn guarantees(&self) -> Guarantees {
        self.file.guarantees()
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read(offset, buffer)
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.burn().write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.burn().cas(offset, expected, new)
    }
    fn persist(&mut self) -> io::Result<()> {
        self.burn().persist()
    }
}

impl Share for Fused {
    fn lock(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> mtx_core::Result<(), io::Error> {
        self.file.lock(mode, wait)
    }
    fn unlock(&mut self) -> mtx_core::Result<(), io::Error> {
        self.file.unlock()
    }
}

#[test]
fn a_panic_anywhere_in_recovery_releases_the_lock() {
    let place = Place::under(DISK);
    let (_unclosed, copy) = (create(&place.path), place.beside("copy"));
    let panics = (0..).take_while(|&left| {
        fs::copy(&place.path, &copy).unwrap();
        let file = FileOptions::new().open_shared(&copy).unwrap();
        let mut client = SharedPool::<_, Numbers>::open(Fused { file, left: Some(left) }).unwrap();
        let panicked = catch_unwind(AssertUnwindSafe(|| drop(client.read(tries(0)).unwrap())));
        assert_eq!(share(&copy).write(tries(0)).unwrap().get(&1).unwrap(), Some(1));
        panicked.is_err()
    });
    assert!((5..100).contains(&panics.take(100).count()));
}
