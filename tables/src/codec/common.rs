//! Characters, times, addresses and UUIDs. Each is stored as numbers that sort as it does.

use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::time::Duration;

use super::{Encode, Input, Key, Output, Value};

const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// Takes a type, its name, the type that it is stored as, the ways there and back, and any instance.
macro_rules! stored_as {
    ($type:ty, $name:literal, $stored:ty, $there:expr, $back:expr, $any:expr) => {
        impl Value for $type {
            type Read<'a> = Self;

            fn describe(name: &mut Output) {
                name.write($name);
            }

            fn decode(input: &mut Input<'_>) -> Option<Self> {
                <$stored>::decode(input).and_then($back)
            }

            fn make_witness() -> Option<Self> {
                Some($any)
            }
        }

        impl Key for $type {}

        impl Encode<Self> for $type {
            fn encode(&self, output: &mut Output) {
                output.put::<$stored>(&$there(*self));
            }
        }
    };
}

stored_as!(char, b"char", u32, u32::from, char::from_u32, '\0');
stored_as!(Ipv4Addr, b"ipv4", u32, u32::from, |bits| Some(bits.into()), Self::UNSPECIFIED);
stored_as!(Ipv6Addr, b"ipv6", u128, u128::from, |bits| Some(bits.into()), Self::UNSPECIFIED);
stored_as!(Duration, b"duration", (u64, u32), split_duration, join_duration, Self::ZERO);
#[cfg(feature = "uuid")]
stored_as!(
    uuid::Uuid,
    b"uuid",
    u128,
    |uuid: Self| uuid.as_u128(),
    |bits| Some(Self::from_u128(bits)),
    Self::nil()
);

fn split_duration(duration: Duration) -> (u64, u32) {
    (duration.as_secs(), duration.subsec_nanos())
}

fn join_duration((seconds, nanos): (u64, u32)) -> Option<Duration> {
    (nanos < NANOS_PER_SECOND).then(|| Duration::new(seconds, nanos))
}

#[cfg(feature = "std")]
mod time {
    use std::time::{SystemTime, UNIX_EPOCH};

    use super::{Duration, Encode, Input, Key, NANOS_PER_SECOND, Output, Value, join_duration};

    stored_as!(SystemTime, b"time", (i64, u32), split, join, UNIX_EPOCH);

    /// The seconds since 1970, rounded down, and the nanoseconds after that. No system's clock
    /// has more seconds than an `i64`.
    fn split(time: SystemTime) -> (i64, u32) {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let second = i128::from(NANOS_PER_SECOND);
        (nanos.div_euclid(second) as i64, nanos.rem_euclid(second) as u32)
    }

    fn join((seconds, nanos): (i64, u32)) -> Option<SystemTime> {
        let whole = Duration::from_secs(seconds.unsigned_abs());
        let second =
            if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
        second?.checked_add(join_duration((0, nanos))?)
    }
}

/// All addresses of version 4 come first, as they do in its `Ord`.
impl Value for IpAddr {
    type Read<'a> = Self;

    fn describe(name: &mut Output) {
        name.write(b"ip");
    }

    fn decode(input: &mut Input<'_>) -> Option<Self> {
        match u8::decode(input)? {
            4 => Ipv4Addr::decode(input).map(Self::V4),
            6 => Ipv6Addr::decode(input).map(Self::V6),
            _ => None,
        }
    }

    fn make_witness() -> Option<Self> {
        Ipv4Addr::make_witness().map(Self::V4)
    }
}

impl Key for IpAddr {}

impl Encode<Self> for IpAddr {
    fn encode(&self, output: &mut Output) {
        match *self {
            Self::V4(address) => output.put::<(u8, Ipv4Addr)>(&(4, address)),
            Self::V6(address) => output.put::<(u8, Ipv6Addr)>(&(6, address)),
        }
    }
}
