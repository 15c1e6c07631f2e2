//! mtx on a serial FRAM or MRAM chip, with no `std` and no heap.
//!
//! ```
//! use embedded_hal::spi::SpiDevice;
//! use mtx_backend_fram::{Address, Error, Fram, Spi};
//! use mtx_core::{Map, Tree};
//!
//! fn count_boots<D: SpiDevice>(device: D) -> mtx_core::Result<u64, Error<D::Error>> {
//!     let chip = Spi::new(device, Address::TwoBytes, 32 << 10)?;
//!     Map::<_, u8, u64>::open_or_create(Fram::new(chip), Tree::RedBlack)?.add(0, 1)
//! }
//! ```
//!
//! [`Fram`] is the backend. It runs on a [`Chip`]: [`Spi`], [`I2c`], [`Vouched`], or your own.
#![no_std]
#![forbid(unsafe_code)]

mod cache;
mod checked;
mod chip;
mod fram;
mod i2c;
mod spi;
mod vouched;

pub use chip::{Address, Chip, Error};
pub use fram::Fram;
pub use i2c::I2c;
pub use spi::Spi;
pub use vouched::Vouched;
