//! Finding the entries of a damaged binary tree.
//!
//! Freeing a fixed-size entry spoils its checksum, so each that passes is live. A freed string still
//! passes, and `strings` works out which those are.

mod strings;
mod survey;

use super::cell::{Array, CellLayout, Cells, Field, MAX_CELLS, Root};
use super::machine::TreeMachine;
use crate::Layout;
use crate::engine::Logger;
use crate::entry::Sizes;
use crate::format::DATA;
use crate::index::Hit;
use crate::medium::{Done, Found, Outcome, Source, load, sound};
use crate::rescue::{Finds, Place, Rescue};
use survey::{HEAD, Survey, TAKEN};

impl<L: Layout> Array<L> {
    /// With all the cells that `size` bytes have room for.
    fn filling(mut self, size: u64) -> Self {
        let count = size.saturating_sub(self.at(1, 0)) / self.layout.stride();
        self.count = count.min(MAX_CELLS.into()) as u32;
        self
    }
}

impl<L: Layout> Survey<'_, L> {
    /// Takes the fixed-size entries that no link has led to.
    fn gather_fixed(&mut self, root: &Root, finds: &mut Finds) -> Done {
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

impl<L: Layout> Rescue for TreeMachine<L> {
    fn extent(&self) -> u64 {
        self.array.at(self.root[Field::High] + 1, 0)
    }

    fn evidence(&self, source: &dyn Source) -> Outcome<usize> {
        let cells = Cells::new(source, self.array.filling(source.size()), self.root.top());
        let top = load::<Root>(source, DATA)?.top();
        let sample = (0..24).map(|step| 1 + step * step).chain([top]);
        let sample = sample.filter(|cell| (1..=cells.array.count).contains(cell));
        sample.map(|cell| Ok(usize::from(sound(cells.verify_key(cell))?.is_some()))).sum()
    }

    fn force(&mut self, logger: &mut Logger<'_>, forget_root: bool) -> Done {
        self.array = self.array.filling(logger.medium.size());
        logger.force(self, forget_root)?;
        self.root = load(&logger.medium, DATA)?;
        // Without a size, the root has only the fields that the log gave it.
        if self.root.size() > 0 && !self.root.is_valid(self.array.count) {
            self.root = Root::default();
        }
        Ok(())
    }

    fn finds(&self, source: &dyn Source) -> Outcome<Finds> {
        let (root, whole) = (&self.root, self.root.size() > 0);
        let high = Some(root[Field::High]).filter(|&high| whole || high > 0);
        let mut survey = Survey::new(self.cells(source), high)?;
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

    fn entry_at(&self, source: &dyn Source, place: Place) -> Found<Hit> {
        self.cells(source).hit(place as u32)
    }
}
