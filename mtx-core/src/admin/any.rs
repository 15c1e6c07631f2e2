//! A map of any types.

use alloc::vec::Vec;
use core::ops::Bound::Unbounded;
use core::ops::ControlFlow;

use crate::clients::Saved;
use crate::entry::erased::{Erased, Types};
use crate::entry::{Sizes, Storage};
use crate::format::{Features, Header};
use crate::index::Side;
use crate::map::trees::EveryKind;
use crate::map::{Handle, admit_types};
use crate::medium::sound;
use crate::{Bytes, Error, Layout, Persist, Pool, Result, Stats};

/// A map of any types, for tools. Its keys and values are the bytes that are stored.
///
/// It knows the order of byte strings, of integers and of arrays of them, and with
/// [`open_as`](Self::open_as) that of any key. Where it does not, it never recovers, sorts or judges order.
pub struct AnyPool<P: Persist> {
    pub(super) header: Header,
    pub(super) pool: Laid<P>,
    /// A snapshot has no receipts of its own, so it brings these copies.
    pub(super) receipts: Option<Vec<Saved>>,
}

pub(super) enum Laid<P: Persist> {
    Small(Pool<P, Erased<16>>),
    Large(Pool<P, Erased<0>>),
    Strings(Pool<P, Bytes>),
}

/// Evaluates `$body` with `$pool` bound to the map in `$laid`.
macro_rules! each_layout {
    ($laid:expr, $pool:ident => $body:expr) => {
        match $laid {
            $crate::admin::any::Laid::Small($pool) => $body,
            $crate::admin::any::Laid::Large($pool) => $body,
            $crate::admin::any::Laid::Strings($pool) => $body,
        }
    };
}

pub(super) use each_layout;

/// Whether [`AnyPool::open`] knows the order of the keys in a pool with this header.
pub fn knows_order(header: &Header) -> bool {
    header.features().contains(Features::BYTE_STRINGS) || Types::named(header).order.is_some()
}

/// A layout whose keys and values are bytes.
pub(super) trait Raw: Layout<Key = [u8], Value = [u8]> {}

impl<L: Layout<Key = [u8], Value = [u8]>> Raw for L {}

/// Room for an entry.
#[derive(Default)]
pub(super) struct Buffers {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

impl Buffers {
    /// Reads the key, and with `whole` the value too.
    pub fn read<P: Persist, L: Raw>(
        &mut self,
        layout: L,
        entry: &Handle<'_, P, L>,
        whole: bool,
    ) -> Result<(), P::Error> {
        let lengths = [entry.hit.key_len, entry.hit.value_len].map(|len| len as usize);
        let [key, value] = if L::FIXED { layout.stored_sizes() } else { lengths };
        self.key.resize(key, 0);
        self.value.resize(if whole { value } else { 0 }, 0);
        entry.read(Some(&mut self.key), whole.then_some(&mut self.value))
    }
}

impl<P: Persist> AnyPool<P> {
    /// Opens the map in `backend`, as [`Pool::open`] does. If it needs recovery and the order of its keys
    /// is not known, this fails with [`Error::NeedsRecovery`].
    pub fn open(backend: P) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        Self::attach(backend, header, Types::named(&header))?.refreshed()
    }

    /// Opens a map that must have the layout `L`, whose order it so knows.
    pub fn open_as<L: Layout>(backend: P) -> Result<Self, P::Error> {
        let header = Header::read(&backend)?;
        admit_types::<L, _>(&header)?;
        Self::attach(backend, header, Types::of::<L>())?.refreshed()
    }

    pub(super) fn attach(backend: P, header: Header, types: Types) -> Result<Self, P::Error> {
        if types.sizes.iter().any(|&size| size > crate::MAX_VALUE_BYTES) {
            return Err(Error::damaged("the size of a type is impossible", 0));
        }
        let pool = match header.features().contains(Features::BYTE_STRINGS) {
            true => Laid::Strings(Pool::attach_as::<EveryKind>(backend, &header, Bytes)?),
            _ if types.are_small() => {
                Laid::Small(Pool::attach_as::<EveryKind>(backend, &header, Erased(types))?)
            }
            _ => Laid::Large(Pool::attach_as::<EveryKind>(backend, &header, Erased(types))?),
        };
        Ok(Self { header, pool, receipts: None })
    }

    pub(super) fn refreshed(mut self) -> Result<Self, P::Error> {
        let may_recover = self.knows_order();
        each_layout!(&mut self.pool, pool => pool.refresh(may_recover)).map(|()| self)
    }

    /// The header, which names the types.
    pub fn header(&self) -> &Header {
        &self.header
    }

    pub(super) fn knows_order(&self) -> bool {
        each_layout!(&self.pool, pool => pool.layout.stored_order_is_known())
    }

    /// As [`Pool::stats`].
    pub fn stats(&self) -> Result<Stats, P::Error> {
        each_layout!(&self.pool, pool => pool.stats())
    }

    /// As [`Pool::check_with_progress`].
    pub fn check(&self, progress: &mut dyn FnMut(u64)) -> Result<(), P::Error> {
        each_layout!(&self.pool, pool => pool.check_with_progress(progress))
    }

    /// As [`Pool::check_entries`].
    pub fn check_entries(&self) -> Result<(), P::Error> {
        each_layout!(&self.pool, pool => pool.check_entries())
    }

    /// As [`Pool::check_space`].
    pub fn check_space(&self) -> Result<(), P::Error> {
        each_layout!(&self.pool, pool => pool.check_space())
    }

    /// As [`Pool::pins`].
    #[cfg(feature = "btree")]
    pub fn pins(&self) -> Result<Vec<crate::Pin>, P::Error> {
        each_layout!(&self.pool, pool => Ok(pool.pins()?.collect()))
    }

    /// Each client's receipt, or `None` for one that is damaged.
    pub(super) fn saved_receipts(&self) -> Result<Vec<Option<Saved>>, P::Error> {
        if let Some(receipts) = &self.receipts {
            return Ok(receipts.iter().cloned().map(Some).collect());
        }
        each_layout!(&self.pool, pool => pool.reading(|source| {
            (0..pool.clients).map(|client| sound(pool.table().save(source, client))).collect()
        }))
    }

    /// Calls `each` with every key and value. They come in order, but where that is not known, those in
    /// one leaf of a B+-tree may not.
    pub fn for_each(
        &self,
        mut each: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), P::Error> {
        let mut buffers = Buffers::default();
        each_layout!(&self.pool, pool => {
            let mut entries = pool.scan([Unbounded; 2])?;
            while let Some(entry) = entries.step(Side::Right, Ok).transpose()? {
                buffers.read(pool.layout, &entry, true)?;
                if each(&buffers.key, &buffers.value).is_break() {
                    break;
                }
            }
        });
        Ok(())
    }

    /// As [`Pool::close`].
    pub fn close(self) -> Result<(), P::Error> {
        each_layout!(self.pool, pool => pool.close())
    }
}

impl<P: Persist> core::fmt::Debug for AnyPool<P> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("AnyPool").field("header", &self.header).finish_non_exhaustive()
    }
}
