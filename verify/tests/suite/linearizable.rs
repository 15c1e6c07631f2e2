//! Decides whether calls on a map could have happened one at a time, each between its start and its end.

use std::collections::{BTreeMap, BTreeSet};

/// A key's value, if it has one.
type Value = Option<u64>;

/// A call on one key. No two times in a history are equal.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub key: u64,
    /// What it set, if it wrote.
    pub sets: Option<Value>,
    /// The old value, if it returned. A call that a crash cut off may or may not have happened.
    pub found: Option<Value>,
    pub start: i64,
    pub end: i64,
}

impl Call {
    /// What the key may hold if this call happens while it holds `value`.
    fn outcomes(&self, value: Value) -> Vec<Value> {
        let new = self.sets.unwrap_or(value);
        match self.found {
            None => vec![value, new],
            Some(found) if found == value => vec![new],
            Some(_) => Vec::new(),
        }
    }
}

/// One explanation of a key's history so far: its value, and the running calls that have yet to happen.
type World = (Value, BTreeSet<usize>);

/// The worlds that follow when calls happen, in any order, up to the call `last`.
fn happen_until(history: &[Call], mut worlds: Vec<World>, last: usize) -> BTreeSet<World> {
    let mut reached = BTreeSet::new();
    while let Some((value, waiting)) = worlds.pop() {
        if !waiting.contains(&last) {
            reached.insert((value, waiting));
            continue;
        }
        for &call in &waiting {
            let mut others = waiting.clone();
            others.remove(&call);
            for outcome in history[call].outcomes(value) {
                worlds.push((outcome, others.clone()));
            }
        }
    }
    reached
}

/// Goes through the starts and ends in order, and keeps all explanations. The map starts out empty.
pub fn is_linearizable(history: &[Call]) -> bool {
    let mut events = BTreeMap::new();
    for (index, call) in history.iter().enumerate() {
        events.extend([(call.start, index), (call.end, index)]);
    }
    assert_eq!(events.len(), 2 * history.len(), "two times are equal");

    let mut by_key = BTreeMap::new();
    for (time, index) in events {
        let call = &history[index];
        let worlds = by_key.entry(call.key).or_insert_with(|| vec![World::default()]);
        if time == call.start {
            for (_, waiting) in worlds {
                waiting.insert(index);
            }
        } else {
            *worlds = Vec::from_iter(happen_until(history, std::mem::take(worlds), index));
        }
    }
    by_key.values().all(|worlds| !worlds.is_empty())
}

fn write(start: i64, end: i64, value: u64, found: Option<Value>) -> Call {
    Call { key: 0, sets: Some(Some(value)), found, start, end }
}

fn read(start: i64, end: i64, found: Value) -> Call {
    Call { key: 0, sets: None, found: Some(found), start, end }
}

#[test]
fn reads_beside_a_write_see_the_old_value_and_then_the_new() {
    let slow = write(0, 9, 7, Some(None));
    assert!(is_linearizable(&[slow, read(1, 2, None), read(3, 4, Some(7))]));
    assert!(is_linearizable(&[slow, read(1, 4, Some(7)), read(2, 5, None)]));
    assert!(!is_linearizable(&[slow, read(1, 2, Some(7)), read(3, 4, None)]));
    assert!(!is_linearizable(&[slow, read(10, 11, None)]));
    assert!(!is_linearizable(&[read(-2, -1, Some(7)), slow]));
}

#[test]
fn two_writes_cannot_replace_the_same_value() {
    let first = write(0, 2, 7, Some(None));
    assert!(is_linearizable(&[first, write(1, 3, 8, Some(Some(7)))]));
    assert!(!is_linearizable(&[first, write(1, 3, 8, Some(None))]));
    assert!(is_linearizable(&[first, Call { key: 1, ..write(1, 3, 8, Some(None)) }]));
}

#[test]
fn a_write_that_was_cut_off_happened_before_its_end_or_never() {
    let cut_off = write(0, 1, 7, None);
    assert!(is_linearizable(&[cut_off, read(2, 3, None)]));
    assert!(is_linearizable(&[cut_off, read(2, 3, Some(7))]));
    assert!(!is_linearizable(&[cut_off, read(2, 3, None), read(4, 5, Some(7))]));
}
