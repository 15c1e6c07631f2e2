//! A disk gets the pages that were written, and no others.

use std::fs;

use mtx_backend_local::FileOptions;
use mtx_core::{Persist, Tree};

use crate::support::*;

const LARGE: u64 = 32 << 20;

/// How many bytes `work` makes dirty, by the kernel's count.
fn dirtied(work: impl FnOnce()) -> u64 {
    let count = || {
        let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
        let count = counts.lines().find_map(|line| line.strip_prefix("write_bytes: "));
        count.unwrap().parse::<u64>().unwrap()
    };
    let before = count();
    work();
    count() - before
}

#[test]
fn prefaulting_dirties_nothing() {
    let place = Place::under(DISK);
    FileOptions::new()
        .create(&place.path, LARGE, |file| Owned::create(file, Tree::RedBlack)?.close())
        .unwrap();
    let open = || drop(FileOptions::new().prefault(true).open(&place.path).unwrap());
    assert!(dirtied(open) < LARGE / 100);
}

#[test]
fn a_small_write_dirties_one_page_of_a_file_that_was_written_in_bulk() {
    let place = Place::under(DISK);
    fs::write(&place.path, vec![1; LARGE as usize]).unwrap();
    let mut file = FileOptions::new().open(&place.path).unwrap();
    let bytes = dirtied(|| {
        for offset in (0..LARGE).step_by(2 << 20) {
            file.write(offset + 70_000, &[2; 8]).and(file.persist()).unwrap();
        }
    });
    // The file system's own records count too.
    assert!(bytes < LARGE / 16, "{bytes} bytes for 16 writes");
}
