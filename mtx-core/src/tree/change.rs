//! The moves that add, replace and remove entries, which every balancing scheme shares.

use super::cells::{Cells, Edit, Edited, LEAF, NIL, Side, Sink, Slot, field, link_to, root};
use super::moves::Move;
use super::path::Path;
use super::receipt::Row;
use super::repair::Repair;
use super::search::retrace;
use super::space::{Chain, Item, Space};
use crate::entry::{Inline, inline_sum};
use crate::{Layout, Persist, Result, Tree};

/// Set in the `node` of an [`Insert`](Change::Insert) that takes a cell never used before.
pub const FRESH: u32 = 1 << 31;

crate::steps! {
    pub enum Change {
        /// Records a client's operation. It leads the record that accepts that operation.
        Receipt { client: u16, row: Row } = 1,
        /// Takes a cell, fills it with an entry small enough for the record, and links it.
        Insert { slot: Slot, node: u32, rest: u32, len: u32, entry: Inline } = 2,
        /// Replaces such an entry in place.
        Overwrite { node: u32, entry: Inline } = 3,
        /// Takes the cells of one staged put.
        Claim { item: u32, space: Space } = 4,
        /// Takes the cells of a staged batch.
        Begin { first: u32, items: u32, space: Space } = 5,
        /// Turns to a batch's next item.
        Take { item: u32, next: u32, items: u32 } = 6,
        /// Links a staged entry as a leaf.
        Link { slot: Slot, node: u32, sum: u32, len: u32 } = 7,
        /// Puts a staged entry in the place of `old`.
        Replace { slot: Slot, node: u32, sum: u32, children: [u32; 2], mark: u32, old: u32 } = 8,
        /// Frees an entry that was replaced, or a batch's remove whose key is absent.
        Release { chain: Chain } = 9,
        /// Frees a batch's remove, whose key is in `node`.
        Consume { chain: Chain, node: u32 } = 10,
        /// Frees a node of one cell. The tree still holds it, and its key stays readable.
        Remove { node: u32, rest: u32, len: u32 } = 11,
        /// The same, where entries and used cells do not count alike.
        RemoveChain { chain: Chain, len: u32 } = 12,
        /// Takes out a node that has at most one child. `gone` was its mark.
        Unlink { slot: Slot, gone: u8, child: u32 } = 13,
        /// Takes out a node with two children: its successor `heir` leaves `gap` to `child` and
        /// takes the node's place. `marks` holds the node's mark and above it the heir's.
        Splice { slot: Slot, heir: u32, children: [u32; 2], gap: Slot, marks: u8, child: u32 } = 14,
        /// Forgets the free list of an empty pool, so that a bulk load can write any link.
        Reset {} = 15,
        /// Publishes a tree that was built in free space.
        Adopt { top: u32, len: u32, space: Space } = 16,
        /// Takes in the bytes that the medium has gained.
        Grow { size: u64 } = 17,
    }
}

impl Change {
    #[inline(always)]
    pub fn apply<S: Sink, L: Layout>(self, edit: &mut Edit<'_, S, L>) -> Edited<S> {
        match self {
            Self::Receipt { client, row } => row.write::<S, L>(client, edit.sink),
            Self::Insert { slot, node, rest, len, entry } => {
                if node & FRESH != 0 {
                    edit.sink.word(root::HIGH, node & !FRESH)?;
                }
                edit.place(slot, node & !FRESH, [NIL; 2], LEAF)?;
                fill(edit, node & !FRESH, &entry)?;
                edit.sink.word(root::FREE, link_to(rest))?;
                edit.sink.word(root::USED, len)?;
                edit.sink.word(root::LEN, len)
            }
            Self::Overwrite { node, entry } => fill(edit, node, &entry),
            Self::Claim { space, .. } => space.write(edit.sink),
            Self::Begin { first, items, space } => {
                space.write(edit.sink)?;
                edit.sink.word(root::ITEM, first)?;
                edit.sink.word(root::ITEMS, items)
            }
            Self::Take { next, items, .. } => {
                edit.sink.word(root::ITEM, next)?;
                edit.sink.word(root::ITEMS, items)
            }
            Self::Link { slot, node, sum, len } => {
                edit.place(slot, node, [NIL; 2], LEAF)?;
                seal(edit, node, sum)?;
                edit.sink.word(root::LEN, len)
            }
            Self::Replace { slot, node, sum, children, mark, .. } => {
                edit.place(slot, node, children, mark)?;
                seal(edit, node, sum)
            }
            Self::Release { chain } | Self::Consume { chain, .. } => chain.release(edit),
            Self::Remove { node, rest, len } => {
                Chain { head: node, tail: node, rest, used: len }.release(edit)?;
                edit.sink.word(root::LEN, len)
            }
            Self::RemoveChain { chain, len } => {
                chain.release(edit)?;
                edit.sink.word(root::LEN, len)
            }
            Self::Unlink { slot, child, .. } => edit.child(slot, child),
            Self::Splice { slot, heir, children, gap, marks, child } => {
                edit.place(slot, heir, children, (marks & 15).into())?;
                edit.child(gap, child)
            }
            Self::Reset {} => Space::UNUSED.write(edit.sink),
            Self::Adopt { top, len, space } => {
                space.write(edit.sink)?;
                edit.child(Slot::TOP, top)?;
                edit.sink.word(root::LEN, len)
            }
            Self::Grow { size } => edit.sink.bytes(root::SIZE, &size.to_le_bytes()),
        }
    }

