//! The kinds of keys and values that a map can hold, whatever its tree.

mod checksum;
#[cfg(feature = "alloc")]
pub(crate) mod erased;
mod plain;

use core::any::TypeId;
use core::borrow::Borrow;
use core::cmp::Ordering;
use core::marker::PhantomData;
use core::panic::{RefUnwindSafe, UnwindSafe};

use bytemuck::{Pod, bytes_of};

pub(crate) use checksum::{Inline, inline_sum};
pub use plain::Plain;

use crate::format::{Features, TypeName};
use crate::medium::{Outcome, Source, load};
use crate::{Error, Result};
use plain::type_name;

/// The longest key of a [`BytesMap`](crate::BytesMap).
pub const MAX_KEY_BYTES: usize = 1024;
/// The longest value of a [`BytesMap`](crate::BytesMap).
pub const MAX_VALUE_BYTES: usize = 16 << 20;

pub(crate) const BAD_ENTRY: &str = "an entry fails its checksum";

/// The kind of entries that a [`Pool`](crate::Pool) holds: [`Fixed`] or [`Bytes`].
///
/// It is sealed. Name it to write code that serves both.
pub trait Layout:
    Storage<StoredKey = <Self as Layout>::Key, StoredValue = <Self as Layout>::Value>
{
    /// The keys.
    type Key: ?Sized + Ord;
    /// The values.
    type Value: ?Sized;
}

/// The part of [`Layout`] that only this crate can name. Its items' names show in users' generic
/// code, where a new one can clash with theirs. So what follows from them is in `Sizes`.
///
/// A layout is passed around as a value, which has no size unless it is chosen at run time.
#[doc(hidden)]
pub trait Storage: Copy + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {
    type StoredKey: ?Sized;
    type StoredValue: ?Sized;
    /// Room for a key of fixed size.
    type StoredFixedKey: Pod + Borrow<Self::StoredKey>;

    const TYPES: [TypeName; 2];
    /// The same in a pool that does not record the shape of arrays.
    const SHAPELESS_TYPES: [TypeName; 2] = Self::TYPES;
    const FEATURES: Features;
    /// The size of a fixed value: so much of an operation's result the table of clients keeps.
    const RESULT: usize;
    /// The value of this type.
    const STORED_LAYOUT: Self;

    /// The sizes of a fixed key and value. Byte strings have 0.
    #[inline(always)]
    fn stored_sizes(self) -> [usize; 2] {
        [size_of::<Self::StoredFixedKey>(), Self::RESULT]
    }

    /// `None` if the order of keys is not known.
    fn stored_order(self, one: &Self::StoredKey, other: &Self::StoredKey) -> Option<Ordering>;

    fn stored_order_is_known(self) -> bool {
        true
    }

    /// Whether keys are known to be equal only if their bytes are.
    fn stored_keys_are_integers() -> bool {
        false
    }

    /// The key whose bytes these are, as [`raw`](Self::raw) gave them.
    fn stored_key_in(bytes: &[u8]) -> &Self::StoredKey;

    /// The bytes of a key and of a value.
    fn raw<'a>(key: &'a Self::StoredKey, value: Option<&'a Self::StoredValue>) -> [&'a [u8]; 2];
}

/// What trees ask of a [`Layout`].
pub(crate) trait Sizes: Layout {
    const FIXED: bool = !Self::FEATURES.contains(Features::BYTE_STRINGS);
    /// Whether entries are [`Inline`].
    const SMALL: bool =
        Self::FIXED && size_of::<Self::StoredFixedKey>() + Self::RESULT <= size_of::<Inline>();

    /// This and the next are 0 for byte strings.
    #[inline(always)]
    fn key_bytes(self) -> usize {
        self.stored_sizes()[0]
    }

    #[inline(always)]
    fn value_bytes(self) -> usize {
        self.stored_sizes()[1]
    }

    /// Where the order is not known, a key counts as above any that it is compared with. So keys can
    /// be appended as they come.
    #[inline(always)]
    fn compare(self, one: &Self::Key, other: &Self::Key) -> Ordering {
        self.stored_order(one, other).unwrap_or(Ordering::Greater)
    }

    /// Compares `key` with the small one that `bytes` start with.
    #[inline(always)]
    fn compare_small(self, key: &Self::Key, bytes: &[u8]) -> Ordering {
        self.compare(key, Self::fixed_key(bytes).borrow())
    }

    /// Reads the fixed-size key at `at`, and hands it to `then`.
    #[inline(always)]
    fn with_key<T>(
        self,
        source: &dyn Source,
        at: u64,
        then: impl FnOnce(&Self::Key) -> T,
    ) -> Outcome<T> {
        #[cfg(feature = "alloc")]
        if self.key_bytes() > size_of::<Self::StoredFixedKey>() {
            let mut key = alloc::vec![0; self.key_bytes()];
            source.read(at, &mut key)?;
            return Ok(then(Self::stored_key_in(&key)));
        }
        Ok(then(load::<Self::StoredFixedKey>(source, at)?.borrow()))
    }

