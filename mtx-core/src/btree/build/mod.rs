//! Writing new pages in free space. No page of the tree changes here.

mod inner;
mod output;
mod slotted;
mod small;

pub use self::{inner::*, output::*, slotted::*};
