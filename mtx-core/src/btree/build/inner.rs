//! Building inner pages, in either format.

use core::ops::Range;

use super::output::{Built, Output};
use super::slotted::{Item, Unsealed};
use crate::btree::page::{
    BAD_PAGE, Extent, HEADER, Open, PREFIX, Pages, Piece, SLOT_PAIR, Separator, Shape, SmallLayout,
    Status, UNIT, cell_size, cell_weight, head_of, link_to,
};
use crate::btree::space::Builder;
use crate::entry::Sizes;
use crate::index::{Found, Side};
use crate::{Layout, Persist, Result};

/// The children of one inner page or of two neighbours, with some of them replaced.
#[derive(Clone, Copy)]
pub struct Branches {
    /// Each page and its number of children. The second may have none.
    pub pages: [(u32, usize); 2],
    /// The separator between the two.
    pub middle: Separator,
    /// `removed` children from `at` on, counted through both pages, give way to `new`.
    pub at: usize,
    pub removed: usize,
    pub new: Built,
}

impl Branches {
    fn added(&self) -> usize {
        1 + usize::from(self.new.second.is_some())
    }

    pub fn len(&self) -> usize {
        self.pages[0].1 + self.pages[1].1 + self.added() - self.removed
    }

    /// A child, and the separator before it, which the first does not have.
    #[inline(always)]
    fn get<P: Persist, L: Layout>(
        &self,
        pages: Pages<'_, P, L>,
        index: usize,
    ) -> Result<(Separator, u32), P::Error> {
        let old = match self.new.second {
            Some(second) if index == self.at + 1 => return Ok(second),
            _ if index <= self.at => index,
            _ => index + self.removed - self.added(),
        };
        let [(left, ways), (right, _)] = self.pages;
        let (page, way) = if old < ways { (left, old) } else { (right, old - ways) };
        let separator = if way == 0 { self.middle } else { pages.separator(page, way - 1)? };
        Ok((separator, if index == self.at { self.new.first } else { pages.child(page, way)? }))
    }

    /// What the separator before a child weighs, in the units of [`Shape::inner_capacity`].
    #[inline]
    fn weight<P: Persist, L: Layout>(
        &self,
        pages: Pages<'_, P, L>,
        index: usize,
    ) -> Result<usize, P::Error> {
        Ok(if L::SMALL { 1 } else { cell_weight(self.get(pages, index)?.0.key.len, 0) })
    }

    pub fn load<P: Persist, L: Layout>(&self, pages: Pages<'_, P, L>) -> Result<usize, P::Error> {
        (1..self.len()).map(|index| self.weight(pages, index)).sum()
    }
}

