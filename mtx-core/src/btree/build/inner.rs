//! Building inner pages, in either format.

use core::ops::Range;

use super::output::{Built, Output};
use crate::btree::page::{BAD_PAGE, Pages, Separator, Shape, SmallLayout, cell_weight, link_to};
use crate::btree::space::Builder;
use crate::entry::Sizes;
use crate::index::Side;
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
    #[inline]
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
        if L::SMALL { L::KEYS } else { self.capacity() }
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
        self.seal(page, [0; 2])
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
