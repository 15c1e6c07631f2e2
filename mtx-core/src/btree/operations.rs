//! A map's operations on a B+-tree. This is where the types of its entries choose a format.
//!
//! The lookups, scans and plain updates of small pages are compiled with each backend. All else is not
//! generic over that.

use core::convert::Infallible;
use core::ops::Bound::{self, Excluded, Included, Unbounded};

use super::apply::write_count;
use super::descent::{GROUP, Walk};
use super::page::{Extent, Kind, Shape};
use super::path::Spot;
use super::record::{Edit, Record};
use super::scan::{Next, Scan};
use super::slotted::{self, Slotted};
use super::small::{self, Small};
use super::tree::Tree;
use crate::clients::Tag;
use crate::engine::{Log, Logger};
use crate::entry::{Inline, Sizes};
use crate::format::{Features, Header};
use crate::index::{Bounds, Choices, Feed, Hit, Index, NO_RANKS, Side, Target, Update};
use crate::medium::{Done, Fault, Found, Medium, Outcome, Source};
use crate::{Error, Layout, Result, Stats};

/// The sizes of a slotted page, as powers of two: the least, the default, the most that can be asked for,
/// and the most that a long fixed-size key may need.
const LEAST_SHIFT: u8 = 9;
const USUAL_SHIFT: u8 = 12;
const MOST_ASKED_SHIFT: u8 = 16;
const MOST_SHIFT: u8 = 18;

#[derive(Clone)]
pub struct BTree<L> {
    layout: L,
    tree: Tree,
}

/// Evaluates `$body` with `$format` bound to the format of a tree's pages.
macro_rules! with_format {
    ($btree:expr, $format:ident => $body:expr) => {{
        let layout = $btree.layout;
        if L::SMALL {
            let $format = &Small(layout);
            $body
        } else {
            let $format = &slotted(&layout);
            $body
        }
    }};
}

#[inline(always)]
fn slotted<L: Layout>(layout: &L) -> Slotted<'_> {
    if L::FIXED { Slotted(Some(layout)) } else { Slotted(None) }
}

impl<L: Layout> BTree<L> {
    /// `None` if its keys do not fit in such pages.
    #[inline]
    fn shape(layout: L, shift: u8, start: u64, snapshots: bool) -> Option<Shape> {
        let fixed = L::FIXED.then(|| layout.stored_sizes().map(|size| size as u32));
        let sizes = if L::SMALL {
            small::MEASURES
        } else if (LEAST_SHIFT..=MOST_SHIFT).contains(&shift)
            && layout.key_bytes() <= slotted::max_key(1 << shift)
        {
            slotted::measures(shift, fixed)
        } else {
            return None;
        };
        Some(Shape::new(sizes, start, fixed, snapshots))
    }

    /// It must be created or refreshed before use.
    #[inline(always)] // so that it is built in its place
    pub fn new(layout: L, shape: Shape) -> Self {
        Self { layout, tree: Tree::new(shape) }
    }

    /// The shape of a new pool of `size` bytes, whose space begins at `start`.
    pub fn choose(layout: L, start: u64, size: u64, choices: Choices) -> Result<Shape, Infallible> {
        if choices.snapshots && !cfg!(feature = "snapshots") {
            return Err(NO_SNAPSHOTS);
        }
        let from = |least| {
            let mut shapes = (least..=MOST_SHIFT)
                .filter_map(|shift| Self::shape(layout, shift, start, choices.snapshots));
            shapes
                .next()
                .ok_or(Error::Invalid("a B+-tree's fixed-size key has at most 130,992 bytes"))
        };
        let shift = match choices.page_bytes {
            Some(bytes)
                if bytes.is_power_of_two()
                    && (1 << LEAST_SHIFT..=1 << MOST_ASKED_SHIFT).contains(&bytes) =>
            {
                bytes.ilog2() as u8
            }
            Some(_) => {
                return Err(Error::Invalid("a page's size is a power of two from 512 to 65,536"));
            }
            None if L::SMALL => LEAST_SHIFT,
            // Small pages cost a fixed-size entry nothing but speed, and limit a string's key.
            None if L::FIXED && size < 256 << 10 => LEAST_SHIFT,
            None => match from(USUAL_SHIFT)?.admit_size::<Infallible>(size) {
                Err(Error::TooSmall { .. }) => LEAST_SHIFT,
                _ => USUAL_SHIFT,
            },
        };
        let chosen = from(shift)?;
        chosen.admit_size(size).map(|()| chosen)
    }

