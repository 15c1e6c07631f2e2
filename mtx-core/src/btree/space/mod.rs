//! The allocator: pages never used, and queues of freed ones.
//!
//! An operation appends behind a queue's end and takes only what was there when it began, and a freed
//! page is not written to. So nothing that it does counts until a record names its new [`Space`], and
//! giving up is free.

mod builder;
mod kept;
mod queue;
mod state;

pub use self::{builder::*, kept::*, state::*};
