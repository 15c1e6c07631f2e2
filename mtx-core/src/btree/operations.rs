//! A map's operations on a B+-tree.

use core::borrow::Borrow;
use core::ops::Bound::Unbounded;

use bytemuck::bytes_of;

use super::page::{NIL, Pages, Shape, follow};
use super::record::{Edit, Root};
use super::search::{Hit, MAX_HEIGHT, Scan, Spot, Top};
use super::space::{Allocator, Space};
use super::tree::{BTree, Mode};
use crate::clients::{Tag, row_at};
use crate::engine::Journal;
use crate::entry::{Inline, Sizes};
use crate::error::sound;
use crate::format::{DATA, Header, LOG, VERSION};
use crate::index::{
    Advance, Bounds, Done, Feed, Found, GROUP, Handle, Index, NO_RANKS, Side, Target, UNSORTED,
    Update, with_room,
};
use crate::{Error, Layout, Persist, Result, Stats, Tree};

/// The sizes of a slotted page, as powers of two: the least, the default, and the most that can be
/// asked for. A long fixed-size key may need more.
const SHIFTS: [u8; 3] = [9, 12, 16];

impl<L: Layout> Shape<L> {
    fn min_size(self) -> u64 {
        let entry = 1 + self.overflow_pages(self.layout.key_bytes(), self.layout.value_bytes());
        self.at(self.first()) + self.at(entry + self.reserve(0, 0))
    }

    fn admit_size<E>(self, size: u64) -> Result<(), E> {
        match size {
            _ if size < self.min_size() => Err(Error::TooSmall { minimum: self.min_size() }),
            _ if size > self.max_size() => Err(Error::TooLarge { maximum: self.max_size() }),
            _ => Ok(()),
        }
    }

    fn holds_keys(self) -> bool {
        L::SMALL
            || (SHIFTS[0]..=18).contains(&self.shift()) && self.layout.key_bytes() <= self.max_key()
    }

    /// The shape of a new pool.
    fn choose<E>(layout: L, page_bytes: Option<u32>, start: u64, size: u64) -> Result<Self, E> {
        let from = |shift| {
            (shift..18)
                .map(|shift| Self::new(layout, shift, start))
                .find(|shape| shape.holds_keys())
                .unwrap_or(Self::new(layout, 18, start))
        };
        let shape = match page_bytes
            .map(|bytes| (bytes.is_power_of_two(), bytes.trailing_zeros() as u8))
        {
            Some((true, shift)) if (SHIFTS[0]..=SHIFTS[2]).contains(&shift) => from(shift),
            Some(_) => {
                return Err(Error::Invalid("a page's size is a power of two from 512 to 65,536"));
            }
            // Small pages cost a fixed-size entry nothing but speed, and limit a string's key.
            None if size < from(SHIFTS[1]).min_size() || L::FIXED && size < 256 << 10 => {
                from(SHIFTS[0])
            }
            None => from(SHIFTS[1]),
        };
        shape.admit_size(size).map(|()| shape)
    }
}

impl<L: Layout> BTree<L> {
    #[inline(always)]
    fn admit_key<E>(&self, (key, value): Update<'_, L>) -> Result<(), E> {
        match L::FIXED || value.is_none() || L::raw(key, None)[0].len() <= self.shape.max_key() {
            true => Ok(()),
            false => Err(Error::Invalid(
                "the key is too long for this pool's small pages: the limit is half a page less 80 bytes",
            )),
        }
    }
}

impl<P: Persist, L: Layout> Index<P, L> for BTree<L> {
    type Entry<'a>
        = Hit<'a, P, L>
    where
        P: 'a,
        Self: 'a;
    type Scan<'a>
        = Scan<'a, P, L>
    where
        P: 'a,
        Self: 'a;
    type Batch = Self;

    fn create(
        journal: &mut Journal<P>,
        header: &Header,
        layout: L,
        start: u64,
        page_bytes: Option<u32>,
    ) -> Result<Self, P::Error> {
        let size = journal.backend.size();
        let shape = Shape::choose(layout, page_bytes, start, size)?;
        let space = Space::unused(shape, 1);
        let tree = Self {
            size,
            seal: space.seal(),
            allocator: Some(Allocator::new(space)),
            ..Self::new(shape)
        };
        journal.format(
            &header.with_pages(shape.shift()),
            row_at(layout, header.clients()),
            |writer| {
                writer.store(Space::at(shape, tree.seal), bytes_of(&space))?;
                writer.set(0, tree.root())
            },
        )?;
        Ok(tree)
    }

