//! mtx's own maps as a workload: scripts of operations, a model, and the oracle.

mod model;
mod script;
mod specimen;

pub use model::{Model, advance, judge, life, perform};
pub use script::{Action, CLIENTS, Op, options, random_script};
pub use specimen::{Large, Small, Specimen};

/// A backend whose errors fit in a [`Verdict`](crate::Verdict).
pub trait Medium: mtx_core::Persist<Error: std::error::Error + Send + Sync + 'static> {}

impl<P: mtx_core::Persist<Error: std::error::Error + Send + Sync + 'static>> Medium for P {}
