//! The maps that users call.

mod batch;
mod bounds;
mod bytes;
mod discard;
mod fixed;
mod notes;
mod once;
#[cfg(feature = "alloc")]
mod owned;
mod pool;
mod prefetch;
mod range;
#[cfg(feature = "btree")]
mod snapshot;
mod sweep;
mod transaction;
pub(crate) mod trees;
mod update;

pub use batch::Batch;
pub use bounds::ByteRange;
pub use bytes::{BytesMap, Entries, Entry, Paused};
pub use fixed::{Map, Range};
pub use once::{Once, Receipt};
#[cfg(feature = "alloc")]
pub(crate) use pool::admit_types;
pub use pool::{Options, Pool};
#[cfg(feature = "alloc")]
pub(crate) use range::Handle;
#[cfg(feature = "btree")]
pub use snapshot::{Pin, Snapshot};
pub use transaction::{Staging, Transaction};
