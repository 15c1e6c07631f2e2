//! What the header and record targets share.

use mtx_backend_sim::Sim;
use mtx_core::{BytesMap, Map, Tree};

/// A closed pool with a few entries. `choice` picks its tree and layout.
pub fn image(choice: u8) -> Vec<u8> {
    let (mut memory, tree) = (Sim::new(8192), Tree::EVERY[usize::from(choice) % Tree::EVERY.len()]);
    if choice < 128 {
        Map::<_, u64, u64>::create(&mut memory, tree)
            .unwrap()
            .load_sorted((0..12_u8).map(|key| (u64::from(key), 0)))
            .unwrap();
    } else {
        BytesMap::create(&mut memory, tree)
            .unwrap()
            .load_sorted((0..12).map(|key| ([key; 30], [0; 40])))
            .unwrap();
    }
    memory.to_bytes()
}

/// Makes the last 8 bytes the checksum of the rest, so that the fuzzer gets past it.
pub fn seal(bytes: &mut [u8]) {
    let (body, sum) = bytes.split_at_mut(bytes.len() - 8);
    sum.copy_from_slice(&twox_hash::XxHash64::oneshot(0, body).to_le_bytes());
}

/// Any error is fine. A panic or a hang is not.
pub fn exercise(image: &[u8]) {
    if let Ok(mut map) = Map::<_, u64, u64>::open(Sim::from_bytes(image)) {
        let _ = (
            map.check(),
            map.stats(),
            map.iter().map(Iterator::count),
            map.rank(&5),
            map.select(5),
        );
        let _ = (map.once(0, 1).add(3, 1), map.insert(20, 1), map.remove(&6), map.pop_first());
    }
    if let Ok(mut map) = BytesMap::open(Sim::from_bytes(image)) {
        let _ = (
            map.check(),
            map.stats(),
            map.iter().map(Iterator::count),
            map.get(&[3; 30], &mut [0; 64]),
        );
        let _ = (map.insert(&[4; 30], &[1; 90]), map.once(0, 1).remove(&[6; 30]));
    }
}
