//! The B+-tree. Each layer imports only those before it:
//!
//! 1. [`page`]: where pages lie, links, and a transaction's patches.
//! 2. `path` and [`record`]: the way to a leaf, and what the log says.
//! 3. `space`: the allocator.
//! 4. `format`: all that the layers above ask of a format of page.
//! 5. `descent`, `reserve`, `climb`, `plan` and [`scan`]: what is the same for every format.
//! 6. `small` and `slotted`: the two formats.
//! 7. `list`, `apply`, `tree` and `transaction`: running edits, each as a record or many as one.
//! 8. `snapshots`, `room`, `check`, `rescue`, `requests` and [`operations`]: what a map asks for. Only the last one names a format.

mod apply;
mod check;
mod climb;
mod descent;
mod format;
mod list;
pub mod operations;
pub mod page;
mod path;
mod plan;
pub mod record;
mod requests;
#[cfg(feature = "alloc")]
mod rescue;
mod reserve;
mod room;
pub mod scan;
mod slotted;
mod small;
mod snapshots;
mod space;
mod transaction;
mod tree;
