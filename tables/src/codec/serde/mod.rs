//! Values of any `serde` type.

mod fingerprint;
mod postcard;
mod probe;

pub use self::postcard::Postcard;
