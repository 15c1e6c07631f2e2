//! Where encodings are written, and read from.

use core::fmt;

use mtx_core::MAX_KEY_BYTES;

use crate::error::{Error, Result};

/// Collects an encoding. Without the feature `alloc` it holds 1,024 bytes, and a longer one is
/// refused.
pub struct Output {
    inline: [u8; MAX_KEY_BYTES],
    len: usize,
    /// All the bytes, once they are too many.
    #[cfg(feature = "alloc")]
    spilled: alloc::vec::Vec<u8>,
    failed: bool,
}

impl Output {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            inline: [0; MAX_KEY_BYTES],
            len: 0,
            #[cfg(feature = "alloc")]
            spilled: alloc::vec::Vec::new(),
            failed: false,
        }
    }

    /// Appends bytes as they are.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) {
        let (start, end) = (self.len, self.len.saturating_add(bytes.len()));
        self.len = end;
        if let Some(place) = self.inline.get_mut(start..end) {
            place.copy_from_slice(bytes);
        } else {
            #[cfg(feature = "alloc")]
            {
                self.spilled.extend_from_slice(
                    self.inline.get(self.spilled.len()..start).unwrap_or_default(),
                );
                self.spilled.extend_from_slice(bytes);
            }
        }
    }

    /// Makes the operation fail with [`Error::Unencodable`].
    pub fn fail(&mut self) {
        self.failed = true;
    }

    /// The bytes, or `too_long` if they were not all kept.
    #[inline]
    pub(crate) fn finish<E>(&mut self, too_long: mtx_core::Error<E>) -> Result<&mut [u8], E> {
        if self.failed {
            return Err(Error::Unencodable);
        }
        #[cfg(feature = "alloc")]
        if self.len > MAX_KEY_BYTES {
            return Ok(&mut self.spilled);
        }
        self.inline.get_mut(..self.len).ok_or(too_long.into())
    }

    /// Fills up to the longest key with the greatest byte.
    pub(crate) fn fill_up(&mut self) {
        self.inline.iter_mut().skip(self.len).for_each(|byte| *byte = 0xff);
        self.len = self.len.max(MAX_KEY_BYTES);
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
        formatter.debug_struct("Output").field("len", &self.len).finish_non_exhaustive()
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
