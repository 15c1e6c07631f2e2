//! Writing a map's entries and receipts into a new pool, densely.

use core::ops::Bound::Unbounded;

use super::any::{AnyPool, Buffers, Raw, each_layout};
use super::backup::{admit_target, publish};
use crate::clients::Saved;
use crate::entry::Sizes;
use crate::format::{Header, MAGIC};
use crate::index::{Index, Side, UNSORTED, unfinished};
use crate::map::trees::{EveryKind, on_tree};
use crate::medium::Fault;
use crate::{Error, Grow, Guarantees, Options, Persist, Pool, Result, Stats, Tree};

/// What [`AnyPool::compact`] makes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Compaction {
    tree: Option<Tree>,
    size: Option<u64>,
    snapshots: Option<bool>,
}

impl Compaction {
    /// Sets the kind of tree. The default is the pool's own.
    #[must_use]
    pub fn tree(self, tree: Tree) -> Self {
        Self { tree: Some(tree), ..self }
    }

    /// Sets the size. The default is what the entries need and up to a quarter more, but no more than
    /// the old size if they fit that.
    #[must_use]
    pub fn size(self, size: u64) -> Self {
        Self { size: Some(size), ..self }
    }

    /// Sets whether it can have [snapshots](crate::Options::snapshots). The default is the pool's own
    /// choice, if the new one is a B+-tree.
    #[must_use]
    pub fn snapshots(self, snapshots: bool) -> Self {
        Self { snapshots: Some(snapshots), ..self }
    }
}

/// A new pool's medium. It grows in small steps, and holds the magic number back.
struct Target<Q> {
    medium: Q,
    /// A size that a step does not pass over.
    stop: u64,
    grows: bool,
}

impl<Q: Grow> Persist for Target<Q> {
    type Error = Q::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.medium.size()
    }
    #[inline]
    fn guarantees(&self) -> Guarantees {
        self.medium.guarantees()
    }
    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> core::result::Result<(), Q::Error> {
        self.medium.read(offset, buffer)
    }
    #[inline]
    fn write(&mut self, offset: u64, data: &[u8]) -> core::result::Result<(), Q::Error> {
        if offset == 0 && data == MAGIC { Ok(()) } else { self.medium.write(offset, data) }
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> core::result::Result<u64, Q::Error> {
        self.medium.cas(offset, expected, new)
    }
    /// It is no pool until it is published, and that persists it.
    fn persist(&mut self) -> core::result::Result<(), Q::Error> {
        Ok(())
    }
    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.medium.lend(offset, len)
    }
    fn enlarge(&mut self) -> core::result::Result<bool, Q::Error> {
        let size = self.size();
        let larger = (size + size / 8 + 1).next_multiple_of(4096);
        let larger = if size < self.stop { larger.min(self.stop) } else { larger };
        if self.grows { self.medium.grow(larger).map(|()| true) } else { Ok(false) }
    }
}

/// Fills the buffers with the next entry.
type Source<'a, E> = &'a mut dyn FnMut(&mut Buffers) -> Result<(), E>;

/// The size of a new B+-tree's pages. It must not follow from the medium's size, which is to grow.
fn page_bytes<L: Raw>(layout: L, old: &Stats, len: u64) -> u32 {
    let bytes = len.saturating_mul((layout.key_bytes() + layout.value_bytes()) as u64);
    match old.tree {
        Tree::BTree => old.cell_bytes.clamp(512, 1 << 16) as u32,
        _ if L::FIXED && bytes < 128 << 10 => 512,
        _ => 4096,
    }
}

/// The pool that is written anew.
pub(super) struct Old<'a, P: Persist, L: Raw> {
    pub pool: &'a Pool<P, L>,
    pub header: &'a Header,
    /// `None` is a damaged one.
    pub receipts: &'a [Option<Saved>],
}

