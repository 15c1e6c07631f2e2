//! The checksum of small entries.

/// A key and a value that are small enough to travel in a record, padded with zeros.
pub type Inline = [u8; 16];

/// An entry's checksum depends on its `place`, which exposes a write that landed elsewhere.
///
/// This is XXH3-64 for 16 bytes, spelt out: XXH64 slows every lookup measurably, and a
/// library's XXH3 would bring the code for every other length into a firmware.
#[cfg_attr(target_pointer_width = "64", inline(always))]
pub fn inline_sum(place: u32, entry: &Inline) -> u32 {
    let [low, high]: [u64; 2] = bytemuck::cast(*entry);
    let low = low ^ 0x6782_737b_ea42_39b9_u64.wrapping_add(place.into());
    let high = high ^ 0xaf56_bc3b_0996_523a_u64.wrapping_sub(place.into());
    let product = u128::from(low) * u128::from(high);
    let folded = product as u64 ^ (product >> 64) as u64;
    let sum = low.swap_bytes().wrapping_add(high).wrapping_add(folded).wrapping_add(16);
    let mixed = (sum ^ sum >> 37).wrapping_mul(0x1656_6791_9e37_79f9);
    (mixed ^ mixed >> 32) as u32
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_small_checksum_is_xxh3() {
        for node in (0..31).map(|bit| 1_u32 << bit) {
            let entry = (u128::MAX / 257).wrapping_mul(node.into()).wrapping_add(7).to_le_bytes();
            let expected = twox_hash::XxHash3_64::oneshot_with_seed(node.into(), &entry);
            assert_eq!(super::inline_sum(node, &entry), expected as u32);
        }
    }
}
