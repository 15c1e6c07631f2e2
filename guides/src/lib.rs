//! Runs the code in the README and the manual as tests. The examples are in `examples/`.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Library;

#[cfg(doctest)]
#[doc = include_str!("../../docs/backends.md")]
struct Backends;

#[cfg(doctest)]
#[doc = include_str!("../../docs/remote.md")]
struct Remote;

#[cfg(doctest)]
#[doc = include_str!("../../docs/crash-testing.md")]
struct CrashTesting;

#[cfg(doctest)]
#[doc = include_str!("../../docs/state-machines.md")]
struct StateMachines;

#[cfg(doctest)]
#[doc = include_str!("../../docs/tables.md")]
struct Tables;

#[cfg(doctest)]
#[doc = include_str!("../../docs/running.md")]
struct Running;
