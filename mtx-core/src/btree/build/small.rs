//! Building small pages, each in one write.

use core::ops::Range;

use bytemuck::bytes_of;

use super::output::Built;
use crate::btree::page::{
    BOUNDS, Extent, INNER_BIRTH, INNER_SUM, INNER_WAYS, LEAF_BIRTH, Pages, SHORT_LINK, SLOTS,
    SMALL_PAGE, Separator, SmallLayout, inner_sum, short_link_to, slot_bytes, slot_offset,
    small_bound,
};
use crate::btree::space::Builder;
use crate::entry::{Inline, Sizes};
use crate::index::Side;
use crate::{Layout, Persist, Result};

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    fn small_leaf(&mut self, entries: &[Inline], bounds: [u32; 2]) -> Result<u32, P::Error> {
        let (page, mut bytes) = (self.take()?, [0; SMALL_PAGE]);
        for slot in 0..SLOTS {
            bytes[slot_offset(slot)..][..20].copy_from_slice(&slot_bytes(page, entries.get(slot)));
        }
        bytes[LEAF_BIRTH..][..8].copy_from_slice(&self.stamp().to_le_bytes());
        bytes[BOUNDS..][..8].copy_from_slice(bytes_of(&bounds));
        self.journal.stage(self.shape.at(page), &bytes).map(|()| page)
    }

    /// Puts sorted entries in one leaf, or in two. A split at an `edge` of the tree leaves the
    /// inner one full, as keys that come in order will never go there.
    pub fn small_leaves(
        &mut self,
        entries: &[Inline],
        bounds: [u32; 2],
        edge: Option<Side>,
    ) -> Result<Built, P::Error> {
        if entries.len() <= SLOTS {
            return Ok(Built { first: self.small_leaf(entries, bounds)?, second: None });
        }
        let (left, right) = entries.split_at(match edge {
            Some(Side::Left) => entries.len() - SLOTS,
            Some(Side::Right) => SLOTS,
            None => entries.len() / 2,
        });
        let bound = small_bound(self.shape.layout, &right[0]);
        let first = self.small_leaf(left, [bounds[0], bound])?;
        let second = self.small_leaf(right, [bound, bounds[1]])?;
        let key = Extent { at: self.shape.at(second), len: self.shape.layout.key_bytes() };
        Ok(Built { first, second: Some((Separator { key, sum: 0 }, second)) })
    }

    /// An inner page with two children or more. `branch` gives each with the separator before it.
    pub fn small_inner(
        &mut self,
        children: Range<usize>,
        branch: impl Fn(Pages<'_, P, L>, usize) -> Result<(Separator, u32), P::Error>,
    ) -> Result<u32, P::Error> {
        let (page, mut bytes, ways) = (self.take()?, [0; SMALL_PAGE], children.len());
        for (way, index) in children.enumerate() {
            let (separator, child) = branch(self.pages(), index)?;
            bytes[self.shape.layout.children() + SHORT_LINK * way..][..SHORT_LINK]
                .copy_from_slice(&short_link_to(child));
            if let Some(key) = way.checked_sub(1) {
                self.pages().read(
                    separator.key.at,
                    &mut bytes[self.shape.layout.key_bytes() * key..]
                        [..self.shape.layout.key_bytes()],
                )?;
            }
        }
        let last = self.shape.layout.key_bytes() * (ways - 2);
        (ways - 1..self.shape.layout.keys()).for_each(|key| {
            bytes.copy_within(
                last..last + self.shape.layout.key_bytes(),
                self.shape.layout.key_bytes() * key,
            )
        });
        bytes[INNER_WAYS] = ways as u8;
        let sum = inner_sum(self.shape.layout, page, &bytes);
        bytes[INNER_SUM..][..4].copy_from_slice(&sum.to_le_bytes());
        bytes[INNER_BIRTH..].copy_from_slice(&self.stamp().to_le_bytes());
        self.journal.stage(self.shape.at(page), &bytes).map(|()| page)
    }
}