    /// The shape that `header` names.
    #[inline]
    pub fn shape_in(header: &Header, layout: L, start: u64) -> Result<Shape, Infallible> {
        let snapshots = header.features().contains(Features::SNAPSHOTS);
        if snapshots && !cfg!(feature = "snapshots") {
            return Err(NO_SNAPSHOTS);
        }
        let shape = Self::shape(layout, header.page_shift(), start, snapshots);
        let shape = shape.filter(|shape| shape.sizes.shift == header.page_shift());
        shape.ok_or(Error::damaged("the size of a page is impossible", 0))
    }

    pub fn create(&mut self, logger: &mut Logger<'_>, header: &Header) -> Done {
        self.tree.create(logger, header)
    }

    #[inline]
    fn admit_key(shape: &Shape, source: &dyn Source, (key, value): Update<'_>) -> Done {
        if L::FIXED || value.is_none() || key.len() <= slotted::max_key(shape.bytes()) {
            return Ok(());
        }
        Err(source.refuse(Error::Invalid(
            "the key is too long for this pool's small pages: the limit is half a page less 80 bytes",
        )))
    }

    /// The quickest way to a small entry. `None` proves nothing.
    #[inline(always)]
    pub fn lookup(&self, source: &impl Source, key: &[u8]) -> Option<Inline> {
        // Looking for patches at each level would slow every lookup.
        if !L::SMALL || self.tree.deferred.is_some() || !cfg!(target_pointer_width = "64") {
            return None;
        }
        let pages = super::page::Pages { source, shape: &self.tree.shape, patches: None };
        Small(self.layout).lookup(pages, self.tree.top, key)
    }

    /// Starts fetching what the updates or gets of up to [`GROUP`] keys will need.
    pub fn prefetch(&self, source: &dyn Source, keys: &[&[u8]]) -> [u32; GROUP] {
        with_format!(self, format => self.tree.fetch(format, source, keys))
    }

    /// As [`lookup`](Self::lookup), in the leaf that [`prefetch`](Self::prefetch) has found.
    #[inline]
    pub fn lookup_in(&self, source: &impl Source, leaf: u32, key: &[u8]) -> Option<Inline> {
        if L::SMALL {
            Small(self.layout).lookup_in(self.tree.pages(source), leaf, key)
        } else {
            None
        }
    }

    /// As [`Index::locate`].
    #[inline(always)]
    pub fn locate_with(
        &mut self,
        source: &impl Source,
        key: &[u8],
        old: Option<&mut [u8]>,
    ) -> Outcome<bool> {
        if !L::SMALL || !cfg!(target_pointer_width = "64") {
            return self.locate(source, key, old);
        }
        let top = self.tree.top;
        let (pages, spot) = self.tree.pages_and_spot(source);
        let Some(entry) = Small(self.layout).search(pages, top, key, spot)? else {
            return Ok(false);
        };
        self.tree.hit.inline = entry;
        self.layout.split(&entry, None, old);
        Ok(true)
    }

    /// The entry that the last search for an update has found.
    #[inline]
    pub fn located(&self) -> Hit {
        self.tree.hit
    }

