//! Splits and merges: new pages replace old ones from the leaf up, until one link takes them all in.
//!
//! ```text
//!   grandparent  [ . | * | . ]                  [ . | * | . ]      one record turns this link
//!                      |                              |
//!   parent        [ a | L | b ]       =>      [ a | L1 | L2 | b ]  new
//!                       |                            |    |
//!   leaf             [ full ]                    [ new ] [ new ]
//! ```

use super::format::{Branches, Built, Format, Parent};
use super::page::{BAD_PAGE, Kind, NIL};
use super::path::{MAX_HEIGHT, Path, Turn};
use super::record::Edit;
use super::space::Builder;
use crate::index::Side;
use crate::medium::{Fault, Outcome};

/// Lets the path's leaf give way to `new`, and with it the `sibling` on that side. Builds what must
/// replace the pages above, and returns the edit that links it in. `edge` is the end of the tree that
/// the update is at.
pub fn climb(
    format: &dyn Format,
    builder: &mut Builder,
    path: &Path,
    mut new: Built,
    mut sibling: Option<Side>,
    edge: Option<Side>,
) -> Outcome<Edit> {
    if path.leaf != NIL {
        builder.retire(path.leaf, Kind::Leaf)?;
    }
    let mut turns = path.turns();
    let height = turns.len() as u32;
    while let Some((&turn, above)) = turns.split_last() {
        if sibling.is_none() && new.second.is_none() {
            return format.link(builder.pages(), turn, new.first);
        }
        builder.retire(turn.page, Kind::Inner)?;
        let mut branches = Branches {
            left: Parent { page: turn.page, ways: turn.ways.into() },
            right: Parent::default(),
            middle: (NIL, 0),
            at: usize::from(turn.index) - usize::from(sibling == Some(Side::Left)),
            removed: 1 + usize::from(sibling.is_some()),
            new: &new,
        };
        let merged = sibling.take().is_some();
        match above.last() {
            None if branches.len() == 1 => {
                format.verify_inner(builder.pages(), turn.page)?;
                return Ok(Edit::SetTop { top: new.first, height: height - 1 });
            }
            Some(&parent) if merged && format.is_light(builder.pages(), &branches)? => {
                sibling = Some(join(format, builder, parent, &mut branches)?);
            }
            _ => {}
        }
        new = format.build_inner(builder, &branches, edge)?;
        turns = above;
    }

    if new.second.is_none() {
        return Ok(Edit::SetTop { top: new.first, height });
    }
    if height as usize == MAX_HEIGHT {
        return Err(Fault::Full);
    }
    let branches = Branches {
        left: Parent { page: NIL, ways: 1 },
        right: Parent::default(),
        middle: (NIL, 0),
        at: 0,
        removed: 1,
        new: &new,
    };
    let top = format.build_inner(builder, &branches, None)?.first;
    Ok(Edit::SetTop { top, height: height + 1 })
}

/// Adds the children of a sibling to those of a page that has too few, and says on which side that lay.
fn join(
    format: &dyn Format,
    builder: &mut Builder,
    parent: Turn,
    branches: &mut Branches,
) -> Outcome<Side> {
    let pages = builder.pages();
    let side = parent.sibling();
    format.verify_inner(pages, parent.page)?;
    let index = parent.beside(side).ok_or_else(|| pages.damaged(BAD_PAGE, parent.page))?;
    let page = format.child(pages, parent.page, index)?;
    branches.right = Parent { page, ways: format.ways(pages, page)? };
    branches.middle = (parent.page, index.min(parent.index.into()));
    if side == Side::Left {
        core::mem::swap(&mut branches.left, &mut branches.right);
        branches.at += branches.left.ways;
    }
    builder.retire(page, Kind::Inner)?;
    Ok(side)
}
