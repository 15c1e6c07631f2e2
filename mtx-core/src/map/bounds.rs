//! The ways to write a range of byte strings.

use core::ops::{self, Bound, RangeBounds};

/// A range of byte strings: any [`RangeBounds`] of `&[u8]`, or a range of literals such as
/// `b"a"..b"c"` or `"a"..="cd"`. The compiler infers `Form`, which tells them apart.
pub trait ByteRange<'k, Form> {
    /// Its start and its end.
    fn byte_bounds(&self) -> [Bound<&'k [u8]>; 2];
}

impl<'k, R: RangeBounds<&'k [u8]>> ByteRange<'k, &[u8]> for R {
    fn byte_bounds(&self) -> [Bound<&'k [u8]>; 2] {
        [self.start_bound().cloned(), self.end_bound().cloned()]
    }
}

macro_rules! literals {
    ($($range:ident)*) => {$(
        impl<'k, const N: usize> ByteRange<'k, [u8; N]> for ops::$range<&'k [u8; N]> {
            fn byte_bounds(&self) -> [Bound<&'k [u8]>; 2] {
                [self.start_bound(), self.end_bound()].map(|bound| bound.map(|key: &&'k [u8; N]| &key[..]))
            }
        }

        impl<'k> ByteRange<'k, &str> for ops::$range<&'k str> {
            fn byte_bounds(&self) -> [Bound<&'k [u8]>; 2] {
                [self.start_bound(), self.end_bound()].map(|bound| bound.map(|key: &&'k str| key.as_bytes()))
            }
        }
    )*};
}

literals!(Range RangeFrom RangeInclusive RangeTo RangeToInclusive);