    /// As [`Index::update`].
    #[inline(always)]
    pub fn update_with<'m, M: Medium + 'm>(
        &mut self,
        logger: &mut Logger<'m, M>,
        tag: &Tag,
        (key, value): Update<'_>,
    ) -> Done {
        let tree = &mut self.tree;
        let is_plain = L::SMALL
            && cfg!(target_pointer_width = "64")
            && tag.is_none()
            && tree.deferred.is_none()
            && (tree.spot.found || value.is_some())
            && tree
                .shape
                .pins()
                .is_none_or(|table| crate::medium::load(&logger.medium, table) == Ok(0_u64));
        let Some(slot) = is_plain.then(|| small::in_place(&tree.spot, value.is_some())).flatten()
        else {
            return self.update(logger, tag, (key, value));
        };

        // The stored key stays, as in a `BTreeMap`.
        let key = if tree.spot.found { &tree.hit.inline[..self.layout.key_bytes()] } else { key };
        let entry = value.and_then(|value| self.layout.inline(key, value));
        let leaf = tree.spot.path.leaf;
        let edit =
            entry.map_or(Edit::Clear { leaf, slot }, |entry| Edit::Put { leaf, slot, entry });
        let record =
            Record { tag: None, edit, seal: tree.seal, len: tree.len_after(value.is_some()) };
        logger.run(
            #[inline(always)]
            |logger| {
                logger.record(&record.encode())?;
                small::write_slot(&mut logger.medium, leaf, slot, entry)?;
                write_count(&mut logger.medium, record.len, record.seal)?;
                logger.applied()
            },
        )?;
        tree.len = record.len;
        Ok(())
    }

    /// As [`Index::read`].
    #[inline(always)]
    pub fn read_with<S: Source + ?Sized>(
        &self,
        source: &S,
        hit: &Hit,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done {
        if L::SMALL {
            self.layout.split(&hit.inline, key, value);
            return Ok(());
        }
        if let Some(key) = key {
            source.read(hit.at, key)?;
        }
        if value.is_some() {
            slotted::read_value(source, &self.tree.shape, hit, value)
        } else {
            Ok(())
        }
    }

    /// Where a byte string's value is, if it lies in one piece.
    #[inline]
    pub fn value_extent(&self, hit: &Hit) -> Option<(u64, usize)> {
        slotted::value_in_leaf(&self.tree.shape, hit).map(|Extent { at, len }| (at, len))
    }

    #[inline(always)]
    pub fn verify_value(&self, source: &impl Source, hit: &Hit) -> Done {
        slotted::read_value(source, &self.tree.shape, hit, None)
    }

    /// As [`Index::advance`].
    #[inline(always)]
    pub fn advance_with<S: Source + ?Sized>(
        &self,
        source: &S,
        scan: &mut Scan,
        side: Side,
    ) -> Found<Hit> {
        loop {
            match scan.next(side) {
                Next::Place(leaf, place) if L::SMALL => {
                    return Ok(Some(Hit { inline: leaf.small_entry(place), ..Hit::default() }));
                }
                Next::Place(leaf, place) => {
                    if let Some(hit) =
                        slotted::entry_in(source, &self.tree.shape, leaf, place, side)?
                    {
                        return Ok(Some(hit));
                    }
                }
                Next::LeafEnd => {
                    if !self.refill(source.erased(), scan, side)? {
                        return Ok(None);
                    }
                }
                Next::Nothing => return Ok(None),
            }
        }
    }

    #[inline(never)]
    fn refill(&self, source: &dyn Source, scan: &mut Scan, side: Side) -> Outcome<bool> {
        with_format!(self, format => scan.refill(format, self.tree.pages(source), side))
    }

    /// Empties the tree in one step, unless it is a transaction's, and says whether it did.
    pub fn clear(&mut self, logger: &mut Logger<'_>) -> Outcome<bool> {
        if self.tree.deferred.is_some() {
            return Ok(false);
        }
        with_format!(self, format => self.tree.clear(format, logger)).map(|()| true)
    }

    pub fn prepare_fork(&mut self, logger: &mut Logger<'_>) -> Done {
        with_format!(self, format => self.tree.prepare_fork(format, logger))
    }

    /// A transaction's tree, once this one is [prepared](Self::prepare_fork). It cannot fail, so it
    /// travels in no `Result`, each of which would copy it.
    #[inline(always)]
    pub fn fork(&self, log: &Log) -> Self {
        Self { layout: self.layout, tree: self.tree.fork(log) }
    }

    /// Finds space for a transaction that is open beside this tree.
    pub fn make_room_beside(&mut self, logger: &mut Logger<'_>) -> Outcome<bool> {
        match with_format!(self, format => self.tree.make_room_beside(format, logger, Fault::NeverFits))
        {
            Err(Fault::NeverFits) => Ok(false),
            made => made.map(|()| true),
        }
    }

    #[inline]
    pub fn size(&self) -> u64 {
        self.tree.size
    }

    /// Where the table of pins is, if the pool has snapshots.
    pub fn pins(&self) -> Option<u64> {
        self.tree.shape.pins()
    }

    /// The birth of a snapshot that is taken now.
    pub fn birth(&self, source: &dyn Source) -> Outcome<u64> {
        Ok(self.tree.allocator(source)?.space.birth)
    }

    /// A handle that can only read, and knows nothing of free space.
    pub fn frozen(&self, birth: u64) -> Self {
        let mut tree = Tree::new(self.tree.shape);
        tree.top = self.tree.top;
        tree.size = self.tree.size;
        tree.len = self.tree.len;
        tree.shown = Some(birth);
        Self { layout: self.layout, tree }
    }

    /// Checks the root and the lists of free space, and nothing of the entries.
    pub fn check_space(&self, source: &dyn Source) -> Done {
        if self.tree.shown.is_some() {
            Ok(())
        } else {
            self.tree.check_space(source, &mut Default::default())
        }
    }

    /// Calls `each` with every page, the one above it, and a leaf's number of entries.
    pub fn each_page(
        &self,
        source: &dyn Source,
        each: &mut dyn FnMut(u32, Option<u32>, Option<u64>),
    ) -> Done {
        use super::format::Format;
        let pages = self.tree.pages(source);
        let mut walk = Walk::default();
        with_format!(self, format => {
            while walk.advance(format, pages, self.tree.top)? {
                for depth in walk.shared..=walk.path.turns().len() {
                    let (page, kind) = walk.path.page(depth);
                    let parent = walk.path.turns()[..depth].last().map(|turn| turn.page);
                    each(page, parent, (kind == Kind::Leaf).then(|| format.entries(pages, page)).transpose()?);
                }
            }
        });
        Ok(())
    }
}

const NO_SNAPSHOTS: Error<Infallible> =
    Error::Invalid("a pool with snapshots needs mtx-core's feature `snapshots`");

fn key_of(bound: Bound<&[u8]>) -> Option<&[u8]> {
    match bound {
        Included(key) | Excluded(key) => Some(key),
        Unbounded => None,
    }
}

impl<L: Layout> Index for BTree<L> {
    type Scan = Scan;
    type Batch = Self;

