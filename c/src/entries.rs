//! Reading and updating a map of byte strings.

use std::ffi::{c_int, c_void};
use std::io;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use mtx_core::{BytesMap, Error, MAX_KEY_BYTES, Persist};

use crate::exceptions::{Thrown, catching, mtx_catcher};
use crate::map::{mtx_map, on_map};
use crate::pointers::{Out, array, bytes, bytes_mut, null};
use crate::status::{MTX_ABORTED, MTX_NOT_FOUND, MTX_OK, Outcome, fail, found, guarded};

/// Sets the value of a key. A key has at most 1,024 bytes, and a value 16 MiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_put(
    map: *mut mtx_map,
    key: *const c_void,
    key_len: usize,
    value: *const c_void,
    value_len: usize,
) -> c_int {
    on_map!(writing strings map, key = bytes(key, key_len), value = bytes(value, value_len) => map.insert(key, value).map(|_| MTX_OK))
}

/// Removes a key, or returns `MTX_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_remove(
    map: *mut mtx_map,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    on_map!(writing strings map, key = bytes(key, key_len) => map.remove(key).map(found))
}

/// As `mtx_put`, exactly once however often it is tried. See `mtx_transact_once`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_put_once(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    key: *const c_void,
    key_len: usize,
    value: *const c_void,
    value_len: usize,
) -> c_int {
    on_map!(writing strings map, key = bytes(key, key_len), value = bytes(value, value_len) => {
        map.once(client, sequence).insert(key, value).map(|_| MTX_OK)
    })
}

/// As `mtx_remove`, exactly once. A retry has the first try's status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_remove_once(
    map: *mut mtx_map,
    client: u16,
    sequence: u64,
    key: *const c_void,
    key_len: usize,
) -> c_int {
    on_map!(writing strings map, key = bytes(key, key_len) => map.once(client, sequence).remove(key).map(found))
}

/// Copies a key's value into `buffer`, which does not overlap the key, and stores its length. It may
/// return `MTX_NOT_FOUND` or `MTX_TOO_SMALL`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_get(
    map: *mut mtx_map,
    key: *const c_void,
    key_len: usize,
    buffer: *mut c_void,
    capacity: usize,
    value_len: *mut usize,
) -> c_int {
    on_map!(reading strings map, key = bytes(key, key_len), buffer = bytes_mut(buffer, capacity), len = Out::new(value_len) => {
        let Some(entry) = map.entry(key)? else { return Ok(MTX_NOT_FOUND) };
        len.set(entry.value_len());
        entry.value(buffer).map(|_| MTX_OK)
    })
}

/// How many keys the core fetches side by side.
const GROUP: usize = 32;

/// Each of the `starts` must be valid for its length.
unsafe fn prefetch<P: Persist>(
    map: &BytesMap<P>,
    starts: &[*const c_void],
    lens: &[usize],
) -> Outcome {
    for (starts, lens) in starts.chunks(GROUP).zip(lens.chunks(GROUP)) {
        let mut keys = [&[][..]; GROUP];
        for (key, (&start, &len)) in keys.iter_mut().zip(starts.iter().zip(lens)) {
            // SAFETY: the caller's.
            *key = unsafe { bytes(start, len) }?;
        }
        map.prefetch(&keys[..starts.len()]);
    }
    Ok(MTX_OK)
}

/// A hint that these `count` keys will be read or updated next. Their cache misses then overlap. It changes
/// nothing, and is of most use for about 32 keys at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_prefetch(
    map: *mut mtx_map,
    keys: *const *const c_void,
    key_lens: *const usize,
    count: usize,
) -> c_int {
    on_map!(reading strings map, starts = array(keys, count), lens = array(key_lens, count) => {
        // SAFETY: the header's rule for pointers.
        unsafe { prefetch(map, starts, lens) }
    })
}

/// Gets an entry, whose bytes last for the call, and returns 0 to go on. It cannot use the map.
pub type mtx_visit = Option<
    unsafe extern "C-unwind" fn(
        context: *mut c_void,
        key: *const c_void,
        key_len: usize,
        value: *const c_void,
        value_len: usize,
    ) -> c_int,
>;

fn scan<P: Persist<Error = io::Error>>(
    map: &BytesMap<P>,
    range: (Bound<&[u8]>, Bound<&[u8]>),
    reverse: bool,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<c_int, Thrown>,
) -> Outcome {
    let (mut entries, mut key, mut short, mut long) =
        (map.range(range)?, [0; MAX_KEY_BYTES], [0; 1024], Vec::new());
    while let Some(entry) =
        if reverse { entries.next_back() } else { entries.next() }.transpose()?
    {
        let value = match entry.value_ref(&mut short) {
            Err(Error::BufferTooSmall { needed }) => {
                long.resize(needed, 0);
                entry.value(&mut long)?
            }
            value => value?,
        };
        match visit(entry.key(&mut key)?, value) {
            Ok(0) => {}
            Ok(_) => break,
            Err(thrown) => return Ok(fail(MTX_ABORTED, thrown)),
        }
    }
    Ok(MTX_OK)
}

/// Visits the entries from the key `from` on and before the key `to`, in order or in `reverse`. A bound that
/// is null, with length 0, is no bound. `context` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_scan(
    map: *mut mtx_map,
    from: *const c_void,
    from_len: usize,
    to: *const c_void,
    to_len: usize,
    reverse: c_int,
    visit: mtx_visit,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_scan_catching(None, map, from, from_len, to, to_len, reverse, visit, context) }
}

/// What `mtx_scan` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_scan_catching(
    catcher: mtx_catcher,
    map: *mut mtx_map,
    from: *const c_void,
    from_len: usize,
    to: *const c_void,
    to_len: usize,
    reverse: c_int,
    visit: mtx_visit,
    context: *mut c_void,
) -> c_int {
    let Some(visit) = visit else { return guarded(null) };
    // SAFETY: the caller vouches for the function, and both slices last for the call.
    let visit = |key: &[u8], value: &[u8]| unsafe {
        catching(catcher, || {
            visit(context, key.as_ptr().cast(), key.len(), value.as_ptr().cast(), value.len())
        })
    };
    on_map!(reading strings map, start = bytes(from, from_len), end = bytes(to, to_len) => {
        scan(map, (Included(start), if to.is_null() { Unbounded } else { Excluded(end) }), reverse != 0, visit)
    })
}
