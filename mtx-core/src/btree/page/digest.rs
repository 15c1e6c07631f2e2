//! The checksum of everything in pages: XXH3-64, a part at a time.
//!
//! It is spelt out for the lengths of a part. A library's version, which serves every length through one
//! door, takes twice the instructions for a short key, and a search hashes little else.

/// Checksums take this many bytes at a time, each part seeded with the last one's result. It is the
/// most for which XXH3 needs no state.
pub const PART: usize = 240;

/// As much of XXH3's secret as a part needs.
const SECRET: [u64; 17] = [
    0xbe4b_a423_396c_feb8,
    0x1cad_21f7_2c81_017c,
    0xdb97_9083_e96d_d4de,
    0x1f67_b3b7_a4a4_4072,
    0x78e5_c0cc_4ee6_79cb,
    0x2172_ffcc_7dd0_5a82,
    0x8e24_43f7_7446_08b8,
    0x4c26_3a81_e690_35e0,
    0xcb00_c391_bb52_283c,
    0xa32e_531b_8b65_d088,
    0x4ef9_0da2_9748_6471,
    0xd8ac_dea9_46ef_1938,
    0x3f34_9ce3_3f76_faa8,
    0x1d4f_0bc7_c7bb_dcf9,
    0x3159_b4cd_4be0_518a,
    0x6473_78d9_c97e_9fc8,
    0xc3eb_d334_83ac_c5ea,
];

const PRIMES: [u64; 3] = [0x9e37_79b1_85eb_ca87, 0xc2b2_ae3d_27d4_eb4f, 0x1656_67b1_9e37_79f9];

#[cfg_attr(target_pointer_width = "64", inline(always))]
pub fn digest(seed: u64, bytes: &[u8]) -> u64 {
    match bytes.len() {
        ..=16 => up_to_16(seed, bytes),
        17..=128 => up_to_128(seed, bytes),
        _ => parts(seed, bytes),
    }
}

#[inline(never)]
fn parts(mut sum: u64, mut bytes: &[u8]) -> u64 {
    // Most of what is long is a directory, whose seed is 0.
    if cfg!(target_pointer_width = "64")
        && let (0, Some((part, rest))) = (sum, bytes.split_first_chunk::<PART>())
    {
        sum = first_part(part);
        bytes = rest;
    }
    for part in bytes.chunks(PART) {
        sum = match part.len() {
            ..=16 => up_to_16(sum, part),
            17..=128 => up_to_128(sum, part),
            _ => up_to_240(sum, part),
        };
    }
    sum
}

#[inline(never)]
fn first_part(bytes: &[u8; PART]) -> u64 {
    long_rounds(0, bytes)
}

#[inline(never)]
fn up_to_240(seed: u64, bytes: &[u8]) -> u64 {
    long_rounds(seed, bytes)
}

#[inline(never)]
fn up_to_16(seed: u64, bytes: &[u8]) -> u64 {
    let len = bytes.len() as u64;
    if len > 8 {
        let low = word(bytes, 0) ^ (SECRET[3] ^ SECRET[4]).wrapping_add(seed);
        let high = word(bytes, bytes.len() - 8) ^ (SECRET[5] ^ SECRET[6]).wrapping_sub(seed);
        let sum = len.wrapping_add(low.swap_bytes()).wrapping_add(high);
        return avalanche(sum.wrapping_add(fold(low, high)));
    }
    if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        const FACTOR: u64 = 0x9fb2_1c65_1e98_df25;
        let seed = seed ^ u64::from((seed as u32).swap_bytes()) << 32;
        let joined =
            u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last));
        let sum = joined ^ (SECRET[1] ^ SECRET[2]).wrapping_sub(seed);
        let sum = (sum ^ sum.rotate_left(49) ^ sum.rotate_left(24)).wrapping_mul(FACTOR);
        let sum = (sum ^ ((sum >> 35) + len)).wrapping_mul(FACTOR);
        return sum ^ sum >> 28;
    }
    let sum = match bytes {
        [] => seed ^ SECRET[7] ^ SECRET[8],
        _ => {
            let spread = [bytes[bytes.len() - 1], len as u8, bytes[0], bytes[bytes.len() / 2]];
            let secret = (SECRET[0] ^ SECRET[0] >> 32) & u64::from(u32::MAX);
            u64::from(u32::from_le_bytes(spread)) ^ secret.wrapping_add(seed)
        }
    };
    let sum = (sum ^ sum >> 33).wrapping_mul(PRIMES[1]);
    let sum = (sum ^ sum >> 29).wrapping_mul(PRIMES[2]);
    sum ^ sum >> 32
}

