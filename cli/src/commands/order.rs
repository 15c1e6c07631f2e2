//! What the command says of a pool whose keys have an order that only its own program knows.

use std::io;

use mtx_core::Error;
use mtx_core::admin::knows_order;
use mtx_core::format::Header;

use crate::failure::Failure;
use crate::output::escape;

pub fn unknown_order(header: &Header) -> String {
    format!(
        "the order of the key type `{}` is not known to the command",
        escape(header.key_type().0.as_bytes())
    )
}

/// Says why a pool that needs recovery does not get it.
pub fn unrecovered(header: &Header) -> impl Fn(Error<io::Error>) -> Failure {
    move |error| match error {
        Error::NeedsRecovery if !knows_order(header) => Failure::Other(
            format!(
                "the pool needs recovery, and {}: open it once with its own program",
                unknown_order(header)
            ),
            4,
        ),
        error => error.into(),
    }
}
