//! From C's pointers to references. For each, a pointer that is not null must be valid.

use std::ffi::c_void;

use mtx_core::Error;

use crate::status::Outcome;

pub(crate) fn null<T>() -> Outcome<T> {
    Err(Error::Invalid("a pointer is null"))
}

pub(crate) unsafe fn shared<'a, T>(pointer: *const T) -> Outcome<&'a T> {
    // SAFETY: the caller's.
    unsafe { pointer.as_ref() }.map_or_else(null, Ok)
}

/// A place for a result, which need not be initialised.
pub(crate) struct Out<T>(*mut T);

impl<T> Out<T> {
    pub(crate) unsafe fn new(pointer: *mut T) -> Outcome<Self> {
        if pointer.is_null() { null() } else { Ok(Self(pointer)) }
    }

    pub(crate) fn set(&self, value: T) {
        // SAFETY: the caller of `new` vouched for it.
        unsafe { self.0.write(value) };
    }
}

fn admit(is_null: bool, len: usize) -> Outcome<()> {
    match isize::try_from(len) {
        _ if is_null => null(),
        Ok(_) => Ok(()),
        Err(_) => Err(Error::Invalid("a length is negative")),
    }
}

pub(crate) unsafe fn array<'a, T>(start: *const T, len: usize) -> Outcome<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    admit(start.is_null(), len.saturating_mul(size_of::<T>()))?;
    // SAFETY: the caller's.
    Ok(unsafe { std::slice::from_raw_parts(start, len) })
}

pub(crate) unsafe fn bytes<'a>(start: *const c_void, len: usize) -> Outcome<&'a [u8]> {
    // SAFETY: the caller's.
    unsafe { array(start.cast(), len) }
}

pub(crate) unsafe fn bytes_mut<'a>(start: *mut c_void, len: usize) -> Outcome<&'a mut [u8]> {
    if len == 0 {
        return Ok(&mut []);
    }
    admit(start.is_null(), len)?;
    // SAFETY: the caller's.
    Ok(unsafe { std::slice::from_raw_parts_mut(start.cast(), len) })
}
