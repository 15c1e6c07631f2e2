//! Backends that name their tree, so that a firmware carries the code of no other.
//!
//! ```
//! use mtx_core::{Map, Persist, Result, Tree, only};
//!
//! fn open<P: Persist>(memory: P) -> Result<Map<only::RedBlack<P>, u32, u32>, P::Error> {
//!     Map::open_or_create(only::RedBlack(memory), Tree::RedBlack)
//! }
//! ```
//!
//! Any other tree is refused as the wrong type. The linker drops the others' code if it optimises across
//! crates (`lto = true`).

use core::ops::{Deref, DerefMut};

use crate::persist::forward_persist;
use crate::{Grow, Guarantees, Persist, Snapshots, Tree};

macro_rules! only {
    ($($(#[$doc:meta])* $tree:ident),*) => {$(
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $tree<P>(pub P);

        impl<P> Deref for $tree<P> {
            type Target = P;

            fn deref(&self) -> &P {
                &self.0
            }
        }

        impl<P> DerefMut for $tree<P> {
            fn deref_mut(&mut self) -> &mut P {
                &mut self.0
            }
        }

        impl<P: Persist> Persist for $tree<P> {
            forward_persist!();

            #[inline(always)]
            fn only_tree() -> Option<Tree> {
                Some(Tree::$tree)
            }
        }

        impl<P: Snapshots> Snapshots for $tree<P> {
            type Reader = $tree<P::Reader>;

            fn pin(&self, table: u64, birth: u64) -> Result<Option<Self::Reader>, P::Error> {
                Ok(self.0.pin(table, birth)?.map($tree))
            }
        }

        impl<P: Grow> Grow for $tree<P> {
            fn grow(&mut self, size: u64) -> Result<(), P::Error> {
                self.0.grow(size)
            }
        }
    )*};
}

only! {
    /// A backend for red-black trees.
    RedBlack,
    /// A backend for AVL trees.
    Avl,
    /// A backend for weight-balanced trees.
    WeightBalanced,
    /// A backend for B+-trees. They need the feature `btree`.
    BTree
}
