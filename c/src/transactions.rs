//! Several updates as one.

use std::ffi::{c_int, c_void};

use crate::map::{enter, mtx_map};
use crate::pointers::bytes;
use crate::status::{MTX_OK, guarded};

/// Begins a transaction. Until it ends, all reads and updates of the map are part of it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_begin(map: *mut mtx_map) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| unsafe { enter(map) }?.begin(|pool| pool.transaction().map(Some)))
}

/// Begins a transaction that is committed exactly once, or returns `MTX_DONE_BEFORE` if this was the
/// client's last. Ids count from 0, and each client's numbers go up from 1. A retry must have the same name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_begin_once(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    name: *const c_void,
    name_len: usize,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (mut handle, name) = unsafe { (enter(map)?, bytes(name, name_len)?) };
        handle.begin(|pool| pool.once(client, sequence).transaction(name))
    })
}

/// Makes all updates of the transaction durable at once, and ends it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_commit(map: *mut mtx_map) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let mut handle = unsafe { enter(map) }?;
        handle.end()?.commit().map(|()| MTX_OK)
    })
}

/// Ends the transaction, and changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_rollback(map: *mut mtx_map) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| unsafe { enter(map) }?.end().map(|_| MTX_OK))
}
