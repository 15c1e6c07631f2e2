//! Checks that a backend keeps the contract of [`Persist`].
//!
//! Both checks overwrite up to the first 64 KiB and the last 256 bytes, and need at least 4 KiB.

use std::collections::BTreeMap;
use std::error::Error;

use mtx_core::{Guarantees, Map, Persist, Tree};
use rand::rngs::SmallRng;
use rand::{Rng, RngCore, SeedableRng};

use crate::{Verdict, ensure};

/// Checks reads, writes, `cas` and bounds, and runs a map.
pub fn check<P: Persist<Error: Error + Send + Sync + 'static>>(backend: &mut P) -> Verdict {
    ensure!(backend.size() >= 4096, "the suite needs 4096 bytes, not {}", backend.size());
    ensure!(!backend.guarantees().contains(Guarantees::READ_ONLY), "the suite needs to write");
    scribble(backend)?;
    check_cas(backend)?;
    check_bounds(backend)?;
    check_map(backend)
}

/// Checks that what was persisted is still there after `restart`, which should be as rude a crash
/// as the backend promises to survive, and returns a new handle on the same medium.
pub fn check_durability<P: Persist<Error: Error + Send + Sync + 'static>>(
    mut backend: P,
    restart: impl FnOnce(P) -> Verdict<P>,
) -> Verdict {
    let mut expected = scribble(&mut backend)?;
    backend.persist()?;
    // An epoch of nothing but a `cas`, whose line is easy to forget.
    let old = u64::from_le_bytes(expected[1024..1032].try_into()?);
    backend.cas(1024, old, !old)?;
    expected[1024..1032].copy_from_slice(&(!old).to_le_bytes());
    backend.persist()?;
    compare(&restart(backend)?, 0, &expected, "after a restart")
}

fn compare<P: Persist<Error: Error + Send + Sync + 'static>>(
    backend: &P,
    offset: usize,
    expected: &[u8],
    when: &str,
) -> Verdict {
    let mut found = vec![0xa5; expected.len()];
    backend.read(offset as u64, &mut found)?;
    let lent = backend.lend(offset as u64, found.len());
    ensure!(lent.is_none_or(|lent| lent == found), "{when}, `lend` and `read` disagree");
    match found.iter().zip(expected).position(|(found, expected)| found != expected) {
        Some(at) => Err(format!("{when}, byte {} is not what was written", offset + at).into()),
        None => Ok(()),
    }
}

/// Writes at random, at every alignment and across lines, and returns what the start now holds.
fn scribble<P: Persist<Error: Error + Send + Sync + 'static>>(backend: &mut P) -> Verdict<Vec<u8>> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut model = vec![0; backend.size().min(64 << 10) as usize];
    rng.fill_bytes(&mut model);
    backend.write(0, &model)?;
    for _ in 0..500 {
        let mut span = || {
            let start = rng.random_range(0..model.len());
            start..model.len().min(start + rng.random_range(0..200))
        };
        let (written, read) = (span(), span());
        rng.fill_bytes(&mut model[written.clone()]);
        backend.write(written.start as u64, &model[written.clone()])?;
        if rng.random_ratio(1, 50) {
            backend.persist()?;
        }
        backend.prefetch(rng.random());
        for range in [written, read] {
            compare(backend, range.start, &model[range], "after a write")?;
        }
    }
    compare(backend, 0, &model, "after many writes")?;
    Ok(model)
}

fn check_cas<P: Persist<Error: Error + Send + Sync + 'static>>(backend: &mut P) -> Verdict {
    const OLD: u64 = 0x0102_0304_0506_0708;
    backend.write(1024, &[[0xff; 8], OLD.to_le_bytes(), [0xff; 8]].concat())?;
    ensure!(backend.cas(1032, OLD ^ 1 << 63, 7)? == OLD, "a failing cas must return the word");
    compare(backend, 1032, &OLD.to_le_bytes(), "after a failing cas")?;
    ensure!(backend.cas(1032, OLD, 7)? == OLD, "a successful cas must return the old word");
    compare(backend, 1024, &[[0xff; 8], 7_u64.to_le_bytes(), [0xff; 8]].concat(), "after a cas")
}

fn check_bounds<P: Persist<Error: Error + Send + Sync + 'static>>(backend: &mut P) -> Verdict {
    let size = backend.size();
    backend.write(size - 256, &[0x5a; 256])?;
    for offset in
        [size - 7, size, size + 4096, size.next_multiple_of(1 << 32), u64::MAX - 7, u64::MAX]
    {
        ensure!(backend.read(offset, &mut [0; 8]).is_err(), "a read at {offset} must fail");
        ensure!(backend.write(offset, &[1; 8]).is_err(), "a write at {offset} must fail");
        let word = offset.checked_next_multiple_of(8).unwrap_or(u64::MAX - 7);
        ensure!(backend.cas(word, 0, 1).is_err(), "a cas at {word} must fail");
    }
    backend.persist()?;
    let mut end = [0; 256];
    backend.read(size - 256, &mut end)?;
    ensure!(end == [0x5a; 256], "a refused write changed the last bytes");
    Ok(())
}

fn check_map<P: Persist<Error: Error + Send + Sync + 'static>>(backend: &mut P) -> Verdict {
    backend.write(0, &[0; 128])?;
    let mut map: Map<_, u64, u64> = Map::create(&mut *backend, Tree::RedBlack)?;
    let (mut model, mut rng) = (BTreeMap::new(), SmallRng::seed_from_u64(2));
    for value in 0..300 {
        let key = rng.random_range(0..64);
        let agrees = match rng.random_ratio(2, 3) {
            true => map.insert(key, value)? == model.insert(key, value),
            false => map.remove(&key)? == model.remove(&key),
        };
        ensure!(agrees, "a map on this backend gave a wrong result");
    }
    map.close()?;
    let map: Map<_, u64, u64> = Map::open(backend)?;
    map.check()?;
    ensure!(map.iter()?.collect::<Result<BTreeMap<_, _>, _>>()? == model, "a reopened map differs");
    Ok(())
}
