//! Looks ahead, and packs the coming moves into one record.

use crate::Tree;
use crate::binary::draft::overlay::View;
use crate::binary::machine::edit::Change;
use crate::binary::machine::record::{Move, Moves};
use crate::engine::Encoder;

/// How an operation begins.
pub enum First {
    Move(Change),
    /// With the removal of this node.
    Remove(u32),
}

/// Where a record's moves come from.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// A new operation, and the receipt to put before it.
    Operation(&'a Option<Change>, &'a First),
    /// The move that did not fit in the last record.
    Ahead,
    /// What follows this record, which comes from the log.
    After(&'a Moves),
}

/// Appends moves to `record` and to the sketch for as long as they fit, and leaves the first that
/// does not in `ahead`. A fault stays noted in the view's source, and voids all that.
/// Says whether the record gives its operation up.
pub fn plan(
    tree: Tree,
    view: &mut View<'_>,
    start: Start<'_>,
    record: &mut Encoder,
    ahead: &mut Option<Move>,
) -> bool {
    view.sketch.clear();
    let (mut receipt, accepted) = (None, !matches!(start, Start::Operation(..)));
    match start {
        Start::Operation(tag, first) => {
            receipt = tag.as_ref();
            *ahead = Some(Move::Change(match *first {
                First::Move(change) => change,
                First::Remove(node) => Change::remove(view, node),
            }));
        }
        Start::Ahead => {}
        Start::After(moves) => {
            *ahead = moves.iter().last();
            advance(tree, view, ahead, accepted);
        }
    }
    if let Some(&receipt) = receipt {
        add(view, record, &Move::Change(receipt));
    }
    while let Some(step) = ahead
        && !view.failed.get()
        && add(view, record, step)
    {
        if matches!(step, Move::Change(Change::Abandon { .. })) {
            *ahead = None;
            return true;
        }
        let begins = matches!(step, Move::Change(Change::Begin { .. }));
        advance(tree, view, ahead, accepted);
        // One record never spans two items. It could write to a cell and then free it, and applying
        // it again would spoil what the next operation staged there.
        if !begins && matches!(ahead, Some(Move::Change(Change::Take { .. }))) {
            break;
        }
    }
    false
}

#[inline(never)]
fn add(view: &mut View<'_>, record: &mut Encoder, step: &Move) -> bool {
    let fits = record.append(step);
    if fits {
        step.apply(view.sketch);
    }
    fits
}

/// Replaces a move with the one after it.
#[inline(never)]
fn advance(tree: Tree, view: &mut View<'_>, step: &mut Option<Move>, accepted: bool) {
    let Some(last) = *step else { return };
    *step = last.next(tree, view);
    // In an accepted operation, an error for damage would fail every later open. A tree is in order
    // between any two repairs, so those just end. `check` reports either kind.
    let meets_damage =
        |view: &View<'_>| view.failed.get() && accepted && view.source.forgive_damage();
    if meets_damage(view) {
        *step = (!last.leads_to_repair()).then(|| Move::Change(Change::abandon(view, &last)));
    }
    if step.is_none() {
        *view.located = None;
        *step = Change::take(view).map(Move::Change);
        if meets_damage(view) {
            *step = Some(Move::Change(Change::abandon(view, &last)));
        }
    }
}