/// Stages the receipts and `len` entries in a new pool, and leaves it a little free space if it is
/// smaller than `old_size`.
fn fill<P: Persist, L: Raw>(
    new: &mut Pool<P, L>,
    receipts: &[Option<Saved>],
    (len, source): (u64, Source<'_, P::Error>),
    old_size: u64,
    progress: &mut dyn FnMut(u64),
) -> Result<Stats, P::Error> {
    let table = new.table();
    for (client, saved) in (0..).zip(receipts) {
        if let Some(saved) = saved {
            new.journal.writing(|logger| table.restore(logger, client, saved))?;
        }
    }
    let mut buffers = Buffers::default();
    let mut done = 0;
    if len > 0 {
        new.load(len, &mut |stage| {
            source(&mut buffers)?;
            done += 1;
            progress(done);
            Ok(stage((&buffers.key, Some(&buffers.value))))
        })?;
    }
    let Stats { size_bytes, free_bytes, .. } = new.stats()?;
    if free_bytes < size_bytes / 16 && size_bytes < old_size {
        new.journal.writing(|logger| {
            match on_tree!(&mut new.tree, tree => tree.make_room(logger, Fault::Full)) {
                Err(Fault::Full) => Ok(()),
                made => made,
            }
        })?;
    }
    new.stats()
}

/// Makes a pool like `old` in `to`, with `len` entries from `source` and the receipts that are sound.
pub(super) fn rewrite<P: Persist, Q: Grow<Error = P::Error>, L: Raw>(
    Old { pool: old, header, receipts }: Old<'_, P, L>,
    to: Q,
    plan: Compaction,
    (len, source): (u64, Source<'_, P::Error>),
    progress: &mut dyn FnMut(u64),
) -> Result<Stats, P::Error> {
    admit_target(&to)?;
    let before = old.stats()?;
    let sorts = L::SMALL && [Some(before.tree), plan.tree].contains(&Some(Tree::BTree));
    if sorts && len > 0 && !old.layout.stored_order_is_known() {
        return Err(Error::Invalid(
            "the order of the keys is not known, and this B+-tree needs it",
        ));
    }
    let tree = plan.tree.unwrap_or(before.tree);
    let snapshots = plan.snapshots.unwrap_or(before.snapshots && tree == Tree::BTree);
    let options = Options::from(tree).clients(header.clients()).snapshots(snapshots);
    let options = options.page_bytes(page_bytes(old.layout, &before, len));
    let mut target = Target { medium: to, stop: before.size_bytes, grows: plan.size.is_none() };
    target.medium.grow(plan.size.unwrap_or(0).max(target.size()))?;
    let made = loop {
        let minimum =
            match Pool::create_as::<EveryKind>(&mut target, options, old.layout, header.types()) {
                Err(Error::TooSmall { minimum }) if plan.size.is_none() => minimum,
                new => {
                    break new.and_then(|mut new| {
                        let made =
                            fill(&mut new, receipts, (len, source), before.size_bytes, progress)?;
                        new.close().map(|()| made)
                    });
                }
            };
        target.medium.grow(minimum)?;
    };
    let made = made.map_err(|error| match error {
        Error::Invalid(UNSORTED) => Error::damaged("keys are out of order", 0),
        Error::Full | Error::NeverFits => Error::Invalid("the size is too small for the entries"),
        error => error,
    })?;
    publish(target.medium).map(|_| made)
}

fn compact<P: Persist, Q: Grow<Error = P::Error>, L: Raw>(
    whole: Old<'_, P, L>,
    to: Q,
    plan: Compaction,
    progress: &mut dyn FnMut(u64),
) -> Result<Stats, P::Error> {
    let old = whole.pool;
    let Stats { len, unfinished_batch, .. } = old.stats()?;
    // Without that flag, a retry would take the batch for done.
    if unfinished_batch {
        return Err(unfinished());
    }
    old.check_receipts()?;
    let miscounted = || Error::damaged("the tree does not hold as many entries as it says", 0);
    let (mut entries, mut left) = (old.scan([Unbounded; 2])?, len);
    let mut next = || entries.step(Side::Right, Ok).transpose();
    if len == 0 && next()?.is_some() {
        return Err(miscounted());
    }
    let mut source = |buffers: &mut Buffers| -> Result<(), P::Error> {
        buffers.read(old.layout, &next()?.ok_or_else(miscounted)?, true)?;
        left -= 1;
        if left == 0 && next()?.is_some() { Err(miscounted()) } else { Ok(()) }
    };
    rewrite(whole, to, plan, (len, &mut source), progress)
}

impl<P: Persist> AnyPool<P> {
    /// Writes the entries and the clients' receipts densely into `to`, which must hold no pool, and
    /// should be small: it is enlarged as needed. It becomes a pool only once it is whole and durable.
    ///
    /// No value that was removed or overwritten goes along, but for a client's last result. `progress`
    /// gets the number of entries done. Memory is that of one entry.
    pub fn compact<Q: Grow<Error = P::Error>>(
        &self,
        to: Q,
        plan: Compaction,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Stats, P::Error> {
        let receipts = &self.saved_receipts()?;
        each_layout!(&self.pool, pool => compact(Old { pool, header: &self.header, receipts }, to, plan, progress))
    }
}
