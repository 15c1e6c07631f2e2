//! Entries of a fixed size: one cell each, with the key and then the value behind the node's fields.

use core::cmp::Ordering;
use core::marker::PhantomData;

use bytemuck::{Pod, bytes_of, bytes_of_mut, pod_read_unaligned};

use super::{BAD_ENTRY, Inline, Layout, Storage, inline_sum};
use crate::binary::cell::array::{Cells, field};
use crate::binary::cell::space::Stage;
use crate::format::{Features, TypeName, checksum, fnv};
use crate::{Persist, Result};

/// A key or value type that is stored as its bytes.
///
/// ```
/// #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Reading { sensor: u32, minute: u32 }
///
/// impl mtx_core::Plain for Reading {
///     const NAME: &'static str = "Reading v1";
/// }
/// ```
pub trait Plain: Pod {
    /// At most 28 bytes. A pool opens only with types of the names and sizes that it was created
    /// with, so change the name when the fields or their order change.
    const NAME: &'static str;

    /// How deeply arrays are nested, and a hash of their lengths.
    #[doc(hidden)]
    const ARRAY_SHAPE: (u32, u32) = (0, 0x811c_9dc5);
}

macro_rules! plain {
    ($($type:ty),*) => {
        $(impl Plain for $type {
            const NAME: &'static str = stringify!($type);
        })*
    };
}

// Not `usize`: its size depends on the machine.
plain!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64, ());

/// An array has its element's name, and differs from it in size. Arrays of arrays differ in shape.
impl<T: Plain, const N: usize> Plain for [T; N] {
    const NAME: &'static str = T::NAME;
    const ARRAY_SHAPE: (u32, u32) = (T::ARRAY_SHAPE.0 + 1, fnv(T::ARRAY_SHAPE.1, N as u32));
}

const fn type_name<T: Plain>() -> TypeName {
    let name = TypeName::new(T::NAME, size_of::<T>());
    if T::ARRAY_SHAPE.0 > 1 { name.shaped(T::ARRAY_SHAPE.1) } else { name }
}

/// The [`Layout`] of a [`Map`](crate::Map).
#[derive(Debug)]
pub struct Fixed<K, V>(PhantomData<fn() -> (K, V)>);

impl<K: Plain + Ord, V: Plain> Layout for Fixed<K, V> {
    type Key = K;
    type Value = V;
}

impl<K: Plain + Ord, V: Plain> Fixed<K, V> {
    const BYTES: usize = size_of::<K>() + size_of::<V>();
    pub(crate) const IS_INLINE: bool = Self::BYTES <= size_of::<Inline>();
    const VALUE: u64 = field::ENTRY + size_of::<K>() as u64;

    #[inline]
    fn large_sum(node: u32, key: &K, value: &V) -> u32 {
        checksum(checksum(node.into(), bytes_of(key)), bytes_of(value)) as u32
    }

    #[inline]
    fn key<P: Persist>(cells: Cells<'_, P, Self>, node: u32) -> Result<K, P::Error> {
        cells.load(node, field::ENTRY)
    }

    /// Reads the entry in `node`, and verifies it.
    #[inline]
    pub(crate) fn read<P: Persist>(
        cells: Cells<'_, P, Self>,
        node: u32,
        key: &mut K,
        value: &mut V,
    ) -> Result<(), P::Error> {
        let whole = if Self::IS_INLINE {
            Self::unpack(node, cells.load(node, 0)?).map(|entry| (*key, *value) = entry).is_some()
        } else {
            cells.reader.load_into(cells.geometry.at(node, field::ENTRY), bytes_of_mut(key))?;
            cells.reader.load_into(cells.geometry.at(node, Self::VALUE), bytes_of_mut(value))?;
            cells.load::<u32>(node, field::SUM)? == Self::large_sum(node, key, value)
        };
        if whole { Ok(()) } else { Err(cells.damaged(BAD_ENTRY, node)) }
    }

    /// The entry in a small cell, if its checksum holds.
    #[inline(always)]
    pub(crate) fn unpack(node: u32, [_, mark_and_sum, first, second]: [u64; 4]) -> Option<(K, V)> {
        let entry: Inline = bytemuck::cast([first, second]);
        let (key, value) = entry.get(..Self::BYTES)?.split_at(size_of::<K>());
        let whole = (mark_and_sum >> 32) as u32 == inline_sum(node, &entry);
        whole.then(|| (pod_read_unaligned(key), pod_read_unaligned(value)))
    }

    #[inline(always)]
    pub(crate) fn key_in(cell: &[u64; 4]) -> K {
        pod_read_unaligned(&bytes_of(cell)[field::ENTRY as usize..Self::VALUE as usize])
    }
}

