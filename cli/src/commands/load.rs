//! `load`: a file's rows, all or none.

use std::borrow::Borrow;
use std::time::Duration;

use crate::args::Reading;
use crate::failure::Outcome;
use crate::input::{self, Wanted};
use crate::kind::Kind;
use crate::output::{excerpt, notice, progress};
use crate::store::Store;

/// How many keys are fetched together before they are updated.
pub const AHEAD: usize = 32;

/// Sorts the pairs, and leaves only the last of each key.
pub fn keep_last<K: Ord, V>(pairs: &mut Vec<(K, V)>, show: impl Fn(&K) -> Vec<u8>) {
    // The sort is stable, so after the reversal a key's last row comes first and stays.
    pairs.reverse();
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    let (rows, mut example) = (pairs.len(), None);
    pairs.dedup_by(|later, first| {
        (later.0 == first.0)
            .then(|| example.get_or_insert_with(|| excerpt(&show(&first.0))))
            .is_some()
    });
    if let Some(key) = example {
        notice(format_args!(
            "{} of the rows repeat a key, such as {key}; each key's last row wins",
            rows - pairs.len()
        ));
    }
}

pub fn run<L: Kind>(store: &mut Store<'_, L>, text: String, reading: &Reading) -> Outcome {
    let hex = store.common.hex;
    let parse = |key: &[u8], value: &[u8], hex| Ok((L::key(key, hex)?, L::value(value, hex)?));
    let mut pairs = input::entries(&text, reading, Wanted { numeric: L::NUMERIC, hex }, &parse)?;
    drop(text);
    keep_last(&mut pairs, |key| L::show(key, hex).into());

    store.write(|pool| {
        let bar = progress(pairs.len() as u64, "loading");
        let rows = pairs.iter().enumerate().map(|(done, (key, value))| {
            if done % 4096 == 0 {
                bar.set_position(done as u64);
            }
            (Borrow::<L::Key>::borrow(key), Borrow::<L::Value>::borrow(value))
        });
        if pool.is_empty()? {
            return Ok(pool.load_sorted(rows)?);
        }
        let mut batch = pool.batch()?;
        for (done, (key, value)) in rows.enumerate() {
            if done % AHEAD == 0 {
                let keys = pairs[done..].iter().take(AHEAD).map(|pair| pair.0.borrow());
                batch.prefetch(&Vec::<&L::Key>::from_iter(keys));
            }
            batch.insert(key, value)?;
        }
        bar.set_style(indicatif::ProgressStyle::default_spinner());
        bar.set_message("linking the rows, which a crash would no longer undo");
        bar.enable_steady_tick(Duration::from_millis(200));
        Ok(batch.commit()?)
    })
}
