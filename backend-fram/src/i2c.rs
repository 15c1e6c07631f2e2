//! Chips on I²C.

use embedded_hal::i2c::{self, Error as _, ErrorKind};

use crate::chip::{Address, Chip, Error};

/// Many drivers count the bytes of a transfer in eight bits.
const LONGEST_READ: usize = 255;
/// A write is copied to the stack. This holds the log and the state line.
const LONGEST_WRITE: usize = 192;

/// A chip on I²C, such as an FM24 or an MB85RC. Up to three further bits of an offset go in the low bits
/// of the chip's own address, as in those of 128 KiB and more.
#[derive(Debug)]
pub struct I2c<B> {
    bus: B,
    device: u8,
    address: Address,
    size: u32,
}

impl<B: i2c::I2c> I2c<B> {
    /// A chip of `size` bytes whose first byte is at the 7-bit address `device`, usually `0x50`.
    pub fn new(bus: B, device: u8, address: Address, size: u32) -> Result<Self, Error<B::Error>> {
        let banks = size.div_ceil(1 << address.bits());
        let fits = banks <= 8 && u32::from(device).is_multiple_of(banks.next_power_of_two());
        fits.then_some(Self { bus, device, address, size }).ok_or(Error::TooLarge)
    }

    /// Gives the bus back.
    pub fn release(self) -> B {
        self.bus
    }

    /// Where to send an access of `len` bytes at `offset`: the chip's address, and how many of the bytes
    /// lie behind it. Not every chip counts on from one of its addresses to the next.
    fn bank(&self, offset: u32, len: usize) -> (u8, usize) {
        let bits = self.address.bits();
        let left = (1 << bits) - offset % (1 << bits);
        (self.device | (offset >> bits) as u8, len.min(left as usize))
    }
}

impl<B: i2c::I2c> Chip for I2c<B> {
    type Error = B::Error;

    fn size(&self) -> u32 {
        self.size
    }

    fn read(&mut self, mut offset: u32, mut buffer: &mut [u8]) -> Result<(), B::Error> {
        while !buffer.is_empty() {
            let (device, len) = self.bank(offset, buffer.len().min(LONGEST_READ));
            let (part, rest) = buffer.split_at_mut(len);
            self.bus.write_read(device, self.address.of(&offset.to_be_bytes()), part)?;
            offset += len as u32;
            buffer = rest;
        }
        Ok(())
    }

    /// The address and the data go in one buffer. Some drivers start anew between two, and the chip would
    /// take the first bytes of the data for an address.
    fn write(&mut self, mut offset: u32, mut data: &[u8]) -> Result<(), B::Error> {
        let start = self.address as usize;
        let mut message = [0; Address::ThreeBytes as usize + LONGEST_WRITE];
        while !data.is_empty() {
            let (device, len) = self.bank(offset, data.len().min(LONGEST_WRITE));
            let (part, rest) = data.split_at(len);
            message[..start].copy_from_slice(self.address.of(&offset.to_be_bytes()));
            message[start..start + len].copy_from_slice(part);
            self.bus.write(device, &message[..start + len])?;
            offset += len as u32;
            data = rest;
        }
        Ok(())
    }

    fn peek(&mut self, offset: u32, buffer: &mut [u8]) -> Result<bool, B::Error> {
        match self.read(offset, buffer) {
            Ok(()) => Ok(true),
            Err(error) if matches!(error.kind(), ErrorKind::NoAcknowledge(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// A chip with two address bytes stores the third, and is then read from the byte after it. So there
    /// one read can change what another finds.
    fn writes_when_read(&mut self, spare: u16) -> Result<bool, B::Error> {
        if self.address != Address::ThreeBytes {
            return Ok(false);
        }
        let spare = u32::from(spare);
        let mut found = [[0], [0]];
        for (byte, found) in (0..).zip(&mut found) {
            self.read((spare + 1) << 8 | byte, &mut [0])?;
            self.read(spare << 8, found)?;
        }
        Ok(found[0] != found[1])
    }
}
