//! The trees behind a map. The other files of `map` reach them only through this one.

use core::convert::Infallible;
use core::ops::Deref;

use crate::binary::machine::TreeMachine;
use crate::binary::operations::Items;
use crate::binary::search as binary;
#[cfg(feature = "btree")]
use crate::btree::{operations::BTree, scan as btree};
use crate::clients::Tag;
use crate::engine::{Log, LoggerOf};
use crate::entry::{Inline, Sizes};
use crate::format::Header;
use crate::index::{Bounds, Choices, Hit, Index, Side, Update};
use crate::medium::{Done, Fault, Found, Outcome, Port};
use crate::{Error, Layout, Persist, Result, Tree};

#[cfg(feature = "btree")]
type BinaryIndex = dyn Index<Scan = binary::Scan, Batch = Items>;

/// A binary tree. Beside the B+-tree, its code is reached through pointers that only opening one sets. So
/// a program that opens none carries none of that code, whatever the type of its pools.
pub struct Binary<L> {
    pub machine: TreeMachine<L>,
    #[cfg(feature = "btree")]
    as_index: fn(&TreeMachine<L>) -> &BinaryIndex,
    #[cfg(feature = "btree")]
    as_index_mut: fn(&mut TreeMachine<L>) -> &mut BinaryIndex,
}

#[cfg(feature = "btree")]
impl<L: Layout> Binary<L> {
    #[inline(always)]
    fn new(machine: TreeMachine<L>) -> Self {
        Self { machine, as_index: |machine| machine, as_index_mut: |machine| machine }
    }

    #[inline(always)]
    pub fn index(&self) -> &BinaryIndex {
        (self.as_index)(&self.machine)
    }

    #[inline(always)]
    pub fn index_mut(&mut self) -> &mut BinaryIndex {
        (self.as_index_mut)(&mut self.machine)
    }
}

#[cfg(not(feature = "btree"))]
impl<L: Layout> Binary<L> {
    #[inline(always)]
    fn new(machine: TreeMachine<L>) -> Self {
        Self { machine }
    }

    #[inline(always)]
    pub fn index(&self) -> &TreeMachine<L> {
        &self.machine
    }

    #[inline(always)]
    pub fn index_mut(&mut self) -> &mut TreeMachine<L> {
        &mut self.machine
    }
}

/// Defines an enum with a variant for the binary trees, and with the feature `btree` one for the B+-tree.
macro_rules! any {
    ($name:ident $(<$layout:ident>)? = $binary:ty, $btree:ty) => {
        #[allow(clippy::large_enum_variant)] // there is no heap to put one on
        pub enum $name $(<$layout>)? {
            Binary($binary),
            #[cfg(feature = "btree")]
            BTree($btree),
        }
    };
}

any!(AnyTree<L> = Binary<L>, BTree<L>);
any!(AnyScan = binary::Scan, btree::Scan);
any!(AnyBatch<L> = (Items, core::marker::PhantomData<L>), BTree<L>);

/// Whether a map on `P` can be a B+-tree, or can be a binary one. No other is ever made.
#[inline(always)]
pub fn carries<P: Persist>(btree: bool) -> bool {
    P::only_tree().is_none_or(|only| (only == Tree::BTree) == btree)
}

/// Evaluates `$body` with `$tree` bound to the [`Index`] in a reference to an [`AnyTree`], for the
/// backend `P`. With two bodies, the second is the B+-tree's.
macro_rules! on_tree {
    (&mut $any:expr, $tree:ident => $body:expr) => {
        on_tree!(&mut $any, index_mut, $tree => $body, $body)
    };
    (&$any:expr, $tree:ident => $body:expr) => {
        on_tree!(&$any, index, $tree => $body, $body)
    };
    ($any:expr, $index:ident, $tree:ident => $binary:expr, $btree:expr) => {
        match $any {
            $crate::map::trees::AnyTree::Binary(binary) if $crate::map::trees::carries::<P>(false) => {
                let $tree = binary.$index();
                $binary
            }
            #[cfg(feature = "btree")]
            $crate::map::trees::AnyTree::BTree($tree) if $crate::map::trees::carries::<P>(true) => $btree,
            _ => unreachable!(),
        }
    };
}

pub(crate) use on_tree;

