//! Chips on I²C.

use embedded_hal::i2c;

use crate::chip::{Address, Chip, Error};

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

    /// Cuts an access where the chip's address changes, as not every chip counts on there.
    fn banks(
        &self,
        mut offset: u32,
        len: usize,
    ) -> impl Iterator<Item = (u8, [u8; 4], core::ops::Range<usize>)> + use<B> {
        let (device, bits, mut done) = (self.device, self.address.bits(), 0);
        core::iter::from_fn(move || {
            let part = done..len.min(done + ((1 << bits) - offset % (1 << bits)) as usize);
            let bank = (device | (offset >> bits) as u8, offset.to_be_bytes(), part.clone());
            (offset, done) = (offset + part.len() as u32, part.end);
            (!part.is_empty()).then_some(bank)
        })
    }
}

impl<B: i2c::I2c> Chip for I2c<B> {
    type Error = B::Error;

    fn size(&self) -> u32 {
        self.size
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), B::Error> {
        self.banks(offset, buffer.len()).try_for_each(|(device, offset, part)| {
            self.bus.write_read(device, self.address.of(&offset), &mut buffer[part])
        })
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), B::Error> {
        self.banks(offset, data.len()).try_for_each(|(device, offset, part)| {
            let parts = [self.address.of(&offset), &data[part]];
            self.bus.transaction(device, &mut parts.map(i2c::Operation::Write))
        })
    }
}
