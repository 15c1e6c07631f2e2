//! The maps that users call.

mod batch;
mod bytes;
#[cfg(feature = "btree")]
mod either;
mod fixed;
mod once;
mod pool;
mod range;
pub(crate) mod trees;

pub use batch::Batch;
pub use bytes::{BytesMap, Entries, Entry};
pub use fixed::{Map, Range};
pub use once::{Once, Receipt};
pub use pool::{Options, Pool};