/// How a pool finds its tree.
pub trait Kinds<L> {
    /// The tree that `header` names, whose space begins at `start`. It must be refreshed before use.
    fn attach<P: Persist>(header: &Header, layout: L, start: u64)
    -> Result<AnyTree<L>, Infallible>;

    /// Writes `header` and an empty tree.
    fn create<P: Persist>(
        logger: &mut LoggerOf<'_, P>,
        header: &Header,
        layout: L,
        start: u64,
        choices: Choices,
    ) -> Outcome<AnyTree<L>>;
}

/// Any tree that the backend allows.
pub struct EveryKind;

/// The tree that a header names, if the backend allows it.
#[inline]
fn named<P: Persist>(header: &Header) -> Result<Tree, Infallible> {
    let is_carried = |tree: &Tree| P::only_tree().is_none_or(|only| only == *tree);
    match Tree::EVERY.iter().copied().find(|tree| header.names(tree.name())).filter(is_carried) {
        None => Err(Error::WrongType),
        Some(Tree::BTree) if !cfg!(feature = "btree") => {
            Err(Error::Invalid("a B+-tree needs mtx-core's feature `btree`"))
        }
        Some(tree) => Ok(tree),
    }
}

impl<L: Layout> Kinds<L> for EveryKind {
    #[inline(always)] // so that the tree is built in its place
    fn attach<P: Persist>(
        header: &Header,
        layout: L,
        start: u64,
    ) -> Result<AnyTree<L>, Infallible> {
        match named::<P>(header)? {
            #[cfg(feature = "btree")]
            Tree::BTree if carries::<P>(true) => OnlyBTree::attach::<P>(header, layout, start),
            tree if carries::<P>(false) => {
                Ok(AnyTree::Binary(Binary::new(TreeMachine::attach::<P>(tree, layout, start))))
            }
            _ => Err(Error::WrongType),
        }
    }

    #[inline(always)]
    fn create<P: Persist>(
        logger: &mut LoggerOf<'_, P>,
        header: &Header,
        layout: L,
        start: u64,
        choices: Choices,
    ) -> Outcome<AnyTree<L>> {
        match named::<P>(header).map_err(|error| logger.refuse(error))? {
            #[cfg(feature = "btree")]
            Tree::BTree if carries::<P>(true) => {
                OnlyBTree::create(logger, header, layout, start, choices)
            }
            _ if choices.snapshots => {
                Err(logger.refuse(Error::Invalid(crate::index::SNAPSHOTS_NEED_PAGES)))
            }
            tree if carries::<P>(false) => {
                let mut machine = TreeMachine::attach::<P>(tree, layout, start);
                machine.create(logger, header)?;
                Ok(AnyTree::Binary(Binary::new(machine)))
            }
            _ => Err(logger.refuse(Error::WrongType)),
        }
    }
}

/// The B+-tree, with no word of another.
#[cfg(feature = "btree")]
pub struct OnlyBTree;

#[cfg(feature = "btree")]
impl<L: Layout> Kinds<L> for OnlyBTree {
    #[inline(always)]
    fn attach<P: Persist>(
        header: &Header,
        layout: L,
        start: u64,
    ) -> Result<AnyTree<L>, Infallible> {
        if named::<P>(header)? != Tree::BTree {
            return Err(Error::Invalid(crate::index::NO_TRANSACTIONS));
        }
        Ok(AnyTree::BTree(BTree::new(layout, BTree::shape_in(header, layout, start)?)))
    }

    #[inline(always)]
    fn create<P: Persist>(
        logger: &mut LoggerOf<'_, P>,
        header: &Header,
        layout: L,
        start: u64,
        choices: Choices,
    ) -> Outcome<AnyTree<L>> {
        if !header.names(Tree::BTree.name()) {
            return Err(logger.refuse(Error::Invalid(crate::index::NO_TRANSACTIONS)));
        }
        let size = logger.medium.backend.size();
        let shape =
            BTree::choose(layout, start, size, choices).map_err(|error| logger.refuse(error))?;
        let mut tree = BTree::new(layout, shape);
        tree.create(logger, header)?;
        Ok(AnyTree::BTree(tree))
    }
}

