//! Iterators that borrow nothing.

use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::ops::RangeBounds;

use super::cursor::Cursor;
use super::handle::{Handle, SharedTable};
use super::reader::Reader;
use crate::codec::{Key, Owned, Prefix, Value};
use crate::error::Result;
use crate::keys::{Id, Span};
use crate::read::{Pair, decode_key, decode_value};
use crate::store::End;

/// What is the same for all types of keys and values.
struct Rows<H> {
    handle: H,
    id: Id,
    cursor: Cursor,
}

impl<H: Handle> Rows<H> {
    #[inline]
    fn next(&mut self, from: End) -> Option<Result<(&mut [u8], &mut [u8])>> {
        let version = self.handle.version();
        if self.cursor.is_dry(from, version)
            && let Err(error) = self.fill(from, version)
        {
            return Some(Err(error));
        }
        self.cursor.take().map(Ok)
    }

    #[inline(never)]
    fn fill(&mut self, from: End, version: Option<u64>) -> Result<()> {
        let writes = self.handle.writes();
        let filled = self.handle.read(|map| Ok(self.cursor.fill(map, from, version, writes)));
        filled.inspect_err(|_| self.cursor.end())?
    }
}

macro_rules! iterator {
    ($(#[$doc:meta])* $name:ident<$($type:ident),*>, $item:ty, |$id:pat_param, $key:pat_param, $value:pat_param| $decode:expr) => {
        $(#[$doc])*
        ///
        /// It borrows nothing. In a transaction it goes on from the last key that it gave, and so sees
        /// what is written ahead of it meanwhile. There `H` is [`Writing`](crate::Writing).
        #[must_use = "iterators are lazy"]
        pub struct $name<$($type,)* H = Reader> {
            rows: Rows<H>,
            types: PhantomData<fn() -> ($($type,)*)>,
        }

        impl<$($type: Owned,)* H: Handle> $name<$($type,)* H> {
            fn new(rows: Rows<H>) -> Self {
                Self { rows, types: PhantomData }
            }

            #[inline]
            fn step(&mut self, from: End) -> Option<Result<$item>> {
                let $id = self.rows.id;
                Some(self.rows.next(from)?.and_then(|($key, $value)| $decode))
            }
        }

        impl<$($type: Owned,)* H: Handle> Iterator for $name<$($type,)* H> {
            type Item = Result<$item>;

            fn next(&mut self) -> Option<Self::Item> {
                self.step(End::First)
            }
        }

        impl<$($type: Owned,)* H: Handle> DoubleEndedIterator for $name<$($type,)* H> {
            fn next_back(&mut self) -> Option<Self::Item> {
                self.step(End::Last)
            }
        }

        impl<$($type: Owned,)* H: Handle> FusedIterator for $name<$($type,)* H> {}

        impl<$($type,)* H> fmt::Debug for $name<$($type,)* H> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

iterator!(
    /// An iterator over a table's keys and values, from either end.
    Iter<K, V>,
    Pair<K, V>,
    |id, key, value| Ok((decode_key::<K, _>(id, key)?, decode_value::<V, _>(value)?))
);
iterator!(
    /// An iterator over a table's keys, from either end. It reads no value.
    Keys<K>,
    K::Item,
    |id, key, _| decode_key::<K, _>(id, key)
);
iterator!(
    /// An iterator over a table's values, from either end.
    Values<V>,
    V::Item,
    |_, _, value| decode_value::<V, _>(value)
);

impl<H: Handle, K: Key + Owned, V: Owned> SharedTable<H, K, V> {
    /// The entries whose keys are in `range`, in order.
    ///
    /// A bound may be a tuple of a key's first parts, and then stands for all keys that begin so:
    /// `(3,)..=(5,)` has every key whose first part is from 3 to 5.
    pub fn range<Q: Prefix<K>>(&self, range: impl RangeBounds<Q>) -> Result<Iter<K, V, H>> {
        Ok(Iter::new(self.shared_rows(self.span(range)?, true)))
    }

    /// The entries whose keys begin with these parts, in order.
    ///
    /// Where the whole key is a string or a list, `prefix("user:")` has the keys that start so. A string
    /// that is a tuple's part must match in full.
    pub fn prefix(&self, parts: &(impl Prefix<K> + ?Sized)) -> Result<Iter<K, V, H>> {
        Ok(Iter::new(self.shared_rows(self.prefix_span(parts)?, true)))
    }

    /// All entries, in order.
    pub fn iter(&self) -> Result<Iter<K, V, H>> {
        Ok(Iter::new(self.shared_rows(Span::all(self.id), true)))
    }
}

impl<H: Handle, K: Key, V: Value> SharedTable<H, K, V> {
    /// All keys, in order.
    pub fn keys(&self) -> Result<Keys<K, H>>
    where
        K: Owned,
    {
        Ok(Keys::new(self.shared_rows(Span::all(self.id), false)))
    }

    /// All values, in the order of their keys.
    pub fn values(&self) -> Result<Values<V, H>>
    where
        V: Owned,
    {
        Ok(Values::new(self.shared_rows(Span::all(self.id), true)))
    }

    fn shared_rows(&self, span: Span, with_values: bool) -> Rows<H> {
        Rows { handle: self.source.0.clone(), id: self.id, cursor: Cursor::new(span, with_values) }
    }
}
