//! The error of the simulator and of its snapshots.

/// Why an access to a [`Sim`](crate::Sim) failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The moment set by [`Sim::stop_after`](crate::Sim::stop_after) has come.
    #[error("the simulated machine has crashed")]
    Crashed,
    /// An injected I/O error.
    #[error("simulated I/O error")]
    Io,
    /// The access ends beyond the memory, or a word is misaligned.
    #[error("access out of range or misaligned")]
    OutOfRange,
}
