//! What the backend asks of a chip.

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
    /// The chip ends before the size that was given.
    #[error("the chip is smaller than declared: it has at most {size} bytes")]
    Smaller {
        /// The offset at which it wraps around, or no longer answers.
        size: u32,
    },
    /// The chip's commands have another [`Address`] than was given.
    #[error("the chip has another address width than declared")]
    WrongAddressWidth,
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

    /// Reads where the chip may have ended, and says whether it answered. The range may go beyond
    /// [`size`](Self::size), up to the next power of two. A driver that cannot go there leaves `buffer` alone.
    #[doc(hidden)]
    fn peek(&mut self, offset: u32, buffer: &mut [u8]) -> Result<bool, Self::Error> {
        if offset.saturating_add(buffer.len() as u32) <= self.size() {
            self.read(offset, buffer)?;
        }
        Ok(true)
    }

    /// Whether the chip would take the end of a read's address for data, and store it. Finding out may
    /// change the two bytes at `spare`.
    #[doc(hidden)]
    fn writes_when_read(&mut self, spare: u16) -> Result<bool, Self::Error> {
        let _ = spare;
        Ok(false)
    }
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
    pub(crate) const fn bits(self) -> u32 {
        8 * self as u32
    }

    /// Those of an offset's bytes that are sent.
    pub(crate) fn of(self, offset: &[u8; 4]) -> &[u8] {
        &offset[4 - self as usize..]
    }
}
