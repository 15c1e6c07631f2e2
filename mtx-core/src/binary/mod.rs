//! A binary search tree in an array of cells, whatever its entries and its balancing scheme.

pub mod balance;
pub mod cell;
pub mod check;
pub mod draft;
pub mod entry;
pub mod load;
pub mod machine;
pub mod search;
pub mod stage;
