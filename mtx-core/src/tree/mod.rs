//! A binary search tree in an array of cells, whatever its entries and its balancing scheme.

pub(crate) mod build;
pub(crate) mod cells;
pub(crate) mod change;
pub(crate) mod check;
pub(crate) mod head;
pub(crate) mod machine;
pub(crate) mod moves;
pub(crate) mod path;
pub(crate) mod plan;
pub(crate) mod receipt;
pub(crate) mod rotation;
pub(crate) mod search;
pub(crate) mod sketch;
pub(crate) mod space;
pub(crate) mod view;
pub(crate) mod walk;
