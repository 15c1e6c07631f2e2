//! Looking after a pool: backing it up, compacting it, and saving what is left of a damaged one.
//!
//! All of this works without the pool's Rust types. It needs the feature `alloc`.

mod any;
mod backup;
mod guess;
mod private;
mod rewrite;
mod salvage;
#[cfg(feature = "btree")]
mod snapshot;

pub use any::{AnyPool, knows_order};
pub use backup::Backup;
pub use private::Private;
pub use rewrite::Compaction;
pub use salvage::{Findings, Salvage};
#[cfg(feature = "btree")]
pub use snapshot::AnySnapshot;
