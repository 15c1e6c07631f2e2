//! Looks ahead, and packs the coming states into one record.

use super::edit::Edit;
use super::record::{Record, State};
use crate::Tree;
use crate::binary::draft::Overlay;
use crate::clients::Tag;
use crate::engine::Encoder;

/// How far the machine is with an operation.
#[derive(Clone, Copy)]
pub enum Progress {
    /// Records come from the log, and nothing else is known.
    Recovering,
    /// A search has left the path at this node, or at a gap if it is `NIL`.
    Located(u32),
    /// The draft holds the last record's writes, and this state did not fit in that record.
    Continues(State),
    /// The draft holds the writes of the operation's last record.
    Finished,
    /// The same, and that record gives the operation up.
    Abandoned,
}

/// How an operation begins.
pub enum First {
    State(Edit),
    /// With the removal of this node.
    Remove(u32),
    /// With nothing but its receipt, if it has one.
    Nothing,
}

/// Where a record's states come from.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// A new operation, and the receipt to put before it.
    Operation(&'a Tag, &'a First),
    /// What follows this record.
    After(&'a Record),
}

/// Appends states to `record` and to the draft for as long as they fit. A fault stays noted in the
/// overlay's nodes, and voids all that.
pub fn plan(
    tree: Tree,
    overlay: &mut Overlay<'_>,
    progress: &Progress,
    start: Start<'_>,
    record: &mut Encoder,
) -> Progress {
    let (ahead, accepted) = (&mut None, matches!(start, Start::After(_)));
    match (start, progress) {
        (Start::Operation(receipt, first), _) => {
            overlay.located =
                if let Progress::Located(node) = progress { Some(*node) } else { None };
            if let Some((client, row)) = *receipt {
                add(tree, overlay, record, &State::Edit(Edit::Receipt { client, row }));
            }
            *ahead = match *first {
                First::State(edit) => Some(State::Edit(edit)),
                First::Remove(node) => Some(State::Edit(Edit::remove(overlay, node))),
                First::Nothing => None,
            };
        }
        (_, Progress::Continues(state)) => *ahead = Some(*state),
        (Start::After(logged), _) => {
            *ahead = logged.last(tree);
            advance(tree, overlay, ahead, accepted);
        }
    }
    while let Some(step) = ahead
        && !overlay.failed.get()
        && add(tree, overlay, record, step)
    {
        if matches!(step, State::Edit(Edit::Abandon { .. })) {
            return Progress::Abandoned;
        }
        let begins = matches!(step, State::Edit(Edit::Begin { .. }));
        advance(tree, overlay, ahead, accepted);
        // One record never spans two items. It could write to a cell and then free it, and applying
        // it again would spoil what the next operation staged there.
        if !begins && matches!(ahead, Some(State::Edit(Edit::Take { .. }))) {
            break;
        }
    }
    ahead.map_or(Progress::Finished, Progress::Continues)
}

#[inline(never)]
fn add(tree: Tree, overlay: &mut Overlay<'_>, record: &mut Encoder, step: &State) -> bool {
    let fits = step.append(tree, record);
    if fits {
        step.apply(tree, overlay.draft);
    }
    fits
}

/// Replaces a state with the one after it.
#[inline(never)]
fn advance(tree: Tree, overlay: &mut Overlay<'_>, step: &mut Option<State>, accepted: bool) {
    let Some(last) = *step else { return };
    *step = last.next(tree, overlay);
    // In an accepted operation, an error for damage would fail every later open. A tree is in order
    // between any two repairs, so those just end. `check` reports either kind.
    let meets_damage =
        |overlay: &Overlay<'_>| overlay.failed.get() && accepted && overlay.nodes.forgive_damage();
    if meets_damage(overlay) {
        *step = (!last.leads_to_repair()).then(|| State::Edit(Edit::abandon(overlay, &last)));
    }
    if step.is_none() {
        overlay.located = None;
        *step = Edit::take(overlay).map(State::Edit);
        if meets_damage(overlay) {
            *step = Some(State::Edit(Edit::abandon(overlay, &last)));
        }
    }
}
