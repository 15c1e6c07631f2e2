//! Crash testing for code on persistent memory, whether or not it uses mtx's engine.
//!
//! - [`Explorer`] crashes a workload at every point, and its recovery too. A [`Failure`] names the
//!   lines at fault, and [`Waste`] those that flush for nothing.
//! - [`conformance`] checks an implementation of [`Persist`](mtx_core::Persist).
//! - [`Campaign`] is the explorer aimed at mtx's own maps, and [`bench`](mod@bench) times them.
#![forbid(unsafe_code)]

pub mod bench;
mod campaign;
pub mod conformance;
mod counting;
mod explorer;
#[doc(hidden)] // shared by this workspace's tests, and no part of the stable interface
pub mod maps;

pub use campaign::Campaign;
pub use counting::Counting;
pub use explorer::{Bug, Diagnosis, Explorer, Failure, Persists, Report, Schedule, Waste};
pub use mtx_backend_sim::{Config, Sim, SimError, Site, Tear, panic_point};

/// What a workload or a check returns. Any error converts into it with `?`.
pub type Verdict<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Returns an error with a formatted message from a function that returns a [`Verdict`], unless a
/// condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+).into());
        }
    };
}
