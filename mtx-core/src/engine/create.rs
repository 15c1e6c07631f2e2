//! Creating a pool, so that a crash leaves none or a whole one.

use bytemuck::bytes_of;

use super::{Engine, Machine, Reader, STEP_BYTES, Status, Writer};
use crate::format::log::{self, Record};
use crate::format::{DATA, Features, Header, MAGIC, STATE_LINE, TypeName};
use crate::{Error, Persist, Result};

impl<P: Persist, M: Machine> Engine<P, M> {
    pub(super) const STRUCTURE: TypeName = TypeName::new(M::NAME, 0);

    /// Creates a pool that fills `backend`, which must not hold one.
    ///
    /// The machine's first [`ROOT_BYTES`](super::ROOT_BYTES) start as zeros and the rest as they
    /// were. `init` writes the empty structure over that.
    pub fn create(
        backend: P,
        machine: M,
        init: impl FnOnce(&mut Writer<'_, P>) -> Result<(), P::Error>,
    ) -> Result<Self, P::Error> {
        let types = [TypeName::NONE; 2];
        let header = Header::new(backend.size(), Features::empty(), Self::STRUCTURE, types, 0);
        let mut engine = Self::attach(backend, machine);
        engine.format(&header, DATA + super::ROOT_BYTES as u64, init)?;
        Ok(engine)
    }

    /// Writes `header`, zeros up to `zeroed`, and what `init` writes.
    pub(crate) fn format(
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
        self.guarded(Status::Idle, |engine| {
            let backend = &mut engine.backend;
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
            engine.show_progress()?;
            engine.backend.persist()?;
            // The pool is not settled yet. If a kill leaves the magic visible but not durable,
            // the next open runs recovery, which persists it.
            engine.backend.write(0, &MAGIC)?;
            Ok(engine.backend.persist()?)
        })
    }
}
