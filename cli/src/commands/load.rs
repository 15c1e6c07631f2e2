//! `load`: a file's rows, all or none.

use std::borrow::Borrow;
use std::path::Path;
use std::time::Duration;

use crate::failure::Outcome;
use crate::input::table::{self, Format};
use crate::input::text::Source;
use crate::kind::Kind;
use crate::output::progress;
use crate::store::Store;

pub fn run<L: Kind>(store: &mut Store<'_, L>, file: &Path, format: Format) -> Outcome {
    let mut pairs = table::read::<L>(&Source::open(file)?.all()?, format)?;
    // The sort is stable, so after the reversal a key's last row comes first and stays.
    pairs.reverse();
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    pairs.dedup_by(|later, first| later.0 == first.0);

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
        for (key, value) in rows {
            batch.insert(key, value)?;
        }
        bar.set_style(indicatif::ProgressStyle::default_spinner());
        bar.set_message("linking the rows, which a crash would no longer undo");
        bar.enable_steady_tick(Duration::from_millis(200));
        Ok(batch.commit()?)
    })
}
