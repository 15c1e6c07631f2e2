//! A view of a medium whose writes stay in memory.

use alloc::collections::BTreeMap;

use bytemuck::{Zeroable, bytes_of};

use crate::format::log::Front;
use crate::lock::Mode;
use crate::{Guarantees, Persist, Share, pieces};

const LINE: usize = 64;

/// Reads a medium, and keeps all writes to itself, in memory. Nothing that is written lasts.
///
/// On a read-only backend it lets a pool whose writer was killed be read as recovery will leave it. It
/// first has the backend [secure the log](Persist::secure_log), so that no power cut can take back what
/// it shows. If the backend cannot, it is read-only too. Memory goes with the operation to finish.
///
/// In a [`SharedPool`](crate::SharedPool) it only ever takes the lock for reading.
#[derive(Debug)]
pub struct Private<P> {
    medium: P,
    lines: BTreeMap<u64, [u8; LINE]>,
    /// What lies between the medium's end and this reads as zeros.
    least_size: u64,
    writable: bool,
    /// The medium's log and state line, as of the last lock.
    front: [u8; size_of::<Front>()],
}

impl<P: Persist> Private<P> {
    /// A view of `medium`, which no one may write to meanwhile, unless under its lock.
    pub fn new(medium: P) -> Result<Self, P::Error> {
        Ok(Self { writable: medium.secure_log()?, ..Self::padded(medium, 0) })
    }

    pub(super) fn padded(medium: P, least_size: u64) -> Self {
        Self { medium, lines: BTreeMap::new(), least_size, writable: true, front: [0; _] }
    }

    /// The medium.
    pub fn medium(&self) -> &P {
        &self.medium
    }

    fn is_within(&self, offset: u64, len: usize) -> bool {
        offset.checked_add(len as u64).is_some_and(|end| end <= self.size())
    }

    fn written(&self, offset: u64, len: usize) -> bool {
        let lines = offset / LINE as u64..=offset.saturating_add(len as u64) / LINE as u64;
        self.lines.last_key_value().is_some_and(|(last, _)| last >= lines.start())
            && self.lines.range(lines).next().is_some()
    }

    fn read_medium(&self, offset: u64, buffer: &mut [u8]) -> Result<(), P::Error> {
        let stored = self.medium.size().saturating_sub(offset).min(buffer.len() as u64);
        let (stored, beyond) = buffer.split_at_mut(stored as usize);
        beyond.fill(0);
        if stored.is_empty() { Ok(()) } else { self.medium.read(offset, stored) }
    }
}

impl<P: Persist> Persist for Private<P> {
    type Error = P::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.medium.size().max(self.least_size)
    }

    fn guarantees(&self) -> Guarantees {
        if self.writable { Guarantees::empty() } else { Guarantees::READ_ONLY }
    }

    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), P::Error> {
        if !self.is_within(offset, buffer.len()) {
            // Only the medium can make its error.
            return self.medium.read(offset, buffer);
        }
        self.read_medium(offset, buffer)?;
        if self.written(offset, buffer.len()) {
            for (line, within, part) in pieces(offset, buffer.len(), LINE) {
                self.lines.get(&line).inspect(|line| buffer[part].copy_from_slice(&line[within]));
            }
        }
        Ok(())
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), P::Error> {
        if !self.is_within(offset, data.len()) {
            return self.medium.read(self.medium.size(), &mut [0]);
        }
        for (line, within, part) in pieces(offset, data.len(), LINE) {
            let mut bytes = self.lines.get(&line).copied().map_or_else(
                || {
                    let mut bytes = [0; LINE];
                    self.read_medium(line * LINE as u64, &mut bytes).map(|()| bytes)
                },
                Ok,
            )?;
            bytes[within].copy_from_slice(&data[part]);
            self.lines.insert(line, bytes);
        }
        Ok(())
    }

    fn persist(&mut self) -> Result<(), P::Error> {
        Ok(())
    }

    #[inline]
    fn prefetch(&self, offset: u64) {
        self.medium.prefetch(offset);
    }
    #[inline(always)]
    fn read_ahead(&self) -> usize {
        self.medium.read_ahead()
    }

    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.medium.lend(offset, len).filter(|_| !self.written(offset, len))
    }

    fn check_reachable(&self) -> Result<(), P::Error> {
        self.medium.check_reachable()
    }
}

impl<P: Share> Share for Private<P> {
    fn lock(&mut self, _: Mode, wait: &mut dyn FnMut() -> bool) -> crate::Result<(), P::Error> {
        self.medium.lock(Mode::Read, wait)?;
        let mut front = Front::zeroed();
        let followed = front.read(&self.medium).and_then(|()| {
            // Every step changes these bytes, and so does a recovery.
            if bytes_of(&front) != self.front {
                self.lines.clear();
                self.writable =
                    matches!(front.is_settled::<()>(), Ok(true)) || self.medium.secure_log()?;
                self.front.copy_from_slice(bytes_of(&front));
            }
            Ok(())
        });
        followed.inspect_err(|_| drop(self.medium.unlock()))
    }

    fn unlock(&mut self) -> crate::Result<(), P::Error> {
        self.medium.unlock()
    }
}

/// A medium that is only borrowed, and so read-only.
pub(super) struct Borrowed<'a, P>(pub &'a P);

impl<P: Persist> Persist for Borrowed<'_, P> {
    type Error = P::Error;

    #[inline]
    fn size(&self) -> u64 {
        self.0.size()
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::READ_ONLY
    }
    #[inline]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), P::Error> {
        self.0.read(offset, buffer)
    }
    /// It fails as an access beyond the end does.
    fn write(&mut self, _: u64, _: &[u8]) -> Result<(), P::Error> {
        self.0.read(self.0.size(), &mut [0])
    }
    fn cas(&mut self, offset: u64, expected: u64, _: u64) -> Result<u64, P::Error> {
        self.write(offset, &[]).map(|()| expected)
    }
    fn persist(&mut self) -> Result<(), P::Error> {
        Ok(())
    }
    #[inline]
    fn prefetch(&self, offset: u64) {
        self.0.prefetch(offset);
    }
    #[inline(always)]
    fn read_ahead(&self) -> usize {
        self.0.read_ahead()
    }
    #[inline]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.0.lend(offset, len)
    }
}
