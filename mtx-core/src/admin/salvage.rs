//! Getting the sound entries out of a damaged pool.

use alloc::vec::Vec;
use core::cmp::Ordering;

use super::any::{AnyPool, Buffers, Raw, each_layout};
use super::guess::{self, Entries};
use super::private::{Borrowed, Private};
use super::rewrite::{Compaction, Old, rewrite};
use crate::entry::Sizes;
use crate::entry::erased::Types;
use crate::error::sound;
use crate::format::{Features, Header};
use crate::index::misplaced;
use crate::map::{Handle, admit_types};
use crate::rescue::{Finds, Place};
use crate::{Error, Grow, Layout, Persist, Pool, Result};

/// What a [`Salvage`] has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Findings {
    /// The entries that are sound, and surely the map's.
    pub saved: u64,
    /// Those that are sound, but may have been removed or overwritten, or whose place in an unknown order
    /// is lost.
    pub doubtful: u64,
    /// Those that have a sound key and a damaged value.
    pub damaged: u64,
    /// How many entries the map had, if that is still known.
    pub expected: Option<u64>,
    /// Whether the header was worked out from the entries. The types and the tree may then be others.
    pub header_guessed: bool,
    /// Whether the last update may be missing, or in only in part, as the pool could not be recovered.
    pub unrecovered: bool,
    /// Whether the order of the keys is known.
    pub knows_order: bool,
}

/// The sound entries of a pool, whatever is damaged in it. The pool is only read.
///
/// It takes up to 24 bytes of memory for each entry, and 6 for each cell or page.
pub struct Salvage<'a, P: Persist> {
    any: AnyPool<Private<Borrowed<'a, P>>>,
    finds: Finds,
    damaged: Vec<Place>,
    findings: Findings,
}

fn read<P: Persist, L: Raw>(
    pool: &Pool<P, L>,
    place: Place,
    buffers: &mut Buffers,
    whole: bool,
) -> Result<(), P::Error> {
    let hit =
        pool.reading(|source| pool.tree.rescue().entry_at(source, place))?.ok_or_else(misplaced)?;
    let entry = Handle { backend: pool.backend(), tree: &pool.tree, hit };
    buffers.read(pool.layout, &entry, whole)
}

/// Compares the keys at two places. It remembers an error, and then calls all keys equal.
struct Judge<'a, P: Persist, L: Raw> {
    pool: &'a Pool<P, L>,
    buffers: [Buffers; 2],
    outcome: Result<(), P::Error>,
}

impl<P: Persist, L: Raw> Judge<'_, P, L> {
    fn compare(&mut self, one: Place, other: Place) -> Ordering {
        for (place, buffers) in [one, other].into_iter().zip(&mut self.buffers) {
            if let Err(error) = read(self.pool, place, buffers, false) {
                self.outcome = Err(error);
                return Ordering::Equal;
            }
        }
        self.pool.layout.compare(&self.buffers[0].key, &self.buffers[1].key)
    }
}

/// Leaves the sure entries whole, in order and each key once. Returns those whose value is damaged.
fn sift<P: Persist, L: Raw>(
    pool: &Pool<P, L>,
    finds: &mut Finds,
    progress: &mut dyn FnMut(u64),
) -> Result<Vec<Place>, P::Error> {
    if !pool.layout.stored_order_is_known() {
        finds.doubtful.extend(finds.sure.drain(finds.placed..));
    }
    let ([mut buffers, mut before], mut damaged) = (<[Buffers; 2]>::default(), Vec::new());
    let (mut kept, mut ascending) = (0, true);
    for index in 0..finds.sure.len() {
        let place = finds.sure[index];
        if sound(read(pool, place, &mut buffers, true))?.is_some() {
            ascending &= kept == 0 || pool.layout.compare(&buffers.key, &before.key).is_gt();
            (finds.sure[kept], kept) = (place, kept + 1);
            core::mem::swap(&mut buffers, &mut before);
        } else if sound(read(pool, place, &mut buffers, false))?.is_some() {
            damaged.push(place);
        }
        progress(index as u64);
    }
    finds.sure.truncate(kept);

    let mut judge = Judge { pool, buffers: Default::default(), outcome: Ok(()) };
    if !ascending {
        // It takes runs as they come, so this is quick for pieces of a tree.
        finds.sure.sort_by(|&one, &other| judge.compare(one, other));
        let mut twins = Vec::new();
        finds.sure.dedup_by(|&mut later, &mut first| {
            judge.compare(later, first).is_eq().then(|| twins.extend([first, later])).is_some()
        });
        twins.sort_unstable();
        twins.dedup();
        finds.sure.retain(|place| twins.binary_search(place).is_err());
        finds.doubtful.extend(twins);
    }
    for place in core::mem::take(&mut finds.doubtful) {
        // Beside a sure entry, another with its key is an old one.
        if sound(read(pool, place, &mut buffers, true))?.is_some()
            && finds.sure.binary_search_by(|&sure| judge.compare(sure, place)).is_err()
        {
            finds.doubtful.push(place);
        }
    }
    judge.outcome.map(|()| damaged)
}

