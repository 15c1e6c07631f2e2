//! A program that has closed its standard descriptors still prints to them.

use std::fs;
use std::path::Path;

use crate::support::*;

/// For each set of standard descriptors: closes it, calls `open`, and prints to all three.
fn print_after<T>(mut open: impl FnMut(&Path) -> T, place: fn() -> Place) {
    for set in 1..8 {
        let place = place();
        let ((), child) = fork((), |(), _| {
            for descriptor in (0..3).filter(|descriptor| set >> descriptor & 1 == 1) {
                // SAFETY: nothing owns a standard descriptor.
                unsafe { libc::close(descriptor) };
            }
            let _handle = open(&place.path);
            let before = fs::read(&place.path).unwrap();
            for descriptor in 0..3 {
                // SAFETY: the buffer has that one byte.
                unsafe { libc::write(descriptor, c"\n".as_ptr().cast(), 1) };
            }
            assert!(fs::read(&place.path).unwrap() == before);
        });
        child.finish();
        assert_eq!(keys(&place.path), [1]);
    }
}

isolated! {
    fn printing_misses_an_opened_pool() {
        print_after(open, Place::with_pool);
    }

    fn printing_misses_a_created_pool() {
        print_after(create, || Place::under(DISK));
    }

    fn printing_misses_a_shared_pool() {
        print_after(share, Place::with_pool);
    }

    fn printing_misses_a_shared_pool_that_a_child_takes_up() {
        let place = Place::with_pool();
        let mut client = share(&place.path);
        let take_up = |_: &Path| {
            drop(client.write(tries(0)).unwrap());
            for descriptor in 0..3 {
                let target = fs::read_link(format!("/proc/self/fd/{descriptor}"));
                assert_ne!(target.ok(), Some(place.path.canonicalize().unwrap()));
            }
        };
        print_after(take_up, Place::with_pool);
    }
}