impl<L: Layout> Shape<L> {
    pub fn inner_capacity(self) -> usize {
        if L::SMALL { self.layout.keys() } else { self.capacity() }
    }
}

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    fn inner(&mut self, branches: &Branches, children: Range<usize>) -> Result<u32, P::Error> {
        if L::SMALL {
            return self.small_inner(children, |pages, index| branches.get(pages, index));
        }
        let separators = children.start + 1..children.end;
        let page = self.fill(false, separators, |pages, index| {
            Ok(Some(branches.get(pages, index)?.0.into()))
        })?;
        let mut links = Output::new(Some(page.open.at + page.open.child(0) as u64), false);
        for index in children {
            self.push_word(&mut links, link_to(branches.get(self.pages(), index)?.1, 0))?;
        }
        self.flush(&mut links)?;
        let check = page.open.link_check();
        self.seal(page, check)
    }

    /// The quick way for a slotted page that gains or loses one separator and then needs no split or
    /// join: its cells are copied as one block, and none is looked at. A lost one stays as a gap.
    pub fn splice(&mut self, branches: &Branches) -> Found<Built, P> {
        let (&Branches { pages: [(page, _), _], at, removed, new, .. }, pages) =
            (branches, self.pages());
        let old = pages.open_verified(page, false)?;
        let (heap, count) = (usize::from(old.header.status.heap) * UNIT, branches.len() - 1);
        let gained = new.second.map(|(separator, _)| Item::from(separator));
        let lost = if removed > 1 { pages.cell(&old, at)?.weight(self.shape) } else { 0 };
        let load = (old.load() + gained.map_or(0, |item| item.weight())).saturating_sub(lost);
        let start = heap.saturating_sub(gained.map_or(0, |item| cell_size(item.weight())));
        let buffer = &mut [0; PREFIX + 4];
        let head = match gained.filter(|_| !L::FIXED) {
            Some(item) => pages.part(item.key, 0, buffer)?.strip_prefix(old.prefix()).map(head_of),
            None => Some(0),
        };
        let fits = load <= self.shape.capacity() && HEADER + SLOT_PAIR * (count + 1) <= start;
        let Some(head) = head.filter(|_| fits && (lost == 0 || 3 * load >= self.shape.capacity()))
        else {
            return Ok(None);
        };

        let page = self.take()?;
        let mut open = Open { page, at: self.shape.at(page), ..old };
        (open.header.birth, open.header.slots) = (self.stamp(), count as u16 + 1);
        open.header.status = Status {
            sum: 0,
            count: count as u16,
            heap: (start / UNIT) as u16,
            load: (load / UNIT) as u16,
            side: 0,
        };
        let part = |from: usize, to: usize| {
            Piece::Stored(Extent { at: old.at + from as u64, len: to.saturating_sub(from) })
        };
        let mut cells = Output::new(Some(open.at + start as u64), false);
        gained.map_or(Ok(()), |item| self.push_cell(&mut cells, &item))?;
        self.push(&mut cells, part(heap, self.shape.bytes()))?;
        self.flush(&mut cells)?;

        let mut links = Output::new(Some(open.at + open.child(0) as u64), false);
        self.push(&mut links, part(old.child(0), old.child(at)))?;
        for child in [new.first].into_iter().chain(new.second.map(|second| second.1)) {
            self.push_word(&mut links, link_to(child, 0))?;
        }
        self.push(&mut links, part(old.child(at + removed), old.child(old.count() + 1)))?;
        self.flush(&mut links)?;

        let mut slots = Output::new(Some(open.directory().at), true);
        self.push(&mut slots, part(old.offset(0, 0), old.offset(0, at)))?;
        gained.map_or(Ok(()), |item| self.push_word(&mut slots, item.slot::<L>(head, start)))?;
        self.push(&mut slots, part(old.offset(0, at + removed - 1), old.offset(0, old.count())))?;
        let directory = self.flush(&mut slots)?;
        let first =
            self.seal(Unsealed { open, directory, keys: Default::default() }, open.link_check())?;
        Ok(Some(Built { first, second: None }))
    }

    /// Puts `branches` in one page, or in two, each with two children or more. At an `edge` of the
    /// tree the outer one gets just two.
    pub fn inner_pages(
        &mut self,
        branches: &Branches,
        edge: Option<Side>,
    ) -> Result<Built, P::Error> {
        let (len, total) = (branches.len(), branches.load(self.pages())?);
        if total <= self.shape.inner_capacity() {
            return Ok(Built { first: self.inner(branches, 0..len)?, second: None });
        }
        if len < 4 {
            return Err(self.pages().damaged(BAD_PAGE, branches.pages[0].0));
        }
        // The separator before this child goes up.
        let split = match edge {
            Some(Side::Left) => 2,
            Some(Side::Right) => len - 2,
            None => {
                let (mut split, mut left) = (2, branches.weight(self.pages(), 1)?);
                while split < len - 2
                    && let weight = branches.weight(self.pages(), split)?
                    && 2 * (left + weight) <= total
                {
                    (split, left) = (split + 1, left + weight);
                }
                split
            }
        };
        let (first, second) = (self.inner(branches, 0..split)?, self.inner(branches, split..len)?);
        Ok(Built { first, second: Some((branches.get(self.pages(), split)?.0, second)) })
    }
}
