//! Named, typed tables in one pool, and transactions over all of them.
//!
//! ```
//! use mtx_tables::{Database, Table};
//!
//! const STOCK: Table<String, u32> = Table::new("stock");
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop.mtx");
//! let shop = Database::open(path)?;
//! let transaction = shop.begin()?;
//! transaction.open(STOCK)?.insert("pear", &12)?;
//! transaction.commit()?;
//! assert_eq!(shop.table(STOCK)?.get("pear")?, Some(12));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Start at [`Database`]. [`OpenTable`] has the methods of a table, and [`Value`] the types that it can
//! have.
//!
//! The tables lie in a [`BytesMap`](mtx_core::BytesMap) that is a B+-tree. The trait [`Tables`] works on
//! such a map directly: behind the guard of a shared or served pool, or with no `std` and no heap.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod buffer;
mod catalogue;
mod codec;
mod convert;
#[cfg(feature = "std")]
mod database;
mod error;
mod extract;
#[cfg(feature = "file")]
mod file;
mod keys;
mod pool;
mod prefetch;
mod read;
mod recent;
mod rows;
mod series;
mod session;
mod source;
mod store;
mod table;
mod write;
mod writer;

pub use catalogue::{List, TableInfo};
#[cfg(feature = "cbor")]
pub use codec::Cbor;
#[cfg(feature = "postcard")]
pub use codec::Postcard;
pub use codec::{AsPlain, Encode, Input, Key, Output, Owned, Prefix, Total, Untyped, Value};
#[cfg(feature = "std")]
pub use database::{
    Database, Handle, Iter, Keys, ReadTable, Reader, SharedTable, Transaction, Values, WriteTable,
    Writing,
};
pub use error::{Error, Result, Text};
pub use extract::ExtractIf;
#[cfg(feature = "file")]
pub use file::open_or_create;
pub use pool::Tables;
pub use read::OpenTable;
pub use rows::{Range, Row, Rows, TableRef};
pub use table::Table;
pub use writer::{TableMut, Writer};
