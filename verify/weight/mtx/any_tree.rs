//! A program that opens any tree, so the search for binary trees must find some in it.

use mtx_core::BytesMap;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("the argument is FILE")?;
    let mut map: BytesMap<_> = mtx_backend_local::open_or_create(path, 1 << 20)?;
    map.insert(b"key", b"value")?;
    Ok(())
}