    /// The entry as a record carries it, if it is of a type that small.
    #[inline(always)]
    fn inline(self, key: &[u8], value: &[u8]) -> Option<Inline> {
        if !Self::SMALL {
            return None;
        }
        let mut entry = Inline::default();
        let (stored_key, rest) = entry.split_at_mut(self.key_bytes());
        stored_key.copy_from_slice(key);
        rest[..self.value_bytes()].copy_from_slice(value);
        Some(entry)
    }

    /// The bytes of a key.
    #[inline(always)]
    fn key_as_bytes(key: &Self::Key) -> &[u8] {
        Self::raw(key, None)[0]
    }

    /// The bytes of a key, and of its new value if it has one.
    #[inline(always)]
    fn update<'a>(
        key: &'a Self::Key,
        value: Option<&'a Self::Value>,
    ) -> (&'a [u8], Option<&'a [u8]>) {
        let [key, bytes] = Self::raw(key, value);
        (key, value.map(|_| bytes))
    }

    /// The fixed-size key that `bytes` start with.
    #[inline(always)]
    fn fixed_key(bytes: &[u8]) -> Self::StoredFixedKey {
        bytemuck::pod_read_unaligned(&bytes[..size_of::<Self::StoredFixedKey>()])
    }

    /// Copies the parts of a small entry that there is a buffer for.
    #[inline(always)]
    fn split(self, entry: &Inline, key: Option<&mut [u8]>, value: Option<&mut [u8]>) {
        let (stored_key, rest) = entry.split_at(self.key_bytes());
        key.into_iter().for_each(|key| key.copy_from_slice(stored_key));
        value.into_iter().for_each(|value| value.copy_from_slice(&rest[..self.value_bytes()]));
    }

    #[inline]
    fn check_limits<E>((key, value): (&[u8], Option<&[u8]>)) -> Result<(), E> {
        match [key, value.unwrap_or_default()].map(<[u8]>::len) {
            [key, _] if !Self::FIXED && key > MAX_KEY_BYTES => Err(Error::KeyTooLong),
            [_, value] if value > MAX_VALUE_BYTES => Err(Error::ValueTooLong),
            _ => Ok(()),
        }
    }
}

impl<L: Layout> Sizes for L {}

/// The [`Layout`] of a [`Map`](crate::Map).
#[derive(Debug)]
pub struct Fixed<K, V>(PhantomData<fn() -> (K, V)>);

impl<K, V> Clone for Fixed<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Fixed<K, V> {}

impl<K: Plain + Ord, V: Plain> Layout for Fixed<K, V> {
    type Key = K;
    type Value = V;
}

impl<K: Plain + Ord, V: Plain> Storage for Fixed<K, V> {
    type StoredKey = K;
    type StoredValue = V;
    type StoredFixedKey = K;

    const TYPES: [TypeName; 2] = [type_name::<K>(), type_name::<V>()];
    const SHAPELESS_TYPES: [TypeName; 2] =
        [TypeName::new(K::NAME, size_of::<K>()), TypeName::new(V::NAME, size_of::<V>())];
    const FEATURES: Features = Features::empty();
    const RESULT: usize = size_of::<V>();
    const STORED_LAYOUT: Self = Self(PhantomData);

    #[inline(always)]
    fn stored_order(self, one: &K, other: &K) -> Option<Ordering> {
        Some(one.cmp(other))
    }

    #[inline(always)]
    fn stored_keys_are_integers() -> bool {
        let key = TypeId::of::<K>();
        key == TypeId::of::<u64>()
            || key == TypeId::of::<i64>()
            || key == TypeId::of::<u32>()
            || key == TypeId::of::<i32>()
    }

    #[inline(always)]
    fn stored_key_in(bytes: &[u8]) -> &K {
        bytemuck::from_bytes(bytes)
    }

    #[inline(always)]
    fn raw<'a>(key: &'a K, value: Option<&'a V>) -> [&'a [u8]; 2] {
        [bytes_of(key), value.map_or(&[], bytes_of)]
    }
}

/// The [`Layout`] of a [`BytesMap`](crate::BytesMap).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Bytes;

impl Layout for Bytes {
    type Key = [u8];
    type Value = [u8];
}

impl Storage for Bytes {
    type StoredKey = [u8];
    type StoredValue = [u8];
    type StoredFixedKey = [u8; 0];

    const TYPES: [TypeName; 2] = [TypeName::new("bytes", 0); 2];
    const FEATURES: Features = Features::BYTE_STRINGS;
    const RESULT: usize = 0;
    const STORED_LAYOUT: Self = Self;

    #[inline(always)]
    fn stored_order(self, one: &[u8], other: &[u8]) -> Option<Ordering> {
        Some(one.cmp(other))
    }

    #[inline(always)]
    fn stored_key_in(bytes: &[u8]) -> &[u8] {
        bytes
    }

    #[inline(always)]
    fn raw<'a>(key: &'a [u8], value: Option<&'a [u8]>) -> [&'a [u8]; 2] {
        [key, value.unwrap_or_default()]
    }
}
