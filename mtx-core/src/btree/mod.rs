//! The B+-tree. Each layer imports only those before it:
//!
//! 1. [`page`]: the two formats of pages, and reading them.
//! 2. [`search`]: the descent, and scans.
//! 3. [`record`] and `space`: what the log says, and the allocator.
//! 4. `build`: writing new pages.
//! 5. `restructure` and `plan`: splits and merges, and which edit an update needs.
//! 6. [`tree`]: the handle, and transactions.
//! 7. [`check`], `excise`, `rescue` and `operations`: what a map asks for.

mod build;
pub mod check;
mod excise;
mod operations;
pub mod page;
mod plan;
pub mod record;
#[cfg(feature = "alloc")]
mod rescue;
mod restructure;
pub mod search;
mod space;
pub mod tree;
