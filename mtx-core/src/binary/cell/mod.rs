//! The array of cells, the links between them, and free space.

mod array;
mod link;
mod root;
mod space;

pub use self::{array::*, link::*, root::*, space::*};
