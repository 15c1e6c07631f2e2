//! A table's name and types.

use core::fmt;
use core::marker::PhantomData;

/// Names a table and its types. It is usually a constant.
pub struct Table<'n, K, V> {
    name: &'n str,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'n, K, V> Table<'n, K, V> {
    /// The table called `name`, which has at most 128 bytes.
    pub const fn new(name: &'n str) -> Self {
        Self { name, types: PhantomData }
    }

    /// Its name.
    pub const fn name(self) -> &'n str {
        self.name
    }
}

impl<K, V> Clone for Table<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Table<'_, K, V> {}

impl<K, V> fmt::Debug for Table<'_, K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Table").field(&self.name).finish()
    }
}
