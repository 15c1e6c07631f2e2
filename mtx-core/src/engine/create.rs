//! Creating a pool, so that a crash leaves none or a whole one.

use bytemuck::bytes_of;

use super::log::{Logger, Status};
use crate::Error;
use crate::format::log::{self, Record};
use crate::format::{Header, MAGIC, STATE_LINE};
use crate::medium::{Done, load};

impl Logger<'_> {
    /// Writes `header`, and zeros up to `zeroed`. The empty structure comes next, and then
    /// [`publish`](Self::publish).
    pub fn format(&mut self, header: &Header, zeroed: u64) -> Done {
        if self.medium.size() < STATE_LINE.end {
            return Err(self.medium.refuse(Error::TooSmall { minimum: STATE_LINE.end }));
        }
        // Zeroing the magic number is how a program erases a pool on purpose.
        if !Header::is_absent(&self.medium)? && load::<u64>(&self.medium, 0)? != 0 {
            return Err(self.medium.refuse(Error::AlreadyExists));
        }
        self.guarded(Status::Running, |logger| {
            let medium = &mut logger.medium;
            medium.write(0, &[0; MAGIC.len()])?;
            medium.persist()?;
            medium.write(MAGIC.len() as u64, header.body())?;
            let mut at = size_of::<Header>() as u64;
            while at < zeroed {
                medium.write(at, &[0; 64][..(zeroed - at).min(64) as usize])?;
                at += 64;
            }
            medium.write(log::slot(0), bytes_of(&Record::new(0, &log::EMPTY_STEP)))
        })
    }

    /// Makes a pool of what was written.
    pub fn publish(&mut self) -> Done {
        self.guarded(Status::Idle, |logger| {
            logger.applied()?;
            logger.medium.persist()?;
            // The pool is not settled yet. If a kill leaves the magic visible but not durable,
            // the next open runs recovery, which persists it.
            logger.medium.write(0, &MAGIC)?;
            logger.medium.persist()
        })
    }
}
