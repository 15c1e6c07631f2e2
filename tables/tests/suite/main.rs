//! The tables' tests.

mod database;
mod model;
mod order;
mod pools;
mod reopening;
mod salvage;
mod serde_values;
mod types;

use mtx_core::{BytesMap, Options, Tree};
use mtx_verify::{Sim, Verdict};

fn pool(size: u64) -> BytesMap<Sim> {
    BytesMap::create(Sim::new(size), Options::from(Tree::BTree).clients(2)).unwrap()
}

/// The map's keys and values, with the catalogue's.
fn entries(pool: &BytesMap<Sim>) -> Vec<(Vec<u8>, Vec<u8>)> {
    pool.iter().unwrap().map(|entry| entry.unwrap().to_vecs().unwrap()).collect()
}

/// Opens a golden pool, which must have the very entries of the one just `written`.
fn golden(name: &str, written: BytesMap<Sim>) -> Verdict<BytesMap<Sim>> {
    let path = format!("{}/tests/golden/{name}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("MTX_WRITE_GOLDEN").is_some() && !std::fs::exists(&path)? {
        std::fs::write(&path, written.backend().to_bytes())?;
    }
    let golden = BytesMap::open(Sim::from_bytes(&std::fs::read(path)?))?;
    golden.check()?;
    assert_eq!(entries(&written), entries(&golden), "the bytes written have changed");
    Ok(golden)
}
