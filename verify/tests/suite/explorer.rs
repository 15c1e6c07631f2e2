//! The explorer finds what it should, and says what it left out.

use std::cell::Cell;
use std::process::Command;

use mtx_core::Persist;
use mtx_verify::{Bug, Config, Explorer, Failure, Sim, Site, Tear, Verdict, ensure};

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
        assert_eq!(bug(&failure), Some(Bug::UnrepeatableRecovery), "{failure}");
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
    assert_eq!(bug(&failure), None);
    assert!(Explorer::replay(&failure.replay.parse().unwrap(), &memory, &(), life).is_err());
}

fn bug(failure: &Failure) -> Option<Bug> {
    failure.diagnosis().map(|diagnosis| diagnosis.bug)
}

/// A life whose model is whether an earlier one has ended.
type Life = fn(&mut Sim, &mut bool) -> Verdict;

fn fail(memory: &Sim, life: Life) -> Failure {
    Explorer::new().explore(memory, &false, life).unwrap_err()
}

/// The first byte of each of three lines.
fn heads(memory: &Sim) -> Verdict<[u8; 3]> {
    let mut bytes = [0; 129];
    memory.read(0, &mut bytes)?;
    Ok([bytes[0], bytes[64], bytes[128]])
}

/// Two lines of data, and a flag that says that they are there, with no fence between them.
fn publish(memory: &mut Sim, _: &mut bool) -> Verdict {
    ensure!(matches!(heads(memory)?, [_, _, 0] | [1, 1, 1]), "the flag is set without its data");
    memory.write(0, &[1])?;
    memory.write(64, &[1])?;
    memory.write(128, &[1])?;
    Ok(memory.persist()?)
}

#[test]
fn a_missing_persist_is_found_at_every_tearing_unit_and_through_evictions() {
    for (&tear, cache_lines) in Tear::ALL.iter().flat_map(|tear| [(tear, 2), (tear, 64)]) {
        let memory = Sim::new(192).with(Config::default().tear(tear).cache_lines(cache_lines));
        let failure = fail(&memory, publish);
        assert_eq!(bug(&failure), Some(Bug::MissingPersist), "{failure}");
        let says_two = failure.to_string().contains("the lost write and 1 more are kept");
        assert_eq!(says_two, cache_lines == 64, "{failure}");
    }
}

#[test]
fn a_write_that_is_acknowledged_and_never_persisted_is_named() {
    const LINE: u32 = line!() + 3;
    let failure = fail(&Sim::new(192), |memory, ended| {
        ensure!(!*ended || heads(memory)?[0] == 1, "it is gone");
        memory.write(0, &[1])?;
        *ended = true;
        Ok(())
    });
    let diagnosis = failure.diagnosis().unwrap();
    assert_eq!(
        (diagnosis.bug, &diagnosis.lines[..]),
        (Bug::MissingPersist, &[Site::new(file!(), LINE)][..])
    );
    assert!(diagnosis.explanation.contains("no `persist` since"), "{failure}");
}

#[test]
fn no_persist_and_no_order_is_blamed_where_neither_is_a_cure() {
    let life: Life = |memory, _| {
        let [payer, payee, _] = heads(memory)?;
        ensure!(payer.wrapping_add(payee) == 0, "the books do not balance");
        memory.write(0, &[payer.wrapping_sub(1)])?;
        memory.write(64, &[payee.wrapping_add(1)])?;
        Ok(memory.persist()?)
    };
    // Either write alone, lost by a power cut or never made.
    for schedule in ["1:kill:0", "1:cut:0=1", "2:cut:0=1", "2:cut:64=1"] {
        let failure = Explorer::replay(&schedule.parse().unwrap(), &Sim::new(192), &false, life);
        assert_eq!(bug(&failure.unwrap_err()), Some(Bug::NotAtomic), "{schedule}");
    }
}

#[test]
fn ordinary_work_that_comes_before_the_oracle_is_no_recovery() {
    let failure = fail(&Sim::new(192), |memory, _| {
        let [count, ..] = heads(memory)?;
        memory.write(0, &[count + 1]).and(memory.persist())?;
        memory.write(64 + u64::from(count), &[1]).and(memory.persist())?;
        ensure!(heads(memory)?[1] == 1, "the first item is missing");
        Ok(())
    });
    assert_eq!(bug(&failure), Some(Bug::WrongOrder), "{failure}");
}

#[test]
fn a_recovery_that_clears_its_log_too_soon_takes_two_crashes() {
    let failure = fail(&Sim::new(192), |memory, _| {
        let set = |memory: &mut Sim, at, byte| memory.write(at, &[byte]).and(memory.persist());
        let [_, _, logged] = heads(memory)?;
        if logged != 0 {
            set(memory, 0, logged)?;
            set(memory, 128, 0)?;
            set(memory, 64, logged)?;
        }
        let [a, b, _] = heads(memory)?;
        ensure!(a == b, "{a} and {b}");
        for (at, byte) in [(128, a + 1), (0, a + 1), (64, a + 1), (128, 0)] {
            set(memory, at, byte)?;
        }
        Ok(())
    });
    assert_eq!(bug(&failure), Some(Bug::UnrepeatableRecovery), "{failure}");
    assert!(failure.to_string().contains("A second crash, during recovery"), "{failure}");
}