impl<K: Plain + Ord, V: Plain> Storage for Fixed<K, V> {
    type StoredKey = K;
    type StoredValue = V;

    const TYPES: [TypeName; 2] = [type_name::<K>(), type_name::<V>()];
    const SHAPELESS_TYPES: [TypeName; 2] =
        [TypeName::new(K::NAME, size_of::<K>()), TypeName::new(V::NAME, size_of::<V>())];
    const FEATURES: Features = Features::empty();
    const FITS_STACK: bool = size_of::<K>() <= 64 << 10 && size_of::<V>() <= 512 << 10;
    const STRIDE: u64 = field::ENTRY
        + if Self::IS_INLINE { size_of::<Inline>() } else { Self::BYTES.next_multiple_of(8) }
            as u64;
    /// Freeing a cell thus spoils its checksum, and a stale link cannot bring the entry back.
    const CHAIN: u64 = field::SUM;
    const SPARE: u32 = if Self::IS_INLINE { 0 } else { 1 };
    const RESULT: usize = size_of::<V>();
    const LOOSE_KEY: usize = size_of::<K>();

    #[inline]
    fn inline(key: &K, value: &V) -> Option<Inline> {
        let mut entry = Inline::default();
        let (first, second) = entry.get_mut(..Self::BYTES)?.split_at_mut(size_of::<K>());
        first.copy_from_slice(bytes_of(key));
        second.copy_from_slice(bytes_of(value));
        Some(entry)
    }

    fn cells_for<E>(_: &K, _: Option<&V>) -> Result<u32, E> {
        Ok(1)
    }

    fn raw<'a>(key: &'a K, value: Option<&'a V>) -> [&'a [u8]; 2] {
        [bytes_of(key), value.map_or(&[], bytes_of)]
    }

    fn stage<E>(stager: &mut impl Stage<E>, key: &K, value: Option<&V>) -> Result<(u32, u32), E> {
        let node = stager.take()?;
        if let Some(entry) = value.and_then(|value| Self::inline(key, value)) {
            stager.write(node, field::ENTRY, &entry)?;
            return Ok((node, inline_sum(node, &entry)));
        }
        stager.write(node, field::ENTRY, bytes_of(key))?;
        let Some(value) = value else { return Ok((node, 0)) };
        stager.write(node, Self::VALUE, bytes_of(value))?;
        Ok((node, Self::large_sum(node, key, value)))
    }

    #[inline]
    fn span<P: Persist>(_: Cells<'_, P, Self>, _: u32) -> Result<u32, P::Error> {
        Ok(1)
    }

    #[inline]
    fn visit<P: Persist>(
        cells: Cells<'_, P, Self>,
        key: &K,
        node: u32,
    ) -> Result<(Ordering, u64), P::Error> {
        if !Self::IS_INLINE {
            return Ok((key.cmp(&Self::key(cells, node)?), cells.load(node, field::CHILDREN)?));
        }
        // One read has one bounds check, and the compiler loads only what is used.
        let cell: [u64; 4] = cells.load(node, 0)?;
        Ok((key.cmp(&Self::key_in(&cell)), cell[0]))
    }

    #[inline]
    fn compare_stored<P: Persist>(
        cells: Cells<'_, P, Self>,
        one: u32,
        other: u32,
    ) -> Result<Ordering, P::Error> {
        Ok(Self::key(cells, one)?.cmp(&Self::key(cells, other)?))
    }

    #[inline]
    fn keyed_sum<P: Persist>(
        cells: Cells<'_, P, Self>,
        node: u32,
        keyed: u32,
    ) -> Result<u32, P::Error> {
        let (key, reader) = (cells.geometry.at(keyed, field::ENTRY), cells.reader);
        if Self::IS_INLINE {
            let mut entry: Inline = cells.load(node, field::ENTRY)?;
            reader.load_into(key, &mut entry[..size_of::<K>()])?;
            return Ok(inline_sum(node, &entry));
        }
        let seed = reader.digest(node.into(), key, size_of::<K>())?;
        Ok(reader.digest(seed, cells.geometry.at(node, Self::VALUE), size_of::<V>())? as u32)
    }

    fn verify<P: Persist>(cells: Cells<'_, P, Self>, node: u32) -> Result<(), P::Error> {
        Self::verify_key(cells, node)
    }

    #[inline]
    fn outcome<P: Persist>(
        cells: Cells<'_, P, Self>,
        node: u32,
        result: &mut [u8],
    ) -> Result<(), P::Error> {
        Self::read(cells, node, &mut K::zeroed(), bytemuck::from_bytes_mut(result))
    }
}

static_assertions::const_assert_eq!(Fixed::<u64, u64>::STRIDE, 32);