impl<'a, P: Persist> Salvage<'a, P> {
    /// Searches `medium`, which must not change meanwhile. `progress` gets the number of entries seen.
    ///
    /// Without a header it tries what is left of that, byte strings, and `u64` to `u64`.
    pub fn search(medium: &'a P, progress: &mut dyn FnMut(u64)) -> Result<Self, P::Error> {
        Self::with(medium, None, |header| Ok(Types::named(header)), progress)
    }

    /// The same for a pool that has the types of the pool with the header `like`.
    pub fn search_like(
        medium: &'a P,
        like: &Header,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Self, P::Error> {
        let entries = (like.features() & Features::BYTE_STRINGS, like.types());
        let types = |header: &Header| match header.types() == like.types() {
            true => Ok(Types::named(header)),
            false => Err(Error::WrongType),
        };
        Self::with(medium, Some(entries), types, progress)
    }

    /// The same for a pool that has the layout `L`, whose order it so knows.
    pub fn search_as<L: Layout>(
        medium: &'a P,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Self, P::Error> {
        let types = |header: &Header| admit_types::<L, _>(header).map(|()| Types::of::<L>());
        Self::with(medium, Some((L::FEATURES, L::TYPES)), types, progress)
    }

    fn with(
        medium: &'a P,
        entries: Option<Entries>,
        types: impl FnOnce(&Header) -> Result<Types, P::Error>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Self, P::Error> {
        let (header, header_guessed) = guess::header(medium, entries)?;
        let types = types(&header)?;
        let attach = |size| AnyPool::attach(Private::padded(Borrowed(medium), size), header, types);
        let opened = match attach(0)?.refreshed() {
            Err(Error::Truncated { expected, .. }) => attach(expected)?.refreshed(),
            opened => opened,
        };
        let (any, recovered) = match opened {
            Ok(any) => (any, true),
            Err(error @ Error::Backend(_)) => return Err(error),
            Err(error) => {
                let (mut any, forget_root) = (attach(0)?, matches!(error, Error::Damaged(_)));
                each_layout!(&mut any.pool, pool => pool.journal.in_any_state(|logger| pool.tree.rescue_mut().force(logger, forget_root)))?;
                (any, false)
            }
        };
        let (finds, damaged) = each_layout!(&any.pool, pool => {
            let mut finds = pool.reading(|source| pool.tree.rescue().finds(source))?;
            sift(pool, &mut finds, progress).map(|damaged| (finds, damaged))?
        });
        let findings = Findings {
            saved: finds.sure.len() as u64,
            doubtful: finds.doubtful.len() as u64,
            damaged: damaged.len() as u64,
            expected: finds.len,
            header_guessed,
            unrecovered: !recovered || any.stats()?.unfinished_batch,
            knows_order: any.knows_order(),
        };
        Ok(Self { any, finds, damaged, findings })
    }

    /// What it has found.
    pub fn findings(&self) -> Findings {
        self.findings
    }

    /// The pool's header, as it is or as it was worked out.
    pub fn header(&self) -> &Header {
        self.any.header()
    }

    /// Makes a pool of the saved entries, as [`AnyPool::compact`] does. Returns how many clients have lost
    /// their receipts.
    pub fn save<Q: Grow<Error = P::Error>>(
        &self,
        to: Q,
        plan: Compaction,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u16, P::Error> {
        let mut places = self.finds.sure.iter();
        let receipts = &self.any.saved_receipts()?;
        each_layout!(&self.any.pool, pool => {
            let mut source = |buffers: &mut Buffers| read(pool, *places.next().ok_or_else(misplaced)?, buffers, true);
            rewrite(Old { pool, header: self.header(), receipts }, to, plan, (self.findings.saved, &mut source), progress)
        })
        .map(|_| receipts.iter().filter(|saved| saved.is_none()).count() as u16)
    }

    fn entries(
        &self,
        places: &[Place],
        whole: bool,
    ) -> impl Iterator<Item = Result<Buffers, P::Error>> {
        places.iter().map(move |&place| {
            let mut buffers = Buffers::default();
            each_layout!(&self.any.pool, pool => read(pool, place, &mut buffers, whole))
                .map(|()| buffers)
        })
    }

    /// The keys and values of the doubtful entries. Where a key has several and their ages are known, the
    /// newest comes last.
    pub fn doubtful(&self) -> impl Iterator<Item = Result<[Vec<u8>; 2], P::Error>> {
        self.entries(&self.finds.doubtful, true)
            .map(|entry| entry.map(|entry| [entry.key, entry.value]))
    }

    /// The keys whose values are damaged.
    pub fn damaged_keys(&self) -> impl Iterator<Item = Result<Vec<u8>, P::Error>> {
        self.entries(&self.damaged, false).map(|entry| entry.map(|entry| entry.key))
    }
}

impl<P: Persist> core::fmt::Debug for Salvage<'_, P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_tuple("Salvage").field(&self.findings).finish()
    }
}