    fn attach(header: &Header, layout: L, start: u64) -> Result<Self, P::Error> {
        let shape = Shape::new(layout, header.page_shift(), start);
        match shape.holds_keys() && shape.shift() == header.page_shift() {
            true => Ok(Self::new(shape)),
            false => Err(Error::damaged("the size of a page is impossible", 0)),
        }
    }

    fn refresh(&mut self, journal: &mut Journal<P>, may_write: bool) -> Done<P> {
        journal.refresh(&mut { self.shape }, may_write, |shape, root, actual| {
            let Root { size, len, seal, height, top } =
                bytemuck::pod_read_unaligned(&root[..size_of::<Root>()]);
            if actual < size {
                return Err(Error::Truncated { expected: size, actual });
            }
            let sane = shape.admit_size::<()>(size).is_ok() && height as usize <= MAX_HEIGHT;
            let page = follow(top, height)
                .filter(|&page| sane && page < shape.end(size) && (page != NIL || height == 0));
            let page = page.ok_or(Error::damaged("the root's link and sizes disagree", DATA))?;
            // A record has room for no greater count, which only damage can give.
            (self.top, self.size, self.len, self.seal) =
                (Top { page, height }, size, len % (1 << 39), seal);
            Ok(())
        })?;
        self.allocator = None;
        let space: Space = self.pages(&journal.backend).load(Space::at(self.shape, self.seal))?;
        self.allocator = (space.seal() == self.seal && space.high <= self.shape.end(self.size))
            .then(|| Allocator::new(space));
        Ok(())
    }

    fn grow(
        &mut self,
        journal: &mut Journal<P>,
        size: u64,
        enlarge: impl FnOnce(&mut P) -> Done<P>,
    ) -> Done<P> {
        self.shape.admit_size(size)?;
        enlarge(&mut journal.backend)?;
        // A transaction only follows its pool.
        if self.mode == Mode::Direct {
            self.run(journal, None, Edit::Grow { size }, self.len)?;
        }
        self.size = size;
        Ok(())
    }

    #[inline]
    fn stats(&self, _: &P, clients: u16) -> Stats {
        let end = self.shape.end(self.size);
        let free = self.allocator.as_ref().map_or(0, |allocator| allocator.free(end));
        Stats {
            tree: Tree::BTree,
            len: self.len,
            size_bytes: self.size,
            free_bytes: self
                .shape
                .at(free.saturating_sub(self.shape.reserve(self.top.height, end))),
            cell_bytes: self.shape.bytes() as u64,
            log_bytes: LOG.end - LOG.start,
            clients,
            format_version: VERSION,
            unfinished_batch: false,
        }
    }

    fn check(&self, medium: &P, progress: &mut dyn FnMut(u64)) -> Done<P> {
        self.verify(medium, progress)
    }

    #[inline(always)]
    fn lookup(&self, medium: &P, key: &L::Key) -> Option<Inline> {
        // Looking for patches at each level would slow every lookup.
        let pages = Pages { medium, shape: self.shape, patches: &[] };
        if self.patches.len == 0 { pages.lookup(self.top, key) } else { None }
    }

    #[inline]
    fn lookup_many<K: Borrow<L::Key>>(
        &self,
        medium: &P,
        keys: &[K],
        found: &mut [Option<Inline>; GROUP],
    ) {
        self.pages(medium).lookup_many(self.top, keys, found);
    }

