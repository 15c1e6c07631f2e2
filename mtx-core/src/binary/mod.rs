//! The binary trees, in an array of cells. Each layer imports only those before it:
//!
//! 1. [`cell`]: cells, links and free space.
//! 2. [`entry`]: how entries lie in cells.
//! 3. [`search`]: the descent, and cursors.
//! 4. [`draft`]: a record's writes, before they are made.
//! 5. [`balance`]: the three schemes, which choose rotations.
//! 6. [`machine`]: the states, and the planner that packs them into records.
//! 7. `stage`, `load`, `check`, `excise`, `rescue` and `operations`: what a map asks for.

pub mod balance;
pub mod cell;
mod check;
pub mod draft;
pub mod entry;
mod excise;
mod load;
pub mod machine;
pub mod operations;
#[cfg(feature = "alloc")]
mod rescue;
pub mod search;
mod stage;
