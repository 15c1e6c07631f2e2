//! Rewriting a table's rows into other types.

use crate::codec::{Encode, Key, Output, Owned, Value};
use crate::error::Result;
use crate::keys::{Id, Span};
use crate::read::take_row;
use crate::series::Series;
use crate::source::Sink;
use crate::store::End;
use crate::table::Table;

const COLLISION: &str = "the conversion gives two rows the same key";

/// Moves each row of `from`, as `change` makes it, to a new table `to`, and counts them. `retire` is
/// told the old table's id once that has lost its name.
pub fn convert<S: Sink, K: Owned, V: Owned, NewK: Key, NewV: Value, A, B>(
    sink: &mut S,
    (from, to): (Table<'_, K, V>, Table<'_, NewK, NewV>),
    retire: impl FnOnce(Id),
    mut change: impl FnMut(K::Item, V::Item) -> (A, B),
) -> Result<u64, S::Fault>
where
    A: Encode<NewK>,
    B: Encode<NewV>,
{
    let mut series = Series::new(sink)?;
    let (old, new) = series
        .sink
        .write(|session| session.succeed(from.name(), from.types(), to.name(), to.types()))?;
    series.begin()?;
    retire(old);

    let (mut span, mut rows) = (Span::all(old), 0);
    while let Some((key, value)) = take_row::<S, K, V>(series.sink, old, &mut span, End::First)? {
        let (key, value) = change(key, value);
        let mut new_key = new.key();
        key.encode(&mut new_key);
        series.set(old, span.passed(End::First), None)?;
        if series.set(new, new_key.finish_key()?, Some(Output::new().value(&value)?))? {
            return Err(mtx_core::Error::Invalid(COLLISION).into());
        }
        rows += 1;
    }
    series.sink.write(|session| session.drop_count(old))?;
    series.finish()?;
    Ok(rows)
}
