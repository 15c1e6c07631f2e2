//! A map's handle.

use std::ffi::c_int;

use mtx_core::{Bytes, Error, Fixed};

use crate::guard::{Entered, Guard};
use crate::pointers::{Out, shared};
use crate::session::Session;
use crate::status::{MTX_OK, Outcome, guarded};

pub(crate) type Numbers = Fixed<u64, u64>;

/// An open map.
pub struct mtx_map(Guard<Handle>);

impl mtx_map {
    pub(crate) fn new(handle: Handle) -> *mut Self {
        Box::into_raw(Box::new(Self(Guard::new(handle))))
    }
}

#[allow(clippy::large_enum_variant)] // there is one, on the heap
pub(crate) enum Handle {
    Strings(Session<Bytes>),
    Numbers(Session<Numbers>),
}

impl Handle {
    pub(crate) fn strings(&mut self) -> Outcome<&mut Session<Bytes>> {
        match self {
            Self::Strings(session) => Ok(session),
            Self::Numbers(_) => Err(Error::Invalid("a map of numbers takes the _u64 functions")),
        }
    }

    pub(crate) fn numbers(&mut self) -> Outcome<&mut Session<Numbers>> {
        match self {
            Self::Numbers(session) => Ok(session),
            Self::Strings(_) => Err(Error::Invalid("a map of byte strings takes no _u64 function")),
        }
    }
}

/// Evaluates `$body` with `$session` bound to the session of either kind.
macro_rules! either {
    ($handle:expr, $session:ident => $body:expr) => {
        match $handle {
            $crate::map::Handle::Strings($session) => $body,
            $crate::map::Handle::Numbers($session) => $body,
        }
    };
}

/// Evaluates `$body` with `$map` bound to the session's pool, its transaction or its snapshot.
macro_rules! reading {
    ($session:expr, $map:ident => $body:expr) => {
        match $session.current() {
            $crate::session::Current::Pool($map) => $body,
            $crate::session::Current::Transaction($map) => $body,
            $crate::session::Current::Snapshot($map) => $body,
        }
    };
}

/// The same, but it refuses a snapshot.
macro_rules! writing {
    ($session:expr, $map:ident => $body:expr) => {
        match $session.current() {
            $crate::session::Current::Pool($map) => $body,
            $crate::session::Current::Transaction($map) => $body,
            $crate::session::Current::Snapshot(_) => {
                Err(mtx_core::Error::Invalid($crate::session::READ_ONLY))
            }
        }
    };
}

/// The body of an exported function for one `$kind` of map. It takes the pointers' references, by the
/// header's rule, and then evaluates `$body` with the `$access` of `reading` or `writing`.
macro_rules! on_map {
    ($access:ident $kind:ident $map:ident $(, $name:ident = $reference:expr)* => $body:expr) => {
        $crate::status::guarded(|| {
            // SAFETY: the header's rule for pointers.
            let (mut handle, $($name,)*) = unsafe { ($crate::map::enter($map)?, $($reference?,)*) };
            $crate::map::$access!(handle.$kind()?, $map => $body)
        })
    };
}

pub(crate) use {either, on_map, reading, writing};

pub(crate) unsafe fn enter<'a>(map: *mut mtx_map) -> Outcome<Entered<'a, Handle>> {
    // SAFETY: the caller's.
    unsafe { shared(map) }?.0.enter()
}

/// For a call that ends the transaction or the map.
pub(crate) unsafe fn enter_to_end<'a>(map: *mut mtx_map) -> Outcome<Entered<'a, Handle>> {
    // SAFETY: the caller's.
    let handle = unsafe { enter(map) }?;
    match handle.is_lent() {
        true => Err(Error::Invalid("the body of a transaction ends it by returning")),
        false => Ok(handle),
    }
}

/// Rolls back a transaction, closes the pool and frees the handle, also if the medium fails in that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_close(map: *mut mtx_map) -> c_int {
    guarded(|| {
        // SAFETY: it comes from `open`, is in no other use as `enter` shows, and is not used again.
        let handle = unsafe {
            drop(enter_to_end(map)?);
            Box::from_raw(map).0.into_inner()
        };
        either!(handle, session => session.close())
    })
}

/// Stores the number of entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_len(map: *mut mtx_map, len: *mut u64) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (mut handle, out) = unsafe { (enter(map)?, Out::new(len)?) };
        out.set(either!(&mut *handle, session => reading!(session, map => map.len()))?);
        Ok(MTX_OK)
    })
}

/// Verifies the whole pool.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_check(map: *mut mtx_map) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let mut handle = unsafe { enter(map) }?;
        either!(&mut *handle, session => reading!(session, map => map.check()))?;
        Ok(MTX_OK)
    })
}

/// Stores the number of a client's last completed operation, or 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_last_sequence(
    map: *mut mtx_map,
    client: u16,
    sequence: *mut u64,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (mut handle, out) = unsafe { (enter(map)?, Out::new(sequence)?) };
        out.set(
            either!(&mut *handle, session => reading!(session, map => map.last_sequence(client)))?,
        );
        Ok(MTX_OK)
    })
}

/// Makes a map that shows the last commit of `map`, and never changes. Another thread may read it while this
/// one updates `map`, and it may outlive that. End it with `mtx_close`. The pool needs the option `snapshots`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_snapshot(map: *mut mtx_map, snapshot: *mut *mut mtx_map) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let out = unsafe { Out::new(snapshot) }?;
        out.set(std::ptr::null_mut());
        // SAFETY: as above.
        let mut handle = unsafe { enter(map) }?;
        out.set(mtx_map::new(match &mut *handle {
            Handle::Strings(session) => Handle::Strings(session.snapshot()?),
            Handle::Numbers(session) => Handle::Numbers(session.snapshot()?),
        }));
        Ok(MTX_OK)
    })
}
