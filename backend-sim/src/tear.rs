//! The units in which a line tears.

use crate::LINE;

/// The unit in which a dirty line tears. Each unit keeps its old value or any stored since.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tear {
    /// A line is atomic.
    Line,
    /// Aligned 8 bytes, as on x86-64.
    #[default]
    Eight,
    /// The first 7 bytes of each 8, and the eighth on its own.
    Seven,
    /// Aligned 4 bytes, as on a 32-bit bus.
    Four,
    /// Single bytes, as on a serial FRAM.
    Byte,
}

impl Tear {
    /// Every unit.
    pub const ALL: &'static [Self] =
        &[Self::Line, Self::Eight, Self::Seven, Self::Four, Self::Byte];

    /// The length of the unit that starts at `start` in a line.
    pub(crate) fn unit(self, start: usize) -> usize {
        match self {
            Self::Line => LINE,
            Self::Eight => 8,
            Self::Seven if start.is_multiple_of(8) => 7,
            Self::Four => 4,
            Self::Seven | Self::Byte => 1,
        }
    }
}
