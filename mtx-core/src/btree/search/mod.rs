//! Reading a tree: the descent, the proof that a key is absent, and scans.

mod descent;
mod detour;
mod found;
mod lookup;
mod scan;

pub use self::{descent::*, found::*, scan::*};
