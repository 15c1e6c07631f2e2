//! The tables' tests.

mod model;
mod pools;
mod types;

use mtx_core::{BytesMap, Options, Tree};
use mtx_verify::Sim;

fn pool(size: u64) -> BytesMap<Sim> {
    BytesMap::create(Sim::new(size), Options::from(Tree::BTree).clients(2)).unwrap()
}
