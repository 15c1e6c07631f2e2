//! What the lines of a script do in a plain map.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::marker::PhantomData;

use mtx_core::{Error, Pool};

use super::apply::{Target, on_line};
use super::load::AHEAD;
use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::input::script::{Action, Line, Words};
use crate::kind::Kind;

pub struct Script<L> {
    hex: bool,
    kind: PhantomData<L>,
}

impl<L> Script<L> {
    pub fn new(hex: bool) -> Self {
        Self { hex, kind: PhantomData }
    }
}

impl<L: Kind> Target for Script<L> {
    type Layout = L;
    type Operation = (L::Datum, Action<L::Datum>);

    fn parse(&mut self, words: Words<'_>) -> Result<Option<Self::Operation>, String> {
        let Words::Entry(key, action) = words else {
            return Err(
                "expected put, del or add, and found `table`: the pool has no tables".into()
            );
        };
        let key = L::key(key.as_bytes(), self.hex)?;
        let action =
            action.parse(|value| L::value(value, self.hex), |delta| L::delta(delta, self.hex))?;
        Ok(Some((key, action)))
    }

    fn perform(
        pool: &mut Pool<Backend, L>,
        line: &Line<Self::Operation>,
        client: Option<u16>,
    ) -> Outcome {
        let tag = client.map(|client| (client, line.number));
        let (key, action) = &line.operation;
        match action {
            Action::Put(value) => L::put_anyway(pool, tag, key, value)?,
            Action::Del => drop(L::del_anyway(pool, tag, key)?),
            Action::Add(delta) => drop(L::add(pool, tag, key, *delta)?),
        }
        Ok(())
    }

    fn retry(pool: &mut Pool<Backend, L>, line: &Line<Self::Operation>, client: u16) -> Outcome {
        match Self::perform(pool, line, Some(client)) {
            Err(Failure::Pool(Error::SequenceReused)) => {
                let name = line.digest.to_le_bytes();
                Ok(pool.once(client, line.number).named_batch(&name)?.commit()?)
            }
            retried => retried,
        }
    }

    fn all_at_once(
        pool: &mut Pool<Backend, L>,
        lines: &[Line<Self::Operation>],
        client: Option<u16>,
    ) -> Outcome {
        let Some(last) = lines.last() else { return Ok(()) };
        // What each key ends as. An `add` becomes a put of its sum.
        let mut ends: BTreeMap<&L::Datum, Option<L::Datum>> = BTreeMap::new();
        for Line { number, operation: (key, action), .. } in lines {
            let end = match action {
                Action::Put(value) => Some(value.clone()),
                Action::Del => None,
                Action::Add(delta) => {
                    let old = ends.remove(key).map_or_else(|| L::get(pool, key), Ok)?;
                    Some(on_line(*number, L::sum(old, *delta).map_err(Failure::from))?)
                }
            };
            ends.insert(key, end);
        }
        let mut batch = match client {
            Some(client) => {
                pool.once(client, last.number).named_batch(&last.digest.to_le_bytes())?
            }
            None => pool.batch()?,
        };
        for group in Vec::from_iter(ends).chunks(AHEAD) {
            batch.prefetch(&Vec::<&L::Key>::from_iter(group.iter().map(|&(key, _)| key.borrow())));
            for &(key, ref end) in group {
                match end {
                    Some(value) => batch.insert(key.borrow(), value.borrow())?,
                    None => batch.remove(key.borrow())?,
                }
            }
        }
        Ok(batch.commit()?)
    }
}
