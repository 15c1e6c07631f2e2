//! Reading and updating a map of `uint64_t` pairs.

use std::ffi::{c_int, c_void};
use std::io;
use std::ops::RangeInclusive;

use mtx_core::{Map, Persist};

use crate::exceptions::{Thrown, catching, mtx_catcher};
use crate::map::{mtx_map, on_map};
use crate::pointers::{Out, array, null};
use crate::status::{MTX_ABORTED, MTX_NOT_FOUND, MTX_OK, Outcome, fail, found, guarded};

/// Sets the value of a key, in a map that was opened with `MTX_U64`. All `_u64` functions need one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_put_u64(map: *mut mtx_map, key: u64, value: u64) -> c_int {
    on_map!(writing numbers map => map.insert(key, value).map(|_| MTX_OK))
}

/// Stores a key's value, or returns `MTX_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_get_u64(map: *mut mtx_map, key: u64, value: *mut u64) -> c_int {
    on_map!(reading numbers map, out = Out::new(value) => {
        let Some(value) = map.get(&key)? else { return Ok(MTX_NOT_FOUND) };
        out.set(value);
        Ok(MTX_OK)
    })
}

/// Removes a key, or returns `MTX_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_remove_u64(map: *mut mtx_map, key: u64) -> c_int {
    on_map!(writing numbers map => map.remove(&key).map(|old| found(old.is_some())))
}

/// Stores `sum` unless its place is null.
unsafe fn report(place: *mut u64, sum: u64) -> c_int {
    // SAFETY: the caller's.
    if let Ok(out) = unsafe { Out::new(place) } {
        out.set(sum);
    }
    MTX_OK
}

/// Adds to a key's value, which starts at 0, and stores the sum. `sum` may be null. A sum that is negative
/// or too large is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_add_u64(
    map: *mut mtx_map,
    key: u64,
    amount: i64,
    sum: *mut u64,
) -> c_int {
    // SAFETY: the header's rule for pointers.
    let report = |total| unsafe { report(sum, total) };
    on_map!(writing numbers map => map.add(key, amount.into()).map(report))
}

/// As `mtx_put_u64`, exactly once however often it is tried. See `mtx_transact_once`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_put_once_u64(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    key: u64,
    value: u64,
) -> c_int {
    on_map!(writing numbers map => map.once(client, sequence).insert(key, value).map(|_| MTX_OK))
}

/// As `mtx_remove_u64`, exactly once. A retry has the first try's status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_remove_once_u64(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    key: u64,
) -> c_int {
    on_map!(writing numbers map => map.once(client, sequence).remove(&key).map(|old| found(old.is_some())))
}

/// As `mtx_add_u64`, exactly once. A retry has the first try's sum.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_add_once_u64(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    key: u64,
    amount: i64,
    sum: *mut u64,
) -> c_int {
    // SAFETY: the header's rule for pointers.
    let report = |total| unsafe { report(sum, total) };
    on_map!(writing numbers map => map.once(client, sequence).add(key, amount.into()).map(report))
}

/// As `mtx_prefetch`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_prefetch_u64(
    map: *mut mtx_map,
    keys: *const u64,
    count: usize,
) -> c_int {
    on_map!(reading numbers map, keys = array(keys, count) => {
        map.prefetch(keys);
        Ok(MTX_OK)
    })
}

/// Gets an entry, and returns 0 to go on. It cannot use the map.
pub type mtx_visit_u64 =
    Option<unsafe extern "C-unwind" fn(context: *mut c_void, key: u64, value: u64) -> c_int>;

fn scan<P: Persist<Error = io::Error>>(
    map: &Map<P, u64, u64>,
    range: RangeInclusive<u64>,
    reverse: bool,
    visit: impl Fn(u64, u64) -> Result<c_int, Thrown>,
) -> Outcome {
    let mut entries = map.range(range)?;
    while let Some(entry) = if reverse { entries.next_back() } else { entries.next() } {
        let (key, value) = entry?;
        match visit(key, value) {
            Ok(0) => {}
            Ok(_) => break,
            Err(thrown) => return Ok(fail(MTX_ABORTED, thrown)),
        }
    }
    Ok(MTX_OK)
}

/// Visits the entries from the key `first` to the key `last`, both included, in order or in `reverse`.
/// `context` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_scan_u64(
    map: *mut mtx_map,
    first: u64,
    last: u64,
    reverse: c_int,
    visit: mtx_visit_u64,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_scan_u64_catching(None, map, first, last, reverse, visit, context) }
}

/// What `mtx_scan_u64` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_scan_u64_catching(
    catcher: mtx_catcher,
    map: *mut mtx_map,
    first: u64,
    last: u64,
    reverse: c_int,
    visit: mtx_visit_u64,
    context: *mut c_void,
) -> c_int {
    let Some(visit) = visit else { return guarded(null) };
    // SAFETY: the caller vouches for both functions.
    let visit = |key, value| unsafe { catching(catcher, || visit(context, key, value)) };
    on_map!(reading numbers map => scan(map, first..=last, reverse != 0, visit))
}
