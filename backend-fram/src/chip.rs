//! What the backend asks of a chip.

use core::fmt;

/// Why an access failed. `E` is the bus's error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed.
    Bus(E),
    /// The access ends beyond the chip.
    OutOfRange,
    /// The chip's addresses cannot reach the size that was given.
    TooLarge,
    /// The chip would drop writes unseen.
    NotWritable,
    /// The chip ends before the size that was given.
    Smaller {
        /// The offset at which it wraps around, or no longer answers.
        size: u32,
    },
    /// The chip's commands have another [`Address`] than was given.
    WrongAddressWidth,
}

impl<E: fmt::Debug> fmt::Display for Error<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Bus(error) => return write!(formatter, "the bus failed: {error:?}"),
            Self::Smaller { size } => {
                return write!(
                    formatter,
                    "the chip is smaller than declared: at most {size} bytes"
                );
            }
            Self::OutOfRange => "access beyond the end of the chip",
            Self::TooLarge => "the size is too large for the chip's addresses",
            Self::NotWritable => {
                "the chip does not answer, is not awake yet, or is write-protected"
            }
            Self::WrongAddressWidth => "the chip has another address width than declared",
        })
    }
}

impl<E: fmt::Debug> core::error::Error for Error<E> {}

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
