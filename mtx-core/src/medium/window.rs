//! Reading a stretch of the medium: in place if the backend lends it, and otherwise by copying.

use bytemuck::{Pod, pod_read_unaligned};

use super::{Done, Outcome, Source, load};

/// The medium from `start` on. Its offsets count from there.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    pub source: &'a dyn Source,
    pub start: u64,
    /// As much as the backend lends: all that was asked for, or nothing.
    lent: &'a [u8],
}

impl<'a> Window<'a> {
    /// A small CPU gains more from short code than from reading in place.
    const LENDS: bool = cfg!(target_pointer_width = "64");

    #[inline(always)]
    pub fn new(source: &'a dyn Source, start: u64, len: usize) -> Self {
        let lent = if Self::LENDS { source.lend(start, len) } else { None };
        Self { source, start, lent: lent.unwrap_or_default() }
    }

    /// These bytes where they lie, if they are lent.
    #[inline(always)]
    pub fn lent(&self, offset: u64, len: usize) -> Option<&'a [u8]> {
        let start = usize::try_from(offset).ok().filter(|_| Self::LENDS)?;
        self.lent.get(start..start.checked_add(len)?)
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn get<T: Pod>(&self, offset: u64) -> Outcome<T> {
        match self.lent(offset, size_of::<T>()) {
            Some(bytes) => Ok(pod_read_unaligned(bytes)),
            None => copy(self.source, self.start.wrapping_add(offset)),
        }
    }

    #[inline]
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Done {
        match self.lent(offset, buffer.len()) {
            Some(bytes) => buffer.copy_from_slice(bytes),
            None => self.source.read(self.start.wrapping_add(offset), buffer)?,
        }
        Ok(())
    }
}

#[cfg_attr(target_pointer_width = "64", cold, inline(never))]
fn copy<T: Pod>(source: &dyn Source, at: u64) -> Outcome<T> {
    load(source, at)
}
