//! Numbers, `bool` and plain structs.

use core::marker::PhantomData;

use mtx_core::Plain;

use super::{Encode, Input, Key, Output, Value};

/// Big-endian, with `$flip` in the first byte, so that negative integers come first.
macro_rules! numbers {
    ($flip:literal: $($type:ty $({ $($more:tt)* })?),*) => {$(
        impl Value for $type {
            type Read<'a> = Self;

            fn describe(name: &mut Output) {
                name.write(stringify!($type).as_bytes());
            }

            #[inline]
            fn decode(input: &mut Input<'_>) -> Option<Self> {
                let mut bytes: [u8; size_of::<Self>()] = *input.take(size_of::<Self>())?.first_chunk()?;
                bytes[0] ^= $flip;
                Some(Self::from_be_bytes(bytes))
            }

            fn make_witness() -> Option<Self> {
                Some(Self::default())
            }

            $($($more)*)?
        }

        impl Encode<$type> for $type {
            #[inline]
            fn encode(&self, output: &mut Output) {
                let mut bytes = self.to_be_bytes();
                bytes[0] ^= $flip;
                output.write(&bytes);
            }
        }
    )*};
}

// Not `usize`: its size depends on the machine.
numbers!(0: u8 {
    const IS_BYTE: bool = true;

    fn list_as_bytes<'s>(items: &'s [Self::Read<'_>]) -> Option<&'s [u8]> {
        Some(items)
    }

    #[cfg(feature = "alloc")]
    fn list_from_bytes<'a>(bytes: &[u8]) -> Option<alloc::vec::Vec<Self::Read<'a>>> {
        Some(bytes.into())
    }
});
numbers!(0: u16, u32, u64, u128, f32, f64);
numbers!(0x80: i8, i16, i32, i64, i128);

macro_rules! keys {
    ($($type:ty),*) => { $(impl Key for $type {})* };
}

keys!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, bool);

impl Value for bool {
    type Read<'a> = Self;

    fn describe(name: &mut Output) {
        name.write(b"bool");
    }

    fn decode(input: &mut Input<'_>) -> Option<Self> {
        [false, true].get(usize::from(u8::decode(input)?)).copied()
    }

    fn make_witness() -> Option<Self> {
        Some(false)
    }
}

impl Encode<bool> for bool {
    fn encode(&self, output: &mut Output) {
        output.write(&[u8::from(*self)]);
    }
}

/// The type of values that are a [`Plain`] struct `T`, stored as its bytes. They are given and read
/// as `T`.
#[derive(Debug)]
pub struct AsPlain<T>(PhantomData<fn() -> T>);

impl<T: Plain> Value for AsPlain<T> {
    type Read<'a> = T;

    fn describe(name: &mut Output) {
        name.format(format_args!("plain<{}, {}>", T::NAME, size_of::<T>()));
    }

    fn decode(input: &mut Input<'_>) -> Option<T> {
        Some(bytemuck::pod_read_unaligned(input.take(size_of::<T>())?))
    }

    fn make_witness() -> Option<Self> {
        Some(Self(PhantomData))
    }
}

impl<T: Plain> Encode<AsPlain<T>> for T {
    fn encode(&self, output: &mut Output) {
        output.write(bytemuck::bytes_of(self));
    }
}
