//! Which state follows which. Here every edit is chosen, and a balancing scheme is asked for repairs.

use super::edit::{Chain, Edit, FRESH};
use super::record::State;
use crate::Tree;
use crate::binary::balance::{Scheme, avl, red_black, weight};
use crate::binary::cell::{Field, Item, NIL, Slot, Space};
use crate::binary::draft::Overlay;
use crate::entry::BAD_ENTRY;
use crate::index::Side;

/// Asks the tree's scheme how its repairs begin.
macro_rules! first_repair {
    ($tree:expr, $event:ident $operands:tt) => {
        match $tree {
            Tree::Avl => avl::Repair::$event $operands.map(State::Avl),
            Tree::WeightBalanced => weight::Repair::$event $operands.map(State::Weight),
            _ => red_black::Repair::$event $operands.map(State::RedBlack),
        }
    };
}

impl State {
    /// The state after this one, or `None` when its entry is dealt with.
    #[inline]
    pub fn next(&self, tree: Tree, overlay: &mut Overlay<'_>) -> Option<Self> {
        match (self, tree) {
            (Self::Edit(edit), _) => edit.next(tree, overlay),
            (Self::RedBlack(repair), Tree::RedBlack) => repair.next(overlay).map(Self::RedBlack),
            (Self::Avl(repair), Tree::Avl) => repair.next(overlay).map(Self::Avl),
            (Self::Weight(repair), Tree::WeightBalanced) => repair.next(overlay).map(Self::Weight),
            _ => None,
        }
    }
}

impl Edit {
    #[inline]
    pub fn next(&self, tree: Tree, overlay: &mut Overlay<'_>) -> Option<State> {
        Some(State::Edit(match *self {
            Self::Insert { slot, node, .. } | Self::Link { slot, node, .. } => {
                return first_repair!(tree, linked(overlay, slot, node & !FRESH));
            }
            Self::Unlink { slot, gone, child } => {
                return first_repair!(tree, unlinked(overlay, slot, child, gone.into()));
            }
            Self::Splice { gap, marks, child, .. } => {
                return first_repair!(tree, unlinked(overlay, gap, child, (marks >> 4).into()));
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
            // The others end their entry's work.
            _ => return None,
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
        let len = overlay.draft.root[Field::Len].wrapping_add(1);
        match (removes != 0, old) {
            (false, NIL) => Self::Link { slot, node: item, sum, len },
            (false, _) => Self::replace(overlay, item, old, sum, 0),
            (true, NIL) => Self::Release { chain: Chain::of(overlay, item) },
            (true, _) => {
                overlay.located = Some(old);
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

impl Chain {
    #[inline]
    pub fn of(overlay: &Overlay<'_>, head: u32) -> Self {
        let ((tail, span), space) = (overlay.nodes.extent(head), overlay.draft.root.space());
        if head == NIL || head.max(tail) > space.high || span > space.used {
            overlay.fault("an entry reaches into free space", head);
        }
        Self { head, tail, rest: space.free, used: space.used.wrapping_sub(span) }
    }
}
