//! Tables in a file.

use std::io;
use std::path::Path;

use mtx_backend_local::{FileOptions, MappedFile};
use mtx_core::{BytesMap, Options, Tree};

use crate::catalogue;
use crate::error::Result;

const FIRST_SIZE: u64 = 256 << 10;

pub fn growing() -> FileOptions {
    FileOptions::new().grow_up_to(1 << 44)
}

/// Opens a pool of tables, or creates one with `options`.
pub fn open(path: &Path, file: FileOptions, options: Options) -> Result<BytesMap<MappedFile>> {
    let create = |file| BytesMap::create_btree(file, options.tree(Tree::BTree));
    let map = file.open_or_create_with(path, FIRST_SIZE, create, BytesMap::open_btree)?;
    catalogue::exists(&map)?;
    Ok(map)
}

/// Opens the file of tables at `path`, or creates one. It grows by itself.
///
/// The map is used through [`Tables`](crate::Tables). For several threads, see
/// [`Database`](crate::Database).
pub fn open_or_create(path: impl AsRef<Path>) -> Result<BytesMap<MappedFile>, io::Error> {
    open(path.as_ref(), growing(), Options::default())
}
