//! XXH64: the checksum of everything but small entries.

use core::hash::Hasher;

use crate::medium::{Outcome, Source};

const PRIMES: [u64; 5] = [
    0x9e37_79b1_85eb_ca87,
    0xc2b2_ae3d_27d4_eb4f,
    0x1656_67b1_9e37_79f9,
    0x85eb_ca77_c2b2_ae63,
    0x27d4_eb2f_1656_67c5,
];

/// On a small CPU the library's version, which is made for speed, takes a kilobyte of code.
#[inline(always)]
pub fn checksum(seed: u64, bytes: &[u8]) -> u64 {
    match cfg!(target_pointer_width = "64") {
        true => twox_hash::XxHash64::oneshot(seed, bytes),
        false => short_code(seed, bytes),
    }
}

/// Of a record, spelt out so that it never leaves the registers.
#[inline(always)]
pub fn record_sum(words: [u64; 7]) -> u64 {
    if !cfg!(target_pointer_width = "64") {
        return short_code(0, bytemuck::bytes_of(&words));
    }
    let ([a, b, c, d, rest @ ..], [first, second, third, fourth]) = (words, lanes(0));
    let sum = merge([round(first, a), round(second, b), round(third, c), round(fourth, d)]);
    avalanche(rest.into_iter().fold(sum.wrapping_add(56), add_word))
}

#[cfg_attr(target_pointer_width = "64", inline(always))]
#[cfg_attr(not(target_pointer_width = "64"), inline(never))]
fn times(word: u64, prime: usize) -> u64 {
    word.wrapping_mul(PRIMES[prime % PRIMES.len()])
}

#[inline(always)]
fn lanes(seed: u64) -> [u64; 4] {
    let [p1, p2, ..] = PRIMES;
    [seed.wrapping_add(p1).wrapping_add(p2), seed.wrapping_add(p2), seed, seed.wrapping_sub(p1)]
}

#[cfg_attr(target_pointer_width = "64", inline(always))]
fn round(lane: u64, word: u64) -> u64 {
    times(lane.wrapping_add(times(word, 1)).rotate_left(31), 0)
}

#[inline(always)]
fn merge(lanes: [u64; 4]) -> u64 {
    let sum = lanes
        .iter()
        .zip([1, 7, 12, 18])
        .fold(0_u64, |sum, (lane, by)| sum.wrapping_add(lane.rotate_left(by)));
    lanes.iter().fold(sum, |sum, &lane| times(sum ^ round(0, lane), 0).wrapping_add(PRIMES[3]))
}

#[inline(always)]
fn add_word(sum: u64, word: u64) -> u64 {
    times((sum ^ round(0, word)).rotate_left(27), 0).wrapping_add(PRIMES[3])
}

#[inline(always)]
fn avalanche(sum: u64) -> u64 {
    let sum = times(sum ^ sum >> 33, 1);
    let sum = times(sum ^ sum >> 29, 2);
    sum ^ sum >> 32
}

/// The checksum of `len` bytes of the medium, which need not fit on the stack.
pub fn checksum_at(source: &dyn Source, seed: u64, at: u64, len: usize) -> Outcome<u64> {
    let mut hasher = twox_hash::XxHash64::with_seed(seed);
    let mut buffer = [0; 128];
    for start in (0..len).step_by(buffer.len()) {
        let piece = &mut buffer[..(len - start).min(128)];
        source.read(at + start as u64, piece)?;
        hasher.write(piece);
    }
    Ok(hasher.finish())
}

#[inline(never)]
fn short_code(seed: u64, bytes: &[u8]) -> u64 {
    let ((words, mut rest), mut lanes) = (bytes.as_chunks(), lanes(seed));
    let (striped, single) = words.split_at(words.len() / 4 * 4);
    for (index, word) in striped.iter().enumerate() {
        lanes[index % 4] = round(lanes[index % 4], u64::from_le_bytes(*word));
    }
    let sum = if striped.is_empty() { seed.wrapping_add(PRIMES[4]) } else { merge(lanes) };
    let mut sum = sum.wrapping_add(bytes.len() as u64);
    for word in single {
        sum = add_word(sum, u64::from_le_bytes(*word));
    }
    if let Some((half, after)) = rest.split_first_chunk() {
        sum = times((sum ^ times(u32::from_le_bytes(*half).into(), 0)).rotate_left(23), 1)
            .wrapping_add(PRIMES[2]);
        rest = after;
    }
    avalanche(
        rest.iter().fold(sum, |sum, &byte| times((sum ^ times(byte.into(), 4)).rotate_left(11), 0)),
    )
}

#[cfg(test)]
mod tests {
    use twox_hash::XxHash64;

    #[test]
    fn both_spellings_are_xxh64() {
        for seed in 0..100_u64 {
            let words: [u64; 13] =
                core::array::from_fn(|word| XxHash64::oneshot(seed, &[word as u8]));
            let (bytes, record) = (bytemuck::bytes_of(&words), *words.first_chunk().unwrap());
            assert_eq!(super::record_sum(record), XxHash64::oneshot(0, &bytes[..56]));
            let bytes = &bytes[..seed as usize];
            assert_eq!(super::short_code(seed, bytes), XxHash64::oneshot(seed, bytes));
        }
    }
}
