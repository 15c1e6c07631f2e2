//! Where encodings are written, and read from.

use core::fmt;

use crate::buffer::Buffer;
use crate::error::{Error, Result};

/// Collects an encoding. Without the feature `alloc` it holds 1,024 bytes, and a longer one is
/// refused.
pub struct Output {
    pub(crate) buffer: Buffer,
    failed: bool,
}

impl Output {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { buffer: Buffer::new(), failed: false }
    }

    /// Appends bytes as they are.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) {
        self.buffer.write(bytes);
    }

    /// Makes the operation fail with [`Error::Unencodable`].
    pub fn fail(&mut self) {
        self.failed = true;
    }

    /// The bytes, or `too_long` if they were not all kept.
    #[inline]
    fn finish<E>(&mut self, too_long: fn() -> mtx_core::Error<E>) -> Result<&mut [u8], E> {
        if self.failed {
            return Err(Error::Unencodable);
        }
        self.buffer.get_mut().ok_or_else(|| too_long().into())
    }

    #[inline]
    pub(crate) fn finish_key<E>(&mut self) -> Result<&mut [u8], E> {
        self.finish(|| mtx_core::Error::KeyTooLong)
    }

    #[inline]
    pub(crate) fn finish_value<E>(&mut self) -> Result<&mut [u8], E> {
        self.finish(|| mtx_core::Error::ValueTooLong)
    }

    pub(crate) fn finish_name<E>(&mut self) -> Result<&mut [u8], E> {
        self.finish(|| mtx_core::Error::Invalid("a type's name has at most 255 bytes"))
    }

    pub(crate) fn format(&mut self, text: fmt::Arguments<'_>) {
        struct Adapter<'a>(&'a mut Output);
        impl fmt::Write for Adapter<'_> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.write(text.as_bytes());
                Ok(())
            }
        }
        self.failed |= fmt::write(&mut Adapter(self), text).is_err();
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Output").field("len", &self.buffer.len()).finish_non_exhaustive()
    }
}

/// Hands out an encoding's bytes. They are a copy, which decoding may change.
#[derive(Debug)]
pub struct Input<'a>(&'a mut [u8]);

impl<'a> Input<'a> {
    /// Runs `decode`, which must take all of `bytes`.
    #[inline]
    pub(crate) fn whole<T>(
        bytes: &'a mut [u8],
        decode: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        let mut input = Self(bytes);
        decode(&mut input).filter(|_| input.0.is_empty())
    }

    /// The bytes that are left.
    pub fn rest(&self) -> &[u8] {
        self.0
    }

    /// Takes the next `len` bytes, if there are so many.
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<&'a mut [u8]> {
        (len <= self.0.len()).then(|| self.0.split_off_mut(..len))?
    }
}
