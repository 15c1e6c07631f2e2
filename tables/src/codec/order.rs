//! Wrappers that give a key an order, or another one.

use core::cmp::{Ordering, Reverse};
use core::hash::{Hash, Hasher};

use super::{Encode, Input, Key, Output, Value};

/// A key in descending order: its encoding with every bit inverted.
impl<T: Value> Value for Reverse<T> {
    type Read<'a> = Reverse<T::Read<'a>>;
    const END_MARK_BYTES: usize = T::END_MARK_BYTES;

    fn describe(name: &mut Output) {
        name.write(b"reverse<");
        T::describe(name);
        name.write(b">");
    }

    fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
        // Where it ends is known only afterwards, so what follows is inverted twice.
        invert(input.rest_mut());
        let value = T::decode(input);
        invert(input.rest_mut());
        value.map(Reverse)
    }

    fn make_witness() -> Option<Self> {
        T::make_witness().map(Reverse)
    }
}

impl<T: Key> Key for Reverse<T> {}

impl<T, Q: Encode<T>> Encode<Reverse<T>> for Reverse<Q> {
    fn encode(&self, output: &mut Output) {
        let start = output.buffer.len();
        self.0.encode(output);
        invert(output.buffer.bytes_mut().get_mut(start..).unwrap_or_default());
    }
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// An `f32` or `f64` as a key, in the order of [`total_cmp`](f64::total_cmp): `-0.0` is less than
/// `0.0`, and a NaN lies beyond the infinity of its sign. A bare float can be given for it.
///
/// ```
/// use mtx_tables::{Table, Total};
///
/// const BY_SCORE: Table<(Total<f64>, u64), ()> = Table::new("by score");
/// assert!(Total(-0.0_f64) < Total(0.0));
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Total<F>(pub F);

macro_rules! total {
    ($($float:ident $bits:ident),*) => {$(
        impl Value for Total<$float> {
            type Read<'a> = Self;

            fn describe(name: &mut Output) {
                name.write(concat!("total<", stringify!($float), ">").as_bytes());
            }

            fn decode(input: &mut Input<'_>) -> Option<Self> {
                const TOP: $bits = 1 << ($bits::BITS - 1);
                let stored = $bits::decode(input)?;
                Some(Self($float::from_bits(if stored < TOP { !stored } else { stored - TOP })))
            }

            fn make_witness() -> Option<Self> {
                Some(Self(0.0))
            }
        }

        impl Key for Total<$float> {}

        impl Encode<Total<$float>> for $float {
            fn encode(&self, output: &mut Output) {
                const TOP: $bits = 1 << ($bits::BITS - 1);
                let bits = self.to_bits();
                output.put::<$bits>(&if bits < TOP { bits + TOP } else { !bits });
            }
        }

        impl Encode<Self> for Total<$float> {
            fn encode(&self, output: &mut Output) {
                output.put::<Self>(&self.0);
            }
        }

        impl Ord for Total<$float> {
            fn cmp(&self, other: &Self) -> Ordering {
                self.0.total_cmp(&other.0)
            }
        }

        impl PartialOrd for Total<$float> {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl PartialEq for Total<$float> {
            fn eq(&self, other: &Self) -> bool {
                self.cmp(other).is_eq()
            }
        }

        impl Eq for Total<$float> {}

        impl Hash for Total<$float> {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.0.to_bits().hash(state);
            }
        }
    )*};
}

total!(f32 u32, f64 u64);
