//! The chips, and their commands.

use embedded_hal::i2c;
use embedded_hal::spi::{Operation, SpiDevice};
use embedded_storage::Storage;

/// Why an access failed. `E` is the bus's error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed.
    #[error("the bus failed: {0:?}")]
    Bus(E),
    /// The access ends beyond the chip.
    #[error("access beyond the end of the chip")]
    OutOfRange,
    /// The chip's addresses cannot reach the size that was given.
    #[error("the size is too large for the chip's addresses")]
    TooLarge,
    /// The chip would drop writes unseen.
    #[error("the chip does not answer, is not awake yet, or is write-protected")]
    NotWritable,
}

/// Memory in which each byte is durable once it is written, and a write disturbs no other.
pub trait Chip {
    /// Why the bus failed.
    type Error;

    /// The number of bytes.
    fn size(&self) -> u32;
    /// Fills `buffer` from `offset`. The range is within the chip.
    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), Self::Error>;
    /// Stores `data` at `offset`, durably. A power cut may leave any of its bytes written.
    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), Self::Error>;
}

/// How long an address is in a chip's commands. Its data sheet says. The smallest chips, which have
/// one byte, are not supported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Address {
    /// Two bytes, as SPI chips of up to 64 KiB have, and I²C chips of 4 KiB and more.
    TwoBytes = 2,
    /// Three bytes.
    ThreeBytes = 3,
}

impl Address {
    const fn bits(self) -> u32 {
        8 * self as u32
    }

    /// Those of an offset's bytes that are sent.
    fn of(self, offset: &[u8; 4]) -> &[u8] {
        &offset[4 - self as usize..]
    }
}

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
    pub fn new(mut device: D, address: Address, size: u32) -> Result<Self, Error<D::Error>> {
        if size > 1 << address.bits() {
            return Err(Error::TooLarge);
        }
        let mut status = [0];
        device.write(&[WRITE_ENABLE]).map_err(Error::Bus)?;
        device
            .transaction(&mut [Operation::Write(&[READ_STATUS]), Operation::Read(&mut status)])
            .map_err(Error::Bus)?;
        device.write(&[WRITE_DISABLE]).map_err(Error::Bus)?;
        let writable = status[0] & (ENABLED | PROTECTED) == ENABLED;
        writable.then_some(Self { device, address, size }).ok_or(Error::NotWritable)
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
}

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

/// An `embedded-storage` driver whose user has vouched for it.
#[derive(Debug)]
pub struct Vouched<S>(S);

impl<S: Storage> Vouched<S> {
    /// By calling this you state that a write is durable when it returns, and that it never changes
    /// another byte, not even if the power fails in it. A power cut must also leave each byte that is
    /// being written old or new, never erased: mtx writes some live bytes over themselves.
    ///
    /// The trait does not promise that. A driver for flash, such as `RmwNorFlashStorage`, erases and
    /// rewrites a whole page, and so do some EEPROMs inside. A power cut then destroys entries that were
    /// acknowledged long ago.
    pub fn writes_disturb_no_other_byte(storage: S) -> Self {
        Self(storage)
    }

    /// Gives the driver back.
    pub fn release(self) -> S {
        self.0
    }
}

impl<S: Storage> Chip for Vouched<S> {
    type Error = S::Error;

    fn size(&self) -> u32 {
        self.0.capacity().try_into().unwrap_or(u32::MAX)
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), S::Error> {
        self.0.read(offset, buffer)
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), S::Error> {
        self.0.write(offset, data)
    }
}
