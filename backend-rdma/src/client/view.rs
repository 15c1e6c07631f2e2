//! Reading the pool through a cache, over a link that a client shares with its snapshots.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mtx_core::pieces;

use super::cache::{BLOCK, Cache};
use super::fetch::Fetcher;
use super::link::Link;
use crate::Fabric;

/// How many leaves a scan names ahead.
pub const READ_AHEAD: usize = 16;

#[derive(Debug)]
pub struct SharedLink<F>(Arc<Mutex<Link<F>>>);

impl<F> SharedLink<F> {
    pub fn new(link: Link<F>) -> Self {
        Self(Arc::new(Mutex::new(link)))
    }

    pub fn share(&self) -> Self {
        Self(self.0.clone())
    }

    pub fn lock(&self) -> MutexGuard<'_, Link<F>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub fn within(size: u64, offset: u64, len: usize) -> io::Result<()> {
    match offset.checked_add(len as u64) {
        Some(end) if end <= size => Ok(()),
        _ => Err(io::Error::new(ErrorKind::InvalidInput, "access beyond the end of the pool")),
    }
}

#[derive(Debug)]
pub struct View {
    pub cache: Cache,
    pub fetcher: Fetcher,
}

impl View {
    /// Reads from a pool of `size` bytes.
    pub fn read<F: Fabric>(
        &mut self,
        link: &mut Link<F>,
        size: u64,
        offset: u64,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        if self.cache.blocks() == 0 {
            return link.read(offset, buffer);
        }
        link.vouch()?;
        for (block, within, part) in pieces(offset, buffer.len(), BLOCK) {
            let part = &mut buffer[part];
            loop {
                if let Some(cached) = self.cache.get(block) {
                    part.copy_from_slice(&cached[within]);
                    break;
                }
                self.fetcher.fetch(block, size, link, &mut self.cache)?;
            }
        }
        Ok(())
    }

    pub fn hint(&mut self, size: u64, offset: u64) {
        if self.cache.blocks() > 0 && offset < size {
            self.fetcher.hint(offset, &mut self.cache);
        }
    }
}
