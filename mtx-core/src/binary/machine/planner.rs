//! Looks ahead, and packs the coming states into one record.

use super::edit::Edit;
use super::record::{Record, State};
use crate::Tree;
use crate::binary::draft::overlay::Overlay;
use crate::engine::Encoder;

/// How an operation begins.
pub enum First {
    State(Edit),
    /// With the removal of this node.
    Remove(u32),
}

/// Where a record's states come from.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// A new operation, and the receipt to put before it.
    Operation(&'a Option<Edit>, &'a First),
    /// The state that did not fit in the last record.
    Ahead,
    /// What follows this record, which comes from the log.
    After(&'a Record),
}

/// Appends states to `record` and to the draft for as long as they fit, and leaves the first that
/// does not in `ahead`. A fault stays noted in the overlay's nodes, and voids all that.
/// Says whether the record gives its operation up.
pub fn plan(
    tree: Tree,
    overlay: &mut Overlay<'_>,
    start: Start<'_>,
    record: &mut Encoder,
    ahead: &mut Option<State>,
) -> bool {
    overlay.draft.clear();
    let (mut receipt, accepted) = (None, !matches!(start, Start::Operation(..)));
    match start {
        Start::Operation(tag, first) => {
            receipt = tag.as_ref();
            *ahead = Some(State::Edit(match *first {
                First::State(change) => change,
                First::Remove(node) => Edit::remove(overlay, node),
            }));
        }
        Start::Ahead => {}
        Start::After(logged) => {
            *ahead = logged.iter().last();
            advance(tree, overlay, ahead, accepted);
        }
    }
    if let Some(&receipt) = receipt {
        add(overlay, record, &State::Edit(receipt));
    }
    while let Some(step) = ahead
        && !overlay.failed.get()
        && add(overlay, record, step)
    {
        if matches!(step, State::Edit(Edit::Abandon { .. })) {
            *ahead = None;
            return true;
        }
        let begins = matches!(step, State::Edit(Edit::Begin { .. }));
        advance(tree, overlay, ahead, accepted);
        // One record never spans two items. It could write to a cell and then free it, and applying
        // it again would spoil what the next operation staged there.
        if !begins && matches!(ahead, Some(State::Edit(Edit::Take { .. }))) {
            break;
        }
    }
    false
}

#[inline(never)]
fn add(overlay: &mut Overlay<'_>, record: &mut Encoder, step: &State) -> bool {
    let fits = record.append(step);
    if fits {
        step.apply(overlay.draft);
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
        *overlay.located = None;
        *step = Edit::take(overlay).map(State::Edit);
        if meets_damage(overlay) {
            *step = Some(State::Edit(Edit::abandon(overlay, &last)));
        }
    }
}
