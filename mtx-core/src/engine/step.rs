//! Steps and their encoding, which is the redo record.

use bytemuck::{Pod, bytes_of, bytes_of_mut};

use super::STEP_BYTES;

/// One state of a machine, with its operands. Declare it with [`steps!`](crate::steps).
pub trait Step: Sized {
    /// Writes the state, a byte other than 0, and then the operands.
    fn encode(&self, output: &mut Encoder);

    /// Reads what [`encode`](Self::encode) wrote, or returns `None` for an unknown state.
    fn decode(input: &mut Decoder<'_>) -> Option<Self>;
}

/// Collects a step's bytes.
#[derive(Clone, Debug)]
pub struct Encoder {
    bytes: [u8; STEP_BYTES],
    len: usize,
    /// Whether a byte other than 0 fell beyond the end.
    overflowed: bool,
}

impl Encoder {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { bytes: [0; STEP_BYTES], len: 0, overflowed: false }
    }

    /// Appends a value. A step that grows beyond [`STEP_BYTES`] is refused when it is run.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub fn put<T: Pod>(&mut self, value: T) {
        self.put_bytes(bytes_of(&value));
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    fn put_bytes(&mut self, bytes: &[u8]) {
        match self.bytes.get_mut(self.len..self.len + bytes.len()) {
            Some(place) => {
                place.copy_from_slice(bytes);
                self.len += bytes.len();
            }
            None => self.overhang(bytes),
        }
    }

    /// Zeros at a step's end take no room, as a decoder supplies them.
    #[inline(never)]
    fn overhang(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            match self.bytes.get_mut(self.len) {
                Some(place) => (*place, self.len) = (byte, self.len + 1),
                None => self.overflowed |= byte != 0,
            }
        }
    }

    /// Appends `step` if it fits. If it does not, nothing more will.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(crate) fn append(&mut self, step: &impl Step) -> bool {
        self.append_with(
            #[cfg_attr(target_pointer_width = "64", inline(always))]
            |output| step.encode(output),
        )
    }

    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(crate) fn append_with(&mut self, encode: impl FnOnce(&mut Self)) -> bool {
        let start = self.len;
        encode(self);
        if self.overflowed {
            self.bytes.iter_mut().skip(start).for_each(|byte| *byte = 0);
        }
        !self.overflowed
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8; STEP_BYTES] {
        &self.bytes
    }
}

/// Hands out a step's bytes.
#[derive(Clone, Debug)]
pub struct Decoder<'a> {
    rest: &'a [u8],
}

impl<'a> Decoder<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// Takes the next value. Beyond the record's end, every byte is 0.
    #[inline]
    pub fn take<T: Pod>(&mut self) -> T {
        let mut value = T::zeroed();
        self.take_bytes(bytes_of_mut(&mut value));
        value
    }

    /// Only recovery decodes, so this is small rather than fast.
    #[inline(never)]
    fn take_bytes(&mut self, bytes: &mut [u8]) {
        bytes.iter_mut().for_each(|byte| *byte = self.rest.split_off_first().copied().unwrap_or(0));
    }

    #[inline]
    pub(crate) fn peek(&self) -> u8 {
        self.rest.first().copied().unwrap_or(0)
    }
}

/// Declares an enum of steps and implements [`Step`](crate::engine::Step) for it.
///
/// Each variant has named operands of [`Pod`](bytemuck::Pod) types, and a state number from 1 to
/// 255 that is part of the pool's format. The enum also gets `fn name(&self) -> &'static str`.
///
/// ```
/// mtx_core::steps! {
///     /// Moves money between two accounts.
///     pub enum Transfer {
///         /// Takes it from one.
///         Debit { from: u32, balance: u64, to: u32, amount: u64 } = 1,
///         /// Gives it to the other.
///         Credit { to: u32, balance: u64 } = 2,
///     }
/// }
/// assert_eq!(Transfer::Credit { to: 1, balance: 5 }.name(), "Credit");
/// ```
#[macro_export]
macro_rules! steps {
    (
        $(#[$meta:meta])*
        $visibility:vis enum $name:ident {
            $(
                $(#[$variant_meta:meta])*
                $variant:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty),* $(,)? } = $state:literal
            ),+ $(,)?
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        $visibility enum $name {
            $($(#[$variant_meta])* $variant { $($(#[$field_meta])* $field: $type),* }),+
        }

        const _: () = {
            $(
                let bytes = 1 $(+ ::core::mem::size_of::<$type>())*;
                assert!($state != 0, "state 0 is reserved");
                assert!(bytes <= $crate::engine::STEP_BYTES, "the operands do not fit in a record");
            )+
        };

        impl $name {
            /// The name of this step's state.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => stringify!($variant)),+
                }
            }
        }

        impl $crate::engine::Step for $name {
            #[cfg_attr(target_pointer_width = "64", inline(always))]
            fn encode(&self, output: &mut $crate::engine::Encoder) {
                match *self {
                    $(Self::$variant { $($field),* } => {
                        output.put::<u8>($state);
                        $(output.put($field);)*
                    })+
                }
            }

            #[inline]
            #[deny(unreachable_patterns)] // two variants with one state number
            fn decode(input: &mut $crate::engine::Decoder<'_>) -> Option<Self> {
                match input.take::<u8>() {
                    $($state => Some(Self::$variant { $($field: input.take()),* }),)+
                    _ => None,
                }
            }
        }
    };
}
