//! Types that are stored as their bytes.

use bytemuck::Pod;

use crate::format::{TypeName, fnv};

/// A key or value type that is stored as its bytes.
///
/// ```
/// #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Reading { sensor: u32, minute: u32 }
///
/// impl mtx_core::Plain for Reading {
///     const NAME: &'static str = "Reading v1";
/// }
/// ```
pub trait Plain: Pod {
    /// At most 28 bytes. A pool opens only with types of the names and sizes that it was created
    /// with, so change the name when the fields or their order change.
    const NAME: &'static str;

    /// How deeply arrays are nested, and a hash of their lengths.
    #[doc(hidden)]
    const ARRAY_SHAPE: (u32, u32) = (0, 0x811c_9dc5);
}

macro_rules! plain {
    ($($type:ty),*) => {
        $(impl Plain for $type {
            const NAME: &'static str = stringify!($type);
        })*
    };
}

// Not `usize`: its size depends on the machine.
plain!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64, ());

/// An array has its element's name, and differs from it in size. Arrays of arrays differ in shape.
impl<T: Plain, const N: usize> Plain for [T; N] {
    const NAME: &'static str = T::NAME;
    const ARRAY_SHAPE: (u32, u32) = (T::ARRAY_SHAPE.0 + 1, fnv(T::ARRAY_SHAPE.1, N as u32));
}

pub const fn type_name<T: Plain>() -> TypeName {
    let name = TypeName::new(T::NAME, size_of::<T>());
    if T::ARRAY_SHAPE.0 > 1 { name.shaped(T::ARRAY_SHAPE.1) } else { name }
}
