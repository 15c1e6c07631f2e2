//! The free pages that puts must leave.

use super::format::Format;
use super::page::{NIL, Shape};
use super::path::Path;
use super::space::Builder;
use crate::medium::{Done, Fault};
use crate::{Error, Result};

impl Shape {
    /// Refuses a pool that has no room for one entry beside the reserve, or too many pages.
    pub fn admit_size<E>(&self, size: u64) -> Result<(), E> {
        let entry = 1 + if self.fixed.is_some() { self.sizes.longest_chain } else { 0 };
        let minimum = self.at(self.first) + self.at(entry + self.reserve(0, 0));
        if size < minimum {
            return Err(Error::TooSmall { minimum });
        }
        if size > self.max_size() {
            Err(Error::TooLarge { maximum: self.max_size() })
        } else {
            Ok(())
        }
    }

    /// So many let a full tree of this height still remove, also in a transaction over two keys, and
    /// overwrite a fixed-size entry.
    pub fn reserve(&self, height: u32, end: u32) -> u32 {
        let paths = u32::from(self.sizes.paths) * (height + 1) + 1;
        let chain = self.sizes.longest_chain;
        if chain == 0 {
            return paths;
        }
        // The list of a freed value's pages is still in use while the next one is written.
        match self.fixed {
            Some(_) => paths + (2 * chain).div_ceil(self.chunk_len()) + chain,
            None => paths + (2 * chain.min(end)).div_ceil(self.chunk_len()),
        }
    }
}

/// Refuses a put that would take from the reserve. It takes `needed` pages, and more if it `splits` its
/// leaf.
pub fn admit(
    format: &dyn Format,
    builder: &Builder,
    path: &Path,
    mut needed: u32,
    splits: bool,
) -> Done {
    let shape = builder.shape;
    let end = builder.end;
    let free = builder.allocator.free(end);
    let mut height = path.turns().len() as u32;
    if needed + height + 2 + shape.reserve(height + 1, end) <= free {
        return Ok(());
    }
    if needed + shape.reserve(0, end) + u32::from(path.leaf != NIL) > end - shape.first {
        return Err(Fault::NeverFits);
    }
    if splits {
        // The leaf gains a sibling, and so does each full page above it.
        let mut turns = path.turns().iter().rev();
        loop {
            needed += 1;
            let Some(&turn) = turns.next() else {
                needed += 1;
                height += 1;
                break;
            };
            if format.has_room(builder.pages(), turn)? {
                break;
            }
        }
    }
    if needed + shape.reserve(height, end) <= free { Ok(()) } else { Err(Fault::Full) }
}
