//! Persistent memory on a laptop: a volatile cache in front of a durable medium.
//!
//! Killing a process loses no cache line, so it cannot show a missing flush. [`Sim`] can.
//! Everything here is deterministic from a seed.
//!
//! ```
//! use mtx_backend_sim::Sim;
//! use mtx_core::Persist;
//!
//! let mut memory = Sim::new(4096);
//! memory.write(0, b"kept")?;
//! memory.persist()?;
//! memory.write(64, b"in doubt")?;
//!
//! let cut = memory.power_cut();
//! assert_eq!(cut.doubts().len(), 1);
//! let after = cut.image(&[0]).to_bytes();
//! assert_eq!((&after[..4], after[64]), (&b"kept"[..], 0));
//! # Ok::<(), mtx_backend_sim::SimError>(())
//! ```
#![forbid(unsafe_code)]

mod cache;
mod cut;
mod error;
mod names;
mod panics;
mod pins;
mod sim;
mod site;
mod store;
mod tear;
mod trace;

pub use cut::{Doubt, PowerCut};
pub use error::SimError;
pub use panics::{panic_after, panic_point};
pub use pins::SimReader;
pub use sim::{Config, Sim};
pub use site::Site;
pub use tear::Tear;
pub use trace::{Counters, Event};

const LINE: usize = 64;
