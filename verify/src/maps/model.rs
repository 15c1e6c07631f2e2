//! What a map must hold, and the oracle that holds it to that.

use std::borrow::Borrow;
use std::rc::Rc;

use mtx_core::{Grow, Pool};

use super::{Action, CLIENTS, Medium, Op, Specimen};
use crate::{Verdict, ensure};

#[derive(Clone, Debug, PartialEq)]
struct State {
    entries: Vec<(u64, u64)>,
    size: u64,
    sequences: [u64; CLIENTS as usize],
}

impl State {
    fn of<P: Medium, L: Specimen>(pool: &Pool<P, L>) -> Verdict<Self> {
        let (stats, mut sequences) = (pool.stats()?, [0; CLIENTS as usize]);
        for client in 0..CLIENTS.min(stats.clients) {
            sequences[usize::from(client)] = pool.last_sequence(client)?;
        }
        Ok(Self { entries: L::contents(pool)?, size: stats.size_bytes, sequences })
    }

    fn find(&self, key: u64) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&key, |entry| entry.0)
    }

    fn set(&mut self, key: u64, value: Option<u64>) {
        match (self.find(key), value) {
            (Ok(at), Some(value)) => self.entries[at].1 = value,
            (Ok(at), None) => drop(self.entries.remove(at)),
            (Err(at), Some(value)) => self.entries.insert(at, (key, value)),
            (Err(_), None) => {}
        }
    }

    fn after(&self, op: &Op, sequence: u64) -> Self {
        let mut state = self.clone();
        match &op.action {
            Action::Set(key, value) => state.set(*key, *value),
            Action::Batch(items) => items.iter().for_each(|&(key, value)| state.set(key, value)),
            Action::Load(entries) if self.entries.is_empty() => state.entries.clone_from(entries),
            Action::Load(_) => {}
            Action::Clear => state.entries.clear(),
            Action::Grow(bytes) => state.size += bytes,
        }
        if let Some(client) = op.client {
            state.sequences[usize::from(client)] = sequence;
        }
        state
    }
}

/// A script, how far it has come, and what the map must hold.
#[derive(Clone, Debug)]
pub struct Model {
    /// What was acknowledged, or shown by a recovery.
    certain: Rc<State>,
    /// The same with the operation in flight wholly in.
    possible: Option<Rc<State>>,
    /// What the map held before the operation at `next`, if that is a tagged one to be retried.
    retry: Option<Rc<State>>,
    script: Rc<[Op]>,
    next: usize,
    /// How many operations each life runs.
    burst: usize,
}

impl Model {
    /// The model of `pool` as it is, about to run `script` in bursts.
    pub fn new<P: Medium, L: Specimen>(
        pool: &Pool<P, L>,
        script: Vec<Op>,
        burst: usize,
    ) -> Verdict<Self> {
        let certain = Rc::new(State::of(pool)?);
        Ok(Self { certain, possible: None, retry: None, script: script.into(), next: 0, burst })
    }
}

/// The oracle, for a map that has just been recovered.
pub fn judge<P: Medium, L: Specimen>(pool: &Pool<P, L>, model: &mut Model) -> Verdict {
    pool.check()?;
    let found = State::of(pool)?;
    // From here on, no crash may take back or add to what this recovery showed.
    match model.possible.take() {
        Some(possible) if *possible == found => model.certain = possible,
        _ if *model.certain == found => {}
        possible if found.entries.len() < 40 => {
            return Err(
                format!("found {found:?}, expected {:?} or {possible:?}", model.certain).into()
            );
        }
        _ => return Err("the contents differ from the model".into()),
    }
    Ok(())
}

/// Runs the script's next burst. An interrupted operation is given up, unless it is tagged.
pub fn advance<P: Medium + Grow, L: Specimen>(pool: &mut Pool<P, L>, model: &mut Model) -> Verdict {
    let script = model.script.clone();
    for (index, op) in script.iter().enumerate().skip(model.next).take(model.burst) {
        let sequence = index as u64 + 1;
        let before = model.retry.take().unwrap_or_else(|| model.certain.clone());
        let after = Rc::new(before.after(op, sequence));
        model.possible = Some(after.clone());
        (model.next, model.retry) = match op.client {
            Some(_) => (index, Some(before.clone())),
            None => (index + 1, None),
        };
        let existed = perform(pool, op, sequence)?;
        if let Action::Set(key, _) = op.action {
            ensure!(existed == before.find(key).is_ok(), "{op:?} returned {existed}");
        }
        (model.certain, model.possible, model.retry, model.next) = (after, None, None, index + 1);
    }
    Ok(())
}

/// Runs one operation. A set says whether its key was there.
pub fn perform<P: Medium + Grow, L: Specimen>(
    pool: &mut Pool<P, L>,
    op: &Op,
    sequence: u64,
) -> Verdict<bool> {
    let batch = |pool: &mut Pool<P, L>, items: &[(u64, Option<u64>)]| {
        let mut batch = match op.client {
            Some(client) => pool.once(client, sequence).batch()?,
            None => pool.batch()?,
        };
        for &(key, value) in items {
            match value {
                Some(value) => batch.insert(L::key(key).borrow(), L::value(value).borrow())?,
                None => batch.remove(L::key(key).borrow())?,
            }
        }
        batch.commit()
    };
    match &op.action {
        Action::Set(key, value) => {
            return Ok(L::set(pool, op.client.map(|client| (client, sequence)), *key, *value)?);
        }
        Action::Batch(items) => batch(pool, items)?,
        Action::Load(entries) if pool.is_empty()? => {
            pool.load_sorted(entries.iter().map(|&(key, value)| (L::key(key), L::value(value))))?;
        }
        Action::Load(_) => {}
        Action::Clear => {
            let removes: Vec<_> = L::contents(pool)?.iter().map(|entry| (entry.0, None)).collect();
            batch(pool, &removes)?;
        }
        Action::Grow(bytes) => pool.grow(pool.stats()?.size_bytes + bytes)?,
    }
    Ok(false)
}

/// One life: recover, judge, write on, close.
pub fn life<P: Medium + Grow, L: Specimen>(backend: P, model: &mut Model) -> Verdict {
    let mut pool = Pool::<P, L>::open(backend)?;
    judge(&pool, model)?;
    advance(&mut pool, model)?;
    Ok(pool.close()?)
}
