//! Snapshots of a pool of any types.

use std::path::Path;

use mtx_backend_local::within;
use mtx_core::Share;
use mtx_core::admin::{AnyPool, AnySnapshot};
use mtx_core::format::Header;
use mtx_core::lock::Mode;

use super::order::unrecovered;
use crate::args::Common;
use crate::backend::{Backend, has_snapshots};
use crate::failure::{Outcome, PoolResult};

/// `None` if the pool has none, or this user cannot take one. `locked` runs at the same moment.
pub fn take(
    path: &Path,
    header: &Header,
    common: &Common,
    locked: fn(&AnyPool<&mut Backend>) -> PoolResult<()>,
) -> Outcome<Option<AnySnapshot<Backend>>> {
    if !has_snapshots(header) {
        return Ok(None);
    }
    let Some(mut backend) = Backend::open_for_snapshot(path, common)? else { return Ok(None) };
    // Opening the map may have to finish what a dead writer began.
    backend.lock(Mode::Write, &mut within(common.lock_timeout()))?;
    let snapshot = AnyPool::open(&mut backend).and_then(|pool| {
        locked(&pool)?;
        let snapshot = pool.snapshot()?;
        pool.close()?;
        Ok(snapshot)
    });
    let unlocked = backend.unlock();
    let snapshot = snapshot.map_err(unrecovered(header))?;
    unlocked?;
    Ok(Some(snapshot))
}
