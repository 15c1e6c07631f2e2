//! Views of a map's insides, for diagrams, demonstrations and tests.
//!
//! The names of states describe this release's machines, and may change with them.

use core::ops::Bound::Unbounded;

use bytemuck::Zeroable;

use crate::binary::balance::red_black::RED;
use crate::binary::cell::{NIL, Slot};
use crate::binary::machine::{DIAGRAM, Record};
use crate::format::log::Front;
use crate::index::Side;
use crate::map::trees::AnyTree;
use crate::{Layout, Persist, Pool, Result, Tree};

/// Calls `each` with every transition of a tree's machine. Operations begin and end in `"Clean"`.
pub fn transitions(tree: Tree, mut each: impl FnMut(&'static str, &'static str)) {
    if tree == Tree::BTree {
        // Each operation is one record. Its receipt, if it has one, comes first.
        each("Clean", "Receipt");
        for state in [
            "Keep",
            "Put",
            "Clear",
            "SwitchDirectory",
            "MarkRemoved",
            "Link",
            "SetTop",
            "Patch",
            "Commit",
            "Grow",
        ] {
            each("Clean", state);
            if state != "Grow" {
                each("Receipt", state);
            }
            each(state, "Clean");
        }
        return;
    }
    let rows = || DIAGRAM.iter().chain(tree.diagram());
    let is_alias = |name| matches!(name, "linked" | "unlinked");
    for &(from, targets) in rows().filter(|row| !is_alias(row.0)) {
        let mut reach = |to| match to {
            // A batch's entries are all staged, so an `Insert` is never part of one.
            "done" if from == "Insert" => each(from, "Clean"),
            "done" => ["Clean", "Take"].into_iter().for_each(|to| each(from, to)),
            _ => each(from, to),
        };
        for &to in targets {
            match is_alias(to) {
                true => {
                    rows().filter(|row| row.0 == to).flat_map(|row| row.1).for_each(|to| reach(to))
                }
                false => reach(to),
            }
        }
    }
}

/// The states in the two records of a map's log, the older record first. A record that is torn or
/// erased has none. The backend may be in any state, such as just after a crash.
pub fn logged<P: Persist>(
    backend: &P,
    mut each: impl FnMut(Age, &'static str),
) -> Result<(), P::Error> {
    let mut front = Front::zeroed();
    front.read(backend)?;
    let (older, newest) = front.live()?;
    for (age, record) in
        older.map(|older| (Age::Older, older)).into_iter().chain([(Age::Newest, newest)])
    {
        // Each scheme has its own states, so the record's is the one that reads furthest.
        let record_in = |tree| Record(record.step).iter(tree).count();
        let tree =
            Tree::ALL.iter().copied().max_by_key(|&tree| record_in(tree)).unwrap_or_default();
        Record(record.step).iter(tree).for_each(|step| each(age, step.name(tree)));
        #[cfg(feature = "btree")]
        if let Some(step) = crate::btree::record::Record::decode(&record.step) {
            each(age, step.edit.name());
        }
    }
    Ok(())
}

/// Which of the log's two records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Age {
    /// The record before the newest.
    Older,
    /// The record that recovery goes on from.
    Newest,
}

/// A node's place in its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// The number of its cell.
    pub id: u32,
    /// The ids of its left and right child.
    pub children: [Option<u32>; 2],
    /// Whether it is a red node of a red-black tree.
    pub red: bool,
}

/// The nodes of `pool` in key order, so that they pair up with its entries. A B+-tree has none.
pub fn nodes<P: Persist, L: Layout>(
    pool: &Pool<P, L>,
) -> Result<impl Iterator<Item = Result<Node, P::Error>>, P::Error> {
    let colored = pool.stats()?.tree == Tree::RedBlack;
    let machine = match &pool.tree {
        AnyTree::Binary(binary) => &binary.machine,
        #[cfg(feature = "btree")]
        AnyTree::BTree(_) => {
            return Err(crate::Error::Invalid("a B+-tree has pages, and no nodes"));
        }
    };
    let mut entries = pool.scan([Unbounded; 2])?;
    Ok(core::iter::from_fn(move || {
        entries.step(Side::Right, |found| {
            pool.reading(|source| {
                let cells = machine.cells(source);
                let id = found.hit.at as u32;
                let child =
                    |side| cells.child(Slot::new(id, side)).map(|id| (id != NIL).then_some(id));
                let red = colored && cells.mark(id)? == RED;
                Ok(Node { id, children: [child(Side::Left)?, child(Side::Right)?], red })
            })
        })
    }))
}

/// A page's place in a B+-tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// Its number.
    pub id: u32,
    /// The inner page above it.
    pub parent: Option<u32>,
    /// How many entries it has, if it is a leaf.
    pub entries: Option<u64>,
}

/// Calls `each` with the pages of a B+-tree: a parent before its children, and leaves in key order.
#[cfg(feature = "btree")]
pub fn pages<P: Persist, L: Layout>(
    pool: &Pool<P, L>,
    mut each: impl FnMut(Page),
) -> Result<(), P::Error> {
    let tree = pool.tree.btree::<P>().ok_or(crate::Error::Invalid("only a B+-tree has pages"))?;
    pool.reading(|source| {
        tree.each_page(source, &mut |id, parent, entries| each(Page { id, parent, entries }))
    })
}
