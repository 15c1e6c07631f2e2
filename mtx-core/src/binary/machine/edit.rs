//! The states that add, replace and remove entries, which every balancing scheme shares.

use bytemuck::{Pod, Zeroable};

use crate::binary::cell::{Field, LEAF, NIL, Slot, Space, link_to};
use crate::binary::draft::Draft;
use crate::clients::Row;
use crate::entry::Inline;

/// Set in the `node` of an [`Insert`](Edit::Insert) that takes a cell never used before.
pub const FRESH: u32 = 1 << 31;

/// An entry's cells on their way to the free list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Chain {
    pub head: u32,
    pub tail: u32,
    /// The free list as it was.
    pub rest: u32,
    /// The count of used cells without these.
    pub used: u32,
}

impl Chain {
    /// Writes nothing in the cells but the tail's link, so the next operation can stage in them.
    #[inline]
    pub fn release(self, draft: &mut Draft) {
        draft.chain(self.tail, self.rest);
        draft.field(Field::Free, link_to(self.head));
        draft.field(Field::Used, self.used);
    }
}

crate::steps! {
    pub enum Edit {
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
        /// Gives a staged `item` one word of the key in `old`, which is equal and has other bytes.
        /// An overwrite keeps the stored key. `sum` is the item's checksum once it has all of it.
        CopyKey { item: u32, old: u32, sum: u32, at: u32, word: u32 } = 18,
        /// Ends an accepted operation that damage keeps from going on. The items that are left stay
        /// in use, and so does a node that was freed and is still in the tree.
        Abandon { len: u32, space: Space } = 19,
    }
}

impl Edit {
    #[inline]
    pub fn apply(&self, draft: &mut Draft) {
        match *self {
            Self::Receipt { client, row } => draft.receipt(client, row),
            Self::Insert { slot, node, rest, len, entry } => {
                if node & FRESH != 0 {
                    draft.field(Field::High, node & !FRESH);
                }
                draft.place(slot, node & !FRESH, [NIL; 2], LEAF);
                draft.entry(node & !FRESH, entry);
                draft.field(Field::Free, link_to(rest));
                draft.field(Field::Used, len);
                draft.field(Field::Len, len);
            }
            Self::Overwrite { node, entry } => draft.entry(node, entry),
            Self::Claim { space, .. } => draft.space(space),
            Self::Begin { first, items, space } => {
                draft.space(space);
                draft.field(Field::Item, first);
                draft.field(Field::Items, items);
            }
            Self::Take { next, items, .. } => {
                draft.field(Field::Item, next);
                draft.field(Field::Items, items);
            }
            Self::Link { slot, node, sum, len } => {
                draft.place(slot, node, [NIL; 2], LEAF);
                draft.sum(node, sum);
                draft.field(Field::Len, len);
            }
            Self::Replace { slot, node, sum, children, mark, .. } => {
                draft.place(slot, node, children, mark);
                draft.sum(node, sum);
            }
            Self::Release { chain } | Self::Consume { chain, .. } => chain.release(draft),
            Self::Remove { node, rest, len } => {
                Chain { head: node, tail: node, rest, used: len }.release(draft);
                draft.field(Field::Len, len);
            }
            Self::RemoveChain { chain, len } => {
                chain.release(draft);
                draft.field(Field::Len, len);
            }
            Self::Unlink { slot, child, .. } => draft.child(slot, child),
            Self::Splice { slot, heir, children, gap, marks, child } => {
                draft.place(slot, heir, children, (marks & 15).into());
                draft.child(gap, child);
            }
            Self::CopyKey { item, at, word, .. } => draft.entry_word(item, at, word),
            Self::Abandon { len, space } => {
                draft.space(space);
                draft.field(Field::Len, len);
                draft.field(Field::Item, NIL);
                draft.field(Field::Items, 0);
                draft.field(Field::Unfinished, 1);
            }
            Self::Reset {} => draft.space(Space::UNUSED),
            Self::Adopt { top, len, space } => {
                draft.space(space);
                draft.child(Slot::TOP, top);
                draft.field(Field::Len, len);
            }
            Self::Grow { size } => {
                draft.field(Field::SizeLow, size as u32);
                draft.field(Field::SizeHigh, (size >> 32) as u32);
            }
        }
    }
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