    /// The move after this one, or `None` when its entry is dealt with.
    ///
    /// `located` is what hangs at the end of the path, if a search for the entry's key left it so.
    #[inline(always)]
    pub fn next<P: Persist, L: Layout>(
        self,
        tree: Tree,
        repair: &mut Repair<'_, P, L>,
        located: &mut Option<u32>,
    ) -> Result<Option<Move>, P::Error> {
        let cells = repair.cells;
        let mut locate = |probe, path: &mut Path| match located.take() {
            Some(node) => Ok(node),
            None => retrace(cells, probe, path),
        };
        let change = match self {
            Self::Insert { slot, node, .. } | Self::Link { slot, node, .. } => {
                return tree.linked(repair, slot, node & !FRESH);
            }
            Self::Unlink { slot, gone, child } => {
                return tree.unlinked(repair, slot, child, gone.into());
            }
            Self::Splice { gap, marks, child, .. } => {
                return tree.unlinked(repair, gap, child, (marks >> 4).into());
            }
            Self::Claim { item, .. } | Self::Take { item, .. } => {
                let staged: Item = cells.reader.load(cells.grid.at(item, 0))?;
                match locate(item, repair.path)? {
                    old if staged.removes == 0 => {
                        Self::put(cells, repair.path.end(), item, staged.sum, old)?
                    }
                    NIL => Self::Release { chain: Chain::of(cells, item)? },
                    node => {
                        *located = Some(node);
                        Self::Consume { chain: Chain::of(cells, item)?, node }
                    }
                }
            }
            Self::Replace { old, .. } => Self::Release { chain: Chain::of(cells, old)? },
            Self::Consume { node, .. } => Self::remove(cells, node)?,
            Self::Remove { node, .. }
            | Self::RemoveChain { chain: Chain { head: node, .. }, .. } => {
                if locate(node, repair.path)? != node {
                    return Err(cells.damaged("a node is not where its key belongs", node));
                }
                Self::unlink(cells, repair.path, node)?
            }
            Self::Receipt { .. }
            | Self::Overwrite { .. }
            | Self::Begin { .. }
            | Self::Release { .. }
            | Self::Reset {}
            | Self::Adopt { .. }
            | Self::Grow { .. } => return Ok(None),
        };
        Ok(Some(Move::Change(change)))
    }

    /// Inserts an entry that fits in the record at the empty `slot`.
    #[inline(always)]
    pub fn insert<P: Persist, L: Layout>(
        cells: Cells<'_, P, L>,
        slot: Slot,
        entry: Inline,
    ) -> Result<Self, P::Error> {
        let mut space = Space::read(cells)?;
        space.admit(cells.grid.count, 1, 0)?;
        let (cell, fresh) = space.take(cells)?;
        let node = cell | if fresh { FRESH } else { 0 };
        Ok(Self::Insert { slot, node, rest: space.free, len: space.used, entry })
    }

    /// Puts the staged `node` in `slot`, where `old` hangs.
    fn put<P: Persist, L: Layout>(
        cells: Cells<'_, P, L>,
        slot: Slot,
        node: u32,
        sum: u32,
        old: u32,
    ) -> Result<Self, P::Error> {
        Ok(match old {
            NIL => Self::Link { slot, node, sum, len: cells.word(root::LEN)?.wrapping_add(1) },
            _ => {
                let (children, mark) = (children(cells, old)?, cells.mark(old)?);
                Self::Replace { slot, node, sum, children, mark, old }
            }
        })
    }

