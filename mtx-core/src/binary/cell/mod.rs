//! The array of cells, the links between them, and free space.

pub mod array;
pub mod link;
pub mod root;
pub mod space;
