//! Reading a tree: the search for a key, and cursors.

pub mod cursor;
pub mod descent;
mod lookup;
pub mod path;
