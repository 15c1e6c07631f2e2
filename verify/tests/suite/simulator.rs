//! The simulator does what its model says.

use std::collections::BTreeSet;

use mtx_core::Persist;
use mtx_verify::{Config, Sim, Tear};

fn images(memory: &Sim) -> BTreeSet<Vec<u8>> {
    let cut = memory.power_cut();
    (0..cut.images()).map(|index| cut.image(&cut.nth(index)).to_bytes()).collect()
}

#[test]
fn each_unit_keeps_its_old_value_or_any_stored_since() {
    for (tear, units) in
        [(Tear::Line, 1), (Tear::Eight, 2), (Tear::Seven, 3), (Tear::Four, 3), (Tear::Byte, 6)]
    {
        let mut memory = Sim::new(64).with(Config::default().tear(tear));
        memory.write(3, &[1; 6]).unwrap();
        memory.write(3, &[2; 6]).unwrap();
        assert_eq!(images(&memory).len(), 3_usize.pow(units), "{tear:?}");
        memory.persist().unwrap();
        assert_eq!(images(&memory), BTreeSet::from([memory.to_bytes()]));
    }
}

#[test]
fn a_kill_keeps_the_cache_and_the_next_process_does_not_flush_it() {
    let mut memory = Sim::new(128).with(Config::default().tear(Tear::Byte));
    memory.write(0, &[1]).unwrap();
    memory.stop_after(0);
    assert!(memory.write(64, &[2, 2]).is_err() && memory.read(0, &mut [0]).is_err());
    let mut next = memory.kill(1);
    assert_eq!((next.to_bytes()[0], &next.to_bytes()[64..66]), (1, &[2, 0][..]));
    next.persist().unwrap();
    assert_eq!(images(&next).len(), 4);
    next.write(0, &[1]).unwrap();
    next.persist().unwrap();
    assert_eq!(images(&next).len(), 2);
}

#[test]
fn a_full_cache_evicts_by_its_seed() {
    let durable = |seed| {
        let mut memory = Sim::new(1024).with(Config::default().cache_lines(4).seed(seed));
        memory.start_trace();
        memory.write(0, &[1; 1024]).unwrap();
        assert_eq!((memory.counters().evictions, memory.trace().len()), (12, 13));
        memory.power_cut().image(&[]).to_bytes()
    };
    assert_eq!(durable(1).iter().filter(|&&byte| byte == 1).count(), 12 * 64);
    assert!(durable(1) == durable(1) && durable(1) != durable(2));
}

#[test]
fn a_snapshot_of_a_huge_memory_is_independent() {
    let mut memory = Sim::new(1 << 50);
    memory.write((1 << 49) - 2, b"both").unwrap();
    let (snapshot, mut found) = (memory.clone(), [0; 4]);
    memory.write((1 << 49) - 2, b"only").unwrap();
    snapshot.read((1 << 49) - 2, &mut found).unwrap();
    assert_eq!(&found, b"both");
}

#[test]
fn a_kill_tears_a_word_only_where_words_are_not_atomic() {
    for &tear in Tear::ALL {
        let mut memory = Sim::new(64).with(Config::default().tear(tear));
        let atomic = memory.guarantees().contains(mtx_core::Guarantees::ATOMIC_WORDS);
        memory.stop_after(0);
        assert!(memory.write(4, &[1; 20]).is_err());
        let stored = |partial| memory.kill(partial).to_bytes().iter().sum::<u8>();
        assert_eq!([3, 4, 11, 13].map(stored), if atomic { [0, 4, 4, 12] } else { [3, 4, 11, 13] });
    }
}
