//! The lock and the table of pins, on their own.

mod deaths;
mod interleavings;
mod pins;
