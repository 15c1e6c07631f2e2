//! Creating a pool, so that a crash leaves none or a whole one.

use bytemuck::bytes_of;

use super::journal::{Journal, Status};
use super::{Reader, STEP_BYTES, Writer};
use crate::format::log::{self, Record};
use crate::format::{Header, MAGIC, STATE_LINE};
use crate::{Error, Persist, Result};

impl<P: Persist> Journal<P> {
    /// Writes `header`, zeros up to `zeroed`, and what `init` writes.
    pub fn format(
        &mut self,
        header: &Header,
        zeroed: u64,
        init: impl FnOnce(&mut Writer<'_, P>) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        self.writable()?;
        if self.backend.size() < STATE_LINE.end {
            return Err(Error::TooSmall { minimum: STATE_LINE.end });
        }
        // Zeroing the magic number is how a program erases a pool on purpose.
        if !Header::is_absent(&self.backend)? && Reader(&self.backend).load::<u64>(0)? != 0 {
            return Err(Error::AlreadyExists);
        }
        self.guarded(Status::Idle, |journal| {
            let backend = &mut journal.backend;
            backend.write(0, &[0; MAGIC.len()])?;
            backend.persist()?;
            backend.write(MAGIC.len() as u64, header.body())?;
            let mut at = size_of::<Header>() as u64;
            while at < zeroed {
                backend.write(at, &[0; 64][..(zeroed - at).min(64) as usize])?;
                at += 64;
            }
            backend.write(log::slot(0), bytes_of(&Record::new(0, &[0; STEP_BYTES])))?;
            init(&mut Writer(backend))?;
            journal.show_progress()?;
            journal.backend.persist()?;
            // The pool is not settled yet. If a kill leaves the magic visible but not durable,
            // the next open runs recovery, which persists it.
            journal.backend.write(0, &MAGIC)?;
            Ok(journal.backend.persist()?)
        })
    }
}
