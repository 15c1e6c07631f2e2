//! Telling live strings from freed ones, where the tree does not lead to them.
//!
//! A string is live if it is not free. If the free list cannot be walked, a cell is still not free if
//! its links run on for longer than that list is, or into a live cell. Whatever stays open is doubtful.

use alloc::vec;
use alloc::vec::Vec;

use super::survey::{CHILD, FREE, HEAD, HELD, Survey, TAIL, TAKEN};
use crate::Layout;
use crate::binary::cell::{Field, NIL, Root};
use crate::binary::search::MAX_DEPTH;
use crate::medium::{Done, Outcome, sound};
use crate::rescue::Finds;

/// The run of a cell whose links never end.
const ENDLESS: u32 = u32::MAX;
/// How many of the largest subtrees are tried as the whole tree.
const TOPS: usize = 16;
/// How often what is known is carried on along links.
const ROUNDS: usize = 8;

impl<L: Layout> Survey<'_, L> {
    fn next(&self, cell: u32) -> Outcome<Option<u32>> {
        sound(self.cells.chained(cell))
    }

    /// Marks the free list, and says whether that is all of it.
    pub fn mark_free(&mut self, root: &Root) -> Outcome<bool> {
        let (mut next, mut left) = (Some(root.space().free), self.last);
        while let Some(cell) =
            next.filter(|&cell| (1..=self.last).contains(&cell) && !self.has(cell, FREE))
        {
            self.set(cell, FREE);
            (next, left) = (self.next(cell)?, left - 1);
        }
        Ok(next == Some(self.last + 1) && left == root[Field::Used])
    }

    pub fn gather_strings(&mut self, root: &Root, free_is_known: bool, finds: &mut Finds) -> Done {
        let high_is_known = root.size() > 0 || root[Field::High] > 0;
        if free_is_known {
            self.take_held(|survey, cell| !survey.has(cell, FREE), finds)?;
        } else if self.was_never_freed()? {
            self.take_held(|_, _| true, finds)?;
        } else if root.top() == NIL && self.take_whole_tree(finds)? {
            return Ok(());
        } else if high_is_known {
            let free = self.last.saturating_sub(root[Field::Used]);
            for _ in 0..ROUNDS {
                let (runs, before) = (self.runs()?, finds.sure.len());
                self.take_held(
                    |survey, cell| runs[cell as usize] > free && !survey.has(cell, FREE),
                    finds,
                )?;
                if finds.sure.len() == before {
                    break;
                }
            }
        }
        let open = |cell: &u32| self.has(*cell, HEAD) && !self.has(*cell, TAKEN | FREE | TAIL);
        finds.doubtful.extend((1..=self.last).filter(open).map(u64::from));
        Ok(())
    }

    /// Takes the strings that are `held`, which is not free, and all under them.
    ///
    /// A string's last cell can keep most of the head that it was before. Its first bytes, the links,
    /// are gone, though. So a head must be joined to another by a link, in case its owner is damaged.
    fn take_held(&mut self, held: impl Fn(&Self, u32) -> bool, finds: &mut Finds) -> Done {
        let mut tails = Vec::new();
        for head in 1..=self.last {
            if self.has(head, HEAD) && (self.has(head, TAKEN) || held(self, head)) {
                self.set(head, HELD);
                if sound(self.cells.verify(head))?.is_some() {
                    self.each_cell(head, |cell| tails.push(cell))?;
                    tails.drain(..).skip(1).for_each(|cell| self.set(cell, TAIL));
                }
            }
        }
        for flags in &mut self.flags {
            *flags &= if *flags & TAIL == 0 { !CHILD } else { !CHILD & !HELD };
        }
        self.mark_children(HELD)?;
        for head in 1..=self.last {
            if self.has(head, HELD) && !self.has(head, TAKEN | CHILD) {
                let children = self.children(head)?;
                let joined = children
                    .iter()
                    .flatten()
                    .any(|&child| self.has(child, HEAD) && !self.has(child, TAKEN | FREE));
                if joined && self.is_in_order(head, children)? {
                    self.take_subtree(head, true, &mut finds.sure)?;
                }
            }
        }
        Ok(())
    }

    /// Whether the links of `head` are sound, and its sound children lie on the right sides of it.
    fn is_in_order(&self, head: u32, children: [Option<u32>; 2]) -> Outcome<bool> {
        let [Some(left), Some(right)] = children else { return Ok(false) };
        let ascend = |one, other| match self.has(one, HEAD) && self.has(other, HEAD) {
            true => self.cells.compare(one, other).map(|order| order.is_lt()),
            false => Ok(true),
        };
        Ok(ascend(left, head)? && ascend(head, right)?)
    }

    /// For each cell, how many its links run through, up to their end or a break.
    fn runs(&self) -> Outcome<Vec<u32>> {
        let (mut runs, mut trail) = (vec![0; self.flags.len()], Vec::new());
        for start in 1..=self.last {
            let mut next = Some(start);
            while let Some(cell) = next.filter(|&cell| runs.get(cell as usize) == Some(&0)) {
                runs[cell as usize] = ENDLESS;
                if !self.has(cell, TAKEN | TAIL) {
                    trail.push(cell);
                    next = self.next(cell)?;
                }
            }
            let mut run = next.and_then(|cell| runs.get(cell as usize).copied()).unwrap_or(0);
            while let Some(cell) = trail.pop() {
                run = run.saturating_add(1);
                runs[cell as usize] = run;
            }
        }
        Ok(runs)
    }

    /// A cell that was never freed links to the one behind it. So do those that were freed from the last
    /// on down, but then no node links to the last.
    fn was_never_freed(&mut self) -> Outcome<bool> {
        for cell in 1..=self.last {
            if self.next(cell)?.is_some_and(|next| next != cell + 1) {
                return Ok(false);
            }
        }
        self.mark_children(HEAD)?;
        let Some(last) = (1..=self.last).rfind(|&cell| self.has(cell, HEAD)) else {
            return Ok(false);
        };
        Ok(self.has(last, CHILD) && self.cells.extent(last).is_ok_and(|(end, _)| end == self.last))
    }

    /// The number of nodes under `node`, or [`ENDLESS`] if any is not sound.
    fn size(&self, node: Option<u32>, depth: usize, sizes: &mut [u32]) -> Outcome<u32> {
        let node = match node {
            Some(NIL) => return Ok(0),
            Some(node) if self.has(node, HEAD) && depth < MAX_DEPTH => node,
            _ => return Ok(ENDLESS),
        };
        if sizes[node as usize] == 0 {
            sizes[node as usize] = ENDLESS;
            let [left, right] =
                self.children(node)?.map(|child| self.size(child, depth + 1, sizes));
            sizes[node as usize] = left?.saturating_add(right?).saturating_add(1);
        }
        Ok(sizes[node as usize])
    }

    /// Looks for a lost top: a node whose subtree leaves just the cells of one list. If there are several,
    /// only what they share is sure. Says whether there was any.
    fn take_whole_tree(&mut self, finds: &mut Finds) -> Outcome<bool> {
        let (mut sizes, mut tops) = (vec![0; self.flags.len()], Vec::new());
        for node in 1..=self.last {
            let size = self.size(Some(node), 0, &mut sizes)?;
            if size <= self.last {
                tops.insert(tops.partition_point(|&(larger, _)| larger >= size), (size, node));
                tops.truncate(TOPS);
            }
        }
        let (mut votes, mut trees) = (sizes, 0);
        votes.fill(0);
        // The tree may also be empty.
        for top in tops.into_iter().map(|top| top.1).chain([NIL]) {
            let (before, mut nodes) = (self.flags.clone(), Vec::new());
            let twice = self.take_subtree(top, false, &mut nodes)?;
            self.flags = before;
            if !twice && self.leaves_one_list(&nodes)? {
                nodes.into_iter().for_each(|node| votes[node as usize] += 1);
                trees += 1;
            }
        }
        for (node, &votes) in (0..).zip(&votes).filter(|(_, votes)| **votes > 0) {
            if votes == trees { &mut finds.sure } else { &mut finds.doubtful }.push(node);
        }
        Ok(trees > 0)
    }

    fn leaves_one_list(&self, nodes: &[u64]) -> Outcome<bool> {
        let (mut used, mut linked) =
            (vec![false; self.flags.len()], vec![false; self.flags.len() + 1]);
        let mut shared = false;
        for &node in nodes {
            self.each_cell(node as u32, |cell| {
                shared |= core::mem::replace(&mut used[cell as usize], true)
            })?;
        }
        let rest = || (1..=self.last).filter(|&cell| !used[cell as usize]);
        for cell in rest() {
            match self.next(cell)?.and_then(|next| linked.get_mut(next as usize)) {
                Some(linked) => *linked = true,
                None => return Ok(false),
            }
        }
        let mut next = rest().find(|&cell| !linked[cell as usize]);
        for _ in rest() {
            let Some(cell) = next.filter(|&cell| used.get(cell as usize) == Some(&false)) else {
                return Ok(false);
            };
            next = self.next(cell)?;
        }
        Ok(!shared && next.is_none_or(|end| end == self.last + 1))
    }
}
