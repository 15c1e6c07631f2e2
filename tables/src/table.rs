//! A table's name and types.

use core::fmt;
use core::marker::PhantomData;

use crate::catalogue::Types;
use crate::codec::{Untyped, Value};

/// Names a table and its types. It is usually a constant.
pub struct Table<'n, K, V> {
    name: &'n str,
    type_names: Option<[&'n str; 2]>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'n, K, V> Table<'n, K, V> {
    /// The table called `name`, which has at most 128 bytes.
    pub const fn new(name: &'n str) -> Self {
        Self { name, type_names: None, types: PhantomData }
    }

    /// Its name.
    pub const fn name(self) -> &'n str {
        self.name
    }
}

impl<'n> Table<'n, Untyped, Untyped> {
    /// The table called `name` whose types have these names, as [`TableInfo`](crate::TableInfo) gives
    /// them. With it a tool can create a table whose types it learns only as it runs.
    pub const fn with_type_names(name: &'n str, key_type: &'n str, value_type: &'n str) -> Self {
        Self { name, type_names: Some([key_type, value_type]), types: PhantomData }
    }
}

impl<'n, K: Value, V: Value> Table<'n, K, V> {
    pub(crate) fn types(self) -> Types<'n> {
        self.type_names.map_or(Types::of::<K, V>(), Types::Named)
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