impl AnyScan {
    /// Passes the next entry of a B+-tree with small entries, unless that lies in another leaf.
    #[inline(always)]
    #[cfg_attr(
        not(feature = "btree"),
        allow(unused_variables, clippy::extra_unused_type_parameters)
    )]
    pub fn next_in_leaf<P: Persist>(&mut self, side: Side) -> Option<Inline> {
        match self {
            #[cfg(feature = "btree")]
            Self::BTree(scan) if carries::<P>(true) => match scan.next(side) {
                btree::Next::Place(leaf, place) => Some(leaf.small_entry(place)),
                _ => None,
            },
            _ => None,
        }
    }
}

/// The calls in which the two kinds differ by more than their type.
impl<L: Layout> AnyTree<L> {
    #[cfg(feature = "btree")]
    #[inline(always)]
    pub fn btree<P: Persist>(&self) -> Option<&BTree<L>> {
        match self {
            Self::BTree(tree) if carries::<P>(true) => Some(tree),
            _ => None,
        }
    }

    #[cfg(feature = "btree")]
    #[inline(always)]
    pub fn btree_mut<P: Persist>(&mut self) -> Option<&mut BTree<L>> {
        match self {
            Self::BTree(tree) if carries::<P>(true) => Some(tree),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn len<P: Persist>(&self) -> u64 {
        on_tree!(&*self, tree => tree.len())
    }

    #[inline]
    pub fn is_btree(&self) -> bool {
        !matches!(self, Self::Binary(_))
    }

    /// The quickest way to a small entry. `None` proves nothing.
    #[inline(always)]
    pub fn lookup<P: Persist>(&self, backend: &P, key: &L::Key) -> Option<Inline> {
        match self {
            Self::Binary(binary) if L::SMALL && carries::<P>(false) => {
                binary.machine.lookup(backend, key)
            }
            #[cfg(feature = "btree")]
            Self::BTree(tree) if carries::<P>(true) => {
                tree.lookup(&Port::new(backend), L::key_as_bytes(key))
            }
            _ => None,
        }
    }

    /// A binary tree, for a search or writes that are compiled with the backend. With small entries,
    /// calls to that would be a quarter of an update. A small CPU gains more from one copy of the code.
    #[inline(always)]
    fn hot_binary<P: Persist>(&mut self) -> Option<&mut TreeMachine<L>> {
        match self {
            Self::Binary(binary) if carries::<P>(false) && cfg!(target_pointer_width = "64") => {
                Some(&mut binary.machine)
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub fn locate<P: Persist>(
        &mut self,
        source: &Port<impl Deref<Target = P>, P::Error>,
        key: &[u8],
        old: Option<&mut [u8]>,
    ) -> Outcome<bool> {
        if L::SMALL
            && let Some(machine) = self.hot_binary::<P>()
        {
            return machine.locate_with(source, key, old);
        }
        on_tree!(self, index_mut, tree => tree.locate(source, key, old), tree.locate_with(source, key, old))
    }

    #[inline(always)]
    pub fn update<P: Persist>(
        &mut self,
        logger: &mut LoggerOf<'_, P>,
        tag: &Tag,
        (key, value): Update<'_>,
    ) -> Done {
        if L::SMALL
            && let Some(machine) = self.hot_binary::<P>()
        {
            return machine.update_with(logger, tag, (key, value));
        }
        on_tree!(self, index_mut, tree => tree.update(logger, tag, (key, value)), tree.update_with(logger, tag, (key, value)))
    }

    #[inline(always)]
    pub fn read<P: Persist>(
        &self,
        source: &Port<&P, P::Error>,
        hit: &Hit,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done {
        on_tree!(self, index, tree => tree.read(source, hit, key, value), tree.read_with(source, hit, key, value))
    }

    #[inline]
    pub fn scan<P: Persist>(
        &self,
        source: &Port<&P, P::Error>,
        bounds: Bounds<'_>,
    ) -> Outcome<AnyScan> {
        on_tree!(self, index, tree => tree.scan(source, bounds).map(AnyScan::Binary), tree.scan(source, bounds).map(AnyScan::BTree))
    }

    #[inline(always)]
    pub fn advance<P: Persist>(
        &self,
        source: &Port<&P, P::Error>,
        scan: &mut AnyScan,
        side: Side,
    ) -> Found<Hit> {
        match (self, scan) {
            (Self::Binary(tree), AnyScan::Binary(scan)) if carries::<P>(false) => {
                tree.index().advance(source, scan, side)
            }
            #[cfg(feature = "btree")]
            (Self::BTree(tree), AnyScan::BTree(scan)) if carries::<P>(true) => {
                tree.advance_with(source, scan, side)
            }
            _ => Err(Fault::Other),
        }
    }

    #[inline]
    pub fn batch<P: Persist>(&mut self, logger: &mut LoggerOf<'_, P>) -> Outcome<AnyBatch<L>> {
        on_tree!(
            self, index_mut,
            tree => tree.batch(logger).map(|items| AnyBatch::Binary((items, core::marker::PhantomData))),
            tree.batch(logger).map(AnyBatch::BTree)
        )
    }

    pub fn add<P: Persist>(
        &mut self,
        logger: &mut LoggerOf<'_, P>,
        to: &mut AnyBatch<L>,
        item: Update<'_>,
    ) -> Done {
        match (self, to) {
            (Self::Binary(tree), AnyBatch::Binary((to, _))) if carries::<P>(false) => {
                tree.index_mut().add(logger, to, item)
            }
            #[cfg(feature = "btree")]
            (Self::BTree(tree), AnyBatch::BTree(to)) if carries::<P>(true) => {
                tree.add(logger, to, item)
            }
            _ => Err(Fault::Other),
        }
    }

    pub fn commit<P: Persist>(
        &mut self,
        logger: &mut LoggerOf<'_, P>,
        tag: &Tag,
        batch: &mut AnyBatch<L>,
    ) -> Done {
        match (self, batch) {
            (Self::Binary(tree), AnyBatch::Binary((batch, _))) if carries::<P>(false) => {
                tree.index_mut().commit(logger, tag, batch)
            }
            #[cfg(feature = "btree")]
            (Self::BTree(tree), AnyBatch::BTree(batch)) if carries::<P>(true) => {
                tree.commit(logger, tag, batch)
            }
            _ => Err(Fault::Other),
        }
    }

    /// Makes it ready for a transaction, or refuses if it has none.
    #[inline]
    pub fn prepare_fork<P: Persist>(&mut self, logger: &mut LoggerOf<'_, P>) -> Done {
        match self {
            #[cfg(feature = "btree")]
            Self::BTree(tree) => tree.prepare_fork(logger),
            Self::Binary(_) => Err(logger.refuse(Error::Invalid(crate::index::NO_TRANSACTIONS))),
        }
    }

    /// That transaction's tree.
    #[inline(always)]
    #[cfg_attr(not(feature = "btree"), allow(unused_variables))]
    pub fn fork(&self, log: &Log) -> Self {
        match self {
            #[cfg(feature = "btree")]
            Self::BTree(tree) => Self::BTree(tree.fork(log)),
            Self::Binary(_) => unreachable!(),
        }
    }

    /// Commits a transaction, whose tree is `fork`.
    #[cfg_attr(not(feature = "btree"), allow(unused_variables))]
    pub fn adopt<P: Persist>(
        &mut self,
        logger: &mut LoggerOf<'_, P>,
        tag: &Tag,
        fork: &mut Self,
    ) -> Done {
        match (self, fork) {
            #[cfg(feature = "btree")]
            (Self::BTree(tree), Self::BTree(fork)) => tree.commit(logger, tag, fork),
            _ => Err(Fault::Other),
        }
    }

    /// Finds space for a transaction that is open beside this tree, and says whether it did.
    #[cfg_attr(not(feature = "btree"), allow(unused_variables))]
    pub fn make_room_beside<P: Persist>(&mut self, logger: &mut LoggerOf<'_, P>) -> Outcome<bool> {
        match self {
            #[cfg(feature = "btree")]
            Self::BTree(tree) => tree.make_room_beside(logger),
            Self::Binary(_) => Ok(false),
        }
    }

    #[cfg(feature = "alloc")]
    pub fn rescue(&self) -> &dyn crate::rescue::Rescue {
        match self {
            Self::Binary(binary) => &binary.machine,
            #[cfg(feature = "btree")]
            Self::BTree(tree) => tree,
        }
    }

    #[cfg(feature = "alloc")]
    pub fn rescue_mut(&mut self) -> &mut dyn crate::rescue::Rescue {
        match self {
            Self::Binary(binary) => &mut binary.machine,
            #[cfg(feature = "btree")]
            Self::BTree(tree) => tree,
        }
    }
}
