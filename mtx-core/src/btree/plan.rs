//! Chooses the change for a put or a remove, and stages what it needs.

use super::climb::climb;
use super::format::{Change, Format, Put, Rest};
use super::page::{Kind, NIL};
use super::path::{Path, Spot};
use super::record::Edit;
use super::space::Builder;
use crate::index::{Side, Update};
use crate::medium::{Fault, Found, Outcome};

/// A remove's key must have been found.
#[inline]
pub fn plan(
    format: &dyn Format,
    builder: &mut Builder,
    spot: &Spot,
    update: Update<'_>,
) -> Outcome<Change> {
    let (key, Some(value)) = update else { return remove(format, builder, spot) };
    let put = format.put(builder, spot, key, value)?;
    link_in(format, builder, &spot.path, put)
}

/// The one change that makes what was staged for the path's leaf part of the tree.
#[inline]
pub fn link_in(
    format: &dyn Format,
    builder: &mut Builder,
    path: &Path,
    put: Put,
) -> Outcome<Change> {
    match put {
        Put::InPlace(change) => Ok(change),
        Put::Replace(new, edge) => climb(format, builder, path, new, None, edge).map(Change::Edit),
    }
}

fn remove(format: &dyn Format, builder: &mut Builder, spot: &Spot) -> Outcome<Change> {
    let rest = format.release(builder, spot)?;
    if rest.is_light {
        // A remove must work without the room for a merge, and beside damage.
        let before = builder.allocator;
        match merge(format, builder, spot, rest) {
            Ok(Some(edit)) => return Ok(Change::Edit(edit)),
            Ok(None) | Err(Fault::Full | Fault::Damaged) => builder.allocator = before,
            Err(fault) => return Err(fault),
        }
    }
    format.remove(builder, spot, rest)
}

/// Removes the entry by merging the rest of its leaf with a sibling.
fn merge(format: &dyn Format, builder: &mut Builder, spot: &Spot, rest: Rest) -> Found<Edit> {
    let leaf = spot.path.leaf;
    let Some(&parent) = spot.path.turns().last() else {
        if rest.load > 0 {
            return Ok(None);
        }
        builder.retire(leaf, Kind::Leaf)?;
        return Ok(Some(Edit::SetTop { top: NIL, height: 0 }));
    };
    let side = parent.sibling();
    let Some(index) = parent.beside(side) else { return Ok(None) };
    let sibling = format.child(builder.pages(), parent.page, index)?;
    builder.pages().prefetch(sibling);
    let leaves = if side == Side::Left { [sibling, leaf] } else { [leaf, sibling] };
    let Some(new) = format.merge(builder, spot, rest, leaves)? else { return Ok(None) };
    builder.retire(sibling, Kind::Leaf)?;
    climb(format, builder, &spot.path, new, Some(side), None).map(Some)
}
