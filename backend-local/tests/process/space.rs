//! Blocks are allocated only for a pool, and only when all else is sure to work.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use mtx_backend_local::{FileOptions, open_or_create};
use mtx_core::{Pool, Tree};
use rustix::process::Resource;

use crate::support::*;

const LARGE: u64 = 16 << 20;

fn footprint(path: &Path) -> (u64, u64) {
    let metadata = path.metadata().unwrap();
    (metadata.len(), metadata.blocks() * 512)
}

fn failed_grow_changes_nothing(expected: ErrorKind, grow: fn(&mut Owned) -> std::io::Error) {
    for root in [DISK, MEMORY] {
        let place = Place::under(root);
        let mut map = create(&place.path);
        let before = (footprint(&place.path), fs::read(&place.path).unwrap());
        assert_eq!(grow(&mut map).kind(), expected);
        assert_eq!(footprint(&place.path), before.0);
        assert!(fs::read(&place.path).unwrap() == before.1);
        assert_eq!(map.stats().unwrap().size_bytes, SIZE);
        map.insert(2, 2).and(map.grow(2 * SIZE)).and(map.close()).unwrap();
        assert_eq!(keys(&place.path), [1, 2]);
    }
}

fn address_space() -> u64 {
    let pages = fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').next().unwrap().parse::<u64>().unwrap() * rustix::param::page_size() as u64
}

isolated! {
    fn a_grow_beyond_the_file_size_limit_changes_nothing() {
        failed_grow_changes_nothing(ErrorKind::FileTooLarge, |map| {
            io_error(limited(Resource::Fsize, LARGE / 2, || map.grow(LARGE)))
        });
    }

    fn growth_takes_smaller_steps_when_doubling_does_not_fit() {
        const ROOM: u64 = 4 * SIZE - 4096;
        let place = Place::under(MEMORY);
        let options = FileOptions::new().grow_up_to(LARGE);
        let mut map: Owned = options.open_or_create(&place.path, SIZE, Tree::RedBlack).unwrap();
        let fill = || (0..).map(|key| map.insert(key, key)).find(Result::is_err).unwrap();
        assert_eq!(io_error(limited(Resource::Fsize, ROOM, fill)).kind(), ErrorKind::FileTooLarge);
        assert_eq!(map.stats().unwrap().size_bytes, ROOM);
        map.insert(u64::MAX, 0).and(map.check()).unwrap();
    }

    fn a_grow_beyond_the_address_space_changes_nothing() {
        failed_grow_changes_nothing(ErrorKind::OutOfMemory, |map| {
            io_error(limited(Resource::As, address_space() + LARGE / 2, || map.grow(LARGE)))
        });
    }
}

/// A disk image, with or without a boot sector.
fn sparse(root: &str, start: &[u8]) -> Place {
    let place = Place::under(root);
    let file = File::create(&place.path).unwrap();
    file.set_len(LARGE).and(file.write_all_at(start, 0)).and(file.sync_all()).unwrap();
    place
}

#[test]
fn a_foreign_sparse_file_gets_no_blocks() {
    for place in [DISK, MEMORY].iter().flat_map(|root| [sparse(root, b""), sparse(root, b"boot")]) {
        let (path, before) = (&place.path, footprint(&place.path));
        assert!(before.1 < LARGE / 2, "the file system has no holes");
        for (read_only, prefault) in [(false, false), (false, true), (true, false), (true, true)] {
            let options = FileOptions::new().read_only(read_only).prefault(prefault);
            assert!(Owned::open(options.open(path).unwrap()).is_err());
            assert!(Shared::open(options.open_shared(path).unwrap()).is_err());
        }
        assert!(open_or_create::<Numbers>(path, SIZE).is_err());
        assert_eq!(footprint(path), before);
    }
}

#[test]
fn a_pool_made_in_a_sparse_file_gets_all_its_blocks() {
    for place in [DISK, MEMORY].map(|root| sparse(root, b"")) {
        let file = FileOptions::new().open(&place.path).unwrap();
        let mut map: Owned = Pool::create(file, Tree::RedBlack).unwrap();
        assert!(footprint(&place.path).1 >= LARGE);
        map.insert(1, 1).and(map.close()).unwrap();
        assert_eq!(keys(&place.path), [1]);
    }
}

#[test]
fn a_growth_that_a_crash_cut_short_is_not_wasted() {
    let place = Place::under(MEMORY);
    create(&place.path).close().unwrap();
    File::options().write(true).open(&place.path).unwrap().set_len(2 * SIZE).unwrap();
    let mut map =
        Owned::open(FileOptions::new().grow_up_to(2 * SIZE).open(&place.path).unwrap()).unwrap();
    (2..).find(|&key| map.insert(key, key).is_err());
    assert_eq!(map.stats().unwrap().size_bytes, 2 * SIZE);
}

#[test]
fn a_sparse_copy_of_a_pool_gets_all_its_blocks() {
    let place = sparse(DISK, &fs::read(&Place::with_pool().path).unwrap());
    assert_eq!(keys(&place.path), [1]);
    assert!(footprint(&place.path).1 >= LARGE);
}
