//! Where encodings are written, and read from.

use core::fmt;

use crate::buffer::Buffer;
use crate::error::{Error, Result};

/// Collects an encoding. Without the feature `alloc` it holds 1,024 bytes, and a longer one is
/// refused.
pub struct Output {
    pub(crate) buffer: Buffer,
    state: State,
    /// Whether types are to be named as before containers recorded what they hold.
    #[cfg_attr(not(feature = "postcard"), allow(dead_code))]
    short_names: bool,
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "postcard"), allow(dead_code))]
enum State {
    Sound,
    /// A part was not read back, and for this reason may be unreadable.
    Doubtful(&'static str),
    Refused(&'static str),
    Failed,
}

impl Output {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { buffer: Buffer::new(), state: State::Sound, short_names: false }
    }

    pub(crate) fn for_name(short_names: bool) -> Self {
        Self { short_names, ..Self::new() }
    }

    /// Appends bytes as they are.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) {
        self.buffer.write(bytes);
    }

    /// Makes the operation fail with [`Error::Unencodable`].
    pub fn fail(&mut self) {
        self.state = State::Failed;
    }

    /// Refuses an encoding with a doubtful part, unless it `decodes` as a whole.
    #[inline]
    pub(crate) fn settle_doubt(&mut self, decodes: fn(&mut [u8]) -> bool) {
        if let State::Doubtful(reason) = self.state
            && self.buffer.clone().get_mut().is_some_and(|copy| !decodes(copy))
        {
            self.state = State::Refused(reason);
        }
    }

    /// The bytes, or `too_long` if they were not all kept.
    #[inline]
    fn finish<E>(&mut self, too_long: fn() -> mtx_core::Error<E>) -> Result<&mut [u8], E> {
        match self.state {
            State::Failed => Err(Error::Unencodable),
            State::Refused(reason) => Err(Error::Unreadable(reason)),
            State::Sound | State::Doubtful(_) => {
                self.buffer.get_mut().ok_or_else(|| too_long().into())
            }
        }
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
        self.finish(|| {
            mtx_core::Error::Invalid("without a heap, a type's name has at most 1,024 bytes")
        })
    }

    pub(crate) fn format(&mut self, text: fmt::Arguments<'_>) {
        struct Adapter<'a>(&'a mut Output);
        impl fmt::Write for Adapter<'_> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.write(text.as_bytes());
                Ok(())
            }
        }
        if fmt::write(&mut Adapter(self), text).is_err() {
            self.fail();
        }
    }
}

#[cfg(feature = "postcard")]
impl Output {
    pub(crate) fn wants_short_names(&self) -> bool {
        self.short_names
    }

    /// What was written from `start` on, unless the encoding has failed.
    pub(crate) fn since(&self, start: usize) -> Option<&[u8]> {
        match self.state {
            State::Sound | State::Doubtful(_) => self.buffer.get()?.get(start..),
            State::Refused(_) | State::Failed => None,
        }
    }

    pub(crate) fn doubt(&mut self, reason: &'static str) {
        if let State::Sound = self.state {
            self.state = State::Doubtful(reason);
        }
    }
}

#[cfg(any(feature = "cbor", feature = "postcard"))]
impl Output {
    /// Makes the operation fail with [`Error::Unreadable`].
    pub(crate) fn refuse(&mut self, reason: &'static str) {
        self.state = State::Refused(reason);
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

    pub(crate) fn rest_mut(&mut self) -> &mut [u8] {
        self.0
    }

    /// Takes the next `len` bytes, if there are so many.
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<&'a mut [u8]> {
        (len <= self.0.len()).then(|| self.0.split_off_mut(..len))?
    }
}
