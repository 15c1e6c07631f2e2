//! Steps and their encoding, which is the redo record.

use bytemuck::{Pod, bytes_of, pod_read_unaligned};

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
    /// Longer than a record, so that a step can be written first and measured afterwards.
    bytes: [u8; 2 * STEP_BYTES],
    len: usize,
}

impl Encoder {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { bytes: [0; 2 * STEP_BYTES], len: 0 }
    }

    /// Appends a value. A step that grows beyond [`STEP_BYTES`] is refused when it is run.
    #[inline]
    pub fn put<T: Pod>(&mut self, value: T) {
        let end = self.len.saturating_add(size_of::<T>());
        if let Some(place) = self.bytes.get_mut(self.len..end) {
            place.copy_from_slice(bytes_of(&value));
        }
        self.len = end;
    }

    /// Appends `step` if it fits. Zeros at its end take no room, as a decoder supplies them.
    #[inline]
    pub(crate) fn append(&mut self, step: &impl Step) -> bool {
        let start = self.len;
        if start >= STEP_BYTES {
            return false;
        }
        step.encode(self);
        if self.len <= STEP_BYTES {
            return true;
        }
        match self.bytes.get(STEP_BYTES..self.len) {
            Some(excess) if excess.iter().all(|&byte| byte == 0) => true,
            _ => {
                self.bytes[start..start + STEP_BYTES].fill(0);
                false
            }
        }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8; STEP_BYTES] {
        bytemuck::from_bytes(&self.bytes[..STEP_BYTES])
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
        if let Some((value, rest)) = self.rest.split_at_checked(size_of::<T>()) {
            self.rest = rest;
            return pod_read_unaligned(value);
        }
        let mut value = T::zeroed();
        let rest = core::mem::take(&mut self.rest);
        bytemuck::bytes_of_mut(&mut value).iter_mut().zip(rest).for_each(|(to, from)| *to = *from);
        value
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
            #[inline]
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
