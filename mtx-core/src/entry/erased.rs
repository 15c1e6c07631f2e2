//! Fixed-size entries whose sizes and order are chosen at run time, for tools that take any pool.

use core::borrow::Borrow;
use core::cmp::Ordering;

use bytemuck::{Pod, pod_read_unaligned};

use super::{Inline, Layout, Sizes, Storage};
use crate::format::{Features, Header, TypeName};

/// Compares the bytes of two keys.
type Order = fn(&[u8], &[u8]) -> Ordering;

/// What is known of a pool's fixed-size types.
#[derive(Clone, Copy, Debug)]
pub struct Types {
    pub sizes: [usize; 2],
    pub order: Option<Order>,
}

fn elementwise<T: Pod + Ord>(one: &[u8], other: &[u8]) -> Ordering {
    let elements = |bytes| <[u8]>::chunks_exact(bytes, size_of::<T>()).map(pod_read_unaligned::<T>);
    elements(one).cmp(elements(other))
}

impl Types {
    /// The order is known if the keys are integers, or arrays of them.
    pub fn named(header: &Header) -> Self {
        let ((name, key), (_, value)) = (header.key_type(), header.value_type());
        macro_rules! order {
            ($($type:ty),*) => {
                match name {
                    $(stringify!($type) => Some(elementwise::<$type> as Order),)*
                    "()" => Some(elementwise::<u8> as Order),
                    _ => None,
                }
            };
        }
        let order = order!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);
        Self { sizes: [key as usize, value as usize], order }
    }

    pub fn of<L: Layout>() -> Self {
        let order: Order =
            |one, other| L::Key::cmp(L::fixed_key(one).borrow(), L::fixed_key(other).borrow());
        Self { sizes: L::STORED_LAYOUT.stored_sizes(), order: Some(order) }
    }

    pub fn are_small(self) -> bool {
        self.sizes[0] + self.sizes[1] <= size_of::<Inline>()
    }
}

/// Its keys and values are their bytes. `ROOM` is 16 for entries that are small, and otherwise 0.
#[derive(Clone, Copy, Debug)]
pub struct Erased<const ROOM: usize>(pub Types);

impl<const ROOM: usize> Layout for Erased<ROOM> {
    type Key = [u8];
    type Value = [u8];
}

impl<const ROOM: usize> Storage for Erased<ROOM> {
    type StoredKey = [u8];
    type StoredValue = [u8];
    type StoredFixedKey = [u8; ROOM];

    const TYPES: [TypeName; 2] = [TypeName::NONE; 2];
    const FEATURES: Features = Features::empty();
    /// It only decides whether entries count as small.
    const RESULT: usize = if ROOM > 0 { 0 } else { size_of::<Inline>() + 1 };
    const STORED_LAYOUT: Self = Self(Types { sizes: [0; 2], order: None });

    fn stored_sizes(self) -> [usize; 2] {
        self.0.sizes
    }

    fn stored_order(self, one: &[u8], other: &[u8]) -> Option<Ordering> {
        self.0.order.map(|order| order(&one[..self.key_bytes()], &other[..self.key_bytes()]))
    }

    fn stored_order_is_known(self) -> bool {
        self.0.order.is_some()
    }

    #[inline(always)]
    fn stored_key_in(bytes: &[u8]) -> &[u8] {
        bytes
    }

    fn raw<'a>(key: &'a [u8], value: Option<&'a [u8]>) -> [&'a [u8]; 2] {
        [key, value.unwrap_or_default()]
    }
}