    fn refresh(&mut self, logger: &mut Logger<'_>, may_write: bool) -> Done {
        with_format!(self, format => self.tree.refresh(format, logger, may_write))
    }

    fn admit_size(&self, size: u64) -> Result<(), Infallible> {
        self.tree.shape.admit_size(size)
    }

    fn grow(&mut self, logger: &mut Logger<'_>, size: u64) -> Done {
        with_format!(self, format => self.tree.grow(format, logger, size))
    }

    fn make_room(&mut self, logger: &mut Logger<'_>, lack: Fault) -> Done {
        with_format!(self, format => self.tree.make_room(format, logger, lack))
    }

    #[inline]
    fn len(&self) -> u64 {
        self.tree.len
    }

    fn stats(&self, source: &dyn Source, clients: u16) -> Outcome<Stats> {
        self.tree.stats(source, clients)
    }

    fn check(&self, source: &dyn Source, progress: &mut dyn FnMut(u64)) -> Done {
        with_format!(self, format => self.tree.check(format, source, progress))
    }

    #[inline]
    fn find(&self, source: &dyn Source, target: Target<'_>) -> Found<Hit> {
        use super::format::Format;
        let pages = self.tree.pages(source);
        match target {
            Target::Key(key) if L::SMALL => {
                Small(self.layout).locate(pages, self.tree.top, key, &mut Spot::default())
            }
            Target::Key(key) => slotted(&self.layout).find(pages, self.tree.top, key),
            Target::End(side) => {
                self.advance(source, &mut self.scan(source, [Unbounded; 2])?, !side)
            }
            Target::Rank(_) => Err(source.refuse(Error::Invalid(NO_RANKS))),
        }
    }

    fn read(
        &self,
        source: &dyn Source,
        hit: &Hit,
        key: Option<&mut [u8]>,
        value: Option<&mut [u8]>,
    ) -> Done {
        self.read_with(source, hit, key, value)
    }

