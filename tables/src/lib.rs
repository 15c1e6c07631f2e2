//! Named, typed tables in one pool, and transactions over all of them.
//!
//! ```
//! use mtx_tables::{Table, Tables};
//!
//! const STOCK: Table<String, u32> = Table::new("stock");
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop.mtx");
//! let mut shop = mtx_tables::open_or_create(path)?;
//! let mut transaction = shop.begin()?;
//! transaction.open(STOCK)?.insert("pear", &12)?;
//! transaction.commit()?;
//! assert_eq!(shop.table(STOCK)?.get("pear")?, Some(12));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The tables lie in a [`BytesMap`](mtx_core::BytesMap) that is a B+-tree, on any backend, and the
//! trait [`Tables`] gives such a map its methods. See [`Value`] for the types that a table can have.
#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod buffer;
mod catalogue;
mod codec;
mod error;
mod keys;
mod pool;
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
pub use error::{Error, Result, Text};
pub use pool::Tables;
#[cfg(feature = "file")]
pub use pool::open_or_create;
pub use read::OpenTable;
pub use rows::{Range, Row, Rows, TableRef};
pub use table::Table;
pub use writer::{TableMut, Writer};
