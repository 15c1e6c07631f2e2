//! The kinds of tree.

/// How a map keeps its balance. It is chosen at creation.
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
}

impl Tree {
    /// Every scheme.
    pub const ALL: &'static [Self] = &[Self::RedBlack, Self::Avl, Self::WeightBalanced];

    /// `"rb"`, `"avl"` or `"wb"`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::RedBlack => "rb",
            Self::Avl => "avl",
            Self::WeightBalanced => "wb",
        }
    }

    /// The scheme with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|tree| tree.name() == name)
    }
}

impl core::fmt::Display for Tree {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.pad(self.name())
    }
}
