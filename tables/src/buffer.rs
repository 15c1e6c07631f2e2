//! Room for a key or a value.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;

/// How many bytes need no heap. They are zeroed for each use, so with a heap they are few.
const INLINE: usize = if cfg!(feature = "alloc") { 128 } else { mtx_core::MAX_KEY_BYTES };

/// A string of bytes. Without the feature `alloc`, one that outgrows the buffer is lost.
#[derive(Clone)]
pub struct Buffer {
    inline: [u8; INLINE],
    len: usize,
    /// All the bytes, while they are too many for `inline`.
    #[cfg(feature = "alloc")]
    spilled: Vec<u8>,
}

impl Buffer {
    #[inline]
    pub const fn new() -> Self {
        Self {
            inline: [0; INLINE],
            len: 0,
            #[cfg(feature = "alloc")]
            spilled: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn write(&mut self, bytes: &[u8]) {
        let end = self.len.saturating_add(bytes.len());
        match self.inline.get_mut(self.len..end) {
            Some(place) => place.copy_from_slice(bytes),
            None => self.spill(bytes),
        }
        self.len = end;
    }

    #[cfg(feature = "alloc")]
    fn spill(&mut self, bytes: &[u8]) {
        if let Some(start) = self.inline.get(..self.len) {
            self.spilled.clear();
            self.spilled.reserve(4 * INLINE + bytes.len());
            self.spilled.extend_from_slice(start);
        }
        self.spilled.extend_from_slice(bytes);
    }

    #[cfg(not(feature = "alloc"))]
    fn spill(&mut self, _: &[u8]) {}

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Keeps the first `len` bytes. What is lost stays lost.
    pub fn truncate(&mut self, len: usize) {
        if self.get().is_none() || len >= self.len {
            return;
        }
        #[cfg(feature = "alloc")]
        if self.len > INLINE {
            self.spilled.truncate(len);
            if let Some(place) = self.inline.get_mut(..len) {
                place.copy_from_slice(&self.spilled);
            }
        }
        self.len = len;
    }

    /// Forgets its contents, and gives `len` bytes to be filled.
    #[inline]
    pub fn reset(&mut self, len: usize) -> Option<&mut [u8]> {
        #[cfg(feature = "alloc")]
        if len > INLINE {
            self.spilled.resize(len, 0);
        }
        self.len = len;
        self.get_mut()
    }

    /// The bytes, unless they are lost.
    #[inline]
    pub fn get(&self) -> Option<&[u8]> {
        #[cfg(feature = "alloc")]
        if self.len > INLINE {
            return Some(&self.spilled);
        }
        self.inline.get(..self.len)
    }

    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut [u8]> {
        #[cfg(feature = "alloc")]
        if self.len > INLINE {
            return Some(&mut self.spilled);
        }
        self.inline.get_mut(..self.len)
    }

    /// The bytes of a buffer that is known to hold them.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.get().unwrap_or_default()
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.get_mut().unwrap_or_default()
    }
}
