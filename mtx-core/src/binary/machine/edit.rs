//! The states that add, replace and remove entries, which every balancing scheme shares.

use crate::Tree;
use crate::binary::cell::array::{LEAF, NIL, Side, Slot, link_to};
use crate::binary::cell::root::Field;
use crate::binary::cell::space::{Chain, Item, Space};
use crate::binary::draft::Draft;
use crate::binary::draft::overlay::Overlay;
use crate::binary::machine::record::State;
use crate::clients::Row;
use crate::entry::{BAD_ENTRY, Inline};

/// Set in the `node` of an [`Insert`](Edit::Insert) that takes a cell never used before.
pub const FRESH: u32 = 1 << 31;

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
            Self::Claim { space, .. } => space.apply(draft),
            Self::Begin { first, items, space } => {
                space.apply(draft);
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
                space.apply(draft);
                draft.field(Field::Len, len);
                draft.field(Field::Item, NIL);
                draft.field(Field::Items, 0);
                draft.field(Field::Unfinished, 1);
            }
            Self::Reset {} => Space::UNUSED.apply(draft),
            Self::Adopt { top, len, space } => {
                space.apply(draft);
                draft.child(Slot::TOP, top);
                draft.field(Field::Len, len);
            }
            Self::Grow { size } => {
                draft.field(Field::SizeLow, size as u32);
                draft.field(Field::SizeHigh, (size >> 32) as u32);
            }
        }
    }

    #[inline]
    pub fn next(&self, tree: Tree, overlay: &mut Overlay<'_>) -> Option<State> {
        Some(State::Edit(match *self {
            Self::Insert { slot, node, .. } | Self::Link { slot, node, .. } => {
                return tree.linked(overlay, slot, node & !FRESH);
            }
            Self::Unlink { slot, gone, child } => {
                return tree.unlinked(overlay, slot, child, gone.into());
            }
            Self::Splice { gap, marks, child, .. } => {
                return tree.unlinked(overlay, gap, child, (marks >> 4).into());
            }
            Self::Claim { item, .. } | Self::Take { item, .. } => Self::for_item(overlay, item),
            Self::Replace { old, .. } => Self::Release { chain: Chain::of(overlay, old) },
            Self::CopyKey { item, old, sum, at, .. } => {
                overlay.reach(old);
                Self::replace(overlay, item, old, sum, at.saturating_add(4))
            }
            Self::Consume { node, .. } => Self::remove(overlay, node),
            Self::Remove { node, .. }
            | Self::RemoveChain { chain: Chain { head: node, .. }, .. } => {
                Self::unlink(overlay, node)
            }
            Self::Receipt { .. }
            | Self::Overwrite { .. }
            | Self::Begin { .. }
            | Self::Release { .. }
            | Self::Abandon { .. }
            | Self::Reset {}
            | Self::Adopt { .. }
            | Self::Grow { .. } => return None,
        }))
    }

    /// Carries out the staged `item`.
    fn for_item(overlay: &mut Overlay<'_>, item: u32) -> Self {
        let Item { removes, sum, .. } = bytemuck::cast(overlay.fields(item));
        // An item that was just located was also just written.
        if overlay.located.is_none()
            && removes != 1
            && (removes, sum) != (0, overlay.nodes.sum(item, item))
        {
            overlay.fault(BAD_ENTRY, item);
        }
        let (old, slot) = (overlay.locate(item), overlay.path.end());
        match (removes != 0, old) {
            (false, NIL) => Self::Link {
                slot,
                node: item,
                sum,
                len: overlay.draft.root[Field::Len].wrapping_add(1),
            },
            (false, _) => Self::replace(overlay, item, old, sum, 0),
            (true, NIL) => Self::Release { chain: Chain::of(overlay, item) },
            (true, _) => {
                *overlay.located = Some(old);
                Self::Consume { chain: Chain::of(overlay, item), node: old }
            }
        }
    }

    /// Puts `item` in the place of `old`, at the path's end. Their keys agree up to byte `from`.
    fn replace(overlay: &mut Overlay<'_>, item: u32, old: u32, sum: u32, from: u32) -> Self {
        if let Some((at, word)) = overlay.nodes.key_difference(item, old, from) {
            let sum = if from == 0 { overlay.nodes.sum(item, old) } else { sum };
            return Self::CopyKey { item, old, sum, at, word };
        }
        let [left, right, mark] = overlay.fields(old);
        let children = [overlay.follow(left, old), overlay.follow(right, old)];
        Self::Replace { slot: overlay.path.end(), node: item, sum, children, mark, old }
    }

    /// Begins the removal of `node`.
    #[inline]
    pub fn remove(overlay: &Overlay<'_>, node: u32) -> Self {
        let (chain, len) =
            (Chain::of(overlay, node), overlay.draft.root[Field::Len].wrapping_sub(1));
        match chain.tail == node && chain.used == len {
            true => Self::Remove { node, rest: chain.rest, len },
            false => Self::RemoveChain { chain, len },
        }
    }

    /// Takes `node` out of the tree. The path then ends at the gap.
    #[inline]
    fn unlink(overlay: &mut Overlay<'_>, node: u32) -> Self {
        overlay.reach(node);
        let (slot, depth) = (overlay.path.end(), overlay.path.len);
        let [left, right, mark] = overlay.fields(node);
        let children = [overlay.follow(left, node), overlay.follow(right, node)];
        // A scheme whose marks exceed four bits works them out again as it climbs.
        let mark = mark as u8 & 15;
        if children.contains(&NIL) {
            return Self::Unlink { slot, gone: mark, child: children[0] | children[1] };
        }
        let mut heir = overlay.enter(Slot::new(node, Side::Right));
        while overlay.fields(heir)[0] != NIL {
            heir = overlay.enter(Slot::new(heir, Side::Left));
        }
        let gap = core::mem::replace(&mut overlay.path.len, depth);
        overlay.check_order(Side::Right, &[node, overlay.sound(heir)]);
        overlay.path.len = gap;
        if let Some(passed) = overlay.path.slots.get_mut(depth) {
            *passed = Slot::new(heir, Side::Right);
        }
        let [_, child, heirs_mark] = overlay.fields(heir);
        let (child, marks) = (overlay.follow(child, heir), (heirs_mark as u8) << 4 | mark);
        Self::Splice { slot, heir, children, gap: overlay.path.end(), marks, child }
    }

    /// Gives up after `last`, whose next state cannot be found.
    #[cold]
    pub fn abandon(overlay: &Overlay<'_>, last: &State) -> Self {
        let (mut space, mut len) = (overlay.draft.root.space(), overlay.draft.root[Field::Len]);
        if let State::Edit(
            Self::Remove { node, rest, .. }
            | Self::RemoveChain { chain: Chain { head: node, rest, .. }, .. },
        ) = *last
        {
            let used = space.used.saturating_add(overlay.nodes.extent(node).1).min(space.high);
            (space, len) = (Space { free: rest, used, ..space }, len.wrapping_add(1));
            overlay.nodes.forgive_damage();
        }
        Self::Abandon { len, space }
    }

    /// Turns to the next item of the running batch, if there is one.
    #[inline]
    pub fn take(overlay: &Overlay<'_>) -> Option<Self> {
        let items = overlay.draft.root[Field::Items].checked_sub(1)?;
        // Both fields are 0 outside a batch, so that no one flipped bit can start one.
        let item = Some(overlay.draft.root[Field::Item]).filter(|&item| item != NIL)?;
        let next =
            if items == 0 { NIL } else { overlay.nodes.chained(Chain::of(overlay, item).tail) };
        Some(Self::Take { item, next, items })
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
