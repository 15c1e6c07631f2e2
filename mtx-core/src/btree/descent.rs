//! Ways down the tree and along it.
//!
//! A descent verifies links and nothing else, so a damaged separator can lead it to the wrong leaf.
//! A key that is found there is right all the same. One that is not is proven absent by the leaf's
//! *bounds*: the checksums of the separators on both its sides.

use super::format::{Browse, Format};
use super::page::{NIL, Pages};
use super::path::{Path, Top, Turn};
use crate::index::Side;
use crate::medium::{Done, Found, Outcome};

/// How many keys go down side by side.
pub const GROUP: usize = 32;

/// Leads `path` to a leaf. `route` gets each page with the number of levels below it, and chooses a child.
#[inline(always)]
pub fn descend(
    top: Top,
    path: &mut Path,
    mut route: impl FnMut(u32, usize) -> Outcome<(Turn, u32)>,
) -> Done {
    let mut page = top.page;
    let turns = path.restart(top.height);
    let mut below = turns.len();
    for turn in turns {
        (*turn, page) = route(page, below)?;
        below -= 1;
    }
    path.leaf = page;
    Ok(())
}

/// Takes up to [`GROUP`] keys down one level at a time, so that their cache misses overlap. Returns
/// their leaves.
pub fn descend_all(
    format: &dyn Browse,
    pages: Pages<'_>,
    top: Top,
    keys: &[&[u8]],
) -> [u32; GROUP] {
    let mut places = [top.page; GROUP];
    for _ in 0..top.height {
        format.route_all(pages, keys, &mut places);
    }
    places
}

/// Leads `path` to the outermost leaf on `side`.
pub fn descend_to_end(
    format: &dyn Format,
    pages: Pages<'_>,
    top: Top,
    side: Side,
    path: &mut Path,
) -> Done {
    path.leaf = slide(format, pages, path.restart(top.height), top.page, side)?;
    Ok(())
}

/// Fills `turns` from `page` on, keeping to `side`, and returns the leaf.
fn slide(
    format: &(impl Format + ?Sized),
    pages: Pages<'_>,
    turns: &mut [Turn],
    mut page: u32,
    side: Side,
) -> Outcome<u32> {
    for turn in turns {
        let ways = format.ways(pages, page)?;
        let index = if side == Side::Left { 0 } else { ways - 1 };
        *turn = Turn { page, index: index as u16, ways: ways as u16 };
        page = format.child(pages, page, index)?;
    }
    Ok(page)
}

/// Moves `path` to the next leaf towards `side`. Returns the depth at which it forks.
#[inline]
pub fn next_leaf(
    format: &(impl Format + ?Sized),
    pages: Pages<'_>,
    path: &mut Path,
    side: Side,
) -> Found<usize> {
    let Some(depth) = path.fork(side) else { return Ok(None) };
    let Some((turn, below)) = path.turns_mut()[depth..].split_first_mut() else { return Ok(None) };
    turn.index = turn.beside(side).unwrap_or(0) as u16;
    let child = format.child(pages, turn.page, turn.index.into())?;
    path.leaf = if below.is_empty() { child } else { slide(format, pages, below, child, !side)? };
    Ok(Some(depth))
}

/// A walk through all leaves, in key order.
#[derive(Default)]
pub struct Walk {
    pub path: Path,
    /// How many pages of the path the leaf before had too.
    pub shared: usize,
    leaves: u32,
}

impl Walk {
    /// Goes to the next leaf, and says whether there is one.
    pub fn advance(&mut self, format: &dyn Format, pages: Pages<'_>, top: Top) -> Outcome<bool> {
        if top.page == NIL {
            return Ok(false);
        }
        if self.leaves == 0 {
            descend_to_end(format, pages, top, Side::Left, &mut self.path)?;
        } else {
            let Some(fork) = next_leaf(format, pages, &mut self.path, Side::Right)? else {
                return Ok(false);
            };
            self.shared = fork + 1;
        }
        self.leaves += 1;
        if self.leaves > pages.shape.end(pages.source.size()) {
            return Err(pages.damaged("the links lead to a page twice", self.path.leaf));
        }
        Ok(true)
    }
}
