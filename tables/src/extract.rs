//! Removing rows and getting them back.

use core::fmt;
use core::ops::RangeBounds;

use crate::codec::{Key, Owned, Prefix};
use crate::error::Result;
use crate::keys::Span;
use crate::read::{OpenTable, Pair, take_row};
use crate::source::Sink;
use crate::store::End;
use crate::write::discard_bytes;

impl<S: Sink, K: Key + Owned, V: Owned> OpenTable<S, K, V> {
    /// An iterator that removes and returns the entries for which `pick` is true, in order. Those that
    /// it does not reach stay.
    pub fn extract_if<F>(&mut self, pick: F) -> Result<ExtractIf<'_, S, K, V, F>, S::Fault>
    where
        F: FnMut(&K::Item, &V::Item) -> bool,
    {
        Ok(ExtractIf { span: Some(Span::all(self.id)), table: self, pick })
    }

    /// As [`extract_if`](Self::extract_if), within `range`.
    pub fn extract_from_if<Q: Prefix<K>, F>(
        &mut self,
        range: impl RangeBounds<Q>,
        pick: F,
    ) -> Result<ExtractIf<'_, S, K, V, F>, S::Fault>
    where
        F: FnMut(&K::Item, &V::Item) -> bool,
    {
        Ok(ExtractIf { span: Some(self.span(range)?), table: self, pick })
    }

    /// Removes and returns all the entries in `range`. If it fails after the first, the transaction can
    /// only be dropped.
    #[cfg(feature = "alloc")]
    pub fn drain<Q: Prefix<K>>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Result<alloc::vec::Vec<Pair<K, V>>, S::Fault> {
        let (id, mut span) = (self.id, self.span(range)?);
        let mut series = crate::series::Series::new(&mut self.source)?;
        let mut rows = alloc::vec::Vec::new();
        while let Some(row) = take_row::<S, K, V>(series.sink, id, &mut span, End::First)? {
            series.set(id, span.passed(End::First), None)?;
            rows.push(row);
        }
        series.finish()?;
        Ok(rows)
    }
}

/// An iterator that removes the entries that it gives, from either end. It ends after an error.
#[must_use = "nothing is removed until it is iterated"]
pub struct ExtractIf<'t, S, K, V, F> {
    table: &'t mut OpenTable<S, K, V>,
    /// What is still to be looked at.
    span: Option<Span>,
    pick: F,
}

impl<S: Sink, K: Owned, V: Owned, F> ExtractIf<'_, S, K, V, F>
where
    F: FnMut(&K::Item, &V::Item) -> bool,
{
    fn extract(&mut self, from: End) -> Result<Option<Pair<K, V>>, S::Fault> {
        let Some(mut span) = self.span.take() else { return Ok(None) };
        let (source, id) = (&mut self.table.source, self.table.id);
        while let Some((key, value)) = take_row::<S, K, V>(source, id, &mut span, from)? {
            if (self.pick)(&key, &value) {
                discard_bytes(source, id, span.passed(from))?;
                self.span = Some(span);
                return Ok(Some((key, value)));
            }
        }
        Ok(None)
    }
}

impl<S: Sink, K: Owned, V: Owned, F> Iterator for ExtractIf<'_, S, K, V, F>
where
    F: FnMut(&K::Item, &V::Item) -> bool,
{
    type Item = Result<Pair<K, V>, S::Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        self.extract(End::First).transpose()
    }
}

impl<S: Sink, K: Owned, V: Owned, F> DoubleEndedIterator for ExtractIf<'_, S, K, V, F>
where
    F: FnMut(&K::Item, &V::Item) -> bool,
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.extract(End::Last).transpose()
    }
}

impl<S, K, V, F> fmt::Debug for ExtractIf<'_, S, K, V, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ExtractIf").finish_non_exhaustive()
    }
}
