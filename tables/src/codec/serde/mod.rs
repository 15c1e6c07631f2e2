//! Values of any `serde` type.

#[cfg(feature = "cbor")]
mod cbor;
mod fingerprint;
#[cfg(feature = "postcard")]
mod postcard;
#[cfg(feature = "postcard")]
mod probe;

#[cfg(feature = "cbor")]
pub use self::cbor::Cbor;
#[cfg(feature = "postcard")]
pub use self::postcard::Postcard;
