//! Finding out that a chip is not as it was declared, before that costs a write.
//!
//! A serial chip reports nothing. It wraps around at its end, drops what is written while it is protected,
//! and takes as many bytes for an address as it likes. So there are three checks:
//!
//! | when | check | finds |
//! |---|---|---|
//! | before the first access | two reads, a byte apart, must overlap | another address width, if there is a pool to destroy |
//! | before the first write | a mark in the lock area must read back, and only there | protection, another width, a smaller chip |
//! | at the first change in each eighth | it must read back | protection of a part |
//!
//! The lock area has no durable meaning, so a power cut may leave the mark there.

use mtx_core::format::LOCK_AREA;

use crate::{Chip, Error};

const MARK_AT: u32 = LOCK_AREA.start as u32;
type Mark = [u8; 16];

/// Chips protect quarters or halves of themselves. Each zone has a bit in a mask.
const ZONES: u32 = u8::BITS;

/// What is known to work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    Nothing,
    Reads,
    Writes,
}

#[derive(Debug)]
pub struct Checked<C> {
    pub chip: C,
    trust: Trust,
    /// The zones in which a write was seen to change a byte.
    proven: u8,
}

impl<C: Chip> Checked<C> {
    pub fn new(chip: C) -> Self {
        Self { chip, trust: Trust::Nothing, proven: 0 }
    }

    fn has_room_for_a_pool(&self) -> bool {
        u64::from(self.chip.size()) >= LOCK_AREA.end
    }

    fn check_reads(&mut self) -> Result<(), Error<C::Error>> {
        if self.trust != Trust::Nothing {
            return Ok(());
        }
        if self.has_room_for_a_pool() {
            if self.chip.writes_when_read(MARK_AT as u16).map_err(Error::Bus)? {
                return Err(Error::WrongAddressWidth);
            }
            self.check_overlap(0)?;
        }
        self.trust = Trust::Reads;
        Ok(())
    }

    /// With a byte too many in its address, the second read starts where the first did. With one too few,
    /// it starts 256 bytes on. Only blank memory hides that.
    #[inline(never)] // its buffers are not on the stack of every access
    fn check_overlap(&mut self, offset: u32) -> Result<(), Error<C::Error>> {
        let mut first = [0; 48];
        let mut second = [0; 47];
        self.chip.read(offset, &mut first).map_err(Error::Bus)?;
        self.chip.read(offset + 1, &mut second).map_err(Error::Bus)?;
        if first[1..] == second { Ok(()) } else { Err(Error::WrongAddressWidth) }
    }

    #[inline(never)]
    fn check_writes(&mut self) -> Result<(), Error<C::Error>> {
        self.check_reads()?;
        if self.has_room_for_a_pool() {
            let old = self.read_mark()?;
            let mark = self.place_mark(&old)?;
            let size = self.check_size(&mark);
            self.chip.write(MARK_AT, &old).map_err(Error::Bus)?;
            size?;
        }
        self.trust = Trust::Writes;
        Ok(())
    }

    fn read_mark(&mut self) -> Result<Mark, Error<C::Error>> {
        let mut mark = Mark::default();
        self.chip.read(MARK_AT, &mut mark).map_err(Error::Bus)?;
        Ok(mark)
    }

    /// Writes a mark that differs from the `old` bytes, and sees that it arrives.
    fn place_mark(&mut self, old: &Mark) -> Result<Mark, Error<C::Error>> {
        let mut mark: Mark = core::array::from_fn(|at| old[at] ^ (0x35 + 11 * at as u8));
        // A chip with a longer address completes it with the mark's first byte, and that of a read with
        // what the idle line has. If the two agree, the mark shows, and the chip is not taken for protected.
        for idle in [0, 0xff] {
            mark[0] = idle;
            self.chip.write(MARK_AT, &mark).map_err(Error::Bus)?;
            let found = self.read_mark()?;
            if found != *old {
                self.check_overlap(MARK_AT)?;
                return if found == mark { Ok(mark) } else { Err(Error::WrongAddressWidth) };
            }
        }
        Err(Error::NotWritable)
    }

    /// A chip ignores the bits of an address that it has no use for, so the mark shows again beyond its end.
    fn check_size(&mut self, mark: &Mark) -> Result<(), Error<C::Error>> {
        let declared = self.chip.size();
        for size in (8..u32::BITS).map(|bits| 1 << bits).take_while(|&size| size < declared) {
            let mut found = Mark::default();
            let answers = self.chip.peek(size + MARK_AT, &mut found).map_err(Error::Bus)?;
            if !answers || found == *mark && self.follows_mark(size + MARK_AT, mark)? {
                return Err(Error::Smaller { size });
            }
        }
        match self.chip.peek(declared - 1, &mut [0]).map_err(Error::Bus)? {
            true => Ok(()),
            false => Err(Error::Smaller { size: declared - 1 }),
        }
    }

    /// Whether the bytes at `offset` change with the mark. They may be an entry that only looks like it.
    fn follows_mark(&mut self, offset: u32, mark: &Mark) -> Result<bool, Error<C::Error>> {
        let mut found = Mark::default();
        self.chip.write(MARK_AT, &mark.map(|byte| !byte)).map_err(Error::Bus)?;
        self.chip.peek(offset, &mut found).map_err(Error::Bus)?;
        self.chip.write(MARK_AT, mark).map_err(Error::Bus)?;
        Ok(found != *mark)
    }

    fn zone(&self, offset: u32) -> u32 {
        offset / self.zone_bytes()
    }

    fn zone_bytes(&self) -> u32 {
        self.chip.size().div_ceil(ZONES).next_power_of_two()
    }

    /// Writes within one zone that is not proven yet.
    #[inline(never)]
    fn prove(&mut self, offset: u32, data: &[u8]) -> Result<(), Error<C::Error>> {
        let changes = !self.holds(offset, data)?;
        self.chip.write(offset, data).map_err(Error::Bus)?;
        if !changes {
            return Ok(());
        }
        if !self.holds(offset, data)? {
            return Err(Error::NotWritable);
        }
        self.proven |= 1 << self.zone(offset);
        Ok(())
    }

    fn holds(&mut self, mut offset: u32, data: &[u8]) -> Result<bool, Error<C::Error>> {
        let mut buffer = [0; 64];
        for part in data.chunks(buffer.len()) {
            let found = &mut buffer[..part.len()];
            self.chip.read(offset, found).map_err(Error::Bus)?;
            if found != part {
                return Ok(false);
            }
            offset += part.len() as u32;
        }
        Ok(true)
    }
}

impl<C: Chip> Chip for Checked<C> {
    type Error = Error<C::Error>;

    fn size(&self) -> u32 {
        self.chip.size()
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), Self::Error> {
        self.check_reads()?;
        self.chip.read(offset, buffer).map_err(Error::Bus)
    }

    fn write(&mut self, mut offset: u32, mut data: &[u8]) -> Result<(), Self::Error> {
        if self.trust != Trust::Writes {
            self.check_writes()?;
        }
        while !data.is_empty() {
            let left = self.zone_bytes() - offset % self.zone_bytes();
            let (part, rest) = data.split_at(data.len().min(left as usize));
            if self.proven >> self.zone(offset) & 1 == 0 {
                self.prove(offset, part)?;
            } else {
                self.chip.write(offset, part).map_err(Error::Bus)?;
            }
            offset += part.len() as u32;
            data = rest;
        }
        Ok(())
    }
}
