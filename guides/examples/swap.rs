//! One application, built for a file, the simulator or a served pool by a Cargo feature.

use std::error::Error;

use mtx_core::{Map, Persist};

/// The application. It knows nothing of its backend.
fn count_visit<P: Persist>(visits: &mut Map<P, u64, u64>) -> mtx_core::Result<(), P::Error> {
    visits.add(1, 1)?;
    for entry in visits.iter()? {
        let (page, count) = entry?;
        println!("page {page}: {count}");
    }
    Ok(())
}

#[cfg(not(any(feature = "sim", feature = "rdma")))]
fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).unwrap_or("visits.mtx".into());
    Ok(count_visit(&mut mtx_backend_local::open_or_create(path, 1 << 20)?)?)
}

#[cfg(all(feature = "sim", not(feature = "rdma")))]
fn main() -> Result<(), Box<dyn Error>> {
    let memory = mtx_backend_sim::Sim::new(1 << 20);
    Ok(count_visit(&mut Map::create(memory, mtx_core::Tree::RedBlack)?)?)
}

#[cfg(feature = "rdma")]
fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:7411".into());
    let remote = mtx_backend_rdma::RemoteOptions::new().connect(address)?;
    let mut shared = mtx_core::SharedPool::open(remote)?;
    let mut visits = shared.write(mtx_backend_local::within(std::time::Duration::from_secs(10)))?;
    Ok(count_visit(&mut visits)?)
}
