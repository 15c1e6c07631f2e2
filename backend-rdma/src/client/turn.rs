//! Taking the lock, and what the cache is worth then.

use std::io;

use mtx_core::format::Header;
use mtx_core::lock::{Lock, Mode};
use mtx_core::{Error, Result, Share};

use super::Remote;
use super::cache::BLOCK;
use super::site::Site;
use super::view::SharedLink;
use crate::Fabric;
use crate::wire::{Action, Grant, Write};

/// Leaves the queue when the waiting ends early: by a timeout, an error, or a panic in `wait`.
struct Waiting<'a, F: Fabric>(&'a SharedLink<F>);

impl<F: Fabric> Drop for Waiting<'_, F> {
    fn drop(&mut self) {
        // A client that cannot reach the agent will be fenced.
        let _ = self.0.lock().call(Action::Unlock);
    }
}

impl<F: Fabric> Remote<F> {
    fn ask_for_lock(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> Result<(), io::Error> {
        let waiting = Waiting(&self.link);
        let bytes = loop {
            // Snapshots may use the link during the wait.
            let answer = self.link.lock().call(Action::Lock { write: mode == Mode::Write })?;
            match answer {
                (0, _) if wait() => {}
                (0, _) => return Err(Error::TimedOut),
                (_, bytes) => break bytes,
            }
        };
        let Grant { size, afresh, changes } = Grant::decode(&bytes).map_err(io::Error::from)?;
        std::mem::forget(waiting);
        self.resize(size);
        let cache = &mut self.view.get_mut().cache;
        if afresh {
            cache.clear();
        }
        for change in changes {
            match change {
                Write::Data { offset, data } if afresh => cache.fill(offset / BLOCK as u64, data),
                Write::Data { offset, data } => cache.write(offset, data),
                Write::Landed { offset, len } => cache.forget(offset, len as usize),
            }
        }
        Ok(())
    }

    /// An agent of version 1 only keeps the lock's words.
    fn take_lock(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> Result<(), io::Error> {
        let link = &mut self.link.lock();
        let site = Site::new(link);
        self.held = Some(Lock::<_>::new(&site, self.id).acquire(mode, wait)?);
        // Every step changes the state word's sequence number, and one that a dead client only
        // began changes the log.
        let front = site.front.into_inner();
        if front != self.front {
            self.view.get_mut().cache.clear();
            self.front = front;
        }
        Ok(())
    }
}

impl<F: Fabric> Share for Remote<F> {
    fn lock(&mut self, mode: Mode, wait: &mut dyn FnMut() -> bool) -> Result<(), io::Error> {
        if self.mode.is_some() {
            return Err(Error::Invalid("this handle already holds the lock"));
        }
        let chains = self.link.lock().chains;
        match chains {
            true => self.ask_for_lock(mode, wait)?,
            false => self.take_lock(mode, wait)?,
        }
        self.mode = Some(mode);
        // There may be no pool yet. A broken link fails the next access too.
        if self.is_caching()
            && self.view.get_mut().fetcher.page_shift.is_none()
            && let Ok(header) = Header::read(self)
        {
            self.view.get_mut().fetcher.page_shift = Some(header.page_shift());
        }
        Ok(())
    }

    /// All that waits travels ahead of the release, in the same frame.
    fn unlock(&mut self) -> Result<(), io::Error> {
        self.view.get_mut().fetcher.hints.clear();
        let link = &mut self.link.lock();
        match (self.mode.take(), self.held.take()) {
            (None, _) => Ok(()),
            (_, None) => Ok(link.post(Action::Unlock)?),
            (_, Some(held)) => Lock::<_>::new(&Site::new(link), self.id).release(held),
        }
    }
}
