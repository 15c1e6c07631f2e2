//! Several updates as one.

use std::ffi::{c_int, c_void};

use crate::exceptions::{Thrown, catching, mtx_catcher};
use crate::guard::Entered;
use crate::map::{Handle, either, enter, enter_to_end, mtx_map};
use crate::pointers::{bytes, null};
use crate::session::Tag;
use crate::status::{MTX_ABORTED, MTX_DONE_BEFORE, MTX_OK, Outcome, fail, guarded};

/// The reads and updates of one transaction. It returns 0 to have them committed.
pub type mtx_body =
    Option<unsafe extern "C-unwind" fn(map: *mut mtx_map, context: *mut c_void) -> c_int>;

fn begin(handle: &mut Handle, tag: Option<Tag<'_>>) -> Outcome {
    either!(handle, session => session.begin(tag))
}

fn end(handle: &mut Handle, commit: bool) -> Outcome {
    either!(handle, session => session.end(commit))
}

/// Runs `body` in the transaction that `handle` has begun, and ends that.
fn run(mut handle: Entered<'_, Handle>, body: impl FnOnce() -> Result<c_int, Thrown>) -> Outcome {
    let status = handle.lend(body);
    end(&mut handle, matches!(status, Ok(0)))?;
    match status {
        Ok(status @ ..=0) => Ok(status),
        Err(thrown) => Ok(fail(MTX_ABORTED, thrown)),
        Ok(status) => {
            Ok(fail(MTX_ABORTED, format_args!("the body of the transaction returned {status}")))
        }
    }
}

/// Runs `body`, and makes all its updates durable at once. If it returns anything but 0, nothing
/// changes: a status below 0 is passed on, and one above becomes `MTX_ABORTED`. `context` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_transact(
    map: *mut mtx_map,
    body: mtx_body,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_transact_catching(None, map, body, context) }
}

/// What `mtx_transact` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_transact_catching(
    catcher: mtx_catcher,
    map: *mut mtx_map,
    body: mtx_body,
    context: *mut c_void,
) -> c_int {
    guarded(|| {
        let body = body.map_or_else(null, Ok)?;
        // SAFETY: the header's rule for pointers.
        let mut handle = unsafe { enter(map) }?;
        begin(&mut handle, None)?;
        // SAFETY: the caller vouches for the function.
        run(handle, || unsafe { catching(catcher, || body(map, context)) })
    })
}

/// As `mtx_transact`, exactly once however often it is tried: if this was the client's last operation,
/// it returns `MTX_OK` and does not run `body`. Ids count from 0, and each client's numbers go up
/// from 1. A retry must have the same name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_transact_once(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    name: *const c_void,
    name_len: usize,
    body: mtx_body,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the caller's.
    unsafe {
        mtx_transact_once_catching(None, map, client, sequence, name, name_len, body, context)
    }
}

/// What `mtx_transact_once` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_transact_once_catching(
    catcher: mtx_catcher,
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    name: *const c_void,
    name_len: usize,
    body: mtx_body,
    context: *mut c_void,
) -> c_int {
    guarded(|| {
        let body = body.map_or_else(null, Ok)?;
        // SAFETY: the header's rule for pointers.
        let (mut handle, name) = unsafe { (enter(map)?, bytes(name, name_len)?) };
        if begin(&mut handle, Some(Tag { client, sequence, name }))? == MTX_DONE_BEFORE {
            return Ok(MTX_OK);
        }
        // SAFETY: the caller vouches for the function.
        run(handle, || unsafe { catching(catcher, || body(map, context)) })
    })
}

/// Begins a transaction. Until it ends, all reads and updates of the map are part of it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_begin(map: *mut mtx_map) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| begin(&mut *unsafe { enter(map) }?, None))
}

/// Begins a transaction that is committed exactly once, or returns `MTX_DONE_BEFORE` if this was the
/// client's last. That is not below 0, and updates after it would each happen again, outside any
/// transaction. `mtx_transact_once` leaves no room for that mistake.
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
        begin(&mut handle, Some(Tag { client, sequence, name }))
    })
}

/// Makes all updates of the transaction durable at once, and ends it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_commit(map: *mut mtx_map) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| end(&mut *unsafe { enter_to_end(map) }?, true))
}

/// Ends the transaction, and changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_rollback(map: *mut mtx_map) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| end(&mut *unsafe { enter_to_end(map) }?, false))
}
