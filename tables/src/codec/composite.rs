//! Tuples and arrays: their parts, one after another.

use super::{Encode, Input, Key, Output, Prefix, Value};

impl<T: Value, const N: usize> Value for [T; N] {
    type Read<'a> = [T::Read<'a>; N];
    const HAS_WITNESS: bool = T::HAS_WITNESS;

    fn describe(name: &mut Output) {
        name.write(b"[");
        T::describe(name);
        name.format(format_args!("; {N}]"));
    }

    fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
        all(core::array::from_fn(|_| T::decode(input)))
    }

    fn make_witness() -> Option<Self> {
        all(core::array::from_fn(|_| T::make_witness()))
    }
}

fn all<T, const N: usize>(parts: [Option<T>; N]) -> Option<[T; N]> {
    parts.iter().all(Option::is_some).then(|| parts.map(|part| part.expect("all are there")))
}

impl<T: Key, const N: usize> Key for [T; N] {}

impl<T, Q: Encode<T>, const N: usize> Encode<[T; N]> for [Q; N] {
    fn encode(&self, output: &mut Output) {
        self.iter().for_each(|part| part.encode(output));
    }

    fn encode_with_witness(&self, witness: &[T; N], output: &mut Output) {
        for (part, witness) in self.iter().zip(witness) {
            part.encode_with_witness(witness, output);
        }
    }
}

/// Each part is its type, the type that is given for it, and its number.
macro_rules! tuple {
    ($($type:ident $given:ident $index:tt),*) => {
        #[allow(unused_variables, clippy::unused_unit)] // in the tuple of none
        impl<$($type: Value),*> Value for ($($type,)*) {
            type Read<'a> = ($($type::Read<'a>,)*);
            const HAS_WITNESS: bool = false $(|| $type::HAS_WITNESS)*;

            fn describe(name: &mut Output) {
                name.write(b"(");
                $(
                    name.write(if $index == 0 { b"" } else { b", " });
                    $type::describe(name);
                )*
                name.write(b")");
            }

            fn decode<'a>(input: &mut Input<'a>) -> Option<Self::Read<'a>> {
                Some(($($type::decode(input)?,)*))
            }

            fn make_witness() -> Option<Self> {
                Some(($($type::make_witness()?,)*))
            }
        }

        impl<$($type: Key),*> Key for ($($type,)*) {}

        #[allow(unused_variables)]
        impl<$($type, $given: Encode<$type>),*> Encode<($($type,)*)> for ($($given,)*) {
            fn encode(&self, output: &mut Output) {
                $(self.$index.encode(output);)*
            }

            fn encode_with_witness(&self, witness: &($($type,)*), output: &mut Output) {
                $(self.$index.encode_with_witness(&witness.$index, output);)*
            }
        }
    };
}

/// Lets the parts before the brackets be a prefix of each longer tuple.
macro_rules! prefixes {
    ($($type:ident $given:ident),*; [$($more:ident)*]) => {};
    ($($type:ident $given:ident),*; [$($more:ident)*] $next:ident $($rest:ident)*) => {
        impl<$($type, $given: Encode<$type>,)* $($more,)* $next> Prefix<($($type,)* $($more,)* $next)> for ($($given,)*) {
            fn encode_prefix(&self, output: &mut Output) {
                output.put::<($($type,)*)>(self);
            }
        }

        prefixes!($($type $given),*; [$($more)* $next] $($rest)*);
    };
}

tuple!();
tuple!(A QA 0);
tuple!(A QA 0, B QB 1);
tuple!(A QA 0, B QB 1, C QC 2);
tuple!(A QA 0, B QB 1, C QC 2, D QD 3);
tuple!(A QA 0, B QB 1, C QC 2, D QD 3, E QE 4);
tuple!(A QA 0, B QB 1, C QC 2, D QD 3, E QE 4, F QF 5);

prefixes!(A QA; [] B C D E F);
prefixes!(A QA, B QB; [] C D E F);
prefixes!(A QA, B QB, C QC; [] D E F);
prefixes!(A QA, B QB, C QC, D QD; [] E F);
prefixes!(A QA, B QB, C QC, D QD, E QE; [] F);
