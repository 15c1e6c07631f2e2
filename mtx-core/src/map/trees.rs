//! The tree behind a map. The other files of `map` reach it only as an [`Index`](crate::index::Index).

pub use crate::binary::entry::Node as AnyEntry;
pub use crate::binary::machine::TreeMachine as AnyTree;
pub use crate::binary::operations::Items as AnyBatch;
pub use crate::binary::search::Scan as AnyScan;
