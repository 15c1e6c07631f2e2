//! Copying a pool as it is at one moment.

use super::any::{AnyPool, each_layout};
use super::private::Borrowed;
use crate::entry::erased::Types;
use crate::format::{Header, LOCK_AREA, MAGIC};
use crate::lock::pins;
use crate::medium::reading;
use crate::{Error, Grow, Persist, Result};

/// What a served pool gives in one answer.
const PIECE: usize = 64 << 10;

/// A copy of a pool that is not durable yet, and so not yet a pool.
///
/// Only [`copy`](Self::copy) needs the pool to stand still, so give up a guard before
/// [`finish`](Self::finish), which waits for the medium.
///
/// A crash leaves the copy whole, or without its magic number. Zero its first 8 bytes to start again.
#[derive(Debug)]
#[must_use = "the copy is no pool until it is finished"]
pub struct Backup<Q>(Q);

/// Fails unless a new pool can be made in `medium`.
pub(super) fn admit_target<Q: Persist>(medium: &Q) -> Result<(), Q::Error> {
    let mut magic = [0; MAGIC.len()];
    if medium.size() >= MAGIC.len() as u64 {
        medium.read(0, &mut magic)?;
    }
    match magic == [0; _] || reading(medium, |source| Header::is_absent(source))? {
        true => Ok(()),
        false => Err(Error::AlreadyExists),
    }
}

fn extent<P: Persist>(medium: &P) -> Result<u64, P::Error> {
    match AnyPool::open(Borrowed(medium)) {
        Ok(any) => Ok(each_layout!(&any.pool, pool => pool.tree.rescue().extent())),
        Err(Error::NeedsRecovery | Error::WrongType) => Ok(medium.size()),
        Err(error) => Err(error),
    }
}

/// Where the pool has its snapshots' pins. They must not go along.
fn pin_table<P: Persist>(medium: &P) -> Option<u64> {
    let header = Header::read(medium).ok()?;
    let any = AnyPool::attach(Borrowed(medium), header, Types::named(&header)).ok()?;
    each_layout!(&any.pool, pool => pool.pin_table())
}

impl<Q: Grow> Backup<Q> {
    /// Copies the pool in `from`, such as a map's or a guard's [`backend`](crate::Pool::backend), into
    /// `to`, which must hold none and is enlarged as needed. `progress` gets the bytes done and due.
    ///
    /// It copies bytes, and so works for any types and any machine, and for a pool that needs recovery.
    pub fn copy<P: Persist<Error = Q::Error>>(
        from: &P,
        mut to: Q,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Self, Q::Error> {
        admit_target(&to)?;
        let due = extent(from)?.min(from.size());
        if to.size() < from.size() {
            to.grow(from.size())?;
        }
        let mut buffer = alloc::vec![0; PIECE];
        for at in (0..due).step_by(PIECE) {
            let piece = &mut buffer[..(due - at).min(PIECE as u64) as usize];
            from.read(at, piece)?;
            if at == 0 {
                piece[..MAGIC.len()].fill(0);
                piece[LOCK_AREA.start as usize..LOCK_AREA.end as usize].fill(0);
            }
            to.write(at, piece)?;
            progress(at + piece.len() as u64, due);
        }
        if let Some(table) = pin_table(from) {
            to.write(table, &[0; 8 * pins::WORDS])?;
        }
        Ok(Self(to))
    }

    /// Makes the copy durable, and only then a pool. Returns its medium.
    pub fn finish(self) -> Result<Q, Q::Error> {
        publish(self.0)
    }
}

/// Gives a pool that is whole its magic number.
pub(super) fn publish<Q: Persist>(mut medium: Q) -> Result<Q, Q::Error> {
    medium.persist()?;
    medium.write(0, &MAGIC)?;
    medium.persist()?;
    Ok(medium)
}