    #[inline(always)]
    fn find<'a>(&'a self, medium: &'a P, target: Target<'_, L::Key>) -> Found<Hit<'a, P, L>, P> {
        match target {
            Target::Key(key) => {
                let pages = self.pages(medium);
                match pages.locate::<false>(self.top, key, &mut Spot::default()) {
                    Err(damage @ Error::Damaged(_)) if !L::SMALL => {
                        pages.detour(self.top, key)?.map(Some).ok_or(damage)
                    }
                    found => found,
                }
            }
            Target::End(side) => self.scan(medium, [Unbounded; 2])?.advance(!side),
            Target::Rank(_) => Err(Error::Invalid(NO_RANKS)),
        }
    }

    #[inline]
    fn scan<'a>(
        &'a self,
        medium: &'a P,
        bounds: Bounds<'_, L>,
    ) -> Result<Scan<'a, P, L>, P::Error> {
        Scan::new(self.pages(medium), self.top, bounds)
    }

    fn rank(&self, _: &P, _: &L::Key) -> Result<u64, P::Error> {
        Err(Error::Invalid(NO_RANKS))
    }

    #[inline(always)]
    fn locate(
        &mut self,
        medium: &P,
        key: &L::Key,
        old: Option<&mut [u8]>,
    ) -> Result<bool, P::Error> {
        let pages = Pages { medium, shape: self.shape, patches: self.patches.get() };
        let Some(hit) = pages.locate::<true>(self.top, key, &mut self.spot)? else {
            return Ok(false);
        };
        if L::SMALL {
            hit.read(Some(&mut self.found[..self.shape.layout.key_bytes()]), None)?;
        }
        hit.read(None, old).map(|()| true)
    }

    #[inline(always)]
    fn update(&mut self, journal: &mut Journal<P>, tag: Tag, update: Update<'_, L>) -> Done<P> {
        self.admit_key(update)?;
        self.change(journal, tag, update)
    }

    fn holds(&self, medium: &P, value: &[u8]) -> Result<bool, P::Error> {
        let pages = self.pages(medium);
        let cell = pages.cell(&pages.open(self.spot.path.leaf)?, self.spot.index)?;
        Ok(cell.value_len() == value.len() && sound(pages.has_value(&cell, value))? == Some(true))
    }

    fn excise(&mut self, journal: &mut Journal<P>, key: &L::Key) -> Result<bool, P::Error> {
        self.take_out_damaged(journal, key)
    }

    fn batch(&self, _: &P) -> Self {
        self.begin()
    }

    #[inline(never)]
    fn add(&mut self, journal: &mut Journal<P>, to: &mut Self, item: Update<'_, L>) -> Done<P> {
        to.size = self.size;
        to.locate(&journal.backend, item.0, None)?;
        to.update(journal, None, item)
    }

    fn commit(&mut self, journal: &mut Journal<P>, tag: Tag, batch: Self) -> Done<P> {
        self.adopt(journal, tag, &batch)
    }

    fn load(
        &mut self,
        journal: &mut Journal<P>,
        len: u64,
        feed: &mut Feed<L, P::Error>,
    ) -> Done<P> {
        self.trim(journal)?;
        let mut loaded = self.begin();
        for _ in 0..len {
            feed(&mut |entry| {
                let found = loaded.locate(&journal.backend, entry.0, None)?;
                match loaded.pages(&journal.backend).edge(entry.0, &loaded.spot)? {
                    Some(Side::Right) if !found => match loaded.update(journal, None, entry) {
                        Err(Error::Full | Error::NeverFits) => {
                            with_room(self, journal, |tree, journal| {
                                tree.add(journal, &mut loaded, entry)
                            })
                        }
                        updated => updated,
                    },
                    _ => Err(Error::Invalid(UNSORTED)),
                }
            })?;
        }
        self.adopt(journal, None, &loaded)
    }

    fn clear(&mut self, journal: &mut Journal<P>) -> Result<bool, P::Error> {
        let whole = self.mode == Mode::Direct;
        if whole && self.top.page != NIL {
            self.reset(journal)?;
        }
        Ok(whole)
    }

    fn fork(&self, _: &P) -> Result<Self, P::Error> {
        Ok(self.begin())
    }

    fn adopt(&mut self, journal: &mut Journal<P>, tag: Tag, fork: &Self) -> Done<P> {
        if fork.mode != Mode::Changed {
            return tag.map_or(Ok(()), |_| self.run(journal, tag, Edit::Keep {}, self.len));
        }
        self.commit_fork(journal, tag, fork)
    }
}
