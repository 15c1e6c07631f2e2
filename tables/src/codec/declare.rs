//! A user's structs and enums as keys.

/// Makes a struct, or an enum whose variants have no fields, a type of keys and values.
///
/// ```
/// use mtx_tables::{Table, key};
///
/// struct Day { year: i16, number: u16 }
/// struct UserId(u64);
/// enum Level { Low, High }
///
/// key!(Day { year: i16, number: u16 });
/// key!(UserId(u64));
/// key!(enum Level { Low, High });
///
/// const ALARMS: Table<(Level, Day), UserId> = Table::new("alarms");
/// ```
///
/// Keys sort by the fields, or by the variants, in the order that is given here. List them as they
/// are declared, and that is the order of `#[derive(Ord)]`. As with a tuple, the first fields of a struct
/// can be a range's bound: `(2024,)..=(2025,)`. Write a tuple struct of more than three fields as
/// `Name { 0: u8, 1: u8, ... }`. An enum has at most 256 variants.
///
/// A table records the names of the type, its fields and its variants. If you change any, the table is
/// refused until you `convert` it, or `relabel` it where the old rows still mean the same: after a
/// renaming, or when an enum has gained variants at its end.
///
/// Every field must be listed, and have a type of keys:
///
/// ```compile_fail,E0277
/// struct Reading { value: f64 }
/// mtx_tables::key!(Reading { value: f64 });
/// ```
#[macro_export]
macro_rules! key {
    (enum $name:ident { $first:ident $(, $variant:ident)* $(,)? }) => {
        const _: () = {
            #[repr(u8)]
            enum __Place { $first $(, $variant)* }

            impl $crate::Value for $name {
                type Read<'a> = Self;

                fn describe(name: &mut $crate::Output) {
                    let text = ::core::concat!(
                        ::core::stringify!($name), "{", ::core::stringify!($first),
                        $(", ", ::core::stringify!($variant),)* "}"
                    );
                    name.write(text.as_bytes());
                }

                fn decode(input: &mut $crate::Input<'_>) -> ::core::option::Option<Self> {
                    let place = <u8 as $crate::Value>::decode(input)?;
                    [Self::$first $(, Self::$variant)*].into_iter().nth(place.into())
                }

                fn make_witness() -> ::core::option::Option<Self> {
                    ::core::option::Option::Some(Self::$first)
                }
            }

            impl $crate::Encode<Self> for $name {
                fn encode(&self, output: &mut $crate::Output) {
                    let place = match self {
                        Self::$first => __Place::$first,
                        $(Self::$variant => __Place::$variant,)*
                    };
                    output.write(&[place as u8]);
                }
            }

            impl $crate::Key for $name {}
        };
    };
    (struct $($rest:tt)+) => { $crate::key!($($rest)+); };
    ($name:ident($a:ty)) => { $crate::key!($name { 0: $a }); };
    ($name:ident($a:ty, $b:ty)) => { $crate::key!($name { 0: $a, 1: $b }); };
    ($name:ident($a:ty, $b:ty, $c:ty)) => { $crate::key!($name { 0: $a, 1: $b, 2: $c }); };
    ($name:ident { $($field:tt: $type:ty),+ $(,)? }) => {
        impl $crate::Value for $name {
            type Read<'a> = Self;

            fn describe(name: &mut $crate::Output) {
                let fields = [$(
                    (::core::stringify!($field), <$type as $crate::Value>::describe as fn(&mut _))
                ),+];
                name.write(::core::stringify!($name).as_bytes());
                for (place, (field, describe)) in fields.into_iter().enumerate() {
                    name.write(if place == 0 { b"{" } else { b", " });
                    name.write(field.as_bytes());
                    name.write(b": ");
                    describe(name);
                }
                name.write(b"}");
            }

            fn decode(input: &mut $crate::Input<'_>) -> ::core::option::Option<Self> {
                ::core::option::Option::Some(Self {
                    $($field: <$type as $crate::Value>::decode(input)?),+
                })
            }

            fn make_witness() -> ::core::option::Option<Self> {
                ::core::option::Option::Some(Self {
                    $($field: <$type as $crate::Value>::make_witness()?),+
                })
            }
        }

        impl $crate::Encode<Self> for $name {
            fn encode(&self, output: &mut $crate::Output) {
                $(output.put::<$type>(&self.$field);)+
            }
        }

        impl $crate::Key for $name where $($type: $crate::Key),+ {}

        $crate::key!(@prefixes $name ($($type,)+): (QA) (QA QB) (QA QB QC) (QA QB QC QD) (QA QB QC QD QE));
    };
    (@prefixes $name:ident $fields:ty: $(($($given:ident)+))+) => {$(
        impl<$($given),+> $crate::Prefix<$name> for ($($given,)+)
        where
            Self: $crate::Prefix<$fields>,
        {
            fn encode_prefix(&self, output: &mut $crate::Output) {
                <Self as $crate::Prefix<$fields>>::encode_prefix(self, output);
            }
        }
    )+};
}