    /// Begins the removal of `node`.
    #[inline(always)]
    pub fn remove<P: Persist, L: Layout>(
        cells: Cells<'_, P, L>,
        node: u32,
    ) -> Result<Self, P::Error> {
        let (chain, len) = (Chain::of(cells, node)?, cells.word(root::LEN)?.wrapping_sub(1));
        Ok(match chain.tail == node && chain.used == len {
            true => Self::Remove { node, rest: chain.rest, len },
            false => Self::RemoveChain { chain, len },
        })
    }

    /// Takes out `node`, which hangs at the end of `path`. The path then ends at the gap.
    #[inline(always)]
    fn unlink<P: Persist, L: Layout>(
        cells: Cells<'_, P, L>,
        path: &mut Path,
        node: u32,
    ) -> Result<Self, P::Error> {
        let (slot, depth) = (path.end(), path.len);
        let [left, right] = children(cells, node)?;
        // A scheme whose marks exceed four bits works them out again as it climbs.
        let mark = cells.mark(node)? as u8 & 15;
        if left == NIL || right == NIL {
            return Ok(Self::Unlink { slot, gone: mark, child: left | right });
        }
        path.enter(cells, Slot::new(node, Side::Right))?;
        let heir = path.slide(cells, right, Side::Left)?;
        path.slots[depth] = Slot::new(heir, Side::Right);
        let child = cells.child(Slot::new(heir, Side::Right))?;
        let marks = (cells.mark(heir)? as u8) << 4 | mark;
        Ok(Self::Splice { slot, heir, children: [left, right], gap: path.end(), marks, child })
    }

    /// Turns to the next item of the running batch, if there is one.
    #[inline(always)]
    pub fn take<P: Persist, L: Layout>(cells: Cells<'_, P, L>) -> Result<Option<Self>, P::Error> {
        let Some(items) = cells.word(root::ITEMS)?.checked_sub(1) else { return Ok(None) };
        let item = cells.word(root::ITEM)?;
        if item == NIL || item > cells.grid.count || items >= cells.grid.count {
            return Err(crate::Error::damaged("the batch lies outside the pool", root::ITEM));
        }
        let next = cells.chained(Chain::of(cells, item)?.tail)?;
        Ok(Some(Self::Take { item, next, items }))
    }
}

#[inline(always)]
fn children<P: Persist, L: Layout>(
    cells: Cells<'_, P, L>,
    node: u32,
) -> Result<[u32; 2], P::Error> {
    Ok([cells.child(Slot::new(node, Side::Left))?, cells.child(Slot::new(node, Side::Right))?])
}

#[inline(always)]
fn seal<S: Sink, L: Layout>(edit: &mut Edit<'_, S, L>, node: u32, sum: u32) -> Edited<S> {
    edit.sink.bytes(edit.grid.at(node, field::SUM), &sum.to_le_bytes())
}

#[inline(always)]
fn fill<S: Sink, L: Layout>(edit: &mut Edit<'_, S, L>, node: u32, entry: &Inline) -> Edited<S> {
    edit.sink.bytes(edit.grid.at(node, field::ENTRY), entry)?;
    seal(edit, node, inline_sum(node, entry))
}

/// The shared part of each state diagram. `linked` and `unlinked` stand for a scheme's first
/// repairs, and `done` for the end of an entry's work.
pub const DIAGRAM: &[(&str, &[&str])] = &[
    ("Clean", &["Receipt", "Insert", "Overwrite", "Claim", "Begin", "Remove", "RemoveChain"]),
    ("Clean", &["Reset", "Adopt", "Grow"]),
    ("Receipt", &["Clean", "Insert", "Overwrite", "Claim", "Begin", "Remove", "RemoveChain"]),
    ("Insert", &["linked"]),
    ("Overwrite", &["Clean"]),
    ("Claim", &["Link", "Replace"]),
    ("Begin", &["Take"]),
    ("Take", &["Link", "Replace", "Consume", "Release"]),
    ("Link", &["linked"]),
    ("Replace", &["Release"]),
    ("Release", &["done"]),
    ("Consume", &["Remove", "RemoveChain"]),
    ("Remove", &["Unlink", "Splice"]),
    ("RemoveChain", &["Unlink", "Splice"]),
    ("Unlink", &["unlinked"]),
    ("Splice", &["unlinked"]),
    ("Reset", &["Clean"]),
    ("Adopt", &["Clean"]),
    ("Grow", &["Clean"]),
];
