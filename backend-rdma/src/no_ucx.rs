//! Where there is no UCX.

use std::io;
use std::net::ToSocketAddrs;
use std::time::Duration;

use crate::{Fabric, Transport};

/// A connection to an agent over UCX, which this system cannot have.
#[derive(Debug)]
pub struct Ucx(std::convert::Infallible);

impl Ucx {
    /// Fails.
    pub fn connect(_: impl ToSocketAddrs, _: Transport, _: Duration) -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "served pools need Linux"))
    }
}

impl Fabric for Ucx {
    fn call(&mut self, _: &[u8]) -> io::Result<Vec<u8>> {
        match self.0 {}
    }
}
