//! Writing a transaction's patches, and going through those of a commit.

use bytemuck::{Zeroable, bytes_of, bytes_of_mut};

use super::page::{Kind, List, ListEntry, Listed, NEAR_PATCHES, NIL, Patch, Patches, Shape};
use super::space::{Builder, Freed};
use crate::engine::Logger;
use crate::format::checksum;
use crate::medium::{Done, Outcome, Source, load};

const ENTRY: u64 = size_of::<ListEntry>() as u64;

impl Shape {
    /// How many patches of a commit fit before the first page.
    fn near_capacity(&self) -> usize {
        (usize::from(self.patch_bytes) / size_of::<Patch>()).min(NEAR_PATCHES)
    }

    /// How many entries a page of the list has.
    fn list_capacity(&self) -> u32 {
        (self.bytes() as u64 / ENTRY) as u32
    }
}

/// Goes through a list from its last entry to its first.
#[derive(Clone, Copy)]
pub struct Backwards {
    pub left: u32,
    pub page: u32,
}

impl Backwards {
    /// The next entry, and its page if it is the first there.
    pub fn next(
        &mut self,
        source: &dyn Source,
        shape: &Shape,
    ) -> Outcome<Option<(Listed, Option<u32>)>> {
        let Some(index) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = index;
        let within = index & (shape.list_capacity() - 1);
        let listed: Listed = load(source, shape.at(self.page) + u64::from(within) * ENTRY)?;
        let done = (within == 0).then(|| core::mem::replace(&mut self.page, listed.previous));
        Ok(Some((listed, done)))
    }
}

/// The patches of a commit, where they lie.
pub struct Committed {
    pub near: [Patch; NEAR_PATCHES],
    pub near_len: usize,
    pub list: Backwards,
}

impl Committed {
    /// Reads the first `near` patches of the commit with this seal, unverified.
    pub fn read(
        source: &dyn Source,
        shape: &Shape,
        seal: u32,
        near: u8,
        list: Backwards,
    ) -> Outcome<Self> {
        let near_len = usize::from(near).min(shape.near_capacity());
        let mut committed = Self { near: Zeroable::zeroed(), near_len, list };
        let bytes = &mut bytes_of_mut(&mut committed.near)[..near_len * size_of::<Patch>()];
        source.read(shape.patches_at(seal), bytes)?;
        // Only a forged record has a list that is longer than the pool.
        committed.list.left = list.left.min((source.size() / ENTRY).try_into().unwrap_or(u32::MAX));
        Ok(committed)
    }

    pub fn near(&self) -> &[Patch] {
        &self.near[..self.near_len]
    }

    pub fn sum(&self, source: &dyn Source, shape: &Shape, seal: u32) -> Outcome<u64> {
        let mut sum = checksum(seal.into(), bytemuck::cast_slice(self.near()));
        let mut list = self.list;
        while let Some((listed, _)) = list.next(source, shape)? {
            sum = checksum(sum, bytes_of(&listed));
        }
        Ok(sum)
    }
}

impl List {
    fn backwards(&self) -> Backwards {
        Backwards { left: self.len, page: self.last }
    }

    #[inline]
    fn has_room(&self, shape: &Shape) -> bool {
        self.len & (shape.list_capacity() - 1) != 0 || self.next != NIL
    }

    /// Adds an entry for which it has room. `link` is where the search for its page ended.
    fn append(&mut self, logger: &mut Logger<'_>, shape: &Shape, patch: &Patch, link: u64) -> Done {
        let within = self.len & (shape.list_capacity() - 1);
        if within == 0 {
            self.previous = self.last;
            self.last = core::mem::take(&mut self.next);
        }
        let at = shape.at(self.last) + u64::from(within) * ENTRY;
        let listed = Listed { patch: *patch, pad: 0, previous: self.previous };
        logger.stage(at, bytes_of(&ListEntry { listed, children: [0; 4] }))?;
        self.len += 1;
        if link == 0 {
            self.root = at;
            return Ok(());
        }
        logger.stage(link, &at.to_le_bytes())
    }

