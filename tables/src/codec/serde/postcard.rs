//! Any `serde` type, in the `postcard` format.

use core::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{fingerprint, probe};
use crate::codec::{Encode, Input, Output, Value};

const NO_LENGTH: &str = "Postcard must know each map's and sequence's length beforehand, which \
                         `#[serde(flatten)]` does not give; use Cbor";
const NOT_DESCRIBED: &str = "Postcard does not record what a value is, which `#[serde(tag)]` and \
                             `#[serde(untagged)]` enums need to be read; use Cbor";
const SKIPS: &str = "Postcard knows fields only by their places, and `skip_serializing_if` has left \
                     one out; use Cbor";
const DIFFERS: &str = "its type does not read what it writes in Postcard, as when it skips a field \
                       or a variant";

/// The type of values that are a `serde` type `T`, stored in version 1 of the `postcard` format.
/// They are given and read as `T`.
///
/// A table records the name that `T` has in `serde`, and not its fields. When those change, give it
/// a new one with `#[serde(rename)]`. Of a sequence, map, option or tuple it records what that holds.
///
/// Each value is read back before it is stored, and refused with
/// [`Unreadable`](crate::Error::Unreadable) if that fails or gives another.
pub struct Postcard<T> {
    /// Lets `Encode`, which knows only that `T` can be written, read one.
    read: fn(&[u8]) -> Taken<'_, T>,
}

/// A value, and the bytes after it.
type Taken<'a, T> = postcard::Result<(T, &'a [u8])>;

impl<T: fmt::Debug> fmt::Debug for Postcard<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Postcard").finish_non_exhaustive()
    }
}

fn read<T: DeserializeOwned>(bytes: &[u8]) -> Taken<'_, T> {
    postcard::take_from_bytes(bytes)
}

impl<T: DeserializeOwned> Value for Postcard<T> {
    type Read<'a> = T;
    const HAS_WITNESS: bool = true;

    fn describe(name: &mut Output) {
        name.write(b"postcard<");
        probe::describe::<T>(name);
        name.write(b">");
    }

    fn decode(input: &mut Input<'_>) -> Option<T> {
        let (value, rest) = read(input.rest()).ok()?;
        input.take(input.rest().len() - rest.len())?;
        Some(value)
    }

    fn make_witness() -> Option<Self> {
        Some(Self { read })
    }
}

fn write<T: Serialize>(value: &T, output: &mut Output) {
    match postcard::serialize_with_flavor(value, Sink(output)) {
        Ok(()) => {}
        Err(postcard::Error::SerializeSeqLengthUnknown) => output.refuse(NO_LENGTH),
        Err(_) => output.fail(),
    }
}

impl<T: Serialize> Encode<Postcard<T>> for T {
    fn encode(&self, output: &mut Output) {
        write(self, output);
        output.doubt(DIFFERS);
    }

    fn encode_with_witness(&self, witness: &Postcard<T>, output: &mut Output) {
        let start = output.buffer.len();
        write(self, output);
        let Some(bytes) = output.since(start) else { return };
        let reason = match (witness.read)(bytes) {
            Ok((read, [])) if fingerprint::is_same(self, &read) => return,
            _ if fingerprint::skips_a_field(self) => SKIPS,
            Err(postcard::Error::WontImplement) => NOT_DESCRIBED,
            _ => DIFFERS,
        };
        output.refuse(reason);
    }
}

struct Sink<'a>(&'a mut Output);

impl postcard::ser_flavors::Flavor for Sink<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.try_extend(&[byte])
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.write(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
