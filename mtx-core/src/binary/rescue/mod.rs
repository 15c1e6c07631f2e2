//! Finding the entries of a damaged binary tree.
//!
//! Freeing a fixed-size entry spoils its checksum, so each that passes is live. A freed string still
//! passes, and `strings` works out which those are.

mod strings;
mod survey;

use super::cell::{Array, CellLayout, Cells, Field, MAX_CELLS, Root};
use super::entry::Node;
use super::machine::TreeMachine;
use crate::engine::{Journal, Reader};
use crate::entry::Sizes;
use crate::error::sound;
use crate::index::{Done, Found};
use crate::rescue::{Finds, Place, Rescue};
use crate::{Layout, Persist, Result};
use survey::{HEAD, Survey, TAKEN};

impl<L: Layout> Array<L> {
    /// With all the cells that `size` bytes have room for.
    fn filling(mut self, size: u64) -> Self {
        let count = size.saturating_sub(self.at(1, 0)) / self.layout.stride();
        self.count = count.min(MAX_CELLS.into()) as u32;
        self
    }
}

impl<P: Persist, L: Layout> Survey<'_, P, L> {
    /// Takes the fixed-size entries that no link has led to.
    fn gather_fixed(&mut self, root: &Root, finds: &mut Finds) -> Done<P> {
        // A bulk load that failed has left entries above the highest cell, in ascending order. Where that
        // cell is not known, they give themselves away by linking to nodes that have a parent.
        let mut unused = self.last + 1;
        if root[Field::High] == 0 && self.mark_children(HEAD)? {
            let last = (1..=self.last).rfind(|&cell| self.has(cell, HEAD));
            unused = last.unwrap_or(1);
            while self.has(unused - 1, HEAD) && self.cells.compare(unused, unused - 1)?.is_gt() {
                unused -= 1;
            }
        }
        for cell in (1..=self.last).filter(|&cell| self.has(cell, HEAD) && !self.has(cell, TAKEN)) {
            if cell < unused { &mut finds.sure } else { &mut finds.doubtful }.push(cell.into());
        }
        Ok(())
    }
}

impl<P: Persist, L: Layout> Rescue<P, L> for TreeMachine<L> {
    fn extent(&self) -> u64 {
        self.array.at(self.root[Field::High] + 1, 0)
    }

    fn evidence(&self, medium: &P) -> Result<usize, P::Error> {
        let cells = Cells { array: self.array.filling(medium.size()), ..self.cells(medium) };
        let top = Reader(medium).get::<Root>(0)?.top();
        let sample = (0..24).map(|step| 1 + step * step).chain([top]);
        let sample = sample.filter(|cell| (1..=cells.array.count).contains(cell));
        sample.map(|cell| Ok(usize::from(sound(cells.verify_key(cell))?.is_some()))).sum()
    }

    fn force(&mut self, journal: &mut Journal<P>, forget_root: bool) -> Done<P> {
        self.array = self.array.filling(journal.backend.size());
        journal.redo(self, forget_root)?;
        self.root = Reader(&journal.backend).get(0)?;
        // Without a size, the root has only the fields that the log gave it.
        if self.root.size() > 0 && self.root.validate::<()>(self.array.count).is_err() {
            self.root = Root::default();
        }
        Ok(())
    }

    fn finds(&self, medium: &P) -> Result<Finds, P::Error> {
        let (root, whole) = (&self.root, self.root.size() > 0);
        let high = Some(root[Field::High]).filter(|&high| whole || high > 0);
        let mut survey = Survey::new(self.cells(medium), high)?;
        let len = Some(root[Field::Len].into()).filter(|&len| whole || len > 0);
        let mut finds = Finds { len, ..Finds::default() };
        let free_is_known = !L::FIXED && survey.mark_free(root)?;
        let twice = survey.take_subtree(root.top(), free_is_known, &mut finds.sure)?;
        finds.placed = if twice { 0 } else { finds.sure.len() };
        if L::FIXED {
            survey.gather_fixed(root, &mut finds)?;
        } else if twice || len != Some(finds.placed as u64) {
            survey.gather_strings(root, free_is_known, &mut finds)?;
        }
        Ok(finds)
    }

    fn entry_at<'a>(&'a self, medium: &'a P, place: Place) -> Found<Node<'a, P, L>, P> {
        Node::new(self.cells(medium), place as u32)
    }
}
