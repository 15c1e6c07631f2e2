//! Statuses and messages, and the guard at the boundary.

use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use mtx_core::Error;

/// Done.
pub const MTX_OK: c_int = 0;
/// The key is not there.
pub const MTX_NOT_FOUND: c_int = 1;
/// From `mtx_begin_once`: the transaction was committed before, so none has begun. Do not repeat its updates.
pub const MTX_DONE_BEFORE: c_int = 2;
/// The call breaks a rule: a null pointer, a key or value that is too long, a size out of range.
pub const MTX_INVALID: c_int = -1;
/// There is no room for the entry. Nothing has changed.
pub const MTX_FULL: c_int = -2;
/// The buffer cannot hold the value, whose length has been stored.
pub const MTX_TOO_SMALL: c_int = -3;
/// The medium holds no pool, a damaged one, or one of other types or a newer format.
pub const MTX_DAMAGED: c_int = -4;
/// The medium failed, now or earlier. An update is in doubt: close the map and open it again.
pub const MTX_IO: c_int = -5;
/// Another program has the pool, or it has its 64 snapshots already.
pub const MTX_BUSY: c_int = -6;
/// The client's id is unknown, or its number is old or was used for another operation.
pub const MTX_SEQUENCE: c_int = -7;
/// The explorer has found a failure.
pub const MTX_FOUND_FAILURE: c_int = -8;
/// A fault in mtx. Close the map.
pub const MTX_PANIC: c_int = -9;
/// A callback of yours gave up, or threw an exception. Nothing has changed, and the map can be used on.
pub const MTX_ABORTED: c_int = -10;

pub(crate) type Outcome<T = c_int> = Result<T, Error<io::Error>>;

thread_local! {
    /// It has a fixed size, so that a refusal allocates nothing.
    static MESSAGE: RefCell<[u8; 4096]> = const { RefCell::new([0; _]) };
}

/// Keeps as much of `message` as fits, and returns `status`.
pub(crate) fn fail(status: c_int, message: impl Display) -> c_int {
    MESSAGE.with_borrow_mut(|buffer| {
        let (last, mut rest) = (buffer.len() - 1, &mut buffer[..]);
        let _ = write!(rest, "{message}\0");
        buffer[last] = 0;
    });
    status
}

fn status_of(error: &Error<io::Error>) -> c_int {
    match error {
        Error::Full | Error::NeverFits | Error::HeldBySnapshots => MTX_FULL,
        Error::BufferTooSmall { .. } => MTX_TOO_SMALL,
        Error::Empty
        | Error::NotAPool
        | Error::Truncated { .. }
        | Error::NewerFormat { .. }
        | Error::WrongType
        | Error::Damaged(_) => MTX_DAMAGED,
        Error::Backend(error) if error.kind() == ErrorKind::ResourceBusy => MTX_BUSY,
        Error::TooManySnapshots => MTX_BUSY,
        Error::Backend(_) | Error::Poisoned => MTX_IO,
        Error::UnknownClient { .. } | Error::StaleSequence { .. } | Error::SequenceReused => {
            MTX_SEQUENCE
        }
        _ => MTX_INVALID,
    }
}

/// Runs the body of an exported function. No panic leaves it.
#[inline]
pub(crate) fn guarded(body: impl FnOnce() -> Outcome) -> c_int {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(status)) => status,
        Ok(Err(error)) => fail(status_of(&error), error),
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref().copied());
            fail(MTX_PANIC, format_args!("mtx has panicked: {}", text.unwrap_or("?")))
        }
    }
}

pub(crate) fn found(found: bool) -> c_int {
    if found { MTX_OK } else { MTX_NOT_FOUND }
}

/// The message of this thread's last error. It stays until the next one.
#[unsafe(no_mangle)]
pub extern "C" fn mtx_error_message() -> *const c_char {
    MESSAGE.with(|buffer| buffer.as_ptr().cast_const().cast())
}