#[test]
fn a_write_is_torn_by_a_kill_and_by_a_power_cut() {
    let life: Life = |memory, _| {
        ensure!(matches!(heads(memory)?, [0, 0, _] | [1, 1, _]), "half of it is there");
        Ok(memory.write(0, &[1; 65]).and(memory.persist())?)
    };
    for schedule in ["0:kill:8", "1:cut:64=1"] {
        let failure = Explorer::replay(&schedule.parse().unwrap(), &Sim::new(192), &false, life);
        assert_eq!(bug(&failure.unwrap_err()), Some(Bug::TornWrite), "{schedule}");
    }
}

#[test]
fn a_failure_that_no_crash_explains_has_no_diagnosis() {
    let lives: [Life; 3] = [
        |_, _| Err("always".into()),
        |memory, _| {
            ensure!(heads(memory)?[0] == 0, "it wrote the wrong value");
            Ok(memory.write(0, &[9]).and(memory.persist())?)
        },
        |memory, ended| {
            ensure!(!*ended, "it cannot start twice");
            memory.write(0, &[1])?;
            *ended = true;
            Ok(())
        },
    ];
    for life in lives {
        let failure = fail(&Sim::new(192), life);
        assert_eq!(bug(&failure), None, "{failure}");
    }
}

/// Which of the two holds depends on the profile that the tests are built with.
#[test]
fn a_report_has_a_helpers_caller_or_says_that_line_tables_are_missing() {
    const LINE: u32 = line!() + 2;
    let failure = fail(&Sim::new(192), |memory, ended| {
        publish(memory, ended)?;
        Ok(())
    });
    let has_caller = failure.story.contains(&format!("from explorer.rs:{LINE}"));
    assert_ne!(has_caller, failure.story.contains("line tables are missing"), "{failure}");
    assert!(failure.story.contains(&format!("at {}:", file!())), "{failure}");
}

#[test]
fn waste_tells_needed_and_needless_and_empty_persists_apart() {
    const FIRST: u32 = line!() + 4;
    let life: Life = |memory, _| {
        ensure!(matches!(heads(memory)?, [_, _, 0] | [1, 1, 1]), "the flag is set too soon");
        memory.write(0, &[1])?;
        memory.persist()?;
        memory.write(64, &[1])?;
        memory.persist()?;
        memory.write(128, &[1])?;
        memory.persist()?;
        Ok(memory.persist()?)
    };
    let waste = Explorer::new().waste(&Sim::new(192), &false, life).unwrap();
    assert_eq!(waste.report, Explorer::new().explore(&Sim::new(192), &false, life).unwrap());
    let rows = waste.persists.iter().map(|row| {
        assert_eq!(row.calls, waste.persists[0].calls);
        assert_eq!(row.lines_flushed, row.calls - row.empty_calls);
        (row.site.as_ref().unwrap().line() - FIRST, row.lines_flushed == 0, row.removal_unnoticed)
    });
    let expected = [(0, false, true), (2, false, false), (4, false, true), (5, true, true)];
    assert_eq!(rows.collect::<Vec<_>>(), expected);
    let text = waste.to_string();
    assert!(text.contains(&format!(":{} never had anything to flush", FIRST + 5)), "{text}");
    assert!(text.contains("a hint and not a proof"), "{text}");

    let failure = Explorer::new().waste(&Sim::new(192), &false, publish).unwrap_err();
    assert_eq!(bug(&failure), Some(Bug::MissingPersist));
}

/// It runs itself again in a child process, with the variable set.
#[test]
fn the_environment_replays_a_failure() {
    if std::env::var_os("MTX_REPLAY").is_some() {
        // With no images allowed, only a replay can fail.
        let lives = Cell::new(0);
        let result = Explorer::new().limit(0).explore(&Sim::new(192), &false, |memory, ended| {
            lives.set(lives.get() + 1);
            publish(memory, ended)
        });
        return match result {
            Ok(_) => println!("passed in {} lives", lives.get()),
            Err(failure) => println!("{failure}"),
        };
    }
    let child = |schedule: &str| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["the_environment_replays_a_failure", "--nocapture"]);
        String::from_utf8(command.env("MTX_REPLAY", schedule).output().unwrap().stdout).unwrap()
    };
    let failure = fail(&Sim::new(192), publish);
    assert!(failure.to_string().contains(&format!("MTX_REPLAY={}\n", failure.replay)));
    let replayed = child(&failure.replay);
    assert!(replayed.contains(&format!("then: {}\n", failure.message)), "{replayed}");
    assert!(replayed.contains(&format!("replay: {}\n", failure.replay)), "{replayed}");
    // Two lives of a harmless replay, and then the exploration's own.
    assert!(child("1:kill:0").contains("passed in 3 lives"));
    assert!(child("oak").contains("MTX_REPLAY must hold what a failure printed: `oak`"));
}
