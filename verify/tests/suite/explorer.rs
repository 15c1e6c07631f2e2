//! The explorer finds what it should, and says what it left out.

use mtx_core::Persist;
use mtx_verify::{Explorer, Sim, Verdict, ensure};

/// A flag and its mirror, which only a narrow window leaves different. After `prelude` writes,
/// recovery marks the mirror while it mends it, and cannot read that mark.
fn mirrored(memory: &mut Sim, prelude: u8) -> Verdict {
    let tick = |memory: &mut Sim, tick| memory.write(128, &[tick]).and(memory.persist());
    let mut bytes = [0; 65];
    memory.read(0, &mut bytes)?;
    (0..prelude).try_for_each(|count| tick(memory, count))?;
    let stores: &[(u64, u8)] = match bytes {
        [0, .., 0] => &[(0, 1), (64, 1)],
        [0, .., 1] | [1, .., 0] => &[(64, 9), (64, 1), (0, 1)],
        [1, .., 1] => &[],
        _ => return Err("recovery finds its own mark".into()),
    };
    stores.iter().try_for_each(|&(at, byte)| memory.write(at, &[byte]))?;
    Ok((0..50).try_for_each(|count| tick(memory, count))?)
}

#[test]
fn the_default_finds_a_bug_that_needs_a_crash_in_recovery() {
    for (seed, prelude) in (0..20).flat_map(|seed| [(seed, 0), (seed, 40)]) {
        let life = |memory: &mut Sim, _: &mut ()| mirrored(memory, prelude);
        let failure = Explorer::new().seed(seed).explore(&Sim::new(192), &(), life).unwrap_err();
        assert_eq!(failure.schedule.crashes(), 2);
    }
}

#[test]
fn a_report_counts_every_point_of_every_life() {
    // Each life has three points: before the write, before the fence, and at the end.
    let life = |memory: &mut Sim, _: &mut ()| Ok(memory.write(0, &[1]).and(memory.persist())?);
    let explore = |explorer: Explorer| explorer.depth(1).explore(&Sim::new(64), &(), life).unwrap();
    let all = explore(Explorer::new().later(usize::MAX, 64));
    let lives = all.images - all.nested;
    assert_eq!((all.exhaustive_points, all.later_exhaustive_points), (3, 3 * lives));
    assert_eq!((all.later_sampled_points, all.later_skipped_points), (0, 0));
    let few = explore(Explorer::new().later(1, 1));
    assert_eq!(few.later_exhaustive_points + few.later_sampled_points, lives);
    assert!(few.to_string().ends_with(&format!("{} skipped", 2 * lives)), "{few}");
}

#[test]
fn a_destructor_that_publishes_half_an_update_is_found_by_a_panic() {
    struct Publish<'a>(&'a mut Sim);
    impl Drop for Publish<'_> {
        fn drop(&mut self) {
            let _ = self.0.write(64, &[1]);
        }
    }
    let life = |memory: &mut Sim, _: &mut ()| {
        let mut bytes = [0; 65];
        memory.read(0, &mut bytes)?;
        ensure!(bytes[64] <= bytes[0], "the flag is set without its data");
        let guard = Publish(memory);
        Ok(guard.0.write(0, &[1]).and(guard.0.persist())?)
    };
    let memory = Sim::new(128);
    Explorer::new().explore(&memory, &(), life).unwrap();
    let failure = Explorer::new().panics(true).explore(&memory, &(), life).unwrap_err();
    assert_eq!(failure.replay, "1:panic");
    assert!(Explorer::replay(&failure.replay.parse().unwrap(), &memory, &(), life).is_err());
}
