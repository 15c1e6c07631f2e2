//! Chips on SPI.

use embedded_hal::spi::{Operation, SpiDevice};

use crate::chip::{Address, Chip, Error};

/// A chip on SPI with the commands of the 25 series, such as an FM25, an MB85RS or an MR25H.
#[derive(Debug)]
pub struct Spi<D> {
    device: D,
    address: Address,
    size: u32,
}

const WRITE: u8 = 0x02;
const READ: u8 = 0x03;
const WRITE_DISABLE: u8 = 0x04;
const READ_STATUS: u8 = 0x05;
const WRITE_ENABLE: u8 = 0x06;
/// Bits of the status: writes are enabled, and blocks are protected.
const ENABLED: u8 = 0b0010;
const PROTECTED: u8 = 0b1100;

impl<D: SpiDevice> Spi<D> {
    /// A chip of `size` bytes. SPI has no acknowledgement, so this asks the chip whether it takes writes.
    /// One that is still waking up would otherwise look blank, and be formatted.
    pub fn new(device: D, address: Address, size: u32) -> Result<Self, Error<D::Error>> {
        let (chip, status) = Self::greet(device, address, size)?;
        if status & PROTECTED == 0 { Ok(chip) } else { Err(Error::NotWritable) }
    }

    /// As [`new`](Self::new), but it also takes a chip whose status register protects blocks. A pool on
    /// it can be read, and a write to such a block fails with [`Error::NotWritable`].
    pub fn maybe_protected(
        device: D,
        address: Address,
        size: u32,
    ) -> Result<Self, Error<D::Error>> {
        Self::greet(device, address, size).map(|(chip, _)| chip)
    }

    /// Makes sure that a chip answers, and gives its status.
    fn greet(device: D, address: Address, size: u32) -> Result<(Self, u8), Error<D::Error>> {
        if size > 1 << address.bits() {
            return Err(Error::TooLarge);
        }
        let mut chip = Self { device, address, size };
        let enabled = chip.status_after(WRITE_ENABLE).map_err(Error::Bus)?;
        let disabled = chip.status_after(WRITE_DISABLE).map_err(Error::Bus)?;
        // With no chip, the line stays low or high.
        if enabled & ENABLED == 0 || disabled == 0xff {
            return Err(Error::NotWritable);
        }
        Ok((chip, enabled))
    }

    fn status_after(&mut self, opcode: u8) -> Result<u8, D::Error> {
        let mut status = [0];
        self.device.write(&[opcode])?;
        self.device
            .transaction(&mut [Operation::Write(&[READ_STATUS]), Operation::Read(&mut status)])?;
        Ok(status[0])
    }

    /// Gives the device back.
    pub fn release(self) -> D {
        self.device
    }

    fn command(
        &mut self,
        opcode: u8,
        offset: u32,
        data: Operation<'_, u8>,
    ) -> Result<(), D::Error> {
        let (mut command, start) = (offset.to_be_bytes(), 3 - self.address as usize);
        command[start] = opcode;
        self.device.transaction(&mut [Operation::Write(&command[start..]), data])
    }
}

impl<D: SpiDevice> Chip for Spi<D> {
    type Error = D::Error;

    fn size(&self) -> u32 {
        self.size
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), D::Error> {
        self.command(READ, offset, Operation::Read(buffer))
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), D::Error> {
        self.device.write(&[WRITE_ENABLE])?;
        self.command(WRITE, offset, Operation::Write(data))
    }

    fn peek(&mut self, offset: u32, buffer: &mut [u8]) -> Result<bool, D::Error> {
        self.read(offset, buffer).map(|()| true)
    }
}
