//! The trees behind a map. The other files of `map` reach them only through the seam.

#[cfg(feature = "btree")]
pub use super::either::Either;

use crate::binary;
#[cfg(feature = "btree")]
use crate::btree;

/// Defines a type that is the binary trees', or with the feature `btree` either tree's.
macro_rules! any {
    ($name:ident<$($parameter:tt),*> = $binary:ty, $btree:ty) => {
        #[cfg(not(feature = "btree"))]
        pub type $name<$($parameter),*> = $binary;
        #[cfg(feature = "btree")]
        pub type $name<$($parameter),*> = Either<$binary, $btree>;
    };
}

any!(AnyTree<L> = binary::machine::TreeMachine<L>, btree::tree::BTree<L>);
any!(AnyEntry<'a, P, L> = binary::entry::Node<'a, P, L>, btree::search::Hit<'a, P, L>);
any!(AnyScan<'a, P, L> = binary::search::Scan<'a, P, L>, btree::search::Scan<'a, P, L>);
