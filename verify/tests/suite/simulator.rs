//! The simulator does what its model says.

use std::collections::BTreeSet;

use mtx_core::{Persist, Snapshots};
use mtx_verify::{Config, Sim, SimError, Site, Tear};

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

#[test]
fn each_event_has_its_callers_line_through_references_and_generic_functions() {
    fn calls<P: Persist>(mut memory: P) -> Result<u32, P::Error> {
        let before = line!();
        memory.write(0, &[1])?;
        memory.cas(64, 0, 1)?;
        memory.persist()?;
        memory.barrier()?;
        Ok(before)
    }
    let mut memory = Sim::new(128).with(Config::default().cache_lines(1));
    memory.start_trace();
    let before = calls(&mut &mut memory).unwrap();
    // The `cas` also evicts a line.
    assert_eq!(memory.sites(), [1, 2, 2, 3, 4].map(|line| Site::new(file!(), before + line)));
    assert_eq!(memory.trace().len(), 5);
}

#[test]
fn bytes_are_named_by_the_smallest_region_and_images_keep_the_names() {
    let mut memory = Sim::new(256);
    memory.name_region("header", 0..32);
    memory.name_region("old", 8..16);
    memory.name_region("head", 8..16);
    memory.name_array("slots", 64..128, 16);
    memory.name_region("nothing", 200..200);
    memory.name_array("far", 1 << 63..u64::MAX, u64::MAX);
    let image = memory.with(Config::default()).kill(0).power_cut().image(&[]);
    for (bytes, name) in [
        (8..16, Some("head")),
        (12..16, Some("bytes 4..8 of head")),
        (0..16, Some("bytes 0..16 of header")),
        (80..96, Some("slots[1]")),
        (88..96, Some("bytes 8..16 of slots[1]")),
        (80..112, Some("slots[1..3]")),
        (24..80, Some("bytes 24..80 (bytes 24..32 of header, slots[0])")),
        (1 << 63..(1 << 63) + 1, Some("bytes 0..1 of far[0]")),
        (70..70, None),
        (192..256, None),
    ] {
        assert_eq!(image.name_of(bytes).as_deref(), name);
    }
}

/// Released programs rely on these.
const _: () = {
    use std::panic::{RefUnwindSafe, UnwindSafe};
    const fn has_auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_auto_traits::<(Sim, SimError, mtx_verify::Failure, mtx_verify::Explorer)>();
};

#[test]
fn a_reader_sees_later_writes_and_is_dead_after_a_crash() {
    const TABLE: u64 = 1024;
    fn byte(memory: &impl Persist, at: u64) -> u8 {
        let mut byte = [0];
        assert!(memory.read(at, &mut byte).is_ok());
        byte[0]
    }
    let mask = |memory: &Sim| byte(memory, TABLE);
    let mut memory = Sim::new(8192);
    let reader = memory.pin(TABLE, 7).unwrap().unwrap();
    assert_eq!((mask(&memory), memory.counters().events()), (1, 0));
    memory.write(5000, b"x").unwrap();
    assert_eq!(byte(&reader, 5000), b'x');
    assert_eq!(memory.release_dead_pins(TABLE), Ok(false));

    let mut next = memory.kill(0);
    let _second = next.pin(TABLE, 8).unwrap();
    assert_eq!(next.release_dead_pins(TABLE), Ok(true));
    assert_eq!(mask(&next), 0b10);
    drop(reader);
    assert_eq!(mask(&memory), 0);
}
