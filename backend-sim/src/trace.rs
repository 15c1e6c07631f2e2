//! What a simulator has seen.

use std::fmt;

use crate::Site;

/// Totals since a [`Sim`](crate::Sim) was made or last crashed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Calls of `read`.
    pub reads: u64,
    /// Calls of `write` and `cas`.
    pub writes: u64,
    /// Calls of `persist`.
    pub fences: u64,
    /// Changed lines that those calls wrote back.
    pub lines_flushed: u64,
    /// Lines that reached the medium early.
    pub evictions: u64,
}

impl Counters {
    /// Writes and fences: the places where a crash can fall.
    pub fn events(&self) -> u64 {
        self.writes + self.fences
    }
}

/// Events, and beside each the call that caused it.
#[derive(Clone, Default)]
pub struct Trace {
    pub events: Vec<Event>,
    pub sites: Vec<Site>,
}

/// One line of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A `write`, or a `cas`.
    Write {
        /// Where.
        offset: u64,
        /// What.
        data: Vec<u8>,
    },
    /// A `persist`.
    Persist {
        /// How many changed lines it wrote back.
        lines: usize,
    },
    /// A dirty line reached the medium early.
    Evict {
        /// Where the line starts.
        offset: u64,
    },
}

impl fmt::Display for Event {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Write { offset, data } => {
                write!(formatter, "write {offset}..{} = ", offset + data.len() as u64)?;
                data.iter().take(16).try_for_each(|byte| write!(formatter, "{byte:02x}"))?;
                formatter.write_str(if data.len() > 16 { "..." } else { "" })
            }
            Self::Persist { lines } => write!(formatter, "persist ({lines} lines)"),
            Self::Evict { offset } => write!(formatter, "evict the line at {offset}"),
        }
    }
}
