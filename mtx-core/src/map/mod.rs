//! The maps that users call.

mod batch;
mod bounds;
mod bytes;
mod discard;
#[cfg(feature = "btree")]
mod either;
mod fixed;
mod once;
#[cfg(feature = "alloc")]
mod owned;
mod pool;
mod range;
mod sweep;
mod transaction;
pub(crate) mod trees;

pub use batch::Batch;
pub use bounds::ByteRange;
pub use bytes::{BytesMap, Entries, Entry};
pub use fixed::{Map, Range};
pub use once::{Once, Receipt};
#[cfg(feature = "alloc")]
pub(crate) use pool::admit_types;
pub use pool::{Options, Pool};
pub use transaction::{Staging, Transaction};