    #[inline]
    fn scan(&self, source: &dyn Source, bounds: Bounds<'_>) -> Outcome<Scan> {
        let mut scan = Scan::default();
        let is_empty = matches!(bounds.map(key_of), [Some(start), Some(end)] if L::stored_key_in(start) > L::stored_key_in(end));
        if !is_empty {
            with_format!(self, format => scan.begin(format, self.tree.pages(source), self.tree.top, bounds))?;
        }
        Ok(scan)
    }

    #[inline(never)]
    fn advance(&self, source: &dyn Source, scan: &mut Scan, side: Side) -> Found<Hit> {
        self.advance_with(source, scan, side)
    }

    fn rank(&self, source: &dyn Source, _: &[u8]) -> Outcome<u64> {
        Err(source.refuse(Error::Invalid(NO_RANKS)))
    }

    #[inline]
    fn locate(&mut self, source: &dyn Source, key: &[u8], old: Option<&mut [u8]>) -> Outcome<bool> {
        let found = with_format!(self, format => self.tree.locate(format, source, key))?;
        if found && old.is_some() {
            self.read(source, &self.tree.hit, None, old)?;
        }
        Ok(found)
    }

    fn holds(&self, source: &dyn Source, value: &[u8]) -> Outcome<bool> {
        slotted::has_value(source, &self.tree.shape, &self.tree.hit, value)
    }

    #[inline(never)]
    fn update(&mut self, logger: &mut Logger<'_>, tag: &Tag, (key, value): Update<'_>) -> Done {
        Self::admit_key(&self.tree.shape, &logger.medium, (key, value))?;
        // The stored key stays, as in a `BTreeMap`. A slotted page sees to that itself.
        let stored = self.tree.hit.inline;
        let key =
            if L::SMALL && self.tree.spot.found { &stored[..self.layout.key_bytes()] } else { key };
        with_format!(self, format => self.tree.change(format, logger, tag, (key, value)))
    }

    fn excise(&mut self, logger: &mut Logger<'_>, key: &[u8]) -> Outcome<bool> {
        with_format!(self, format => self.tree.excise(format, logger, key))
    }

    fn batch(&mut self, logger: &mut Logger<'_>) -> Outcome<Self> {
        self.prepare_fork(logger)?;
        Ok(self.fork(logger.log))
    }

    fn add(&mut self, logger: &mut Logger<'_>, to: &mut Self, item: Update<'_>) -> Done {
        loop {
            to.locate(&logger.medium, item.0, None)?;
            match to.update(logger, &None, item) {
                Err(lack @ (Fault::Full | Fault::NeverFits)) => {
                    with_format!(self, format => self.tree.make_room_for(format, logger, &mut to.tree, lack))?;
                }
                done => return done,
            }
        }
    }

    fn commit(&mut self, logger: &mut Logger<'_>, tag: &Tag, batch: &mut Self) -> Done {
        with_format!(self, format => self.tree.commit(format, logger, tag, &batch.tree))
    }

    fn load(&mut self, logger: &mut Logger<'_>, len: u64, feed: &mut Feed<'_>) -> Done {
        let shape = self.tree.shape;
        let admit = |source: &dyn Source, entry: Update<'_>| Self::admit_key(&shape, source, entry);
        with_format!(self, format => self.tree.load(format, logger, len, feed, &admit))
    }
}

#[cfg(feature = "alloc")]
impl<L: Layout> crate::rescue::Rescue for BTree<L> {
    fn extent(&self) -> u64 {
        self.tree.extent()
    }

    fn evidence(&self, source: &dyn Source) -> Outcome<usize> {
        with_format!(self, format => self.tree.evidence(format, source))
    }

    fn force(&mut self, logger: &mut Logger<'_>, forget_root: bool) -> Done {
        with_format!(self, format => self.tree.force(format, logger, forget_root))
    }

    fn finds(&self, source: &dyn Source) -> Outcome<crate::rescue::Finds> {
        with_format!(self, format => self.tree.finds(format, source))
    }

    fn entry_at(&self, source: &dyn Source, place: crate::rescue::Place) -> Found<Hit> {
        use super::format::Recover;
        with_format!(self, format => format.hit_at(self.tree.pages(source), place)).map(Some)
    }
}
