//! Volatile words in a mapped file, whose users show by a lock of the kernel that they live.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use mtx_core::format::LOCK_AREA;
use mtx_core::lock::{self, Detector, Words, pins};

use super::locks;
use crate::span::{AccessError, Span};

pub struct Site<'a> {
    file: &'a File,
    words: &'a [AtomicU64],
    ids: Range<u64>,
}

impl<'a> Site<'a> {
    /// The words of the fair lock. `span` is the writable mapping of `file`.
    pub fn of_lock(file: &'a File, span: &'a Span) -> io::Result<Self> {
        Self::new(file, span, LOCK_AREA.start, lock::WORDS, locks::IDS)
    }

    /// The same for the table of pins at the offset `table`.
    pub fn of_pins(file: &'a File, span: &'a Span, table: u64) -> io::Result<Self> {
        Self::new(file, span, table, pins::WORDS, locks::PIN_IDS)
    }

    fn new(
        file: &'a File,
        span: &'a Span,
        at: u64,
        len: usize,
        ids: Range<u64>,
    ) -> io::Result<Self> {
        if !at.is_multiple_of(8) {
            return Err(io::Error::other(AccessError::Misaligned));
        }
        let start = span.at(at, 8 * len).map_err(io::Error::other)?;
        // SAFETY: the words are mapped for as long as `span` is borrowed, and aligned. Every
        // process changes them atomically, and one with a read-only mapping never does.
        let words = unsafe { std::slice::from_raw_parts(start.as_ptr().cast(), len) };
        Ok(Self { file, words, ids })
    }
}

impl Words for Site<'_> {
    type Error = io::Error;

    fn load(&self, first: usize, words: &mut [u64]) -> io::Result<()> {
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.load(SeqCst));
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> io::Result<bool> {
        Ok(self.words[index].compare_exchange(expected, new, SeqCst, SeqCst).is_ok())
    }
}

impl Detector for Site<'_> {
    /// The kernel drops a client's lock only after its mapping is gone, which is the fence.
    fn fence_if_dead(&self, client: u64) -> io::Result<bool> {
        Ok(!self.ids.contains(&client) || !locks::is_held(self.file, client)?)
    }
}
