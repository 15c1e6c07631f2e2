//! Options and lists.
//!
//! An option is 0, or 1 and its content. A list is 1 before each item, and 0 at the end, so lists sort
//! item by item. A list of `u8` is a string of bytes instead.
//!
//! Both are given with the items that reading gives. So the compiler knows the type of `None` and `[]`.

use super::{Encode, Input, Key, Output, Owned, Value};

impl<T: Value> Value for Option<T> {
    type Read<'a> = Option<T::Read<'a>>;

    fn describe(name: &mut Output) {
        name.write(b"option<");
        T::describe(name);
        name.write(b">");
    }

    fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
        if bool::decode(input)? { T::decode(input).map(Some) } else { Some(None) }
    }

    fn make_witness() -> Option<Self> {
        Some(None)
    }
}

impl<T: Key> Key for Option<T> {}

fn encode_option<T: Value>(option: Option<&(impl Encode<T> + ?Sized)>, output: &mut Output) {
    output.put::<bool>(&option.is_some());
    if let Some(content) = option {
        output.put_checked(content);
    }
}

impl<T: Owned<Item: Encode<T>>> Encode<Option<T>> for Option<T::Item> {
    fn encode(&self, output: &mut Output) {
        encode_option::<T>(self.as_ref(), output);
    }
}

impl Encode<Option<&str>> for Option<&str> {
    fn encode(&self, output: &mut Output) {
        encode_option::<&str>(*self, output);
    }
}

impl Encode<Option<&[u8]>> for Option<&[u8]> {
    fn encode(&self, output: &mut Output) {
        encode_option::<&[u8]>(*self, output);
    }
}

#[cfg(feature = "alloc")]
mod lists {
    use alloc::boxed::Box;
    use alloc::vec::Vec;

    use super::{Encode, Input, Key, Output, Owned, Value};
    use crate::codec::strings::unescape;

    impl<T: Value> Value for Vec<T> {
        type Read<'a> = Vec<T::Read<'a>>;
        const IS_STRING: bool = T::IS_BYTE;
        const END_MARK_BYTES: usize = if T::IS_BYTE { 2 } else { 1 };

        fn describe(name: &mut Output) {
            if T::IS_BYTE {
                return name.write(b"bytes");
            }
            name.write(b"list<");
            T::describe(name);
            name.write(b">");
        }

        fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
            if T::IS_BYTE {
                return T::list_from_bytes(unescape(input)?);
            }
            let mut items = Vec::new();
            while bool::decode(input)? {
                items.push(T::decode(input)?);
            }
            Some(items)
        }

        fn decode_value(bytes: &mut [u8]) -> Option<Self::Read<'_>> {
            if T::IS_BYTE { T::list_from_bytes(bytes) } else { Input::whole(bytes, Self::decode) }
        }

        fn make_witness() -> Option<Self> {
            Some(Self::new())
        }
    }

    /// It is stored as a `Vec<T>`, and opens a table of those.
    impl<T: Value> Value for Box<[T]> {
        type Read<'a> = Box<[T::Read<'a>]>;
        const IS_STRING: bool = Vec::<T>::IS_STRING;
        const END_MARK_BYTES: usize = Vec::<T>::END_MARK_BYTES;

        fn describe(name: &mut Output) {
            Vec::<T>::describe(name);
        }

        fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
            Vec::<T>::decode(input).map(Box::from)
        }

        fn decode_value(bytes: &mut [u8]) -> Option<Self::Read<'_>> {
            Vec::<T>::decode_value(bytes).map(Box::from)
        }

        fn make_witness() -> Option<Self> {
            Some(Self::default())
        }
    }

    impl<T: Key> Key for Vec<T> {}

    impl<T: Key> Key for Box<[T]> {}

    fn encode_list<T: Owned<Item: Encode<T>>>(items: &[T::Item], output: &mut Output) {
        if let Some(bytes) = T::list_as_bytes(items) {
            return output.put::<&[u8]>(bytes);
        }
        for item in items {
            output.put::<bool>(&true);
            output.put_checked::<T>(item);
        }
        output.put::<bool>(&false);
    }

    /// Lets all that holds a slice be given for a type of list.
    macro_rules! given {
        ($list:ty) => {
            given!($list: [T::Item], &[T::Item], Vec<T::Item>, &Vec<T::Item>, Box<[T::Item]>);
            given!($list: {const N: usize} [T::Item; N], {const N: usize} &[T::Item; N]);
        };
        ($list:ty: $($({$($generics:tt)*})? $given:ty),*) => {$(
            impl<T: Owned<Item: Encode<T>>, $($($generics)*)?> Encode<$list> for $given {
                fn encode(&self, output: &mut Output) {
                    encode_list::<T>(&self[..], output);
                }

                fn as_string(&self) -> Option<&[u8]> {
                    T::list_as_bytes(&self[..])
                }
            }
        )*};
    }

    given!(Vec<T>);
    given!(Box<[T]>);
}
