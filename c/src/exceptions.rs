//! Calling back into C++.
//!
//! An exception that reaches the guard against panics ends the process, and Rust cannot catch one. So in
//! C++ the header hands over a function that can, and each callback runs inside it.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::fmt;

/// Runs `call(argument)` and returns 0. If that throws, it returns 1, with a string about the exception in the
/// `capacity` bytes of `what`. It may be null. In C++ this header passes one for you.
pub type mtx_catcher = Option<
    unsafe extern "C" fn(
        call: unsafe extern "C-unwind" fn(argument: *mut c_void),
        argument: *mut c_void,
        what: *mut c_char,
        capacity: usize,
    ) -> c_int,
>;

#[derive(Debug)]
pub(crate) struct Thrown(String);

impl fmt::Display for Thrown {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a callback threw an exception: {}", self.0)
    }
}

impl std::error::Error for Thrown {}

/// Runs `callback`, which only calls a function of the user's, inside `catcher`.
pub(crate) unsafe fn catching(
    catcher: mtx_catcher,
    mut callback: impl FnMut() -> c_int,
) -> Result<c_int, Thrown> {
    unsafe extern "C-unwind" fn call(argument: *mut c_void) {
        // SAFETY: the catcher passes on the argument that it was given below.
        unsafe { (*argument.cast::<&mut dyn FnMut()>())() }
    }

    let Some(catcher) = catcher else { return Ok(callback()) };
    let mut status = 0;
    let mut work: &mut dyn FnMut() = &mut || status = callback();
    let mut what = [0_u8; 256];
    // SAFETY: the caller vouches for the catcher, and both pointers last for the call.
    if unsafe { catcher(call, (&raw mut work).cast(), what.as_mut_ptr().cast(), what.len()) } == 0 {
        return Ok(status);
    }
    let what = CStr::from_bytes_until_nul(&what).unwrap_or_default();
    Err(Thrown(what.to_string_lossy().into_owned()))
}