    /// The same list with room for one more entry. If half of it is void it is written anew, so it never
    /// takes as much room as copies of its pages would.
    pub fn with_room(mut self, builder: &mut Builder) -> Outcome<Self> {
        if self.void > 0 && 2 * self.void >= self.len {
            self = self.without_void(builder)?;
        }
        if !self.has_room(builder.shape) {
            self.next = builder.borrow()?;
        }
        Ok(self)
    }

    fn without_void(self, builder: &mut Builder) -> Outcome<Self> {
        let shape = builder.shape;
        let mut new = Self::default();
        let mut old = self.backwards();
        while let Some((Listed { patch, .. }, done)) = old.next(&builder.logger.medium, shape)? {
            if patch.page != NIL {
                if !new.has_room(shape) {
                    new.next = builder.borrow()?;
                }
                let link = new.search(&builder.logger.medium, patch.page, |_, _| ())?;
                new.append(builder.logger, shape, &patch, link)?;
            }
            if let Some(page) = done {
                builder.repay(1);
                builder.recycle(page)?;
            }
        }
        Ok(new)
    }

    /// Lists its pages as free, for a commit.
    pub fn give_back(&self, builder: &mut Builder) -> Done {
        let pages = self.len.div_ceil(builder.shape.list_capacity());
        builder.repay(pages + u32::from(self.next != NIL));
        if self.next != NIL {
            builder.give(self.next)?;
        }
        let mut page = self.last;
        for _ in 0..pages {
            builder.give(page)?;
            page = load::<Listed>(&builder.logger.medium, builder.shape.at(page))?.previous;
        }
        Ok(())
    }
}

impl Patches {
    /// Whether it can take a patch of any page.
    #[inline]
    pub fn has_room(&self, shape: &Shape) -> bool {
        self.near_len < shape.near_capacity() || self.list.has_room(shape)
    }

    /// Adds a patch for which it has room. Returns how many its page then has in the list.
    pub fn set(
        &mut self,
        logger: &mut Logger<'_>,
        shape: &Shape,
        patch: &Patch,
        kind: Kind,
    ) -> Outcome<usize> {
        let may_have = self.may_have(patch.page, kind);
        self.note(patch.page, kind);
        if may_have
            && let Some(earlier) =
                self.near[..self.near_len].iter_mut().find(|earlier| patch.replaces(earlier))
        {
            *earlier = *patch;
            return Ok(0);
        }
        let mut listed = 0;
        let mut replaced = None;
        let link = self.list.search(&logger.medium, patch.page, |at, earlier| {
            listed += 1;
            if patch.replaces(earlier) {
                replaced = Some(at);
            }
        })?;
        if let Some(at) = replaced {
            logger.stage(at, bytes_of(patch))?;
        } else if self.near_len < shape.near_capacity() {
            self.near[self.near_len] = *patch;
            self.near_len += 1;
        } else {
            self.list.append(logger, shape, patch, link)?;
            listed += 1;
        }
        Ok(listed)
    }

    /// Drops the patches of pages that have left the tree.
    pub fn forget(&mut self, logger: &mut Logger<'_>, freed: Freed) -> Done {
        let len = core::mem::take(&mut self.near_len);
        for index in (0..len).filter(|index| freed.near >> index & 1 == 0) {
            self.near[self.near_len] = self.near[index];
            self.near_len += 1;
        }
        for page in freed.listed.into_iter().filter(|&page| page != NIL) {
            loop {
                let mut found = None;
                self.list.search(&logger.medium, page, |at, _| found = Some(at))?;
                let Some(at) = found else { break };
                logger.stage(at, &NIL.to_le_bytes())?;
                self.list.void += 1;
            }
        }
        Ok(())
    }

    /// Stages those in the handle for the commit that follows the one with this seal.
    pub fn stage(
        &self,
        logger: &mut Logger<'_>,
        shape: &Shape,
        last_seal: u32,
    ) -> Outcome<Committed> {
        // The commit's own seal is not known yet, but its low bit turns every time.
        if self.near_len > 0 {
            logger.stage(shape.patches_at(!last_seal), bytemuck::cast_slice(self.near()))?;
        }
        Ok(Committed { near: self.near, near_len: self.near_len, list: self.list.backwards() })
    }
}
