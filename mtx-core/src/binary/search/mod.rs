//! Reading a tree: the search for a key, and cursors.

mod cursor;
mod descent;
mod lookup;
mod path;

pub use self::{cursor::*, path::*};
