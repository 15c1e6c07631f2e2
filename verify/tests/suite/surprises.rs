//! Nothing is wiped or dropped silently.

use mtx_core::{Error, Fixed, Map, Plain, Tree};
use mtx_verify::maps::Small;
use mtx_verify::{Config, Explorer, Sim, Tear, ensure};

use crate::panics::Real;
use crate::support::{Numbers, create, filled};

#[test]
fn a_pool_with_a_damaged_header_is_not_taken_for_noise() {
    let closed = filled::<Small>(4096, Tree::RedBlack, 0..3);
    let mut open = Sim::new(4096);
    let mut map: Numbers = create(&mut open, Tree::Avl);
    map.load_sorted([(1, 1)]).unwrap();
    let cut = map.backend().power_cut().image(&[]);
    for good in [closed.to_bytes(), cut.to_bytes()] {
        let spans = (0..128).map(|at| at..at + 1).chain([0..8, 0..64, 0..128, 0..384]);
        for (span, byte) in spans.flat_map(|span| [0, 0x55, 0xff].map(|byte| (span.clone(), byte)))
        {
            let mut bytes = good.clone();
            bytes[span.clone()].fill(byte);
            let mut memory = Sim::from_bytes(&bytes);
            let opened = Numbers::open_or_create(&mut memory, Tree::Avl).is_ok();
            assert_eq!(opened, bytes == good, "{span:?}");
            assert!(opened || memory.to_bytes() == bytes);
        }
    }
}

#[test]
fn a_bulk_load_does_not_trust_a_length() {
    struct Claims(usize, std::ops::Range<u64>);
    impl Iterator for Claims {
        type Item = (u64, u64);
        fn next(&mut self) -> Option<(u64, u64)> {
            self.1.next().map(|key| (key, key))
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (self.0, Some(self.0))
        }
    }
    impl ExactSizeIterator for Claims {}
    for &tree in Tree::EVERY {
        for claimed in [0, 5, 9, 11, usize::MAX] {
            let mut memory = Sim::new(1 << 15);
            let mut map: Numbers = create(&mut memory, tree);
            let loaded = map.load_sorted(Claims(claimed, 0..10));
            assert_eq!(map.len(), Ok(if loaded.is_ok() { 10 } else { 0 }));
            map.check().unwrap();
        }
    }
}

/// Overwrites the key 0.0 by way of -0.0, singly and in a batch, under the explorer.
fn keeps_the_stored_key<V: Plain + PartialEq>(new: V) {
    for (&tree, batch) in Tree::EVERY.iter().flat_map(|tree| [(tree, false), (tree, true)]) {
        let mut memory = Sim::new(1 << 15);
        let mut map = create::<Fixed<Real, V>>(&mut memory, tree);
        map.load_sorted([0.0, 1.0, 2.0].map(|key| (Real(key), V::zeroed()))).unwrap();
        drop(map);
        let life = |memory: &mut Sim, acknowledged: &mut bool| {
            let mut map = Map::<_, Real, V>::open(memory)?;
            map.check()?;
            let (key, value) = map.first()?.ok_or("the key is gone")?;
            ensure!(key.0.to_bits() == 0, "the key is {key:?}");
            ensure!(value == new || !*acknowledged && value == V::zeroed(), "a wrong value");
            if batch {
                let mut batch = map.batch()?;
                batch.insert(&Real(-0.0), &new)?;
                batch.commit()?;
            } else {
                map.insert(Real(-0.0), new)?;
            }
            *acknowledged = true;
            Ok(())
        };
        let memory = memory.with(Config::default().tear(Tear::Byte));
        Explorer::new().first(usize::MAX, 8).later(1, 1).explore(&memory, &false, life).unwrap();
    }
}

#[test]
fn an_overwrite_keeps_the_stored_key() {
    keeps_the_stored_key(7_u64);
    keeps_the_stored_key([7_u64; 5]);
}

#[test]
fn nested_arrays_differ_by_their_shape() {
    let mut memory = Sim::new(4096);
    drop(create::<Fixed<u64, [[u32; 2]; 3]>>(&mut memory, Tree::Avl));
    assert!(Map::<_, u64, [[u32; 2]; 3]>::open(&mut memory).is_ok());
    assert_eq!(Map::<_, u64, [[u32; 3]; 2]>::open(&mut memory).err(), Some(Error::WrongType));
    assert_eq!(Map::<_, u64, [u32; 6]>::open(&mut memory).err(), Some(Error::WrongType));

    // The first release wrote every shape as a flat array.
    let old = include_bytes!("../golden/v1-rb-large.mtx");
    assert_eq!(Map::<_, u64, [[u64; 2]; 3]>::open(Sim::from_bytes(old)).unwrap().len(), Ok(11));
}
