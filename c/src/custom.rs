//! A medium behind the user's callbacks.

use std::ffi::{c_int, c_void};
use std::io;

use mtx_core::{Guarantees, Persist};

use crate::exceptions::{catching, mtx_catcher};
use crate::pointers::null;
use crate::status::Outcome;

/// A medium of your own. Each callback gets `context`, and returns 0 or a code of yours for a failure.
/// mtx checks that every access is within `size`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct mtx_backend {
    /// It may be null.
    pub context: *mut c_void,
    /// In bytes.
    pub size: u64,
    /// Fills `buffer`. It sees every earlier write.
    pub read: Option<
        unsafe extern "C-unwind" fn(
            context: *mut c_void,
            offset: u64,
            buffer: *mut c_void,
            len: usize,
        ) -> c_int,
    >,
    /// Stores `data`, and disturbs no other byte even if the power fails.
    pub write: Option<
        unsafe extern "C-unwind" fn(
            context: *mut c_void,
            offset: u64,
            data: *const c_void,
            len: usize,
        ) -> c_int,
    >,
    /// Stores `desired` in the little-endian word at `offset` if that holds `expected`, and what it held in `found`.
    pub cas: Option<
        unsafe extern "C-unwind" fn(
            context: *mut c_void,
            offset: u64,
            expected: u64,
            desired: u64,
            found: *mut u64,
        ) -> c_int,
    >,
    /// Makes all earlier writes durable.
    pub persist: Option<unsafe extern "C-unwind" fn(context: *mut c_void) -> c_int>,
}

pub(crate) struct Custom {
    backend: mtx_backend,
    catcher: mtx_catcher,
}

impl Custom {
    /// The caller vouches for all the functions, for as long as this lives.
    pub(crate) unsafe fn new(backend: &mtx_backend, catcher: mtx_catcher) -> Outcome<Self> {
        let mtx_backend { read: Some(_), write: Some(_), cas: Some(_), persist: Some(_), .. } =
            backend
        else {
            return null();
        };
        Ok(Self { backend: *backend, catcher })
    }

    /// Has `call` use `callback` and the context, for an access of `len` bytes at `offset`.
    fn call<F: Copy>(
        &self,
        callback: Option<F>,
        offset: u64,
        len: usize,
        mut call: impl FnMut(F, *mut c_void) -> c_int,
    ) -> io::Result<()> {
        let within = offset.checked_add(len as u64).is_some_and(|end| end <= self.backend.size);
        let callback = callback.filter(|_| within).ok_or(io::ErrorKind::InvalidInput)?;
        // SAFETY: the caller of `new` vouched for the catcher.
        match unsafe { catching(self.catcher, || call(callback, self.backend.context)) } {
            Ok(0) => Ok(()),
            Ok(code) => Err(io::Error::other(format!("a callback of the backend returned {code}"))),
            Err(thrown) => Err(io::Error::other(thrown)),
        }
    }
}

impl Persist for Custom {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.backend.size
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let len = buffer.len();
        // SAFETY: the caller of `new` vouched for the callback, and the buffer has this length.
        self.call(self.backend.read, offset, len, |read, context| unsafe {
            read(context, offset, buffer.as_mut_ptr().cast(), len)
        })
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        // SAFETY: as in `read`.
        self.call(self.backend.write, offset, data.len(), |write, context| unsafe {
            write(context, offset, data.as_ptr().cast(), data.len())
        })
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        let mut found = 0;
        // SAFETY: as in `read`.
        self.call(self.backend.cas, offset, 8, |cas, context| unsafe {
            cas(context, offset, expected, new, &raw mut found)
        })?;
        Ok(found)
    }
    fn persist(&mut self) -> io::Result<()> {
        // SAFETY: as in `read`.
        self.call(self.backend.persist, 0, 0, |persist, context| unsafe { persist(context) })
    }
}
