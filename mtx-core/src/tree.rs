//! The kinds of tree.

/// The tree that holds a map. It is chosen at creation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Tree {
    /// Red-black: the fewest writes.
    #[default]
    RedBlack,
    /// AVL: the shortest paths.
    Avl,
    /// Weight-balanced: more writes, and it answers `rank` and `select`.
    WeightBalanced,
    /// A B+-tree: the fastest. It needs this crate's feature `btree`, which the backends that use
    /// `std` turn on.
    BTree,
}

impl Tree {
    /// The three binary trees.
    pub const ALL: &'static [Self] = &[Self::RedBlack, Self::Avl, Self::WeightBalanced];

    /// Every tree. Later releases may add to it.
    pub const EVERY: &'static [Self] =
        &[Self::RedBlack, Self::Avl, Self::WeightBalanced, Self::BTree];

    /// `"rb"`, `"avl"`, `"wb"` or `"btree"`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::RedBlack => "rb",
            Self::Avl => "avl",
            Self::WeightBalanced => "wb",
            Self::BTree => "btree",
        }
    }

    /// The tree with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::EVERY.iter().copied().find(|tree| tree.name() == name)
    }
}

impl core::fmt::Display for Tree {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.pad(self.name())
    }
}
