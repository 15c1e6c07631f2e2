//! Accidents in the process around a pool: none may cost an acknowledged write.
#![cfg(unix)]
#![cfg(all(target_os = "linux", feature = "std"))]
#![allow(unsafe_code)]

/// Defines tests that each run in a process of their own, where they may fork, close descriptors
/// and lower limits.
macro_rules! isolated {
    ($(fn $name:ident() $body:block)*) => {$(
        #[test]
        fn $name() {
            crate::support::isolate(concat!(module_path!(), "::", stringify!($name)), || $body);
        }
    )*};
}

mod descriptors;
mod forks;
mod guards;
mod media;
mod names;
mod snapshots;
mod space;
mod support;
mod writeback;
