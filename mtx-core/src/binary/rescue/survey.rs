//! What is known of each cell.

use alloc::vec::Vec;

use crate::Layout;
use crate::binary::cell::{CellLayout, Cells, NIL, field, follow};
use crate::medium::{Done, Outcome, sound};
use crate::rescue::Place;

/// It starts an entry whose key passes its checksum.
pub const HEAD: u8 = 1;
/// A walk has come to it as a node of the tree.
pub const TAKEN: u8 = 2;
/// The free list leads to it.
pub const FREE: u8 = 4;
/// It is a later cell of a sound string that is not free.
pub const TAIL: u8 = 8;
/// It starts a string that is not free.
pub const HELD: u8 = 16;
/// Another node links to it.
pub const CHILD: u8 = 32;

pub struct Survey<'a, L> {
    pub cells: Cells<'a, L>,
    /// The highest cell that can be in use.
    pub last: u32,
    pub flags: Vec<u8>,
}

impl<'a, L: Layout> Survey<'a, L> {
    /// Marks the heads up to `high`, or up to the last cell that has been written.
    pub fn new(cells: Cells<'a, L>, high: Option<u32>) -> Outcome<Self> {
        let mut last = high.unwrap_or(u32::MAX).min(cells.array.count);
        while high.is_none() && last > 0 && cells.load::<u32>(last, L::CHAIN)? == 0 {
            last -= 1;
        }
        let mut flags = alloc::vec![0; last as usize + 1];
        for cell in 1..=last {
            flags[cell as usize] = sound(cells.verify_key(cell))?.map_or(0, |()| HEAD);
        }
        Ok(Self { cells, last, flags })
    }

    /// Whether `cell` has any of `flags`.
    pub fn has(&self, cell: u32, flags: u8) -> bool {
        self.flags.get(cell as usize).is_some_and(|has| has & flags != 0)
    }

    pub fn set(&mut self, cell: u32, flag: u8) {
        self.flags.get_mut(cell as usize).into_iter().for_each(|has| *has |= flag);
    }

    /// The children of `node`, each `None` if its link is damaged.
    pub fn children(&self, node: u32) -> Outcome<[Option<u32>; 2]> {
        let links: [u32; 2] = self.cells.load(node, field::CHILDREN)?;
        Ok(links.map(|link| follow(link, self.last)))
    }

    /// Marks the cells that those with `flag` link to, and says whether any has two parents.
    pub fn mark_children(&mut self, flag: u8) -> Outcome<bool> {
        let mut twice = false;
        for node in 1..=self.last {
            let children = if self.has(node, flag) { self.children(node)? } else { [None; 2] };
            for child in children.into_iter().flatten().filter(|&child| child != NIL) {
                twice |= self.has(child, CHILD);
                self.set(child, CHILD);
            }
        }
        Ok(twice)
    }

    /// Appends the heads under `top` in order, and goes on through damaged nodes. Says whether a link
    /// led to a node that was taken before.
    pub fn take_subtree(
        &mut self,
        top: u32,
        shun_free: bool,
        places: &mut Vec<Place>,
    ) -> Outcome<bool> {
        let (mut above, mut next, mut twice) = (Vec::new(), Some(top), false);
        loop {
            while let Some(node) = next.filter(|node| (1..=self.last).contains(node)) {
                twice |= self.has(node, TAKEN);
                if self.has(node, if shun_free { TAKEN | FREE } else { TAKEN }) {
                    break;
                }
                self.set(node, TAKEN);
                self.cells.links(node)?; // starts fetching both subtrees
                let [left, right] = self.children(node)?;
                above.push((node, right));
                next = left;
            }
            let Some((node, right)) = above.pop() else { return Ok(twice) };
            places.extend(self.has(node, HEAD).then_some(Place::from(node)));
            next = right;
        }
    }

    /// Calls `each` with the cells of the string in `head`, as far as its links go.
    pub fn each_cell(&self, head: u32, mut each: impl FnMut(u32)) -> Done {
        let mut next = Some(head);
        for _ in 0..self.cells.span(head)? {
            let Some(cell) = next.filter(|&cell| cell <= self.last) else { break };
            each(cell);
            next = sound(self.cells.chained(cell))?;
        }
        Ok(())
    }
}