/// Mixes 16 bytes at a time, from both ends inwards.
#[inline(never)]
fn up_to_128(seed: u64, bytes: &[u8]) -> u64 {
    let mut sum = (bytes.len() as u64).wrapping_mul(PRIMES[0]);
    let len = bytes.len();
    assert!(len > 16);
    for round in 0..4 {
        if len > 32 * round {
            let front = mix(seed, bytes, 16 * round, 32 * round);
            let back = mix(seed, &bytes[len - 16 * (round + 1)..], 0, 32 * round + 16);
            sum = sum.wrapping_add(front).wrapping_add(back);
        }
    }
    avalanche(sum)
}

#[inline(always)]
fn long_rounds(seed: u64, bytes: &[u8]) -> u64 {
    assert!(bytes.len() > 128);
    let mut sum = (bytes.len() as u64).wrapping_mul(PRIMES[0]);
    for round in 0..8 {
        sum = sum.wrapping_add(mix(seed, bytes, 16 * round, 16 * round));
    }
    sum = avalanche(sum);
    for round in 0..7 {
        if 128 + 16 * (round + 1) <= bytes.len() {
            sum = sum.wrapping_add(mix(seed, bytes, 128 + 16 * round, 3 + 16 * round));
        }
    }
    avalanche(sum.wrapping_add(mix(seed, &bytes[bytes.len() - 16..], 0, 119)))
}

/// Mixes the 16 bytes from `at` on with those of the secret from `secret` on.
#[cfg_attr(target_pointer_width = "64", inline(always))]
#[cfg_attr(not(target_pointer_width = "64"), inline(never))]
fn mix(seed: u64, bytes: &[u8], at: usize, secret: usize) -> u64 {
    let secrets = bytemuck::bytes_of(&SECRET);
    let [low, high]: [u64; 2] = bytemuck::pod_read_unaligned(&bytes[at..at + 16]);
    let low = low ^ word(secrets, secret).wrapping_add(seed);
    let high = high ^ word(secrets, secret + 8).wrapping_sub(seed);
    // Or the compiler joins rounds in vector registers, which cannot multiply: twice the instructions.
    core::hint::black_box(());
    fold(low, high)
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u64 {
    bytemuck::pod_read_unaligned(&bytes[at..at + 8])
}

#[inline]
fn fold(low: u64, high: u64) -> u64 {
    let product = u128::from(low) * u128::from(high);
    product as u64 ^ (product >> 64) as u64
}

#[inline]
fn avalanche(sum: u64) -> u64 {
    let sum = (sum ^ sum >> 37).wrapping_mul(0x1656_6791_9e37_79f9);
    sum ^ sum >> 32
}

#[cfg(test)]
mod tests {
    use twox_hash::XxHash3_64;

    use super::{PART, digest};

    #[test]
    fn every_length_is_xxh3_of_its_parts() {
        let bytes: [u8; 3 * PART + 20] = core::array::from_fn(|at| (at * at / 7 + 31 * at) as u8);
        for seed in [0, 1, 0x1234_5678, u64::MAX - 5] {
            assert_eq!(digest(seed, &[]), XxHash3_64::oneshot_with_seed(seed, &[]));
            for len in 1..=bytes.len() {
                let expected = bytes[..len].chunks(PART).fold(seed, XxHash3_64::oneshot_with_seed);
                assert_eq!(digest(seed, &bytes[..len]), expected, "{len} bytes");
            }
        }
    }
}
